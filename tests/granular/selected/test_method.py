"""The blend: its weights, its overrides, and books that are hard for it."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from granular.adjustments.inflation.options import Prices
from granular.core.book import Book
from granular.core.histories import Measure
from granular.core.peers import Peers
from granular.core.periods import Grain
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.methods.rdc import RDC
from granular.selected import Selected, prepared_book
from granular.selected.candidates import Candidate
from granular.selected.evidence import Evidence
from granular.selected.overrides import Override
from granular.settings.model import ValuationSettings
from granular.validation.options import BacktestOptions
from granular.valuation.steps import backtest
from tests.granular.known_futures import END, outcome, simulated
from tests.support import book_of, lines_of, public_book, public_triangle, steady_lines


@pytest.fixture(scope="module")
def book():
    return book_of(simulated(4000), END)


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
    assert rows["backtests"].to_list() == [3] * 5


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
    method = Selected(overrides).with_methods(ValuationSettings().method)
    forecast, expected = method.forecast(book), Selected().forecast(book).reserves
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
    within = Selected().forecast(book).reserve
    expected = within + 0.05 * (within + 160_987)
    assert Selected(tail=1.05).forecast(book).reserve == pytest.approx(expected, abs=0.01)


def test_a_new_segment_borrows_from_its_peers():
    whole = book_of(steady_lines(date(2015, 1, 1), END), END)
    lines = steady_lines(date(2024, 10, 1), END)
    new = replace(book_of(lines, END), peers=Peers(whole.triangle, whole.counts))
    assert Selected().forecast(new).reserve == pytest.approx(outcome(lines), rel=0.01)


def codes_of(forecast):
    return [finding.code for finding in forecast.findings if finding.severity != "info"]


def test_a_broken_candidate_is_left_out_and_reported(book, monkeypatch):
    monkeypatch.setattr(RDC, "forecast", lambda self, book: [][0])
    forecast = Selected().forecast(book)
    assert "rdc" not in forecast.details["selection"]["candidate"]
    assert codes_of(forecast) == ["candidate_failed"]


def test_a_large_tail_is_warned_of():
    assert "tail_large" in codes_of(Selected().forecast(book_of(simulated(2000, 1), END)))


def test_a_freak_claim_is_not_multiplied(book):
    freak = lines_of("z,2024-12-01,2024-12-01,,2024-12-01,1e12,x")
    lines = pl.concat([simulated(4000).select(freak.columns), freak], how="vertical_relaxed")
    forecast = Selected().forecast(book_of(lines, END))
    assert forecast.reserve == pytest.approx(Selected().forecast(book).reserve, rel=0.1)
    assert "selected_freak_claim" in codes_of(forecast)


def test_neither_the_currency_unit_nor_the_order_of_lines_matters(book):
    lines = simulated(4000).reverse().with_columns(pl.col("amount") * 1e9)
    expected = 1e9 * Selected().forecast(book).reserve
    assert Selected().forecast(book_of(lines, END)).reserve == pytest.approx(expected, rel=1e-4)


def test_a_book_reserved_in_parts_loses_no_claim(monkeypatch):
    book = book_of(simulated(9000, cost_spread=0.5), END, Grain.YEAR)
    whole = Selected().forecast(book).reserve
    monkeypatch.setattr(prepared_book, "MOST_CLAIMS", 4000)
    parts = list(prepared_book.PreparedBook(book, Prices(), None).parts())
    assert len(parts) == 3
    assert sum(part.triangle.values for part in parts) == pytest.approx(book.triangle.values)
    assert Selected().forecast(book).reserve == pytest.approx(whole, rel=0.02)


def test_a_daily_book_gets_the_monthly_reserve():
    lines = simulated(600, 2)
    by_day, by_month = (
        Selected().forecast(book_of(lines, END, g)) for g in (Grain.DAY, Grain.MONTH)
    )
    assert by_day.reserve == pytest.approx(by_month.reserve)
    assert by_day.reserves[-31:].sum() == pytest.approx(by_month.reserves[-1])
    assert by_day.cashflows[:31].sum() == pytest.approx(by_month.cashflows[0])


def test_a_segment_without_any_basis_says_so():
    forecast = Selected().forecast(book_of(lines_of("1,2024-12-05,2024-12-09,,,,x"), END))
    assert forecast.reserve == 0
    assert "selected_no_basis" in codes_of(forecast)


def test_a_back_test_leaves_todays_overrides_out(book):
    overrides = (Override("A storm.", origin=2024, reserve=1e9), Override("Sold.", reserve=0))
    options = BacktestOptions((4,))
    scores = backtest(book, Selected(overrides), options).scores
    assert scores and scores == backtest(book, Selected(), options).scores


@pytest.mark.parametrize(
    ("as_of", "year", "fits"),
    [(date(2024, 9, 30), 2024, True), (END, 2022, True), (date(2024, 11, 17), 2023, False)],
)
def test_an_amount_for_a_year_that_origins_straddle_is_flagged(as_of, year, fits):
    book = book_of(steady_lines(date(2022, 2, 1), END), as_of)
    findings = Selected((Override("Audited.", origin=year, reserve=1),)).forecast(book).findings
    assert ("override_straddles_years" not in [finding.code for finding in findings]) == fits


def test_a_curve_that_cannot_be_fitted_leaves_the_blend_its_reserve():
    forecast = Selected(tail="exponential").forecast(Book(Triangle.from_rows([[100, 50], [200]])))
    assert forecast.reserve == pytest.approx(100)
    assert "tail_not_taken" in [finding.code for finding in forecast.findings]
