"""The diagnostic triangles, by hand."""

from datetime import date

import polars as pl
import pytest

import granular
from granular.core.periods import Grain
from granular.validation.diagnostic_triangles import diagnostic_rows
from tests.granular.methods.references import book_with
from tests.support import book_of, lines_of, steady_lines

RATIOS = "paid_to_incurred", "closure_rate", "mean_case_reserve", "mean_paid", "paid_per_reported"


def test_triangles_of_amounts_and_counts():
    book = book_with(
        [[40, 90], [0]], incurred=[[100, 90], [50]], count=[[4, 5], [2]], closed=[[1, 5], [0]]
    )
    assert diagnostic_rows(book).select(RATIOS).rows() == [
        (0.4, 0.25, 20, 40, 10),
        (1, 1, None, 18, 18),
        (0, 0, 25, None, 0),
    ]


def test_a_lone_triangle_has_none_and_an_unknown_cell_is_null():
    assert diagnostic_rows(book_with([[40, 90], [5]])).is_empty()
    book = book_with([[float("nan"), 90], [5]], incurred=[[100, 90], [50]])
    assert diagnostic_rows(book)["paid_to_incurred"].to_list() == [None, 1, 0.1]


@pytest.mark.parametrize("measures", ["paid", "count,paid"])
def test_claims_give_each_cell_once_whatever_the_measures(measures):
    lines = lines_of(
        "a,2022-02-01,2022-02-02,2022-06-01,2022-06-01,100,x",
        "b,2022-03-01,2022-03-02,2023-06-01,2022-07-01,20,x",
        "b,2022-03-01,2022-03-02,2023-06-01,2023-06-01,60,x",
        "c,2022-12-01,2023-01-05,,,,x",
        "d,2023-05-01,2023-05-02,2024-02-01,2023-07-01,30,x",
    )
    results = granular.reserve(
        lines,
        as_of="2023-12-31",
        grain="year",
        methods="chain_ladder",
        replicates=0,
        measures=measures,
    )
    rows = results.table("diagnostic_triangles").select("closure_rate", "mean_paid", "incurred")
    assert rows.rows() == [(0.5, 120, None), (2 / 3, 90, None), (0, None, None)]


def test_days_are_joined_into_the_weeks_of_the_same_claims():
    end = date(2023, 12, 31)
    lines = steady_lines(date(2023, 1, 4), end, delays=(0, 10, 30))
    days, weeks = (diagnostic_rows(book_of(lines, end, grain)) for grain in (Grain.DAY, Grain.WEEK))
    assert days["width"].unique().to_list() == [7]
    same = "origin_end", "development", *RATIOS
    assert days.with_columns(pl.col("development") // 7).select(same).equals(weeks.select(same))
