from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

import granular
from granular.core.book import Book
from granular.core.histories import Measure
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.valuation import steps
from tests.support import lines_of

PLAIN = {"grain": "year", "methods": "chain_ladder", "replicates": 0}


def fitted(rows, **known):
    book = replace(Book(Triangle.from_rows(rows, cumulative=True)), **known)
    fit = steps.fit(book, ChainLadder())
    return fit.forecast and fit.forecast.reserve, {finding.code for finding in fit.findings}


@pytest.mark.parametrize(
    ("first", "reserve", "code"),
    [
        (100, 9_000, None),
        (25, 39_000, "reserve_out_of_proportion"),
        (5, None, "method_not_applicable"),
    ],
)
def test_the_limit_is_fifty_times_the_amount_to_date(first, reserve, code):
    found, codes = fitted([[first, 1000], [1000]])
    assert (found, codes - {"estimator_not_applicable"}) == (reserve, {code} - {None})


def test_case_reserves_or_premium_may_bear_a_reserve_out():
    rows, incurred = [[5, 1000], [1000]], Triangle.from_rows([[900, 100], [150_000]])
    for known in {"exposure": np.array([2e3, 3e5])}, {"aggregates": {Measure.INCURRED: incurred}}:
        assert fitted(rows, **known) == (199_000, {"estimator_not_applicable"})


def test_more_cannot_come_back_than_was_paid():
    assert fitted([[-10, 100], [50]])[0] is None
    assert fitted([[100, 60], [50]])[0] == -20


def test_an_absurd_reserve_is_withheld_for_its_own_segment_with_the_reason():
    lines = [
        f"{name}{year},{year}-01-01,{year}-01-01,,{paid}-06-01,{amount},{name}"
        for name, first in [("sound", 500), ("thin", 0.01)]
        for year, paid, amount in [(2022, 2022, first), (2022, 2023, 500), (2023, 2023, 700)]
    ]
    results = granular.reserve(lines_of(*lines), as_of="2023-12-31", **PLAIN)
    assert results.to_frame()["reserve"].to_list() == [700, None, None]
    (reason,) = results.table("diagnostics").filter(code="method_not_applicable")["message"]
    assert "35,000,000 is out of proportion to the 1,200 to date" in reason
    free = granular.reserve(lines_of(*lines), as_of="2023-12-31", max_reserve_multiple=0, **PLAIN)
    assert free.to_frame()["reserve"][1] == pytest.approx(35e6)


def half_yearly(first):
    """Each claim pays 10 in its own half-year, and 10 in the next."""
    ends = pl.date_range(first, date(2020, 7, 1), "6mo", eager=True).dt.offset_by("-1d").to_list()
    starts = pl.date_range(first, date(2019, 7, 1), "6mo", eager=True)
    return lines_of(
        *(
            f"{start},{start},{start},,{day},10,x"
            for at, start in enumerate(starts)
            for day in ends[at + 1 : at + 3]
        )
    )


@pytest.mark.parametrize(
    ("first", "is_warned"), [(date(2017, 7, 1), True), (date(2017, 1, 1), False)]
)
def test_a_part_first_year_is_pointed_out_however_few_its_claims(first, is_warned):
    results = granular.reserve(half_yearly(first), as_of="2019-12-31", **PLAIN)
    assert ("part_origin" in results.table("diagnostics")["code"]) == is_warned


def test_claims_known_only_by_their_year_keep_their_reserves_in_that_year():
    """Valued in June, the factors are 2 and 1.25."""
    paid = {2017: [100, 100, 50], 2018: [200, 200], 2019: [300]}
    lines = [
        f"{year},{year}-01-01,{year}-01-01,,{year + age}-06-30,{amount},x"
        for year, row in paid.items()
        for age, amount in enumerate(row)
    ]
    accounts = granular.reserve(lines_of(*lines), as_of="2019-06-30", **PLAIN).table("accounts")
    assert accounts["reserve"].to_list()[-4:] == pytest.approx([0, 100, 450, 550])
