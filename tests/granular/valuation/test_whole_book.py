from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from granular.accounts.options import AccountsOptions
from granular.accounts.years import Years
from granular.core.histories import Measure
from granular.core.periods import Calendar, Grain
from granular.core.ranges import Range
from granular.valuation.headlines import best_ranges
from granular.valuation.tables import merged
from granular.valuation.whole_book import BookKey, Estimate, WholeBook

ONE = np.ones(1)
YEARS = Years(
    Calendar(Grain.YEAR, date(2024, 12, 31)), ONE, 100 * ONE, 100 * ONE, ONE[None], 100 * ONE[None]
)


def around_100(estimator, *errors):
    """One origin with a reserve of 100. All errors are of one size."""
    outcomes = 100.0 + np.column_stack([errors, errors])
    return Range(estimator, np.full(2, 100.0), np.full(2, abs(errors[0]) * 1.0), outcomes)


def whole_book(method, **ranges):
    keys = {BookKey(name, Measure.PAID): own for name, own in ranges.items()}
    starts = dict.fromkeys(keys, np.array(["2024-01-01"], "datetime64[D]"))
    estimates = [(key, Estimate(method, own, YEARS)) for key, own in keys.items()]
    tables = merged(WholeBook(AccountsOptions(), False, starts).rows(estimates))
    is_total = pl.col("segment").is_null() & pl.col("^(origin|year)_start$").is_null()
    return tables["uncertainty"].filter(is_total), tables["accounts"].filter(is_total)


def test_the_headline_adds_each_segments_best_range():
    ranges, accounts = whole_book(
        "chain_ladder",
        large=(around_100("odp", -900, 900), around_100("bich", -4, 4)),
        small=(around_100("odp", -3, 3),),
    )
    assert set(ranges["estimator"]) == {"odp", "mixed"}
    headline = best_ranges(ranges).select("estimator", "reserve", "rmsep", "p75")
    assert headline.row(0) == ("mixed", 200, 5, 203.5)
    assert accounts.select("rmsep", "p75").row(0) == (5, 203.5)


def test_a_formula_joins_the_total_by_its_error():
    formula = Range("mack", np.full(2, 100.0), np.full(2, 12.0))
    ranges, _ = whole_book("chain_ladder", a=(formula,), b=(around_100("bich", -5, 5),))
    assert ranges.select("estimator", "rmsep").rows() == [("mixed", 13)]


def test_a_segment_without_a_range_leaves_the_book_without_one():
    ranges, _ = whole_book("rdc", a=(around_100("bich", -5, 5),), b=())
    assert ranges.is_empty()


@pytest.mark.parametrize(("shared", "rmsep"), [(True, 3 + 4), (False, 5)])
def test_only_ranges_that_share_shocks_go_wrong_together(shared, rmsep):
    a, b = (replace(around_100("x", -size, size), shares_shocks=shared) for size in (3, 4))
    tables = whole_book("selected", a=(a,), b=(b,))
    assert [table["rmsep"].item() for table in tables] == [rmsep, rmsep]
