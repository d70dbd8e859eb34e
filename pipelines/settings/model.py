"""The checked settings of one command."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field
from pydantic_core import to_jsonable_python

from granular.adjustments.inflation.options import InflationSetting
from granular.settings.model import ValuationSettings
from granular.validation.options import BacktestOptions
from pipelines.settings.export import Export
from pipelines.settings.ingest import Columns, Ingest
from pipelines.settings.operations import Gates, Serve, Upkeep
from pipelines.settings.price_index import read_index

if TYPE_CHECKING:
    from pipelines.warehouse.tables import Warehouse


class Settings(ValuationSettings):
    """With those that say where data lies and how the work is done. Their defaults are in conf/."""

    warehouse: str = Field(min_length=1)
    inflation: Annotated[InflationSetting, BeforeValidator(read_index)]
    exposure: str | None = Field(default=None, min_length=1)
    workers: int | None = Field(default=None, ge=1)
    scheduler: str | None = None
    columns: Columns
    ingest: Ingest
    backtest: BacktestOptions
    gates: Gates
    serve: Serve
    upkeep: Upkeep
    export: Export

    def open_warehouse(self) -> Warehouse:
        from pipelines.warehouse.tables import Warehouse

        return Warehouse.at(self.warehouse)

    def record(self) -> dict[str, Any]:
        """As JSON values, for `recorded_settings` to read back."""
        own = self.model_dump(mode="json", exclude_none=True)
        return own | to_jsonable_python(self.method_tables)
