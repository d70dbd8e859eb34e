"""The time and the memory, beyond the book's own, that `selected` and its range take.

python -m benchmarks.scoreboard_scale [--claims N] [--grain G] [--measure M]
"""

import time
import tracemalloc
from argparse import ArgumentParser
from dataclasses import replace

import numpy as np

from granular.claims.lines import build_histories
from granular.core.book import Book
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.ranges import Simulation
from granular.core.triangle import Triangle
from granular.selected import Selected
from granular.simulation import SegmentModel, realistic_book


def repeated_book(claims: int, grain: Grain, measure: Measure) -> Book:
    """Ten years of claims, drawn with replacement from 50,000."""
    model = SegmentModel(
        name="all", report_days=40, cost=5000, settlement_days=500, interim_payments=7
    )
    source = realistic_book([model], claims=50_000, years=10)
    daily = build_histories(source.lines(), source.as_of).histories["all"]
    few = replace(Book.from_histories(daily, grain).claims, claim_id=None)
    many = few.take(np.random.default_rng(1).integers(len(few), size=claims))
    return Book(Triangle.from_histories(many, measure), measure, many)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--claims", type=int, default=1_000_000)
    parser.add_argument("--grain", type=Grain, default=Grain.QUARTER)
    parser.add_argument("--measure", type=Measure, default=Measure.PAID)
    given = parser.parse_args()
    book = repeated_book(given.claims, given.grain, given.measure)
    tracemalloc.start()
    started = time.process_time()
    forecast = Selected().checked_forecast(book)
    Selected().simulated_range(book, forecast, Simulation(200, 1, "all"))
    seconds, gigabytes = time.process_time() - started, tracemalloc.get_traced_memory()[1] / 1e9
    print(
        f"{given.claims:,} claims, {len(book.claims.payments.amount):,} payments, by {given.grain}:"
        f" {seconds:.1f} CPU s, {gigabytes:.2f} GB, {forecast.reserve / given.claims:.1f} a claim"
    )


if __name__ == "__main__":
    main()
