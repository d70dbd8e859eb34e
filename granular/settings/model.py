"""The settings that decide a valuation's numbers."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from datetime import date
from operator import attrgetter
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from granular.accounts.options import AccountsOptions
from granular.accounts.reinsurance.treaties import Treaty, in_order
from granular.adjustments.inflation.options import (
    Inflation,
    InflationSetting,
    Prices,
    years_as_dates,
)
from granular.adjustments.tails import YEARS, TailCurve, check_tail
from granular.bich.options import BichOptions
from granular.cells.options import TriangleOptions
from granular.core.findings import Finding, Severity
from granular.core.histories import Measure, Origin
from granular.core.periods import Grain
from granular.core.spelling import suggestion
from granular.settings.checking import WrongSetting, checked, keys_of
from granular.settings.registry import METHODS, method_class
from granular.settings.section import Day, Names, Section, split_names
from granular.validation.options import MOST_MULTIPLE

if TYPE_CHECKING:
    from granular.claims.exposure import Exposure
    from granular.methods.method import Method
    from granular.valuation.steps import Plan

INHERITED = {
    "tail": "tail",
    "tail_years": "tail_years",
    "history_until": "bich.history_until",
    "inflation": "inflation",
    "future_inflation": "future_inflation",
    "large_claims": "large_claims",
    "year_end": "year_end",
}
"""A method's field of this name takes that setting, unless the method's own table gives one."""

_ADJUSTMENTS = {
    "tail": "",
    "inflation": "",
    "future_inflation": " A named method takes it only together with `inflation`.",
    "large_claims": "",
}
"""Each with what to add when a method does not take it."""


class ValuationSettings(Section):
    """conf/defaults shows the same defaults, and says what each setting means."""

    as_of: Day | None = None
    first_origin: Day | None = None
    origin: Origin = Origin.ACCIDENT
    underwriting_column: Names = Field(default=["underwriting_date"], min_length=1)
    grain: Grain = Grain.QUARTER
    year_end: int = Field(default=12, ge=1, le=12)
    segments: Names | None = None
    attributes: Names = Field(default=[])
    measures: Annotated[list[Measure], BeforeValidator(split_names)] = Field(
        default=[Measure.PAID], min_length=1
    )
    parts: bool = False
    methods: Names = Field(default=["chain_ladder", "rdc", "selected"], min_length=1)
    tail: TailCurve | float = TailCurve.NONE
    tail_years: int = Field(default=YEARS, ge=1, le=200)
    inflation: Annotated[InflationSetting, BeforeValidator(years_as_dates)] = Inflation.NONE
    future_inflation: float | None = None
    large_claims: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    max_reserve_multiple: float = Field(default=MOST_MULTIPLE, ge=0, allow_inf_nan=False)
    replicates: int = Field(default=2000, ge=0)
    seed: int = Field(default=1, ge=0, lt=2**63)
    bich: BichOptions = BichOptions()
    accounts: AccountsOptions = AccountsOptions()
    reinsurance: tuple[Treaty, ...] = ()
    triangle: TriangleOptions = TriangleOptions()
    method_tables: dict[str, dict[str, Any]] = Field(default={}, exclude=True)
    """Kept as written until `method` is called, since checking a table imports its method."""

    @classmethod
    def of(cls, table: Mapping[str, Any], given: Collection[str] | None = None) -> Self:
        """From settings beside methods' tables. Those `given`, by default all, are checked now."""
        for name in keys_of(cls).keys() & METHODS:
            raise WrongSetting(f"The installed method `{name}` has a setting's name. Rename it.")
        own = {key: value for key, value in table.items() if key not in METHODS}
        tables = {name: table[name] for name in METHODS if name in table}
        settings = checked(cls, own | {"method_tables": tables})
        for name in tables.keys() & (table if given is None else given):
            settings.method(name)
        return settings

    @field_validator("as_of")
    @classmethod
    def _is_this_century(cls, day: date | None) -> date | None:
        if day is not None and day.year > 2099:
            raise ValueError("it should be before the year 2100")
        return day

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
    def _has_sound_prices(self) -> ValuationSettings:
        Prices(
            Inflation.AUTO if "selected" in self.methods else self.inflation, self.future_inflation
        )
        Prices(self.inflation)
        return self

    @field_validator("reinsurance")
    @classmethod
    def _have_an_order(cls, treaties: tuple[Treaty, ...]) -> tuple[Treaty, ...]:
        in_order(treaties)
        return treaties

    @model_validator(mode="after")
    def _knows_its_events(self) -> ValuationSettings:
        for treaty in self.reinsurance:
            if treaty.per == "event" and not self._event_column:
                raise ValueError(
                    f"The treaty `{treaty.name}` is for each event. Set `selected.event_column` to "
                    "the column that names each claim's event."
                )
        return self

    @property
    def _event_column(self) -> str | None:
        return self.method_tables.get("selected", {}).get("event_column")

    @property
    def claim_columns(self) -> list[str]:
        """The further columns that claims carry: their attributes, and the one of events."""
        return list(dict.fromkeys(filter(None, [*self.attributes, self._event_column])))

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
        method = method.with_methods(self.method)
        if not method.takes_adjustments:
            return method
        return Adjusted.of(method, self.prices, self.large_claims)

    def plan(self, as_of: date, exposure: Exposure | None = None) -> Plan:
        from granular.valuation.steps import Plan

        return Plan(
            as_of=as_of,
            grain=self.grain,
            first_origin=self.first_origin,
            measures=tuple(self.measures),
            methods=tuple(self.method(name) for name in self.methods),
            replicates=self.replicates,
            seed=self.seed,
            bich=self.bich,
            exposure=exposure,
            prices=self.prices,
            year_end=self.year_end,
            accounts=self.accounts,
            max_reserve_multiple=self.max_reserve_multiple,
            origin=self.origin,
            parts=self.parts,
            chain_ladder=self.method("chain_ladder"),
            reinsurance=self.reinsurance,
        )

    def findings(self) -> list[Finding]:
        """One for each adjustment that is asked for, and each method that cannot make it."""
        asked = [key for key in _ADJUSTMENTS if getattr(self, key) not in ("none", None)]
        if "inflation" in asked and "future_inflation" in asked:
            asked.remove("future_inflation")  # A method takes both or neither.
        return [
            Finding(
                Severity.WARNING,
                f"{key}_not_taken",
                f"The setting `{key}` does not apply to {name}, whose reserve is without it."
                + _ADJUSTMENTS[key],
                method=name,
            )
            for key in asked
            for name in self.methods
            if not self._takes(name, key)
        ]

    def _takes(self, name: str, adjustment: str) -> bool:
        if adjustment in keys_of(kind := method_class(name)):
            return True
        if adjustment == "large_claims" and kind.reads_case_reserves:
            return False
        return adjustment in ("inflation", "large_claims") and self.method(name).takes_adjustments
