from datetime import date

import numpy as np
import pytest

from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.triangle import Triangle, fiscal_triangle
from tests.support import book_of, histories_of, lines_of, steady_lines

END = date(2021, 12, 31)


def payment(occurred, paid, amount, claim=None):
    return f"{claim or occurred},{occurred},{occurred},,{paid},{amount},x"


def test_development_is_a_difference_of_periods_not_a_rounded_delay():
    lines = lines_of(payment("2020-12-31", "2021-01-01", 1), payment("2020-01-01", "2020-12-31", 2))
    assert book_of(lines, END, Grain.YEAR).triangle.values.tolist() == [[2, 1], [0, 0]]


def test_counts_follow_the_report_date():
    lines = lines_of(
        "a,2020-05-01,2021-02-01,,2021-03-01,5,x",
        "a,2020-05-01,2021-02-01,,2021-04-01,5,x",
        "b,2020-05-01,2020-06-01,,,,x",
    )
    assert book_of(lines, END, Grain.YEAR).counts.values.tolist() == [[1, 1], [0, 0]]


def test_a_payment_and_its_reversal_leave_exactly_zero():
    lines = lines_of(
        payment("2019-01-01", "2019-01-01", 0.1),
        payment("2019-01-01", "2020-01-01", 0.2),
        payment("2019-01-01", "2021-01-01", -0.3),
        payment("2020-01-01", "2020-01-01", 100),
        payment("2020-01-01", "2020-01-02", -100),
    )
    assert book_of(lines, END, Grain.YEAR).triangle.to_date.tolist() == [0, 0, 0]


def test_empty_periods_keep_their_rows_and_columns():
    lines = lines_of(payment("2019-06-01", "2021-06-01", 7), payment("2021-06-01", "2021-06-01", 3))
    assert book_of(lines, END, Grain.YEAR).triangle.values.tolist() == [
        [0, 0, 7],
        [0, 0, 0],
        [3, 0, 0],
    ]


def test_sparse_dates_do_not_change_the_grain():
    days = ["2021-01-01", "2021-04-01", "2021-07-01"]
    book = book_of(
        lines_of(*(payment(day, day, 1) for day in days)), date(2021, 7, 31), Grain.MONTH
    )
    assert book.triangle.to_date.tolist() == [1, 0, 0, 1, 0, 0, 1]


@pytest.mark.parametrize("grain", [Grain.MONTH, Grain.QUARTER, Grain.HALF, Grain.YEAR])
def test_fiscal_years_survive_regraining(grain):
    claims = histories_of(steady_lines(date(2019, 7, 1), date(2021, 6, 30), [0]), date(2021, 6, 30))
    by_year = fiscal_triangle(claims, Measure.PAID, Grain.YEAR, grain, year_end=6)
    assert by_year.calendar.start(0) == date(2019, 7, 1)
    assert by_year.to_date.tolist() == [36_600, 36_500]
    assert not by_year.has_part_diagonal


def test_years_develop_by_quarters():
    lines = lines_of(payment("2020-11-01", "2021-02-01", 5), payment("2021-02-01", "2021-05-01", 3))
    claims = histories_of(lines, date(2021, 5, 15))
    triangle = fiscal_triangle(claims, Measure.PAID, Grain.YEAR, Grain.QUARTER)
    assert triangle.values.tolist() == [[0, 0, 0, 0, 5, 0], [0, 3, 0, 0, 0, 0]]
    assert triangle.ages.tolist() == [5, 1]
    assert triangle.has_part_diagonal
    with pytest.raises(ValueError, match="cannot be fitted"):
        Book(triangle)
    with pytest.raises(NotApplicable, match="Choose from month, quarter, half, year"):
        fiscal_triangle(claims, Measure.PAID, Grain.YEAR, Grain.WEEK)


def test_first_origin_leaves_older_claims_out_and_says_which_days_remain():
    lines = steady_lines(date(2019, 1, 1), END, [0])
    book = book_of(lines, END, Grain.YEAR, first_origin=date(2020, 12, 1))
    starts, ends = book.origin_days()
    assert starts.astype(str).tolist() == ["2020-12-01", "2021-01-01"]
    assert ends.astype(str).tolist() == ["2020-12-31", "2021-12-31"]
    assert book.triangle.to_date.tolist() == [3_100, 36_500]
    assert len(book.older) == 365 + 335


@pytest.mark.parametrize("grain", Grain)
def test_an_earlier_book_is_the_book_of_that_date(grain):
    lines = steady_lines(date(2019, 1, 1), END)
    back = book_of(lines, END, grain).earlier(2)
    then = book_of(lines, back.triangle.as_of, grain)
    np.testing.assert_array_equal(back.triangle.values, then.triangle.values)
    np.testing.assert_array_equal(back.claims.closed, then.claims.closed)


def test_triangles_that_start_at_different_times_add():
    early, late = Triangle.from_rows([[1, 2, 3], [4, 5], [6]]), Triangle.from_rows([[10, 20], [30]])
    assert (late + early).values.tolist() == [[1, 2, 3], [14, 25, 0], [36, 0, 0]]


def test_a_missing_cell_is_refused():
    with pytest.raises(ValueError, match="Row 1"):
        Triangle.from_rows([[1, 2, 3], [4, np.nan], [6]])
