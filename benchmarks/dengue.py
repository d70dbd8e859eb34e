"""Back-test the count methods on Puerto Rico's dengue reports (CDC, via the R package NobBS).

    python -m benchmarks.dengue

At the end of every half year from 1993 on, each method sees the last 104 weeks and forecasts the
cases that had begun but were reported in the next 8 weeks.
"""

from datetime import date, timedelta

import polars as pl

from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.settings.registry import method_class
from granular.validation.options import BacktestOptions
from granular.valuation import steps
from granular.valuation.tables import backtest_rows
from tests.support import book_of, public_file

WINDOW, AHEAD = 104, 8
METHODS = ("chain_ladder", "smooth_factors", "survival_density", "continuous_ll", "continuous_mbc")
METHODS += ("sieve", "gam", "kernel_regression", "multi_state", "selected")


def main() -> None:
    cases = pl.read_csv(public_file("raw/dengue.csv.gz"), try_parse_dates=True).select(
        claim_id=pl.int_range(pl.len()).cast(pl.String),
        occurrence_date="onset_week",
        report_date="report_week",
        close_date=pl.lit(None, pl.Date),
        payment_date=pl.lit(None, pl.Date),
        amount=pl.lit(None, pl.Float64),
    )
    scores = []
    for half_years in range(6, 41):
        as_of = date(1989, 12, 31) + timedelta(weeks=26 * half_years + AHEAD)
        first = as_of - timedelta(weeks=WINDOW + AHEAD, days=-1)
        book = book_of(cases, as_of, Grain.WEEK, Measure.COUNT, first)
        tests = [steps.backtest(book, method_class(m)(), BacktestOptions(AHEAD)) for m in METHODS]
        scores.append(backtest_rows(book, tests)["backtests"])
    errors = pl.col("cell_error", "calendar_error", "total_error").mean()
    means = pl.concat(scores).group_by("method").agg(pl.len().alias("dates"), errors)
    with pl.Config(tbl_formatting="MARKDOWN", tbl_rows=-1, float_precision=3):
        print(means.sort("cell_error"))


if __name__ == "__main__":
    main()
