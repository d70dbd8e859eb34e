"""Parquet files. Values other than dates become text, to meet the same checks as CSV."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from pipelines.ingest.sources.source import MALFORMED, Records, Source, Unreadable, trimmed
from pipelines.ledger.layout import source_column

CHUNK_ROWS = 1_000_000
_HEAD_ROWS = 5_000


@dataclass(frozen=True)
class ParquetChunk:
    rows: pl.DataFrame
    first_row: int

    def records(self) -> Records:
        rows = pl.DataFrame([_plain(column) for column in self.rows])
        rows = rows.select(
            pl.int_range(self.first_row, self.first_row + rows.height).alias("line"),
            trimmed(pl.selectors.string()).name.keep(),
            pl.selectors.date(),
        )
        return Records(rows, MALFORMED.to_frame(), 0, self._text_of)

    def _text_of(self, lines: pl.Series) -> pl.Series:
        rows = self.rows[lines - self.first_row].iter_rows(named=True)
        return pl.Series([json.dumps(row, default=str, ensure_ascii=False) for row in rows])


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


class ParquetFile(Source):
    def __init__(self, path: Path) -> None:
        self._scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        with _refusing_damage():
            self.header = self._scan.collect_schema().names()
            self._rows = self._scan.select(pl.len()).collect().item()
        self.chunk_count = -(-self._rows // CHUNK_ROWS)
        with path.open("rb") as file:
            self.digest = hashlib.file_digest(file, "sha256").hexdigest()

    def head(self) -> ParquetChunk:
        return self._chunk(0, _HEAD_ROWS)

    def chunks(self) -> Iterator[ParquetChunk]:
        return (self._chunk(start, CHUNK_ROWS) for start in range(0, self._rows, CHUNK_ROWS))

    def _chunk(self, start: int, rows: int) -> ParquetChunk:
        with _refusing_damage():
            return ParquetChunk(self._scan.slice(start, rows).collect(), start + 1)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).splitlines()[0]
        raise Unreadable(f"It is damaged or cut short ({cause}). Have it sent again.") from error
