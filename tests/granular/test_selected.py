"""Inflation, large claims, the multi-state method, and the blend with its range."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from granular import valuation
from granular.book import Book, Peers
from granular.findings import NotApplicable
from granular.frequency import delay_groups, late_reports
from granular.histories import Measure
from granular.inflation.index import PriceIndex
from granular.inflation.options import Inflation, Prices
from granular.large_claims import capped
from granular.methods.adjusted import Adjusted
from granular.methods.chain_ladder import ChainLadder
from granular.methods.multi_state import MultiState
from granular.methods.rdc import RDC
from granular.methods.selected import Selected
from granular.methods.selected.candidates import Candidate
from granular.methods.selected.evidence import Evidence
from granular.methods.selected.overrides import Override
from granular.periods import Grain
from granular.simulation import BOOKS, SegmentModel, realistic_book, true_reserves
from granular.triangle import Triangle
from granular.uncertainty.completion import completed
from granular.uncertainty.ranges import Simulation
from tests.support import book_of, lines_of, public_book, public_triangle, steady_lines

END = date(2024, 12, 31)
AUTO = Prices(Inflation.AUTO)


def simulated(claims=20_000, years=10, **changes):
    model = SegmentModel(name="x", report_days=40, cost=5000, settlement_days=500, **changes)
    return realistic_book([model], claims=claims, years=years).lines()


def outcome(lines):
    return true_reserves(lines, END)["outcome"].sum()


def rising(lines, rate, since=None):
    """Prices that are 1 on the valuation date."""
    years = (pl.col("payment_date").clip(since) - END).dt.total_days() / 365.25
    return lines.with_columns(pl.col("amount") * (1 + rate) ** years)


def value_of(code, forecast):
    return next(finding.value for finding in forecast.findings if finding.code == code)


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


def test_a_claim_is_capped_by_what_it_has_cost_so_far():
    amounts = [("2022", 60), ("2023", 70), ("2024", -50)]
    lines = lines_of(*(f"a,2022-01-01,2022-01-01,,{y}-06-01,{x},x" for y, x in amounts))
    assert capped(book_of(lines, END, Grain.YEAR), 100).triangle.values[0].tolist() == [60, 40, -20]


def test_one_large_claim_is_not_multiplied_by_its_origins_factor():
    """Capped at 100, both origins' ultimates are 300. The old one later had 60 more."""
    lines = lines_of(
        "a,2023-01-01,2023-01-01,,2023-06-01,100,x",
        "a,2023-01-01,2023-01-01,,2024-06-01,60,x",
        "b,2023-01-01,2023-01-01,,2024-06-01,100,x",
        "c,2023-01-01,2023-01-01,,2024-06-01,100,x",
        "d,2024-01-01,2024-01-01,,2024-06-01,5000,x",
    )
    forecast = Adjusted(ChainLadder(), large_claims=100).forecast(book_of(lines, END, Grain.YEAR))
    assert forecast.reserves == pytest.approx([0, 200 + 60])


def test_an_origin_with_no_report_yet_gets_its_neighbours_claims():
    rows = [[0, 0, 200, 100, 0, 0, 0, 0][: 8 - origin] for origin in range(8)]
    reports = Triangle.from_rows(rows)
    late = late_reports(reports, delay_groups(reports)).sum(axis=1)
    assert late == pytest.approx([0, 0, 0, 0, 0, 100, 300, 300], abs=1e-6)


def test_multi_state_is_exact_where_every_claim_is_alike():
    lines = steady_lines(date(2015, 1, 1), END, (0, 366, 732)).filter(
        pl.col("occurrence_date").dt.month() == 6
    )
    forecast = MultiState().forecast(book_of(pl.concat(_copies(lines, 5)), END, Grain.YEAR))
    assert forecast.cashflows[:3] == pytest.approx([30_000, 15_000, 0], abs=1e-6)


def _copies(lines, count):
    return [lines.with_columns(pl.col("claim_id") + f"/{copy}") for copy in range(count)]


def test_multi_state_values_the_tail_of_a_young_book():
    """With one payment after an exponential time, claims do go on as the oldest ones have."""
    memoryless = {"settlement_shape": 1, "settlement_by_cost": 0, "interim_payments": 0}
    lines = simulated(40_000, 2, cost_spread=0.3, **memoryless)
    book = book_of(lines, END)
    assert ChainLadder().forecast(book).reserve < 0.7 * outcome(lines)
    assert MultiState().forecast(book).reserve == pytest.approx(outcome(lines), rel=0.05)


def test_multi_state_meets_the_papers_third_example():
    """The paper's root MSEP is 0.6% for chain ladder, with 12 times these claims."""
    source = BOOKS["example3"]
    lines = source.lines(80_000)
    book = book_of(lines, source.as_of, source.grain)
    truth = true_reserves(lines, source.as_of)["outcome"].sum()
    assert MultiState().forecast(book).reserve == pytest.approx(truth, rel=3 * 0.006 * 12**0.5)


