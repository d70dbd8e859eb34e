"""The accuracy and cost of continuous chain ladder and its comparators.

    python -m benchmarks.continuous [simulation] [settlement] [public] [speed]

`simulation` exits with status 1 if an error is more than 35% from its reference value. `public`
needs the public books beside the checkout.
"""

import argparse
import sys
import time
from collections.abc import Callable
from datetime import date

import numpy as np

from granular.core.arrays import Floats
from granular.core.book import Book
from granular.core.dated_amounts import DatedAmounts
from granular.core.findings import NotApplicable
from granular.core.histories import OPEN, Histories, Measure
from granular.core.periods import Calendar, Grain
from granular.core.triangle import Triangle, binned
from granular.methods.chain_ladder import ChainLadder
from granular.methods.continuous import ContinuousLL, ContinuousMBC
from granular.methods.continuous_dcl import ContinuousDCL
from granular.methods.double_chain_ladder import Delay, DoubleChainLadder
from granular.methods.gam import GAM
from granular.methods.method import Method
from granular.methods.sieve import Sieve
from granular.methods.survival_density import SurvivalDensity
from granular.settings.registry import method_class
from granular.smoothing.effects import observed
from granular.smoothing.splines import Splines

MONTHS = 120
TOLERANCE = 0.35
NAMES = (
    "chain_ladder",
    "continuous_ll",
    "continuous_mbc",
    "sieve",
    "gam",
    "kernel_regression",
    "double_chain_ladder",
    "continuous_dcl",
)


def counts_book(values: Floats) -> Book:
    return Book(Triangle.from_rows(values, grain=Grain.MONTH), Measure.COUNT)


def by(method: Method) -> Callable[[Floats], float]:
    return lambda values: method.forecast(counts_book(values)).reserve


# Each with its reference errors in percent, for slow and for steep delays.
ESTIMATORS: dict[str, tuple[Callable[[Floats], float], tuple[float, float] | None]] = {
    "chain ladder, monthly": (by(ChainLadder()), (16, 3.1)),
    "chain ladder, yearly": (lambda values: by(ChainLadder())(binned(values, 12)), (10, 2.7)),
    "continuous_ll": (by(ContinuousLL()), (11, 3.3)),
    "continuous_mbc": (by(ContinuousMBC()), (11, 3.2)),
    "sieve": (by(Sieve()), None),
    "gam": (by(GAM()), None),
    "continuous_ll at (30, 8)": (by(ContinuousLL((30, 8))), (11, 94)),
    "continuous_mbc at (30, 8)": (by(ContinuousMBC((30, 8))), (12, 8)),
    "sieve at (30, 4)": (by(Sieve((30, 4))), (18, 34)),
    "gam, weights 1e5 and 100": (lambda v: Splines.fit(v, (1e5, 100)).effects().reserve, (9, 2.9)),
}


def origin_density(periods: int) -> Floats:
    time_gone = (np.arange(periods) + 0.5) / periods
    return 1 + 0.3 * np.sin(2 * np.pi * time_gone) + time_gone


def expected_counts(steep: bool) -> Floats:
    """The whole square, scaled to the number of claims observed."""
    delay = np.arange(MONTHS) + 0.5
    if steep:
        pattern, claims = 0.85 * np.exp(-delay) + 0.15 / 12 * np.exp(-delay / 12), 20_000
    else:
        pattern, claims = np.sqrt(delay) * np.exp(-delay / 14), 1_500
    square = np.outer(origin_density(MONTHS), pattern)
    return square * claims / square[observed(MONTHS)].sum()


def simulation(runs: int) -> bool:
    rng, seen = np.random.default_rng(1), observed(MONTHS)
    errors = np.zeros((2, runs, len(ESTIMATORS)))
    for steep in (0, 1):
        square = expected_counts(bool(steep))
        claims, truth = round(square[seen].sum()), square[~seen].sum()
        for run in range(runs):
            values = np.zeros_like(square)
            values[seen] = rng.multinomial(claims, square[seen] / square[seen].sum())
            errors[steep, run] = [reserve(values) / truth - 1 for reserve, _ in ESTIMATORS.values()]
    print(f"Root mean squared reserve error in %, {runs} runs: slow, steep, reference")
    holds = True
    for (name, (_, reference)), error in zip(
        ESTIMATORS.items(), 100 * np.sqrt(np.mean(errors**2, axis=1)).T, strict=True
    ):
        close = reference is None or bool(np.all(np.abs(error / reference - 1) <= TOLERANCE))
        holds &= close
        print(
            f"{name:28}{error[0]:6.1f}{error[1]:6.1f}  {reference or ''}{'' if close else ' OFF'}"
        )
    return holds


