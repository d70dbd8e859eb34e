"""The rows that were read, in temporary files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl
import pyarrow as pa

from pipelines.ingest.sources.database.extract import Extract
from pipelines.ingest.sources.database.texts import fingerprints
from pipelines.ingest.sources.unpacking import Scratch
from pipelines.ledger.layout import source_column


@dataclass
class Spool:
    header: list[str]
    numeric: list[bool]
    values: Path
    """An Arrow stream of their texts."""
    _prints: Path
    rows: int = 0
    last_mark: str | None = None

    @classmethod
    def of(cls, extract: Extract, scratch: Scratch, start: int = 0) -> Spool:
        header, mark_at = extract.header, extract.mark_at
        spool = cls(header, [True] * len(header), scratch.new_file(), scratch.new_file())
        names = ["row", "mark", *map(source_column, header)]
        schema = pa.schema([(name, pa.int64()) for name in names])
        with spool._writing() as texts, pa.ipc.new_file(str(spool._prints), schema) as prints:
            for batch in extract.batches(start):
                values, first = batch.values, spool.rows
                texts.write_table(values.to_arrow())
                spool.numeric = list(map(min, spool.numeric, batch.numeric))
                spool.rows += values.height
                if mark_at is not None:
                    numbers = (is_one and extract.dialect.is_typed for is_one in batch.numeric)
                    cells = list(map(fingerprints, values, numbers))
                    columns = [pl.int_range(first, spool.rows, eager=True), cells[mark_at], *cells]
                    prints.write_table(pa.table([each.to_arrow() for each in columns], names))
                    spool.last_mark = values.item(-1, mark_at)
        return spool

    def prints(self) -> pl.LazyFrame:
        """Each row's number, and the fingerprints of its watermark and of each of its values."""
        return pl.scan_ipc(self._prints, glob=False)

    def marks(self) -> pl.LazyFrame:
        return self.prints().select("mark")

    def batches(self) -> Iterator[pl.DataFrame]:
        with self.values.open("rb") as file:
            yield from map(pl.DataFrame, pa.ipc.open_stream(file))

    def texts_of(self, rows: pl.Series) -> Iterator[pl.DataFrame]:
        """`rows` are numbers in rising order."""
        first = 0
        for values in self.batches():
            start, end = rows.search_sorted(pl.Series([first, first + values.height]))
            if end > start:
                yield values[rows[start:end] - first]
            first += values.height

    def only(self, rows: pl.Series | None, scratch: Scratch) -> Spool:
        """The texts of these rows, or with None of all."""
        if rows is None:
            return self
        chosen = replace(self, values=scratch.new_file(), rows=len(rows))
        with chosen._writing() as texts:
            for values in self.texts_of(rows):
                texts.write_table(values.to_arrow())
        return chosen

    @contextmanager
    def _writing(self) -> Iterator[pa.ipc.RecordBatchStreamWriter]:
        schema = pa.schema([(name, pa.large_string()) for name in self.header])
        with self.values.open("wb") as file, pa.ipc.new_stream(file, schema) as writer:
            yield writer
