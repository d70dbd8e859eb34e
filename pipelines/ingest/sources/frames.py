"""Chunks of typed tables. Values other than dates become text, to meet the same checks as CSV."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import polars as pl

from pipelines.ingest.sources.source import MALFORMED, Records, Unreadable, trimmed
from pipelines.ledger.layout import source_column

HEAD_ROWS = 5_000
CHUNK_ROWS = 1_000_000
_CHUNK_CELLS = 16_000_000
_FARTHEST_DAY = 36_500_000
_TICKS_A_DAY = {"ms": 86_400_000, "us": 86_400_000_000}


def chunk_rows(columns: int) -> int:
    """A wide table takes fewer rows at a time."""
    return min(CHUNK_ROWS, _CHUNK_CELLS // max(columns, 1))


@dataclass(frozen=True)
class FrameChunk:
    rows: pl.DataFrame
    first_row: int

    def records(self) -> Records:
        # Nested values and durations go through Python, which holds fewer of them than Arrow.
        with refusing_damage(OverflowError, ValueError):
            rows = pl.DataFrame([_plain(_within_calendar(column)) for column in self.rows])
        rows = rows.with_columns(trimmed(pl.selectors.string()).name.keep())
        numbers = pl.int_range(self.first_row, self.first_row + rows.height, eager=True)
        is_empty = all(column.has_nulls() for column in rows)
        rows = rows.insert_column(0, numbers.alias("line"))
        if is_empty and rows.height:
            rows = rows.filter(pl.any_horizontal(pl.exclude("line").is_not_null()))
        return Records(rows, MALFORMED.to_frame(), self.rows.height - rows.height, self._text_of)

    def _text_of(self, lines: pl.Series) -> pl.Series:
        rows = pl.DataFrame(list(map(_within_calendar, self.rows[lines - self.first_row])))
        # Python's dates end in the year 9999, and a bad line's may not.
        rows = rows.with_columns(pl.selectors.by_dtype(pl.Date, pl.Datetime).cast(pl.String))
        texts = [json.dumps(row, default=str, ensure_ascii=False) for row in rows.to_dicts()]
        return pl.Series(texts, dtype=pl.String)


def _within_calendar(column: pl.Series) -> pl.Series:
    """Polars panics on a date some 260,000 years away. One of 100,000 is quarantined as well."""
    kind = column.dtype
    if kind == pl.Date:
        farthest = _FARTHEST_DAY
    elif isinstance(kind, pl.Datetime) and kind.time_unit in _TICKS_A_DAY:
        farthest = _FARTHEST_DAY * _TICKS_A_DAY[kind.time_unit]
    else:
        return column
    ticks = column.to_physical().clip(-farthest, farthest)
    if isinstance(kind, pl.Datetime) and kind.time_zone:
        return ticks.cast(pl.Datetime(kind.time_unit, "UTC")).dt.convert_time_zone(kind.time_zone)
    return ticks.cast(kind)


def _plain(column: pl.Series) -> pl.Series:
    column = column.alias(source_column(column.name))
    if column.dtype in (pl.Date, pl.Datetime):
        return column.dt.date()
    if column.dtype.is_float():
        # pandas turns whole numbers into floats where one is missing, and the gap into NaN.
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        texts = [None if value is None else str(value) for value in column.to_list()]
        return pl.Series(column.name, texts, pl.String)


@contextmanager
def refusing_damage(*others: type[BaseException]) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # Each library that is written in Rust has a class of its own for a panic.
        is_panic = type(error).__name__ == "PanicException"
        if not is_panic and not isinstance(error, (pl.exceptions.PolarsError, *others)):
            raise
        cause = str(error).partition("\n")[0]
        raise Unreadable(f"It is damaged or cut short ({cause}). Have it sent again.") from error
