from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import stats

from granular.core.book import Book
from granular.core.periods import Grain
from granular.core.triangle import Triangle, binned
from granular.methods.chain_ladder import ChainLadder
from granular.methods.rdc import RDC
from granular.validation.assumptions import (
    assumption_findings,
    calendar_p_value,
    trend_score,
)
from granular.validation.options import BacktestOptions
from granular.valuation.steps import backtest, book_findings
from granular.valuation.tables import backtest_rows
from tests.granular.known_futures import END, simulated
from tests.support import book_of, public_lines, steady_lines


def test_the_three_errors_by_hand():
    """Two periods ago the factors were 2 and 1.5, so origins 1 and 2 expected 10; and 30, 30."""
    rows = [[10, 10, 10, 99, 99], [10, 10, 14, 99], [30, 27, 36], [99, 99], [99]]
    (score,) = backtest(Book(Triangle.from_rows(rows)), ChainLadder(), BacktestOptions(2)).scores
    assert (score.valued_at, score.predicted, score.actual) == (date(1997, 12, 31), 70, 77)
    assert score.cell_error == pytest.approx(((16 + 9 + 36) / (14**2 + 27**2 + 36**2)) ** 0.5)
    assert score.calendar_error == pytest.approx(((1 + 36) / (41**2 + 36**2)) ** 0.5)
    assert score.total_error == pytest.approx(7 / 77)


def test_a_back_test_knows_only_what_a_run_on_that_day_knew():
    lines, method = public_lines("splice_1"), RDC(10, 3)
    now, then = book_of(lines, date(2019, 12, 31)), book_of(lines, date(2018, 12, 31))
    result = backtest(now, method, BacktestOptions((4, 39)))
    within_square = np.arange(4) < np.arange(36)[:, None]
    expected = method.forecast(then).amounts[:, :4][within_square].sum()
    assert [score.predicted for score in result.scores] == [pytest.approx(expected)]
    rows = backtest_rows(now, [result])
    (plain,) = backtest(now, ChainLadder(), BacktestOptions(4)).scores
    assert rows["backtests"]["cell_ratio"].item() == result.scores[0].cell_error / plain.cell_error
    assert "too few to go back 39" in rows["diagnostics"]["message"].item()


def test_binning_gives_the_triangle_of_the_coarser_grain():
    lines, as_of = steady_lines(date(2018, 2, 1), date(2020, 12, 31)), date(2020, 12, 31)
    monthly, yearly = (book_of(lines, as_of, grain) for grain in (Grain.MONTH, Grain.YEAR))
    np.testing.assert_array_equal(binned(monthly.triangle.values, 12), yearly.triangle.values)


def test_on_whole_diagonals_the_calendar_test_is_friedmans():
    by_diagonal = np.random.default_rng(1).integers(0, 4, (5, 6)).astype(float)
    ratios = np.full((10, 6), np.nan)
    for development in range(6):
        ratios[5 - development : 10 - development, development] = by_diagonal[:, development]
    assert calendar_p_value(ratios) == pytest.approx(stats.friedmanchisquare(*by_diagonal).pvalue)


def test_the_trend_score_of_one_column_is_kendalls():
    column = np.array([1.0, 1.3, 1.0, 1.2, 1.5, 1.3, 1.9, 1.0, 2.0])
    expected = stats.kendalltau(np.arange(9), column, method="asymptotic").pvalue
    assert 2 * stats.norm.sf(trend_score(column[:, None])) == pytest.approx(expected)


def warning_rates(mean_delay, calendar, books=200):
    rng, (origin, development) = np.random.default_rng(1), np.indices((20, 20))
    expected = 500 * stats.geom.pmf(development + 1, 1 / mean_delay(origin))
    expected *= calendar(origin + development)
    triangles = (Triangle.from_rows(rng.poisson(expected)) for _ in range(books))
    findings = [assumption_findings(Book(triangle)) for triangle in triangles]
    return np.mean([[f.severity == "warning" for f in each] for each in findings], axis=0)


def test_the_checks_are_quiet_on_a_steady_book():
    # At a level of 1%, more than 7 of 200 happens once in a thousand times.
    assert warning_rates(lambda origin: 4, lambda period: 1).max() <= 7 / 200


def test_the_checks_notice_faster_settlement_and_calendar_effects():
    assert warning_rates(lambda origin: 5 - origin / 10, lambda period: 1, 40)[0] > 0.9
    assert warning_rates(lambda origin: 4, lambda period: 1 + 0.4 * (period % 4 == 0), 40)[1] > 0.9


@pytest.mark.parametrize("event", ["report_date", "payment_date", "close_date"])
def test_an_extract_of_recent_activity_is_noticed(event):
    def messages(lines, first_origin=None):
        book = book_of(lines, END, first_origin=first_origin)
        return [f.message for f in book_findings(book) if f.code == "early_history_missing"]

    whole, begins = simulated(10_000, 6), date(2022, 1, 1)
    if event == "report_date":
        slow = (pl.col(event) - pl.col("occurrence_date")) * 8 + pl.col("occurrence_date")
        whole = whole.with_columns(report_date=slow, payment_date=slow, close_date=slow)
    extract = whole.filter((pl.col(event) >= begins).fill_null(True))
    (message,) = messages(extract)
    assert "before 2022-01-01" in message
    assert not messages(whole) + messages(extract, begins)
