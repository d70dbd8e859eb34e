"""The checked settings of one command."""

from __future__ import annotations

from datetime import date
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field, model_validator
from pydantic_core import to_jsonable_python

from granular.adjustments.inflation.options import InflationSetting
from granular.settings.model import ValuationSettings
from granular.validation.options import BacktestOptions
from pipelines.settings.export import Export
from pipelines.settings.ingest import Columns, Ingest
from pipelines.settings.operations import Gates, Serve, Upkeep
from pipelines.settings.side_files import index_from_table, put_aside, put_back
from pipelines.settings.triangle import TriangleSettings

if TYPE_CHECKING:
    from granular.claims.exposure import Exposure
    from granular.valuation.steps import Plan
    from pipelines.warehouse.tables import Warehouse


class Settings(ValuationSettings):
    """With those that say where data lies and how the work is done. Their defaults are in conf/."""

    warehouse: str = Field(min_length=1)
    inflation: Annotated[InflationSetting, BeforeValidator(index_from_table)]
    exposure: str | None = Field(default=None, min_length=1)
    workers: int | None = Field(default=None, ge=1)
    scheduler: str | None = None
    reuse: bool
    columns: Columns
    ingest: Ingest
    triangle: TriangleSettings
    backtest: BacktestOptions
    gates: Gates
    serve: Serve
    upkeep: Upkeep
    export: Export
    side_files: dict[str, str] = Field(default={}, exclude=True)
    """By setting, the files that a run must read first. Until then those settings are void."""

    @model_validator(mode="before")
    @classmethod
    def _sets_files_aside(cls, table: dict[str, Any]) -> dict[str, Any]:
        return put_aside(table)

    def plan(self, as_of: date, exposure: Exposure | None = None) -> Plan:
        if self.side_files:
            raise RuntimeError(f"Read the side files of {', '.join(self.side_files)} first.")
        return super().plan(as_of, exposure)

    def open_warehouse(self) -> Warehouse:
        from pipelines.warehouse.addresses import meant_by
        from pipelines.warehouse.tables import Warehouse

        return Warehouse.at(meant_by(self.warehouse))

    def record(self) -> dict[str, Any]:
        """As JSON values, for `recorded_settings` to read back."""
        own = self.model_dump(mode="json", exclude_none=True)
        return put_back(own, self.side_files) | to_jsonable_python(self.method_tables)
