"""Write a simulated book to a file, in bounded memory."""

import gzip
import uuid
from collections.abc import Callable, Iterator
from io import BufferedIOBase
from itertools import chain
from pathlib import Path

import polars as pl

from granular.simulation import SimulatedBook
from pipelines.platform.errors import UsageError
from pipelines.platform.progress import progress

Writer = Callable[[Iterator[pl.DataFrame], BufferedIOBase], None]


def write_book(book: SimulatedBook, out: Path, claims: int, seed: int) -> int:
    """Write in the format that `out` ends with, and return the number of lines.

    `out` appears, or is replaced, only when it is complete.
    """
    write = _writer_for(out)
    try:
        chunks = book.chunks(claims, seed)
    except ValueError as error:
        raise UsageError(str(error)) from None
    lines = 0

    def counted() -> Iterator[pl.DataFrame]:
        nonlocal lines
        with progress(f"Simulating {claims:,} claims", claims) as advance:
            for chunk in chunks:
                yield chunk
                lines += chunk.height
                advance(chunk["claim_id"].rle_id().n_unique())

    out.parent.mkdir(parents=True, exist_ok=True)
    # Hidden and of no known format, so that a load of the folder passes it by.
    unfinished = out.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with unfinished.open("xb") as file:
            write(counted(), file)
        unfinished.replace(out)
    finally:
        unfinished.unlink(missing_ok=True)
    return lines


def _writer_for(out: Path) -> Writer:
    if out.is_dir():
        raise UsageError(f"{out} is a folder. Name a file, such as {out / 'book.parquet'}.")
    writers = {".csv": _write_csv, ".csv.gz": _write_gzipped_csv, ".parquet": _write_parquet}
    for suffix, writer in writers.items():
        if out.name.lower().endswith(suffix):
            return writer
    raise UsageError(f"Cannot tell the format of {out}. End it with one of {', '.join(writers)}.")


def _write_csv(chunks: Iterator[pl.DataFrame], file: BufferedIOBase) -> None:
    for number, chunk in enumerate(chunks):
        file.write(chunk.write_csv(include_header=number == 0, float_scientific=False).encode())


def _write_gzipped_csv(chunks: Iterator[pl.DataFrame], file: BufferedIOBase) -> None:
    # Without a name and a time in the header, the same book gives the same bytes.
    with gzip.GzipFile(filename="", mode="wb", compresslevel=1, fileobj=file, mtime=0) as packed:
        _write_csv(chunks, packed)


def _write_parquet(chunks: Iterator[pl.DataFrame], file: BufferedIOBase) -> None:
    from pyarrow.parquet import ParquetWriter

    tables = (chunk.to_arrow() for chunk in chunks)
    first = next(tables)
    with ParquetWriter(file, first.schema, compression="zstd") as writer:
        for table in chain([first], tables):
            writer.write_table(table)
