"""Ingest and reserving at ten and a hundred million lines, as ratios within one run.

    python -m benchmarks.scale FOLDER [PART ...] [--peers PYTHON] [--release COMMAND]

The parts are ingest, peers, segments, defaults, hundred and one_segment.
FOLDER keeps the simulated files between runs, and needs 12 GB. PYTHON is that of an environment
with chainladder, prospicio, polars and pyarrow. COMMAND is the `granular` of version 0.1.0.
Times are of whole commands, start-up included.
"""

import json
import shutil
import subprocess
import sys
import time
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryFile

import polars as pl
import psutil
from distributed import LocalCluster

from granular.simulation import SEGMENTS, realistic_book
from pipelines.export.simulated_book import write_book
from pipelines.warehouse import kept_results
from pipelines.warehouse.publishing import PublishedRun
from pipelines.warehouse.tables import Warehouse

AS_OF = "2024-12-31"
CLAIMS_FOR_A_MILLION_LINES = 432_000
BOOK = realistic_book([replace(m, name=f"{m.name} {n}") for m in SEGMENTS for n in range(1, 6)])
COPY = "import polars, sys; _, a, b = sys.argv; "
COPY += "polars.scan_csv(a, try_parse_dates=True).sink_parquet(b)"


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float
    """The peak of the resident memory of all the command's processes together."""
    driver_gigabytes: float
    output: str


def measure(*command: object) -> Cost:
    started, peak, own = time.perf_counter(), 0, 0
    with TemporaryFile("w+") as output, TemporaryFile("w+") as log:
        process = psutil.Popen([*map(str, command)], stdout=output, stderr=log)
        while True:
            with suppress(psutil.Error):
                sizes = [p.memory_info().rss for p in (process, *process.children(recursive=True))]
                peak, own = max(peak, sum(sizes)), max(own, sizes[0])
            with suppress(psutil.TimeoutExpired):
                status = process.wait(0.2)
                break
        seconds = time.perf_counter() - started
        output.seek(0), log.seek(0)
        if status:
            raise subprocess.SubprocessError(log.read()[-2000:])
        return Cost(seconds, peak / 1e9, own / 1e9, output.read())


def granular(warehouse: Path | str, *arguments: object) -> Cost:
    return measure(sys.executable, "-m", "flows", *arguments, "--warehouse", warehouse)


def lines_file(folder: Path, millions: int) -> Path:
    if not (file := folder / f"{millions}m.csv").exists():
        write_book(BOOK, file, millions * CLAIMS_FOR_A_MILLION_LINES, 1)
    return file


def load(folder: Path, millions: int) -> tuple[Path, Cost]:
    shutil.rmtree(warehouse := folder / f"{millions}m", ignore_errors=True)
    return warehouse, granular(warehouse, "ingest", lines_file(folder, millions))


def reserve(warehouse: Path, *flags: str) -> Cost:
    """Each time as a first run, which has no earlier one to compare with or to reuse."""
    for name in "runs", kept_results.FOLDER:
        shutil.rmtree(warehouse / name, ignore_errors=True)
    return granular(warehouse, "reserve", "--as-of", AS_OF, *flags)


def ingest(folder: Path, _: Namespace) -> None:
    file, night, rounds = lines_file(folder, 10), folder / "night.csv", []
    BOOK.lines(4_320, seed=2).with_columns(claim_id="n" + pl.col("claim_id")).write_csv(night)
    for _round in range(3):
        copy = measure(sys.executable, "-c", COPY, file, folder / "10m.parquet")
        warehouse, full = load(folder, 10)
        rounds.append((copy.seconds, full.seconds, granular(warehouse, "ingest", night).seconds))
    copy_s, full_s, night_s = map(median, zip(*rounds, strict=True))
    print(f"Polars' copy {copy_s:.1f} s; ingest {full_s:.1f} s, {full_s / copy_s:.2f} times that")
    print(f"A night of 0.1% {night_s:.1f} s, {night_s / full_s:.2f} of the full load")


def peers(folder: Path, given: Namespace) -> None:
    if (python := given.peers) is None:
        print("No --peers, so no comparison with them.")
        return
    measure(sys.executable, "-c", COPY, lines_file(folder, 10), folder / "10m.parquet")
    warehouse, _ = load(folder, 10)
    flags = "--grain=month", "--methods=chain_ladder", "--replicates=0"
    ours = median(reserve(warehouse, *flags).seconds for _ in range(3))
    total = PublishedRun.open(Warehouse.at(str(warehouse))).table("reserves")["reserve"].sum()
    print(f"Monthly triangles with Mack: {ours:.1f} s")
    script = Path(__file__).with_name("scale_peers.py")
    for peer in "chainladder", "prospicio", "prospicio_on_sums":
        costs = [measure(python, script, peer, folder / "10m.parquet", AS_OF) for _ in range(3)]
        seconds, theirs = median(c.seconds for c in costs), json.loads(costs[0].output)
        apart = sum(theirs.values()) / total - 1
        print(f"{peer}: {seconds:.1f} s, {seconds / ours:.2f} times ours; reserve {apart:+.1e}")


