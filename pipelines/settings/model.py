"""The checked settings of one command."""

from __future__ import annotations

from operator import attrgetter
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field, field_validator, model_validator
from pydantic_core import to_jsonable_python

from granular.accounts.options import AccountsOptions
from granular.findings import Finding, Severity
from granular.histories import Measure
from granular.inflation.options import Inflation, InflationSetting, Prices
from granular.methods import METHODS, method_class
from granular.periods import Grain
from granular.tails import YEARS, TailCurve, check_tail
from granular.uncertainty.bich.options import BichOptions
from granular.validation.options import BacktestOptions
from pipelines.errors import suggestion
from pipelines.settings.checking import checked, keys_of
from pipelines.settings.index import read_index
from pipelines.settings.ingest import Columns, Ingest
from pipelines.settings.operations import Gates, Serve
from pipelines.settings.section import Day, Names, Section, split_names

if TYPE_CHECKING:
    from granular.methods.method import Method

INHERITED = {
    "tail": "tail",
    "tail_years": "tail_years",
    "history_until": "bich.history_until",
    "inflation": "inflation",
    "future_inflation": "future_inflation",
    "large_claims": "large_claims",
}
"""A method's field of this name takes that setting, unless the method's own table gives one."""


class Settings(Section):
    """conf/defaults says what each setting means. Those that are None here have no default."""

    warehouse: str
    as_of: Day | None = None
    first_origin: Day | None = None
    grain: Grain
    year_end: int = Field(ge=1, le=12)
    segments: Names | None = None
    measures: Annotated[list[Measure], BeforeValidator(split_names), Field(min_length=1)]
    methods: Annotated[Names, Field(min_length=1)]
    tail: TailCurve | float
    tail_years: int = Field(ge=1, le=200)
    inflation: Annotated[InflationSetting, BeforeValidator(read_index)]
    future_inflation: float | None = None
    large_claims: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    exposure: str | None = Field(default=None, min_length=1)
    replicates: int = Field(ge=0)
    seed: int = Field(ge=0, lt=2**63)
    workers: int | None = Field(default=None, ge=1)
    scheduler: str | None = None
    columns: Columns
    ingest: Ingest
    bich: BichOptions
    backtest: BacktestOptions
    accounts: AccountsOptions
    gates: Gates
    serve: Serve
    method_tables: dict[str, dict[str, Any]] = Field(exclude=True)
    """Kept as written until `method` is called, since checking a table imports its method."""

    @field_validator("methods")
    @classmethod
    def _are_known(cls, names: list[str]) -> list[str]:
        for name in names:
            if name not in METHODS:
                raise ValueError(f"There is no method `{name}`. {suggestion(name, METHODS)}")
        return names

    @field_validator("bich", mode="before")
    @classmethod
    def _takes_names(cls, table: Any) -> Any:
        if isinstance(table, dict) and "background" in table:
            return table | {"background": split_names(table["background"])}
        return table

    @field_validator("tail")
    @classmethod
    def _is_a_tail(cls, tail: TailCurve | float) -> TailCurve | float:
        check_tail(tail, YEARS)
        return tail

    @model_validator(mode="after")
    def _has_sound_prices(self) -> Settings:
        Prices(
            Inflation.AUTO if "selected" in self.methods else self.inflation, self.future_inflation
        )
        Prices(self.inflation)
        return self

    @property
    def prices(self) -> Prices:
        """For the named methods. `selected` also takes a future rate without a past one."""
        if self.inflation == Inflation.NONE:
            return Prices()
        return Prices(self.inflation, self.future_inflation)

    def method(self, name: str) -> Method:
        from granular.methods.adjusted import Adjusted

        kind = method_class(name)
        fields = INHERITED.keys() & keys_of(kind).keys()
        inherited = {field: attrgetter(INHERITED[field])(self) for field in fields}
        method = checked(kind, inherited | self.method_tables.get(name, {}), within=name)
        if kind.takes_adjustments:
            return Adjusted.of(method, self.prices, self.large_claims)
        return method.with_methods(self.method)

    def findings(self) -> list[Finding]:
        """One for each adjustment that is asked for, and each method that cannot make it."""
        asked = [key for key in ("tail", "inflation", "large_claims") if self._is_on(key)]
        return [
            Finding(
                Severity.WARNING,
                f"{key}_not_taken",
                f"The setting `{key}` does not apply to {name}, whose reserve is without it.",
                method=name,
            )
            for key in asked
            for name in self.methods
            if key not in keys_of(method_class(name))
            and (key == "tail" or not method_class(name).takes_adjustments)
        ]

    def _is_on(self, key: str) -> bool:
        return getattr(self, key) not in ("none", None)

    def record(self) -> dict[str, Any]:
        """As JSON values, for `recorded_settings` to read back."""
        return self.model_dump(mode="json", exclude_none=True) | to_jsonable_python(
            self.method_tables
        )
