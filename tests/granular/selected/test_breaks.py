"""Breaks are named and allowed for, and users can confirm or dismiss them."""

from datetime import date

import polars as pl
import pytest

from granular.selected.breaks.restating import Restated
from granular.simulation import Handlers, Happening
from tests.granular.known_futures import END, eventful, found, outcome, reserve_of, selected
from tests.support import book_of

STORM = Happening("storm", date(2024, 12, 1))


@pytest.fixture(scope="module")
def undisturbed():
    return reserve_of(selected(eventful()))


@pytest.mark.parametrize(
    ("happening", "code"),
    [
        ("fee_lines", "break_lines"),
        ("lost_closings", "break_closings"),
        ("clean_up", "break_closings"),
        ("early_closings", "break_closings"),
        ("paid_claims_only", "break_counts"),
        ("nil_notices", "break_counts"),
        ("migration", "break_migration"),
        ("migration_at_report", "break_migration"),
        ("large_claim", "selected_freak_claim"),
    ],
)
def test_what_leaves_the_future_alone_is_named_and_leaves_the_reserve(undisturbed, happening, code):
    results = selected(eventful(Happening(happening)))
    assert "Allowing for it changes the reserve by" in found(results, code)["message"][0]
    assert reserve_of(results) == pytest.approx(undisturbed, rel=0.1)


@pytest.mark.parametrize(
    ("happening", "code"),
    [
        ("storm", "break_catastrophe"),
        ("surge", "break_catastrophe"),
        ("settlement_speed", "break_settlement"),
        ("bulk_settlement", "break_settlement"),
        ("reporting_speed", "break_reporting"),
    ],
)
def test_a_real_change_is_named_and_followed(happening, code):
    lines = eventful(Happening(happening), claims=6000)
    results = selected(lines)
    assert found(results, code).height
    assert reserve_of(results) == pytest.approx(outcome(lines), rel=0.2)


def test_a_migration_of_last_month_leaves_the_closed_claims_to_learn_from(undisturbed):
    results = selected(eventful(Happening("migration", date(2024, 11, 20))))
    assert results.table("selection").sort("weight")["candidate"][-1] == "closed_claims"
    assert reserve_of(results) == pytest.approx(undisturbed, rel=0.2)


def test_ordinary_books_have_no_breaks():
    books = (book_of(eventful(handlers=Handlers(), seed=seed), END) for seed in range(20))
    assert sum(bool(Restated.of(book.daily).searched([]).breaks) for book in books) <= 1


def test_a_break_is_worth_what_dismissing_it_costs():
    lines = eventful(STORM)
    results = selected(lines)
    dismissed = selected(
        lines, selected={"breaks": [{"kind": "catastrophe", "on": STORM.on, "dismiss": True}]}
    )
    storm = found(results, "break_catastrophe").row(0, named=True)
    assert "3 day(s) from 2024-12-01" in storm["message"]
    assert found(dismissed, "break_catastrophe").is_empty()
    assert storm["at_stake"] == pytest.approx(reserve_of(dismissed) - reserve_of(results), rel=0.3)


def test_an_event_can_be_named_by_its_dates_or_by_a_column():
    is_storm = pl.col("claim_id").str.contains("storm")
    lines = eventful(STORM).with_columns(event=pl.when(is_storm).then(pl.lit("Hail")))
    dates = {"kind": "catastrophe", "on": "2024-12-01", "until": "2024-12-03", "name": "the hail"}
    unasked = reserve_of(selected(lines))
    for table, words in ({"breaks": [dates]}, "the hail"), ({"event_column": "event"}, "`event`"):
        results = selected(lines, selected=table)
        event = found(results, "break_catastrophe")
        assert event["severity"].to_list() == ["info"]
        assert words in event["message"][0]
        assert reserve_of(results) == pytest.approx(unasked, rel=0.03)


def test_a_ruling_for_no_segment_is_reported():
    ruling = {"kind": "closings", "on": "2024-01-01", "segment": "Marine"}
    assert found(selected(eventful(claims=300), selected={"breaks": [ruling]}), "ruling_unm").height


def test_an_unexplained_gap_leans_to_the_steadier_estimate_and_widens_the_range(monkeypatch):
    monkeypatch.setattr(Restated, "searched", lambda self, rulings: self)
    lines = eventful(Happening("lost_closings"))
    results, usual = (selected(own, replicates=200) for own in (lines, eventful()))
    assert "leans to the triangle" in found(results, "unexplained_gap")["message"].item()
    rows = results.table("selection")
    truth = outcome(lines)
    assert abs(reserve_of(results) - truth) < abs(rows["prior_weight"].dot(rows["reserve"]) - truth)
    assert results.to_frame()["rmsep"].item() > 1.5 * usual.to_frame()["rmsep"].item()
