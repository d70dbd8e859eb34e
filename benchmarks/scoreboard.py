"""Each method's error against the true future, and how often its range holds.

    python -m benchmarks.scoreboard [--books N] [--first-seed S] [--no-ranges] [--grain G]

The defaults were chosen on seeds 0 to 224. Reports start at seed 1005.
"""

import time
from argparse import ArgumentParser
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import polars as pl

from benchmarks.scoreboard_books import KINDS, Case, case_of, public, simulated
from granular import valuation
from granular.findings import Finding
from granular.histories import Measure
from granular.inflation.options import Inflation, Prices
from granular.methods import method_class
from granular.methods.adjusted import Adjusted
from granular.periods import Grain
from granular.simulation import SEGMENTS, realistic_book
from granular.uncertainty.bich.bootstrap import batches
from granular.uncertainty.bich.options import BichOptions
from granular.uncertainty.ranges import Range, Simulation

REPLICATES = 200
WITH_RANGES = ("chain_ladder", "rdc", "selected")
OTHERS = ("multi_state", "schnieper", "ppcf", "smooth_factors", "survival_density", "continuous_ll")
OTHERS += ("continuous_mbc", "sieve", "gam", "double_chain_ladder", "continuous_dcl")
METHODS = {name: method_class(name)() for name in (*WITH_RANGES, *OTHERS)}
METHODS["rdc + inflation"] = Adjusted(METHODS["rdc"], Prices(Inflation.AUTO))


def score(case: Case, with_ranges: bool) -> list[dict[str, object]]:
    book = case.book
    fits = {name: valuation.fit(book, method) for name, method in METHODS.items()}
    rows: list[dict[str, object]] = [
        {"method": name, "error": fit.forecast and fit.forecast.reserve / case.outcome - 1}
        for name, fit in fits.items()
    ]
    for name, estimate in ranges(case, [fits[name] for name in WITH_RANGES]) if with_ranges else ():
        low, high = estimate.percentiles()[[0, 3], -1]
        holds, width = float(low <= case.outcome <= high), (high - low) / case.outcome
        rows.append({"range": f"{name} {estimate.estimator}", "holds": holds, "width": width})
    return [{"kind": case.kind, **row} for row in rows]


def ranges(case: Case, fits: list[valuation.Fit]) -> Iterable[tuple[str, Range]]:
    book, grain = case.book, case.book.calendar.grain
    plan = valuation.Plan(
        book.triangle.as_of, grain, None, (Measure.PAID,), (), REPLICATES, 1, BichOptions()
    )
    for fit in fits:
        for estimate in filter(None, (fit.analytic_range, valuation.simulate(book, fit, plan)[0])):
            yield fit.method.name, estimate
    bootstrap = valuation.prepare_bootstrap(book, fits, plan, book.segment)
    if not isinstance(bootstrap, Finding):
        replicates = [bootstrap.run(batch) for batch in batches(REPLICATES)]
        yield from valuation.summarise_bootstrap(bootstrap, fits, replicates).ranges.items()


def score_seed(grain: Grain, with_ranges: bool, seed: int) -> list[dict[str, object]]:
    return score(simulated(seed, grain), with_ranges)


def show(title: str, frame: pl.DataFrame) -> None:
    percent = frame.with_columns((pl.selectors.float() * 100).round(1))
    options = {"tbl_hide_column_data_types": True, "tbl_hide_dataframe_shape": True}
    with pl.Config(
        tbl_formatting="MARKDOWN", tbl_rows=-1, tbl_cols=-1, tbl_width_chars=300, **options
    ):
        print(f"\n{title}\n\n{percent}")


def report(title: str, rows: pl.DataFrame, kinds: Iterable[str]) -> None:
    errors, size = rows.drop_nulls("method"), pl.col("error").abs().mean()
    overall = errors.group_by("method").agg(
        books=pl.col("error").count(),
        mean_absolute=size,
        median_absolute=pl.col("error").abs().median(),
        mean=pl.col("error").mean(),
    )
    show(f"{title}: error in %", overall.sort("mean_absolute"))
    main = errors.filter(pl.col("method").is_in([*WITH_RANGES, "rdc + inflation"]))
    order = pl.col("kind").cast(pl.Enum(list(kinds)))
    by_kind = main.group_by("kind", "method", maintain_order=True).agg(size)
    show("Mean absolute error in %", by_kind.pivot("method", index="kind").sort(order))
    if "range" in rows:
        held = rows.drop_nulls("range")
        means = pl.len().alias("books"), pl.col("holds").mean(), pl.col("width").median()
        show(
            "90% ranges: holds, and median width, in %",
            held.group_by("range").agg(means).sort("range"),
        )
        by_kind = held.group_by("kind", "range").agg(
            pl.format("{} ({})", *((100 * m).round().cast(pl.Int32) for m in means[1:])).alias("v")
        )
        show(
            "By kind: holds (width)", by_kind.sort("range").pivot("range", index="kind").sort(order)
        )


def time_the_blend() -> None:
    source = realistic_book(SEGMENTS[2:3], claims=4000)
    book, method = case_of("", source.lines(), source.as_of, Grain.HALF).book, METHODS["selected"]
    started = time.process_time()
    method.simulated_range(book, method.forecast(book), Simulation(REPLICATES, 1, "all"))
    seconds = time.process_time() - started
    print(f"selected, 4,000 claims by half year, {REPLICATES} replicates: {seconds:.2f} CPU s")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=225)
    parser.add_argument("--first-seed", type=int, default=1005)
    parser.add_argument("--grain", type=Grain, default=Grain.QUARTER)
    parser.add_argument("--no-ranges", action="store_true")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    with_ranges = not given.no_ranges
    time_the_blend()
    for title, dates in (("Public books", [0]), ("Public books, 1 to 3 years earlier", [1, 2, 3])):
        cases = [case for years in dates for case in public(years, given.grain)]
        if cases:
            rows = [row for case in cases for row in score(case, with_ranges)]
            kinds = dict.fromkeys(case.kind for case in cases)
            report(title, pl.DataFrame(rows, infer_schema_length=None), kinds)
    seeds = range(given.first_seed, given.first_seed + given.books)
    with ProcessPoolExecutor(given.workers, get_context("spawn")) as pool:
        scored = pool.map(partial(score_seed, given.grain, with_ranges), seeds)
        rows = [row for each in scored for row in each]
    report("Simulated books", pl.DataFrame(rows, infer_schema_length=None), KINDS)


if __name__ == "__main__":
    main()