def settling_book(
    rng: np.random.Generator, periods: int, grain: Grain, claims: int = 20_000
) -> tuple[Book, float]:
    """Ten years of claims with one payment each, and what is still to be paid on them."""
    month, density = periods / MONTHS, origin_density(periods)
    occurred = rng.choice(periods, claims, p=density / density.sum()) + rng.random(claims)
    reported = occurred + rng.gamma(1.5, 3 * month, claims)
    paid = reported + rng.gamma(2, 6 * month, claims)
    amount = rng.gamma(1, 1000, claims)
    known, settled = reported < periods, paid < periods
    as_of = date(2019, 12, 31)
    histories = Histories(
        Calendar(grain, as_of, periods - 1),
        as_of,
        occurred[known].astype(np.int32),
        reported[known].astype(np.int32),
        np.where(settled, paid, OPEN)[known].astype(np.int32),
        DatedAmounts.from_sizes(
            settled[known] * 1, paid[settled].astype(np.int32), amount[settled]
        ),
    )
    triangle = Triangle.from_histories(histories, Measure.PAID)
    return Book(triangle, Measure.PAID, histories), float(amount[~settled].sum())


def settlement(runs: int) -> bool:
    rng = np.random.default_rng(1)
    methods = {
        "chain_ladder": ChainLadder(),
        "survival_density": SurvivalDensity(),
        "double_chain_ladder, adjusted": DoubleChainLadder(Delay.ADJUSTED),
        "double_chain_ladder": DoubleChainLadder(),
        "continuous_dcl": ContinuousDCL(),
    }
    errors = []
    for _ in range(runs):
        book, truth = settling_book(rng, MONTHS, Grain.MONTH)
        errors.append([method.forecast(book).reserve / truth - 1 for method in methods.values()])
    print(f"Root mean squared error of the paid reserve in %, {runs} runs")
    for name, error in zip(methods, 100 * np.sqrt(np.mean(np.square(errors), axis=0)), strict=True):
        print(f"{name:32}{error:6.1f}")
    return True


def public(_: int) -> bool:
    import polars as pl

    from tests.support import VALUED_AT, public_book, public_lines

    print("Reserve over what was later paid, by quarter:", *NAMES)
    for name, as_of in VALUED_AT.items():
        book = public_book(name)
        occurred = pl.col("occurrence_date").is_between(book.first_origin or date.min, as_of)
        truth = public_lines(name).filter(occurred, pl.col("payment_date") > as_of)["amount"].sum()
        cells = []
        for method in NAMES:
            try:
                cells.append(f"{method_class(method)().forecast(book).reserve / float(truth):6.2f}")
            except NotApplicable:
                cells.append("     -")
        print(f"{name:10}", *cells)
    return True


def speed(_: int) -> bool:
    print("CPU milliseconds a forecast, bandwidths included:", *NAMES)
    for periods, grain in ((40, Grain.QUARTER), (120, Grain.MONTH), (3653, Grain.DAY)):
        book = settling_book(np.random.default_rng(1), periods, grain, 200_000)[0]
        cells = []
        for name in NAMES:
            method, repeats = method_class(name)(), 1 if periods > MONTHS else 5
            try:
                method.forecast(book)
                start = time.process_time()
                for _ in range(repeats):
                    method.forecast(book)
                cells.append(f"{(time.process_time() - start) * 1e3 / repeats:7.1f}")
            except NotApplicable:
                cells.append("      -")
        print(f"{periods:5} periods", *cells)
    return True


def main() -> int:
    parts = {part.__name__: part for part in (simulation, settlement, public, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default all")
    parser.add_argument("--runs", type=int, default=60)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    results = [parts[name](arguments.runs) for name in arguments.parts or parts]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
