"""The default reserve against known futures, beside paid and incurred chain ladder.

    python -m benchmarks.scoreboard [SECTION ...] [--draws N] [--store FOLDER [--seconds T]]

The defaults were chosen on seeds below 1000. With a store, a run goes on where the last stopped.
"""

import os
import time
from argparse import ArgumentParser, Namespace
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import polars as pl

from benchmarks.scoreboard import (
    attributes,
    classical,
    handlers,
    happenings,
    loss_runs,
    many_segments,
    methods,
    one_year,
    public_books,
    schedule_p,
    speed,
    steadiness,
)
from benchmarks.scoreboard.sections import Section, stored
from benchmarks.scoreboard_books import PUBLIC_DATA

SECTIONS = {
    "methods": methods.SECTION,
    "case_reserves": public_books.CASE_RESERVES,
    "loss_runs": loss_runs.SECTION,
    "handlers": handlers.SECTION,
    "attributes": attributes.SECTION,
    "gabrielli": public_books.GABRIELLI,
    "schedule_p": schedule_p.SECTION,
    "happenings": happenings.SECTION,
    "ordinary": happenings.ORDINARY,
    "many_segments": many_segments.SECTION,
    "classical": classical.SECTION,
    "steadiness": steadiness.SECTION,
    "one_year": one_year.SECTION,
    "speed": speed.SECTION,
}
ONE_THREAD = dict.fromkeys(["POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
"""The workers fill the cores between them."""


def scored(section: Section, given: Namespace, store: Path, deadline: float) -> pl.DataFrame:
    seeds = range(given.first_seed, given.first_seed + (given.draws or section.draws))
    jobs, run = section.jobs(seeds), partial(stored, store, deadline)
    if section is speed.SECTION:
        jobs += speed.jobs(seeds, given.release.resolve()) if given.release else []
        results = [*map(run, jobs)]
    else:
        spawn = get_context("spawn")
        with patch.dict(os.environ, ONE_THREAD), ProcessPoolExecutor(given.workers, spawn) as pool:
            results = [*pool.map(run, jobs)]
    done = [rows for rows in results if rows is not None]
    if left := len(jobs) - len(done):
        raise SystemExit(f"{left} of its {len(jobs)} jobs are left. Run it again with the store.")
    return pl.concat(done, how="diagonal_relaxed")


def arguments() -> Namespace:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--draws", "--books", type=int, help="of each kind of simulated book")
    parser.add_argument("--first-seed", type=int, default=1005)
    parser.add_argument("--store", type=Path, help="empty it after a change to the code")
    parser.add_argument("--seconds", type=float, default=float("inf"))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--release", type=Path, help="another checkout, for `speed` to time too")
    given = parser.parse_args()
    if unknown := [name for name in given.sections if name not in SECTIONS]:
        parser.error(f"There is no section `{unknown[0]}`. Choose from: {', '.join(SECTIONS)}.")
    if given.draws is not None and given.draws < 1:
        parser.error("--draws must be 1 or more.")
    if given.release and not (given.release / "granular" / "__init__.py").is_file():
        parser.error(f"--release must be a checkout of this project, and {given.release} is none.")
    return given


def main() -> None:
    given = arguments()
    deadline = time.time() + given.seconds
    with TemporaryDirectory() as scratch:
        store = given.store or Path(scratch)
        store.mkdir(parents=True, exist_ok=True)
        for name in given.sections or SECTIONS:
            section, started = SECTIONS[name], time.time()
            print(f"\n## {section.title}", flush=True)
            if section.is_public and not PUBLIC_DATA.is_dir():
                print("\nLeft out: the public data is not beside the checkout.")
                continue
            section.report(scored(section, given, store, deadline))
            print(f"\n`{name}` took {time.time() - started:.0f} s.", flush=True)


if __name__ == "__main__":
    main()
