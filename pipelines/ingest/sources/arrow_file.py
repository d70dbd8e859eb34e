"""Arrow IPC, as a file (Feather 2) or as a stream."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
import pyarrow as pa

from pipelines.ingest.sources.frames import HEAD_ROWS, FrameChunk, chunk_rows, refusing_damage
from pipelines.ingest.sources.header_row import column_names
from pipelines.ingest.sources.limits import refuse_expansion
from pipelines.ingest.sources.source import Source, Unreadable, digest_of

FILE_MARK, STREAM_MARK = b"ARROW1", b"\xff\xff\xff\xff"
_END_OF_STREAM = STREAM_MARK + bytes(4)


class ArrowFile(Source):
    def __init__(self, path: Path) -> None:
        self._path, self.digest = path, digest_of(path)
        rows = size = 0
        for batch in self._batches():
            rows, size = rows + batch.num_rows, size + batch.nbytes
            refuse_expansion(path.stat().st_size, size)
        self.chunk_count = -(-rows // chunk_rows(len(self.header)))

    def head(self) -> FrameChunk:
        return next(self._chunks(HEAD_ROWS), None) or self._chunk(self._schema.empty_table(), 1)

    def chunks(self) -> Iterator[FrameChunk]:
        return self._chunks(chunk_rows(len(self.header)))

    def is_numeric(self, column: str) -> bool:
        kind = self._schema.types[self.header.index(column)]
        return pa.types.is_floating(kind) or pa.types.is_decimal(kind)

    def _chunks(self, rows: int) -> Iterator[FrameChunk]:
        waiting, first = self._schema.empty_table(), 1
        for batch in self._batches():
            waiting = pa.concat_tables([waiting, pa.Table.from_batches([batch])])
            while waiting.num_rows >= rows:
                yield self._chunk(waiting.slice(0, rows), first)
                waiting, first = waiting.slice(rows), first + rows
        if waiting.num_rows:
            yield self._chunk(waiting, first)

    def _chunk(self, table: pa.Table, first_row: int) -> FrameChunk:
        with refusing_damage(pa.ArrowException):
            table.validate(full=True)
            return FrameChunk(pl.DataFrame(table.rename_columns(self.header)), first_row)

    def _batches(self) -> Iterator[pa.RecordBatch]:
        with self._path.open("rb") as file, refusing_damage(pa.ArrowException, OSError, ValueError):
            is_file = file.read(len(FILE_MARK)) == FILE_MARK
            file.seek(-len(_END_OF_STREAM), 2)
            if not is_file and file.read() != _END_OF_STREAM:
                raise Unreadable("Its Arrow stream is cut short. Have it sent again.")
            file.seek(0)
            reader = pa.ipc.open_file(file) if is_file else pa.ipc.open_stream(file)
            self._schema, self.header = reader.schema, column_names(reader.schema.names)
            yield from (
                map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader
            )
