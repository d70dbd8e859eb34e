"""Deflating, reinflating, and estimating the rate."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from granular.adjustments.inflation.index import PriceIndex
from granular.adjustments.inflation.options import Inflation, Prices
from granular.core.findings import NotApplicable
from granular.core.periods import Grain
from granular.methods.adjusted import Adjusted
from granular.methods.chain_ladder import ChainLadder
from granular.methods.rdc import RDC
from tests.granular.known_futures import END, outcome, simulated
from tests.support import book_of, steady_lines

AUTO = Prices(Inflation.AUTO)


def rising(lines, rate, since=None):
    """Prices that are 1 on the valuation date."""
    years = (pl.col("payment_date").clip(since) - END).dt.total_days() / 365.25
    return lines.with_columns(pl.col("amount") * (1 + rate) ** years)


@pytest.fixture(scope="module")
def book():
    return book_of(simulated(4000), END)


@pytest.mark.parametrize("past", [0.08, {date(y, 7, 1): 1.08**y for y in range(2015, 2025)}])
def test_known_inflation_is_taken_out_and_put_back(past):
    lines = rising(steady_lines(date(2015, 1, 1), END), 0.08)
    book = book_of(lines, END)
    forecast = Adjusted(RDC(1, 1), Prices(past)).forecast(book)
    assert forecast.reserve == pytest.approx(outcome(lines), rel=0.005)
    assert RDC(1, 1).forecast(book).reserve < 0.8 * outcome(lines)
    assert forecast.claim_reserves.sum() == pytest.approx(forecast.rbns_reserves.sum())


def test_a_stated_future_rate_compounds_by_period():
    book = book_of(steady_lines(date(2015, 1, 1), END), END, Grain.YEAR)
    plain = ChainLadder().forecast(book).cashflows
    rising = Adjusted(ChainLadder(), Prices(0.0, 0.1)).forecast(book).cashflows
    assert rising[:2] == pytest.approx(plain[:2] * [1.1, 1.21])


def test_an_index_is_not_read_past_the_valuation_date(book):
    known = {date(2015, 1, 1): 100.0, date(2024, 1, 1): 130.0}
    with_future = PriceIndex.of(book, Prices(known | {date(2025, 6, 1): 500.0}))
    np.testing.assert_array_equal(with_future.past, PriceIndex.of(book, Prices(known)).past)
    with pytest.raises(NotApplicable, match="must reach"):
        PriceIndex.of(book, Prices({date(2020, 1, 1): 100.0, date(2024, 1, 1): 130.0}))
    with pytest.raises(NotApplicable, match=r"to 2015-01-01 by then\. Later levels are not used"):
        PriceIndex.of(book, Prices({date(2015, 1, 1): 100.0, date(2025, 6, 1): 130.0}))


@pytest.mark.parametrize(
    ("changes", "rate", "since"),
    [
        ({}, 0.07, None),
        ({}, 0.1, date(2021, 1, 1)),
        ({"settlement_by_cost": 0.4, "cost_by_delay": 0.3, "growth": 0.2}, 0.0, None),
    ],
)
def test_inflation_is_estimated_whatever_the_mix_of_claims(changes, rate, since):
    index = PriceIndex.of(book_of(rising(simulated(**changes), rate, since), END), AUTO)
    assert index.rate_error * 4 < 0.015
    assert index.future_rate == pytest.approx(np.log1p(rate) / 4, abs=3 * index.rate_error + 1e-4)


def test_inflation_of_small_claims_alone_is_not_put_on_the_large():
    lines = simulated()
    is_small = pl.col("amount").sum().over("claim_id") < 2000
    lines = pl.concat([rising(lines.filter(is_small), 0.2), lines.filter(~is_small)])
    paid = lines.filter(pl.col("payment_date").dt.year() == 2024)
    small_share = paid.join(simulated().filter(is_small), "claim_id", how="semi")["amount"].sum()
    by_money = np.log(1.2) * small_share / paid["amount"].sum()
    rate = 4 * PriceIndex.of(book_of(lines, END), AUTO).future_rate
    assert rate == pytest.approx(by_money, abs=0.02)


@pytest.mark.parametrize(("future", "rate"), [(None, 0.0), (0.1, 0.1)])
def test_a_thin_segment_keeps_its_reserve_without_an_estimate(future, rate):
    book = book_of(simulated(15), END, Grain.YEAR)
    forecast = Adjusted(ChainLadder(), Prices(Inflation.AUTO, future)).forecast(book)
    assert forecast.reserve == Adjusted(ChainLadder(), Prices(rate)).forecast(book).reserve
    assert "inflation_not_estimated" in [finding.code for finding in forecast.findings]
