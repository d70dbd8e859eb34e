"""Speed and memory of the one-dimensional methods: `python -m benchmarks.smoothing_speed`.

Times are CPU seconds, the least of several runs. The exit status is 1 if a target is missed.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.smoothing_books import count_book, hiabu_model, motor_model
from granular.core.book import Book
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.methods.smooth_factors import SmoothFactors
from granular.methods.survival_density import SurvivalDensity

GRANULAR = [sys.executable, "-m", "flows"]


def seconds(work: Callable[[], object], runs: int) -> float:
    times = []
    for _ in range(runs):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def with_tables(method: Method, book: Book) -> None:
    dict(method.checked_forecast(book).details)


def large_triangle() -> bool:
    values = motor_model(periods=10_000).draw(1_000_000, np.random.default_rng(1))
    values += 0.0  # Pages of zeros that were never written would be unfairly quick to read.
    floor = seconds(partial(np.cumsum, values, axis=1), 3)
    print(f"10,000 × 10,000: one cumulative sum along the rows takes {floor:.2f} s")
    ratios = []
    for method in (SurvivalDensity(), SmoothFactors()):
        ratios.append(seconds(partial(with_tables, method, count_book(values)), 3) / floor)
        print(f"  {method.name}, with its search, forecast and tables: {ratios[-1]:.1f} times that")
    return ratios[0] <= 5


def small_triangle() -> bool:
    book = count_book(hiabu_model(1, 40).draw(10_000, np.random.default_rng(1)))
    floor = seconds(partial(ChainLadder().forecast, book), 200)
    print(f"40 × 40: chain ladder takes {floor * 1e3:.2f} ms")
    for method in (SurvivalDensity(), SmoothFactors()):
        ratio = seconds(partial(method.forecast, book), 200) / floor
        print(f"  {method.name}, with its search: {ratio:.1f} times that")
    return True


def daily_book() -> bool:
    """The realistic ten-year book of a million lines, with all its segments on one worker."""
    with tempfile.TemporaryDirectory() as folder:
        lines, warehouse = f"{folder}/book.parquet", ["--warehouse", f"{folder}/warehouse"]
        for step in (["simulate", "realistic", "--out", lines], ["ingest", lines, *warehouse]):
            subprocess.run([*GRANULAR, *step], check=True, capture_output=True)
        methods = "--methods=chain_ladder,smooth_factors,survival_density"
        flags = ["--as-of=2024-12-31", "--grain=day", "--replicates=0", "--workers=1"]
        flags.append("--set=reuse=false")  # Kept results would count as published.
        before = _megabytes(Path(folder))
        driver, worker = _peak_bytes([*GRANULAR, "reserve", methods, *flags, *warehouse])
        published = _megabytes(Path(folder)) - before
    print(f"Ten years by day: worker {worker / 1e9:.2f} GB, driver {driver / 1e9:.2f} GB at peak")
    print(f"  published tables: {published:.1f} MB")
    return worker < 2e9


def _megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*.parquet")) / 1e6


def _peak_bytes(command: list[str]) -> tuple[int, int]:
    """The resident memory of the command and of its largest child, sampled every 20 ms."""
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    driver = worker = 0
    while process.poll() is None:
        with suppress(psutil.Error):
            driver = max(driver, process.memory_info().rss)
            worker = max([worker, *(child.memory_info().rss for child in process.children())])
        time.sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return driver, worker


PARTS = {part.__name__: part for part in (large_triangle, small_triangle, daily_book)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=list(PARTS), help="default: all")
    part = parser.parse_args().part
    met = [PARTS[name]() for name in ([part] if part else PARTS)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
