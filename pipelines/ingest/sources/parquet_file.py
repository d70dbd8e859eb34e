"""Parquet files."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from pipelines.ingest.sources.frames import HEAD_ROWS, FrameChunk, chunk_rows, refusing_damage
from pipelines.ingest.sources.limits import refuse_expansion, refuse_many_columns
from pipelines.ingest.sources.source import Source, digest_of


class ParquetFile(Source):
    def __init__(self, path: Path) -> None:
        self._scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        with path.open("rb") as file, refusing_damage(pa.ArrowException, OSError, ValueError):
            footer = pq.read_metadata(file)
            refuse_many_columns(footer.num_columns)
            groups = map(footer.row_group, range(footer.num_row_groups))
            refuse_expansion(path.stat().st_size, sum(group.total_byte_size for group in groups))
            self._schema, self._rows = self._scan.collect_schema(), footer.num_rows
        self.header, self.digest = self._schema.names(), digest_of(path)
        self._step = chunk_rows(len(self.header))
        self.chunk_count = -(-self._rows // self._step)

    def head(self) -> FrameChunk:
        return self._chunk(0, HEAD_ROWS)

    def chunks(self) -> Iterator[FrameChunk]:
        return (self._chunk(start, self._step) for start in range(0, self._rows, self._step))

    def is_numeric(self, column: str) -> bool:
        return self._schema[column].is_numeric()

    def _chunk(self, start: int, rows: int) -> FrameChunk:
        with refusing_damage():
            return FrameChunk(self._scan.slice(start, rows).collect(), start + 1)
