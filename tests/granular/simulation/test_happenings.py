"""Happenings and handlers on books written by hand, and what must hold on any book."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from granular.api.frames import payment_lines
from granular.claims.lines import build_histories
from granular.simulation import (
    SEGMENTS,
    Handlers,
    Happening,
    eventful_book,
    injury_book,
    realistic_book,
    true_reserves,
)
from granular.simulation.happenings import KINDS, eventful_lines
from tests.support import lines_of

BOOK = realistic_book(SEGMENTS[2:3], claims=600)
AS_OF, CHANGED = BOOK.as_of, date(2023, 6, 30)
SAME_MONEY = [
    *(name for name, kind in KINDS.items() if kind.is_bookkeeping),
    *("nil_notices", "nil_unregistered", "monthly_batches"),
]
ONE_CLAIM = lines_of(
    "A,2024-01-01,2024-01-11,2024-06-09,2024-01-21,100,x",
    "A,2024-01-01,2024-01-11,2024-06-09,2024-01-31,200,x",
    "A,2024-01-01,2024-01-11,2024-06-09,2024-05-30,700,x",
)
"""Reported on day 10, paid on days 20, 30 and 150, and closed on day 160."""


def day(number):
    return date(2024, 1, 1) + timedelta(number)


@cache
def drawn(*kinds, handlers=None):
    return eventful_book(BOOK, [*map(Happening, kinds)], handlers).lines()


def known_at(as_of, lines):
    """As the product reads them, which refuses any invalid line."""
    (claims,) = build_histories(payment_lines(lines, None, []), as_of).histories.values()
    return claims


def costs(lines):
    totals = lines.group_by("claim_id").agg(pl.col("amount").sum().round(2))
    return totals.filter(pl.col("amount") != 0).sort("claim_id")


def balances(as_of, lines):
    claims = known_at(as_of, lines)
    return claims.case_changes.totals()[claims.is_open]


@pytest.mark.parametrize("kind", SAME_MONEY)
def test_bookkeeping_leaves_the_money_the_same(kind):
    lines, plain = drawn(kind), drawn()
    assert not lines.equals(plain.sort("claim_id", maintain_order=True))
    assert_frame_equal(costs(lines), costs(plain))
    assert_frame_equal(true_reserves(lines, AS_OF), true_reserves(plain, AS_OF), rel_tol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_case_reserves_stay_consistent(kind):
    lines = drawn(kind, handlers=Handlers())
    assert_frame_equal(costs(lines), costs(drawn(kind)))
    for as_of in date(2021, 6, 30), AS_OF:
        claims = known_at(as_of, lines)
        held = claims.case_changes.totals().round(2)
        assert held.min() == 0
        assert not held[~claims.is_open].any()
        assert held.sum() > 0
    assert not known_at(date(2099, 1, 1), lines).case_changes.totals().round(2).any()


@pytest.mark.parametrize("claims", [2, 200])
@pytest.mark.parametrize("order", [1, -1])
def test_everything_at_once_gives_valid_and_repeatable_lines(claims, order):
    book = eventful_book(BOOK, [*map(Happening, KINDS)][::order], Handlers("by_age"))
    assert len(known_at(AS_OF, book.lines(claims))) > 0
    assert_frame_equal(book.lines(claims), book.lines(claims), check_exact=True)


@pytest.mark.parametrize(
    ("kind", "on", "strength", "reported", "payments", "closed"),
    [
        ("fee_lines", 25, 0.02, 10, [(20, 2), (20, 98), (30, 200), (150, 700)], 160),
        ("tax_lines", 100, 0.2, 10, [(20, 100), (30, 200), (150, 140), (150, 560)], 160),
        ("lost_closings", 100, 1, 10, None, None),
        ("lost_closings", 161, 1, 10, None, 160),
        ("late_closings", 100, 90, 10, None, 250),
        ("clean_up", 300, 1, 10, None, 300),
        ("early_closings", 155, 1, 10, None, 155),
        ("paid_claims_only", 15, 1, 20, None, 160),
        ("paid_claims_only", 20, 1, 10, None, 160),
        ("migration", 100, 1, 10, [(100, 300), (150, 700)], 160),
        ("migration_at_closing", 300, 1, 10, [(160, 1000)], 160),
        ("migration_at_report", 100, 1, 10, [(10, 300), (150, 700)], 160),
        ("monthly_batches", 0, 1, 10, [(30, 300), (151, 700)], 160),
        ("settlement_speed", 30, 1, 10, [(20, 100), (30, 200), (90, 700)], 95),
        ("reporting_speed", 4, 1, 7, [(17, 100), (27, 200), (147, 700)], 157),
        # A third of the way into the 30 days and 21 of catching up is a third of the 21.
        ("payment_freeze", 133, 30, 10, [(20, 100), (30, 200), (170, 700)], 170),
        ("registration_backlog", 10, 30, 40, [(50, 100), (60, 200), (180, 700)], 190),
    ],
)
def test_one_claim_by_hand(kind, on, strength, reported, payments, closed):
    happening = Happening(kind, day(on), strength)
    lines = eventful_lines(ONE_CLAIM, 1, as_of=AS_OF, happenings=[happening])
    payments = payments or [(20, 100), (30, 200), (150, 700)]
    dates = day(reported), closed and day(closed)
    found = lines.select("report_date", "close_date", "payment_date", "amount").rows()
    assert sorted(found) == [(*dates, day(paid), amount) for paid, amount in payments]


@pytest.mark.parametrize(
    "happening",
    [Happening("early_closings", day(90), 1), Happening("automatic_closings", day(0), 60)],
)
def test_a_claim_closed_too_soon_reopens_with_its_next_payment(happening):
    lines = eventful_lines(ONE_CLAIM, 1, as_of=AS_OF, happenings=[happening], handlers=Handlers())
    states = [known_at(day(number), lines) for number in (89, 90, 149, 150, 160)]
    assert [claims.is_open.item() for claims in states] == [True, False, False, True, False]
    held = [claims.case_changes.totals().round(2).item() > 0 for claims in states]
    assert held == [True, False, False, False, False]


def test_a_reversal_and_its_reissue_cancel_on_their_day():
    lines = eventful_lines(
        ONE_CLAIM, 1, as_of=AS_OF, happenings=[Happening("reversals", day(25), 1)]
    )
    assert sorted(lines["amount"]) == [-700, -200, 100, 200, 200, 700, 700]
    by_day = (
        lines.group_by("payment_date").agg(pl.col("amount").sum()).filter(pl.col("amount") != 0)
    )
    assert sorted(by_day.rows()) == ONE_CLAIM.select("payment_date", "amount").rows()


def test_a_bulk_settlement_pays_the_rest_within_three_weeks():
    happening = Happening("bulk_settlement", day(50), 1)
    last = eventful_lines(ONE_CLAIM, 1, as_of=AS_OF, happenings=[happening]).row(-1, named=True)
    assert day(50) <= last["payment_date"] == last["close_date"] < day(71)
    assert last["amount"] == 700


@pytest.mark.parametrize(
    ("kind", "strength", "claims", "cost", "days"),
    [("storm", 4, 4, 180, 40), ("surge", 4, 4, 1000, 160), ("large_claim", 50, 1, 50_000, 160)],
)
def test_added_claims(kind, strength, claims, cost, days):
    happening = Happening(kind, day(200), strength)
    lines = eventful_lines(ONE_CLAIM, 1, as_of=AS_OF, happenings=[happening])
    assert_frame_equal(lines.filter(claim_id="A"), ONE_CLAIM)
    added = lines.filter(pl.col("claim_id") != "A")
    assert costs(added)["amount"].to_list() == [cost] * claims
    assert added["occurrence_date"].is_between(day(200), day(202)).all()
    assert set(added["close_date"] - added["occurrence_date"]) == {timedelta(days)}


def test_steady_handlers_are_somewhat_low_and_learn_with_age():
    lines = eventful_book(BOOK, (), Handlers()).lines(6000)
    to_come = pl.col("amount").fill_null(0).clip(0).cum_sum(reverse=True).over("claim_id")
    entries = lines.with_columns(
        ratio=pl.col("case_reserve") / to_come,
        age=(pl.col("reserve_date") - pl.col("report_date")).dt.total_days(),
    ).filter(to_come > 0, pl.col("case_reserve") > 0)
    new, old = entries.filter(age=0)["ratio"], entries.filter(pl.col("age") > 730)["ratio"]
    assert 0.8 < old.mean() < 1
    assert old.log().std() < 0.8 * new.log().std()


@pytest.mark.parametrize("change", [1 / 3, -1 / 3])
def test_a_change_of_level_comes_at_once_or_file_by_file(change):
    steady = drawn(handlers=Handlers())
    at_once, on_review = (
        drawn(handlers=Handlers(practice, CHANGED, change))
        for practice in ("level_at_once", "level_on_review")
    )
    eve, later = CHANGED - timedelta(1), CHANGED + timedelta(90)
    assert balances(CHANGED, at_once).sum() / balances(eve, at_once).sum() == pytest.approx(
        1 + change, rel=0.03
    )
    assert balances(eve, on_review) == pytest.approx(balances(eve, steady))
    held = balances(later, steady) > 1
    ratios = balances(later, on_review)[held] / balances(later, steady)[held]
    for level in 1, 1 + change:
        assert np.isclose(ratios, level, atol=0.01).mean() > 0.1


@pytest.mark.parametrize(("practice", "shares"), [("flat", [1] * 3), ("by_age", [0.6, 1, 1.5])])
def test_a_formula_knows_only_the_age(practice, shares):
    lines = lines_of(
        *(f"{cost},2020-01-01,2020-01-01,2023-01-01,2020-02-01,{cost},x" for cost in (1, 500, 9000))
    )
    lines = eventful_lines(lines, 1, as_of=AS_OF, handlers=Handlers(practice))
    for year, share in enumerate(shares, 2020):
        assert balances(date(year, 7, 1), lines).tolist() == [500 * share] * 3


def test_serious_injuries_grow_in_number_and_noise_says_nothing():
    claims = (
        injury_book(20_000)
        .lines()
        .group_by("claim_id")
        .agg(
            pl.col("injury", "noise").unique().item(),
            year=pl.col("occurrence_date").first().dt.year(),
            cost=pl.col("amount").sum(),
        )
    )
    serious = (pl.col("injury") == "serious").mean()
    by_year = dict(claims.group_by("year").agg(serious).rows())
    # With growth of 20%, the first year has 3.85% of ten years' claims, and the last 19.9%.
    expected = [0.15 * part / (0.15 * part + 0.085) for part in (0.0385, 0.199)]
    assert [by_year[2015], by_year[2024]] == pytest.approx(expected, abs=0.03)
    assert claims.group_by("noise").agg(serious)["injury"].to_list() == pytest.approx(
        [0.15] * 5, abs=0.025
    )
    typical = dict(claims.group_by("injury").agg(pl.col("cost").median()).rows())
    assert typical["serious"] > 5 * typical["minor"]
