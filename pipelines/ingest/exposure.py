"""Read the user's file of exposure or premium.

Faults are kept as rows with a `problem`, so they stop only the methods that need those rows.
"""

import re

import polars as pl

from granular.claims.exposure import Exposure
from granular.claims.exposure_table import ExposureProblem, Lines, read_exposure_table, row_schema
from pipelines.ingest.sources import open_table
from pipelines.ingest.sources.header_row import as_written
from pipelines.ingest.sources.source import Unreadable
from pipelines.platform.errors import GranularError, PassingFault
from pipelines.settings import Settings
from pipelines.settings.formats import FormatSettings


def read_exposure(settings: Settings, segment_columns: list[str]) -> Exposure | None:
    if settings.exposure is None:
        return None
    try:
        header, lines, comma_is_decimal = _table(settings.exposure)
        segments = [*map(_plain, segment_columns)]
        return read_exposure_table(header, lines, segments, settings.year_end, comma_is_decimal)
    except ExposureProblem as problem:
        row = {"line": 0, "problem": f"{settings.exposure}: {problem}"}
        return Exposure(pl.DataFrame([row], row_schema()))


def stored_exposure(rows: pl.DataFrame) -> Exposure | None:
    """The exposure of a published run, from its table `exposures`."""
    return Exposure(rows.select(row_schema().names()).sort("line")) if rows.height else None


def _table(location: str) -> tuple[list[str], Lines, bool]:
    """The header, numbered lines of text, and whether a comma may be a decimal mark."""
    try:
        source = open_table(location, FormatSettings())
        records = [chunk.records() for chunk in source.chunks()]
    except PassingFault:
        raise
    except (OSError, Unreadable, GranularError) as error:
        raise ExposureProblem(f"Cannot read it; check the setting `exposure`. {error}") from None
    header = [_plain(as_written(name)) for name in source.header]
    for number in (line for each in records for line in each.malformed["line"]):
        raise ExposureProblem(
            f"Line {number} has fewer or more values than the header, or is damaged. Give each "
            "column a value or leave it empty, and remove thousands separators."
        )
    texts = pl.exclude("line").cast(pl.String).fill_null("")
    rows = (row for each in records for row in each.rows.select("line", texts).rows())
    lines = [(number, cells) for number, *cells in rows]
    return header, lines, source.separator not in (None, ",")


def _plain(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.lower())