def segments(folder: Path, _: Namespace) -> None:
    lines = realistic_book().lines(100_000)
    part = pl.col("claim_id").str.slice(1).cast(pl.Int64) % 125
    lines.with_columns(cell=pl.format("{} {}", "segment", part)).write_csv(folder / "cells.csv")
    shutil.rmtree(warehouse := folder / "cells", ignore_errors=True)
    granular(warehouse, "ingest", folder / "cells.csv", "--set=segments=cell,segment")
    flags = [("--replicates=0", f"--set=segments={name}") for name in ("segment", "cell")]
    reserve(warehouse, *flags[0])  # So that neither has to compile.
    rounds = [[reserve(warehouse, *own).seconds for own in flags] for _round in range(3)]
    few, many = map(median, zip(*rounds, strict=True))
    print(f"{lines.height:,} lines: {few:.1f} s in 4 segments, and {many:.1f} s in 500")
    print(f"That is {many / few:.1f} times as long")


def defaults(folder: Path, given: Namespace) -> None:
    """First runs on two workers and on one, reruns, and the run of the release."""
    warehouse, late = load(folder, 10)[0], folder / "late.csv"
    alone, first = (reserve(warehouse, f"--workers={count}") for count in (1, 2))
    print(f"Ten million lines with the default settings: {_costs(first)}\n{first.output}")
    print(f"On one worker: {_costs(alone)}, {alone.seconds / first.seconds:.2f} times that")
    again = granular(warehouse, "reserve", "--as-of", AS_OF).seconds
    print(f"The same again: {again:.1f} s, {again / first.seconds:.2f} of that")
    line = pl.read_csv(lines_file(folder, 10), n_rows=1)
    line.with_columns(amount=1_234.5).write_csv(late)
    granular(warehouse, "ingest", late)
    again = granular(warehouse, "reserve", "--as-of", AS_OF).seconds
    print(f"After a late payment in one segment: {again:.1f} s, {again / first.seconds:.2f}")
    if given.release:
        shutil.rmtree(own := folder / "10m_of_release", ignore_errors=True)
        measure(given.release, "ingest", lines_file(folder, 10), "--warehouse", own)
        old = measure(given.release, "reserve", "--as-of", AS_OF, "--warehouse", own)
        print(f"The release: {_costs(old)}. Ours takes {first.seconds / old.seconds:.2f} of that")


def hundred(folder: Path, _: Namespace) -> None:
    totals = []
    for millions in 10, 100:
        warehouse, loading = load(folder, millions)
        run = reserve(warehouse, "--methods=chain_ladder,rdc", "--replicates=0")
        totals.append(loading.seconds + run.seconds)
        print(f"{millions} million lines: ingest {_costs(loading)}; reserve {_costs(run)}")
    print(f"Ten times the lines take {totals[1] / totals[0]:.1f} times as long")


def one_segment(folder: Path, given: Namespace) -> None:
    warehouse = folder / "100m" if (folder / "100m").exists() else load(folder, 100)[0]
    with LocalCluster(
        n_workers=given.small_workers,
        threads_per_worker=1,
        memory_limit="3GB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        env={"POLARS_MAX_THREADS": "1"},
    ) as cluster:
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        run = reserve(warehouse, "--set=segments=[]", f"--scheduler={cluster.scheduler_address}")
        # A worker that was killed for its memory has no such file any more.
        states = [Path(f"/proc/{worker.pid}/status").read_text() for worker in workers]
    peaks = [int(state.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9 for state in states]
    print(f"100 million lines as one segment: {_costs(run)}\n{run.output}")
    print(f"Each worker's peak in GB: {', '.join(f'{peak:.1f}' for peak in peaks)}")


def _costs(cost: Cost) -> str:
    return (
        f"{cost.seconds:.1f} s, {cost.gigabytes:.1f} GB ({cost.driver_gigabytes:.1f} in the driver)"
    )


if __name__ == "__main__":
    every = ingest, peers, segments, defaults, hundred, one_segment
    parts = {part.__name__: part for part in every}
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--peers", metavar="PYTHON")
    parser.add_argument("--release", metavar="COMMAND")
    parser.add_argument("--small-workers", type=int, default=2, help="for one_segment")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    for name in given.parts:
        parts[name](given.folder, given)
