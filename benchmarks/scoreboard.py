"""Each method's error against the true future, and how often its range holds.

    python -m benchmarks.scoreboard [--books N] [--first-seed S] [--store FOLDER [--seconds T]]

The defaults were chosen on seeds below 1000. With a store, a run goes on where the last stopped.
"""

import time
from argparse import ArgumentParser
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from enum import Enum
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from benchmarks.scoreboard_books import KINDS, Case, case_of, public, rival, simulated
from benchmarks.scoreboard_rivals import RIVAL_KINDS
from granular.adjustments.inflation.options import Inflation, Prices
from granular.bich.bootstrap import batches
from granular.bich.options import BichOptions
from granular.core.findings import Finding
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.ranges import Range, Simulation
from granular.methods.adjusted import Adjusted
from granular.settings.registry import method_class
from granular.simulation import SEGMENTS, realistic_book
from granular.valuation import steps

REPLICATES = 200
WITH_RANGES = ("chain_ladder", "rdc", "selected")
OTHERS = ("multi_state", "schnieper", "ppcf", "smooth_factors", "survival_density", "continuous_ll")
OTHERS += ("continuous_mbc", "sieve", "gam", "double_chain_ladder", "continuous_dcl")
METHODS = {name: method_class(name)() for name in (*WITH_RANGES, *OTHERS)}
METHODS["rdc + inflation"] = Adjusted(METHODS["rdc"], Prices(Inflation.AUTO))
GRAINS: tuple[Grain, ...] = (Grain.HALF, Grain.QUARTER, Grain.HALF, Grain.YEAR)
GRAINS += (Grain.MONTH, Grain.QUARTER, Grain.HALF, Grain.YEAR)
"""Months cost ten times as much to score, and come seldom."""


class Family(Enum):
    OWN = "The product's simulator"
    RIVAL = "Other generators"
    PUBLIC = "Public books"
    EARLIER = "Public books, 1 to 3 years earlier"


