"""The time of `granular.reserve` with default settings, here and in another checkout."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from benchmarks.scoreboard.sections import Job, Row, Section, plain, show
from benchmarks.scoreboard_books import PLAIN
from granular.simulation import Handlers, eventful_book, realistic_book
from tests.support import ROOT

BOOKS = {
    "4,000 claims": realistic_book([PLAIN], claims=4_000),
    "100,000 claims in 4 segments": realistic_book(claims=100_000),
}
TIMER = """
import sys, time, granular, polars
lines = polars.read_parquet(sys.argv[1])
granular.reserve(lines.head(20_000), as_of=sys.argv[2], replicates=20)  # Imports and compiles.
wall, cpu = time.perf_counter(), time.process_time()
granular.reserve(lines, as_of=sys.argv[2])
print(time.perf_counter() - wall, time.process_time() - cpu)
"""
"""Python imports from the working folder first, so this times whichever checkout it is run in."""


def jobs(seeds: range, checkout: Path = ROOT) -> list[Job]:
    kinds = [(name, has_handlers) for name in BOOKS for has_handlers in (False, True)]
    return [partial(timed, checkout, *kind, seed) for kind in kinds for seed in seeds]


def timed(checkout: Path, name: str, has_handlers: bool, seed: int) -> list[Row]:
    book = eventful_book(BOOKS[name], (), Handlers() if has_handlers else None)
    with TemporaryDirectory() as folder:
        book.lines(seed=seed).write_parquet(path := Path(folder, "lines.parquet"))
        command = [sys.executable, "-c", TIMER, str(path), str(book.as_of)]
        wall, cpu = map(float, subprocess.check_output(command, cwd=checkout).split())
    labels = {"book": name, "case reserves": "yes" if has_handlers else "no"}
    return [{**labels, "is_here": checkout == ROOT, "wall": wall, "cpu": cpu}]


def report(rows: pl.DataFrame) -> None:
    is_here = pl.col("is_here")
    own, other = (pl.col("cpu").filter(where).mean() for where in (is_here, ~is_here))
    times = rows.group_by("book", "case reserves", maintain_order=True).agg(
        plain(pl.col("wall").filter(is_here).mean()).alias("seconds"),
        plain(own).alias("CPU seconds"),
        plain(other).alias("CPU seconds of --release"),
        plain(own / other).alias("ratio"),
    )
    show("The default run, after a first one that imports and compiles", times)


SECTION = Section("Speed", jobs, report)
