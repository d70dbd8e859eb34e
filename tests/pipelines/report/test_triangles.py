"""Triangles in numbers, against sums of the lines themselves."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import granular
from granular.simulation import BOOKS
from pipelines.report import formatting
from pipelines.report.triangles import Layout

LINES = BOOKS["realistic"].lines(1500).drop("segment")


def laid_out(**settings):
    results = granular.reserve(LINES, methods=["chain_ladder"], replicates=0, **settings)
    origins = results.table("reserves")
    layout = Layout.of(origins, settings.get("year_end", 12))
    cells = results.table("triangles")
    return (
        layout,
        layout.cumulative(cells.with_columns(steps=pl.lit(None, pl.Int32)), origins),
        results,
    )


def paid(first, last, until):
    own = pl.col("occurrence_date").is_between(first, last), pl.col("payment_date") <= until
    return pytest.approx(LINES.filter(*own)["amount"].sum())


@pytest.mark.parametrize("grain", ["month", "quarter"])
def test_rows_are_accident_years_at_each_anniversary_of_the_valuation(grain):
    layout, values, results = laid_out(as_of="2024-09-30", grain=grain)
    assert layout.labels == [str(year) for year in range(2015, 2025)]
    levels = layout.levels(results.table("diagnostic_triangles"), "paid")
    for row, year in enumerate(range(2015, 2025)):
        for column in range(10 - row):
            expected = paid(date(year, 1, 1), date(year, 12, 31), date(year + column, 9, 30))
            assert values[row, column] == expected
            assert levels[row, column] == expected


def test_fiscal_years():
    layout, values, _ = laid_out(as_of="2024-12-31", year_end=6)
    assert layout.labels[-3:] == ["2022/23", "2023/24", "2024/25"]
    assert values[-3, 1] == paid(date(2022, 7, 1), date(2023, 6, 30), date(2023, 12, 31))


def test_between_period_ends_rows_are_counted_back():
    layout, values, _ = laid_out(as_of="2024-11-13")
    assert layout.labels[-2:] == ["To 13 Nov 2023", "To 13 Nov 2024"]
    assert values[-2, 0] == paid(date(2022, 11, 14), date(2023, 11, 13), date(2023, 11, 13))
    assert values[-2, 1] == paid(date(2022, 11, 14), date(2023, 11, 13), date(2024, 11, 13))


def test_totals_after_an_unknown_cell_are_counted_back_from_today():
    starts = [date(year, 1, 1) for year in range(2021, 2025)]
    origins = pl.DataFrame({"origin_start": starts, "to_date": [100.0, 0, 0, 0]})
    origins = origins.with_columns(origin_end=pl.col("origin_start").dt.offset_by("364d"))
    cells = pl.DataFrame({"development": range(4), "value": [10.0, None, None, 5.0]})
    cells = cells.with_columns(origin_start=starts[0], steps=pl.lit(None, pl.Int32))
    found = Layout.of(origins, 12).cumulative(cells, origins)[0]
    np.testing.assert_array_equal(found, [10, np.nan, 95, 100])


@pytest.mark.parametrize(
    ("first", "last", "label", "span"),
    [
        ("2024-01-01", "2024-12-31", "2024", "2024"),
        ("2023-07-01", "2024-06-30", "2023/24", "2023/24"),
        ("2024-04-01", "2024-06-30", "2024 Q2", "2024 Q2"),
        ("2024-02-01", "2024-02-29", "Feb 2024", "Feb 2024"),
        ("2024-03-01", "2024-05-31", "To May 2024", "1 Mar 2024 to 31 May 2024"),
        ("2015-01-01", "2024-12-31", "To Dec 2024", "1 Jan 2015 to 31 Dec 2024"),
        ("2024-03-25", "2024-03-31", "To 31 Mar 2024", "25 Mar 2024 to 31 Mar 2024"),
    ],
)
def test_periods_have_their_usual_names(first, last, label, span):
    days = date.fromisoformat(first), date.fromisoformat(last)
    assert (formatting.periods([days]), formatting.span(*days)) == ([label], span)