def test_weights_follow_the_evidence_with_caution():
    good, bad = (Candidate(name, 0.5, None) for name in ("good", "bad"))
    test = {"good": np.array([0.1]), "bad": np.array([0.1, 0.1])}
    assert Evidence([]).weights([good, bad]).tolist() == [0.5, 0.5]
    assert Evidence([test] * 3).weights([good, bad]) == pytest.approx([0.8, 0.2], abs=1e-4)
    assert 0.5 < Evidence([test]).weights([good, bad])[0] < 0.7


def test_the_published_weights_give_the_reserve(book):
    forecast = Selected().forecast(book)
    rows = forecast.details["selection"]
    assert rows["weight"].sum() == pytest.approx(1)
    assert rows["weight"].dot(rows["reserve"]) == pytest.approx(forecast.reserve)
    assert rows["backtests"].to_list() == [3] * 4


def test_the_blend_beats_chain_ladder_on_the_public_books():
    truths = {
        "splice_1": 243_605_595,
        "splice_2": 325_138_999,
        "splice_4": 534_186_428,
        "tychobra": 5_207_440,
        "prism": 377_953_954,
    }
    errors = [Selected().forecast(public_book(n)).reserve / t - 1 for n, t in truths.items()]
    assert np.abs(errors).mean() <= 0.7 * 0.173


def test_real_claims_that_outlive_their_history_are_warned_of(book):
    def codes(book):
        return [finding.code for finding in Selected().forecast(book).findings]

    assert "past_is_a_poor_guide" in codes(public_book("ausautobi"))
    assert "past_is_a_poor_guide" not in codes(book)


def test_overrides_touch_only_their_origins(book):
    overrides = (
        Override("A storm.", origin=2024, reserve=1e6),
        Override("Audited.", origin=date(2020, 2, 1), method="chain_ladder"),
        Override("Settled.", origin=2015, ultimate=book.triangle.to_date[:4].sum() + 10),
        Override("Not this one.", segment="other", reserve=0),
    )
    forecast, expected = Selected(overrides).forecast(book), Selected().forecast(book).reserves
    assert forecast.reserves[36:].sum() == pytest.approx(1e6)
    assert forecast.reserves[:4].sum() == pytest.approx(10)
    expected[20] = ChainLadder().forecast(book).reserves[20]
    assert forecast.reserves[4:36] == pytest.approx(expected[4:36])
    assert forecast.details["overrides"]["reason"].to_list() == ["A storm.", "Audited.", "Settled."]
    assert len(Selected(overrides).unmatched({("all", Measure.PAID)})) == 1
    with pytest.raises(ValueError, match="reason"):
        Override(" ", reserve=1)


def test_a_given_tail_replaces_the_blends_own():
    book = Book(public_triangle("raa"))
    expected = 52_135.23 + 0.05 * (52_135.23 + 160_987)
    assert Selected(tail=1.05).forecast(book).reserve == pytest.approx(expected, abs=0.01)


def test_completed_claims_cost_what_whole_claims_do():
    lines = simulated(30_000, 6, cost_spread=0.5)
    claims = completed(book_of(lines, END), np.random.default_rng(1))
    assert not claims.is_open.any()
    assert len(claims) == pytest.approx(30_000, rel=0.005)
    assert claims.payments.amount.sum() == pytest.approx(lines["amount"].sum(), rel=0.02)


def test_a_new_segment_borrows_from_its_peers():
    whole = book_of(steady_lines(date(2015, 1, 1), END), END)
    lines = steady_lines(date(2024, 10, 1), END)
    new = replace(book_of(lines, END), peers=Peers(whole.triangle, whole.counts))
    assert Selected().forecast(new).reserve == pytest.approx(outcome(lines), rel=0.01)


THIN = {
    "one claim": lambda: book_of(lines_of("1,2023-01-05,2023-01-09,,2023-05-01,100,x"), END),
    "one period": lambda: book_of(steady_lines(date(2024, 10, 1), END, (0, 40)), END),
    "none closed": lambda: book_of(steady_lines(date(2023, 1, 1), END, (0, 99, 900)), END),
    "by day": lambda: book_of(simulated(300, 2), END, Grain.DAY),
    "counts": lambda: book_of(simulated(300, 3), END, measure=Measure.COUNT),
    "young": lambda: book_of(simulated(900, 1), END),
    "a bare triangle": lambda: Book(Triangle.from_rows([[5, 3, 1], [6, 4], [7]])),
}


@pytest.mark.parametrize("name", THIN)
def test_every_book_gets_a_range(name):
    book, method = THIN[name](), Selected()
    fit = valuation.fit(book, method)
    estimate = method.simulated_range(book, fit.forecast, Simulation(200, 1, name))
    percentiles = estimate.percentiles()
    assert np.isfinite(percentiles).all()
    assert percentiles[0, -1] <= fit.forecast.reserve <= percentiles[3, -1]
    assert (estimate.rmsep[-1] > 0) == (fit.forecast.reserve > 0)
    assert estimate.outcomes[:, :-1].sum(axis=1) == pytest.approx(estimate.outcomes[:, -1])