@dataclass(frozen=True)
class Job:
    family: Family
    number: int
    """A seed, or the years to go back."""

    def cases(self) -> Iterable[Case]:
        """Each round of the kinds takes the next grain."""
        if self.family is Family.OWN:
            return [simulated(self.number, GRAINS[self.number // len(KINDS) % len(GRAINS)])]
        if self.family is Family.RIVAL:
            return [rival(self.number, GRAINS[self.number // len(RIVAL_KINDS) % len(GRAINS)])]
        return public(self.number)


def score(case: Case) -> list[dict[str, object]]:
    book = case.book
    fits = {name: steps.fit(book, method) for name, method in METHODS.items()}
    rows: list[dict[str, object]] = [
        {"method": name, "error": fit.forecast and fit.forecast.reserve / case.outcome - 1}
        for name, fit in fits.items()
    ]
    for name, estimate in ranges(case, [fits[name] for name in WITH_RANGES]):
        low, high = estimate.percentiles()[[0, 3], -1]
        holds, width = float(low <= case.outcome <= high), (high - low) / case.outcome
        rows.append({"range": f"{name} {estimate.estimator}", "holds": holds, "width": width})
    return [{"kind": case.kind, "grain": str(book.calendar.grain), **row} for row in rows]


def ranges(case: Case, fits: list[steps.Fit]) -> Iterable[tuple[str, Range]]:
    book, grain = case.book, case.book.calendar.grain
    plan = steps.Plan(
        book.triangle.as_of, grain, None, (Measure.PAID,), (), REPLICATES, 1, BichOptions()
    )
    for fit in fits:
        for estimate in filter(None, (fit.analytic_range, steps.simulate(book, fit, plan)[0])):
            yield fit.method.name, estimate
    bootstrap = steps.prepare_bootstrap(book, fits, plan)
    if not isinstance(bootstrap, Finding):
        replicates = [bootstrap.run(batch) for batch in batches(REPLICATES)]
        yield from steps.summarise_bootstrap(bootstrap, fits, replicates).ranges.items()


def show(title: str, frame: pl.DataFrame) -> None:
    percent = frame.with_columns((pl.selectors.float() * 100).round(1))
    options = {"tbl_hide_column_data_types": True, "tbl_hide_dataframe_shape": True}
    with pl.Config(
        tbl_formatting="MARKDOWN", tbl_rows=-1, tbl_cols=-1, tbl_width_chars=300, **options
    ):
        print(f"\n{title}\n\n{percent}")


def report(title: str, rows: pl.DataFrame) -> None:
    errors, size = rows.drop_nulls("method"), pl.col("error").abs().mean()
    overall = errors.group_by("method").agg(
        books=pl.col("error").count(),
        mean_absolute=size,
        median_absolute=pl.col("error").abs().median(),
        mean=pl.col("error").mean(),
    )
    show(f"{title}: error in %", overall.sort("mean_absolute"))
    main = errors.filter(pl.col("method").is_in(WITH_RANGES))
    held = rows.drop_nulls("range")
    means = pl.col("holds").mean(), pl.col("width").median()
    overall = held.group_by("range").agg(pl.len().alias("books"), *means).sort("range")
    show("90% ranges: holds, and median width, in %", overall)
    both = pl.format("{} ({})", *((100 * mean).round().cast(pl.Int32) for mean in means))
    for by in ("kind", "grain"):
        sizes = main.group_by(by, "method").agg(size).sort("method").pivot("method", index=by)
        holds = held.group_by(by, "range").agg(both).sort("range").pivot("range", index=by)
        show(f"By {by}: mean absolute error, and holds (width)", sizes.join(holds, by).sort(by))


def time_the_blend() -> None:
    source = realistic_book(SEGMENTS[2:3], claims=4000)
    book, method = case_of("", source.lines(), source.as_of, Grain.HALF).book, METHODS["selected"]
    started = time.process_time()
    method.simulated_range(book, method.forecast(book), Simulation(REPLICATES, 1, "all"))
    seconds = time.process_time() - started
    print(f"selected, 4,000 claims by half year, {REPLICATES} replicates: {seconds:.2f} CPU s")


def stored(store: Path, deadline: float, job: Job) -> pl.DataFrame | None:
    """None if the time is up before the job starts."""
    path = store / f"{job.family.name}-{job.number}.parquet"
    if not path.exists():
        if time.time() > deadline:
            return None
        rows = [row for case in job.cases() for row in score(case)]
        pl.DataFrame(rows, infer_schema_length=None).write_parquet(path.with_suffix(".part"))
        path.with_suffix(".part").rename(path)
    return pl.read_parquet(path)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=105, help="of each simulated family")
    parser.add_argument("--first-seed", type=int, default=1005)
    parser.add_argument("--store", type=Path)
    parser.add_argument("--seconds", type=float, default=float("inf"))
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.books)
    jobs = [Job(family, seed) for seed in seeds for family in (Family.OWN, Family.RIVAL)]
    if any(public()):
        jobs += [Job(Family.PUBLIC, 0), *(Job(Family.EARLIER, years) for years in (1, 2, 3))]
    spawn = get_context("spawn")
    with TemporaryDirectory() as scratch, ProcessPoolExecutor(given.workers, spawn) as pool:
        store = given.store or Path(scratch)
        store.mkdir(exist_ok=True)
        scored = list(pool.map(partial(stored, store, time.time() + given.seconds), jobs))
    if left := sum(rows is None for rows in scored):
        raise SystemExit(f"{left} of {len(jobs)} jobs are left. Run it again with the same store.")
    for family in Family:
        if own := [rows for job, rows in zip(jobs, scored, strict=True) if job.family is family]:
            report(family.value, pl.concat(own, how="diagonal_relaxed"))
    time_the_blend()


if __name__ == "__main__":
    main()
