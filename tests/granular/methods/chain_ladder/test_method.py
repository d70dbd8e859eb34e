from datetime import date, timedelta

import numpy as np
import pytest
from scipy import stats

from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.periods import Calendar, Grain
from granular.core.ranges import PERCENTILES, Range, combine
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.methods.chain_ladder.mack import LastSigma
from tests.support import book_of, public_book, public_triangle, steady_lines


def cumulative_book(*rows):
    return Book(Triangle.from_rows(rows, cumulative=True))


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize(
    ("name", "rule", "reserve", "error"),
    [
        ("raa", LastSigma.MACK, 52_135.23, 26_909.01),
        ("raa", LastSigma.LOG_LINEAR, 52_135.23, 26_880.74),
        ("genins", LastSigma.MACK, 18_680_855.61, 2_447_094.86),
        ("genins", LastSigma.LOG_LINEAR, 18_680_855.61, 2_441_364.13),
    ],
)
def test_published_triangles(name, rule, reserve, error):
    book, method = Book(public_triangle(name)), ChainLadder(rule)
    assert method.forecast(book).reserve == pytest.approx(reserve, abs=0.005)
    assert method.analytic_range(book).rmsep[-1] == pytest.approx(error, abs=0.005)


@pytest.mark.parametrize(
    ("name", "reserve"),
    [
        ("splice_1", 230_441_124.27),
        ("splice_2", 304_617_843.33),
        ("splice_4", 393_595_145.36),
        ("tychobra", 6_240_326.91),
        ("ausautobi", 153_786_051.84),
    ],
)
def test_public_books(name, reserve):
    assert ChainLadder().forecast(public_book(name)).reserve == pytest.approx(reserve, abs=0.005)


def test_errors_by_origin_meet_the_closed_formula_of_mack_1993():
    rows = [[10, 30, 41, 45, 46], [12, 31, 45, 48], [9, 29, 38], [14, 35], [11]]
    columns = [np.array([row[j] for row in rows[: 5 - j]], float) for j in range(5)]
    f = [columns[j + 1].sum() / columns[j][:-1].sum() for j in range(4)]
    s2 = [
        (columns[j][:-1] * (columns[j + 1] / columns[j][:-1] - f[j]) ** 2).sum() / (3 - j)
        for j in range(3)
    ]
    s2.append(min(s2[2] ** 2 / s2[1], s2[1], s2[2]))
    expected = []
    for row in rows:
        value, relative = row[-1], 0.0
        for j in range(len(row) - 1, 4):
            relative += s2[j] / f[j] ** 2 * (1 / value + 1 / columns[j][:-1].sum())
            value *= f[j]
        expected.append(value * relative**0.5)
    errors = ChainLadder().analytic_range(cumulative_book(*rows)).rmsep
    assert errors[:-1] == pytest.approx(expected)


def test_zero_is_a_value():
    book = cumulative_book([0, 100, 110], [50, 100], [50])
    assert ChainLadder().forecast(book).amounts == pytest.approx(
        np.array([[0, 0], [10, 0], [150, 20]])
    )
    with pytest.raises(NotApplicable, match="two development factors"):
        ChainLadder().analytic_range(book)


@pytest.mark.parametrize("rule", LastSigma)
def test_flat_late_development_has_no_variance(rule):
    rows = [
        [10, 20, 25, 25, 25, 25],
        [11, 23, 27, 27, 27],
        [9, 19, 25, 25],
        [8, 18, 21],
        [7, 15],
        [9],
    ]
    errors = ChainLadder(rule).analytic_range(cumulative_book(*rows)).rmsep
    assert errors[:4].tolist() == [0, 0, 0, 0]
    assert np.isfinite(errors).all()
    assert (errors[4:] > 0).all()


def test_years_by_quarters_project_each_quarter():
    values = np.array([[10.0, 10, 20, 40, 8, 12], [5, 10, 0, 0, 0, 0]])
    as_of = date(2021, 6, 30)
    book = Book(Triangle(values, Calendar(Grain.QUARTER, as_of, 5), as_of, step=4))
    assert ChainLadder().forecast(book).amounts == pytest.approx(
        np.array([[0, 0, 0, 0], [15, 30, 6, 9]])
    )


def test_conventions_are_never_silent():
    assert codes(ChainLadder().forecast(cumulative_book([0, 5], [3]))) == ["factor_undefined"]
    assert codes(ChainLadder().forecast(cumulative_book([2, 5], [0]))) == ["empty_origin"]
    book = cumulative_book([0, 5, 6, 7, 7], [2, 5, 7, 8], [3, 5, 6], [2, 6], [1])
    assert codes(ChainLadder().analytic_range(book)) == ["mack_steps_left_out"]
    with pytest.raises(NotApplicable, match="one period"):
        ChainLadder().forecast(cumulative_book([5]))


def steady_forecast(first, as_of):
    return ChainLadder().forecast(book_of(steady_lines(first, as_of), as_of, Grain.YEAR))


# One claim a day pays 100 after 40, 200 and 500 days, so 740 payments are always outstanding.
STEADY_RESERVE = 74_000


@pytest.mark.parametrize("as_of", [date(2020, 6, 30), date(2020, 12, 31)])
def test_a_part_year_is_not_taken_for_a_whole_one(as_of):
    forecast = steady_forecast(as_of.replace(year=2013) + timedelta(days=1), as_of)
    assert forecast.reserve == pytest.approx(STEADY_RESERVE, rel=0.01)
    assert not forecast.findings


def test_a_book_that_starts_in_mid_period_is_told_what_that_costs():
    forecast = steady_forecast(date(2014, 1, 1), date(2020, 6, 30))
    (finding,) = forecast.findings
    assert "first_origin = 2014-07-01" in finding.message
    assert forecast.reserve * (1 + finding.value) == pytest.approx(STEADY_RESERVE, rel=0.01)


def test_percentiles_of_a_formula_are_lognormal():
    estimate = Range("mack", np.array([0.0, -5.0, 100.0]), np.array([0.0, 2.0, 30.0]))
    lognormal = stats.lognorm(np.log(1.09) ** 0.5, scale=100 / 1.09**0.5)
    assert (lognormal.mean(), lognormal.std()) == pytest.approx((100, 30))
    levels = list(PERCENTILES.values())
    expected = [np.zeros(5), stats.norm(-5, 2).ppf(levels), lognormal.ppf(levels)]
    assert estimate.percentiles() == pytest.approx(np.transpose(expected))


def test_segments_add_over_the_origins_they_share():
    old = Range("bich", np.array([1.0, 2, 3]), np.array([9.0, 3, 5]), np.array([[1.0, 2, 3]]))
    new = Range("bich", np.array([10.0, 10]), np.array([4.0, 12]), np.array([[20.0, 20]]))
    both = combine([old, new])
    assert (both.reserve.tolist(), both.rmsep.tolist()) == ([12, 13], [5, 13])
    assert both.outcomes.tolist() == [[22, 23]]
