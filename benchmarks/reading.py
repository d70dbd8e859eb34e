"""CPU time to read one book in several forms, against Polars alone on the clean CSV.

python -m benchmarks.reading [LINES]
"""

import gzip
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from granular.core.contracts import contract
from pipelines.ingest.parsing.formats import Evidence, Formats
from pipelines.ingest.sources import find_inputs
from pipelines.settings.formats import FormatSettings

LAYOUT = contract("payment_lines")
DATES = ["occurrence_date", "report_date", "payment_date", "close_date"]
FIELDS = [*DATES, "amount"]


def book(lines: int) -> pl.DataFrame:
    draw = np.random.default_rng(1)
    days = np.cumsum(draw.integers(0, 900, (4, lines)), axis=0) + 15_000
    return pl.DataFrame(
        {
            "claim_id": np.arange(lines) // 4,
            **{name: pl.Series(day).cast(pl.Date) for name, day in zip(DATES, days, strict=True)},
            "amount": draw.lognormal(7, 1.5, lines).round(2),
        }
    )


def read(path: Path) -> None:
    """From the bytes to typed dates and amounts, digest included."""
    source = find_inputs([str(path)], FormatSettings())[0].open()
    formats = Formats.settle(
        source, {name: [name] for name in source.header}, LAYOUT, FormatSettings()
    )
    chunks = (formats.records(chunk).rows for chunk in source.chunks())
    typed = (formats.typed(rows.select(map(formats.written, FIELDS))) for rows in chunks)
    formats.refuse_ambiguous(sum((each.evidence for each in typed), Evidence()))


def read_by_polars(path: Path) -> None:
    pl.read_csv(path, infer_schema=False).with_columns(
        pl.col(DATES).str.to_date("%Y-%m-%d", cache=False),
        pl.col("amount").cast(LAYOUT.schema["amount"]),
    )


def seconds(reader: Callable[[Path], None], path: Path) -> float:
    start = time.process_time()
    reader(path)
    return time.process_time() - start


def main(lines: int = 500_000) -> None:
    frame = book(lines)
    german = frame.write_csv(separator=";", decimal_comma=True, date_format="%d.%m.%Y")
    writers: dict[str, Callable[[Path], object]] = {
        "clean CSV": frame.write_csv,
        "gzip": lambda path: path.write_bytes(gzip.compress(frame.write_csv().encode(), 1)),
        "Parquet": frame.write_parquet,
        "UTF-16, day first, decimal comma": lambda path: path.write_text(german, "utf-16"),
        "JSON Lines": frame.write_ndjson,
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "book"
        frame.write_csv(path)
        floor = min(seconds(read_by_polars, path) for _ in range(3))
        print(f"{'Polars alone':<34}{floor:6.2f} s")
        for form, write in writers.items():
            write(path)
            taken = min(seconds(read, path) for _ in range(1 if form == "JSON Lines" else 3))
            print(f"{form:<34}{taken:6.2f} s{taken / floor:7.1f} times")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
