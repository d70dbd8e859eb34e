"""The small tables that settings name. Most runs have none, and need not import their readers."""

import polars as pl

from granular.claims.exposure import Exposure
from granular.claims.exposure_table import row_schema
from pipelines.settings import Settings


def with_side_files(settings: Settings) -> Settings:
    if not settings.side_files:
        return settings
    from pipelines.ingest import side_files

    return side_files.with_side_files(settings)


def read_exposure(settings: Settings, segment_columns: list[str]) -> Exposure | None:
    if settings.exposure is None:
        return None
    from pipelines.ingest import exposure

    return exposure.read_exposure(settings, segment_columns)


def stored_exposure(rows: pl.DataFrame) -> Exposure | None:
    """The exposure of a published run, from its table `exposures`."""
    return Exposure(rows.select(row_schema().names()).sort("line")) if rows.height else None
