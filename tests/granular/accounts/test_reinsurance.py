"""Treaties: by hand on closed claims, and against the known future on open ones."""

from datetime import date
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy.stats import lognorm

import granular
from granular.accounts.reinsurance.outcomes import LOTS, Outcomes, keys_for, lognormal_table
from granular.accounts.reinsurance.treaties import Treaty
from granular.settings.model import ValuationSettings
from granular.simulation import SEGMENTS, Handlers, eventful_book, realistic_book
from granular.valuation import reinsurance
from tests.support import public_triangle

END = date(2024, 12, 31)
CLOSED = [
    ("A", "Motor", "2020-02-01", None, [50]),
    ("B", "Motor", "2020-05-01", "storm", [100, 150]),
    ("C", "Motor", "2020-08-15", None, [900, -200]),
    ("D", "Motor", "2021-03-01", None, [400]),
    ("E", "Home", "2020-05-01", "storm", [80]),
    ("F", "Home", "2020-05-02", "storm", [70]),
    ("G", "Home", "2021-06-01", None, [300]),
    ("H", "Home", "2021-07-01", None, [20, -30]),
]


def closed_lines():
    return pl.DataFrame(
        {
            "claim_id": claim,
            "segment": segment,
            "event": event,
            "occurrence_date": day,
            "report_date": day,
            "payment_date": day,
            "close_date": day,
            "amount": float(amount),
        }
        for claim, segment, day, event, amounts in CLOSED
        for amount in amounts
    )


def excess(name, retention, limit=None, **terms):
    return {"name": name, "kind": "excess", "retention": retention, "limit": limit, **terms}


def quota(name, share, **terms):
    return {"name": name, "kind": "quota_share", "share": share, **terms}


def stop(name, retention, limit=None, **terms):
    return excess(name, retention, limit, **terms) | {"kind": "stop_loss"}


def reinsured(data, *treaties, **settings):
    settings = {"methods": "selected", "replicates": 0, "reinsurance": treaties} | settings
    return granular.reserve(data, **settings)


def sums(results, column):
    return dict(results.table("ceded").group_by("treaty").agg(pl.col(column).sum()).rows())


def messages(results, code):
    return " ".join(results.table("diagnostics").filter(code=code)["message"])


# The claims cost 50, 250, 700 | 400 in Motor, and 80, 70 | 300, -10 in Home, in 2020 | 2021.
BY_HAND = {
    "a quota share takes recoveries too": ([quota("q", 0.25)], {"q": 1840 / 4}),
    "a quota share with a limit": ([quota("q", 0.5, limit=300)], {"q": (1840 - 400 - 100) / 2}),
    "a layer": ([excess("x", 200, 300)], {"x": 50 + 300 + 200 + 100}),
    "a layer that is placed in part": ([excess("x", 200, 300, share=0.8)], {"x": 0.8 * 650}),
    "a tower, listed from the top": (
        [excess("high", 500), excess("low", 200, 300)],
        {"low": 650, "high": 200},
    ),
    "a tower, listed from the bottom": (
        [excess("low", 200, 300), excess("high", 500)],
        {"low": 650, "high": 200},
    ),
    "a tower with another segment's treaty in between": (
        [
            excess("low", 200, 300, segments="Motor"),
            quota("q", 0.5, segments="Home"),
            excess("high", 500, segments="Motor"),
        ],
        {"low": 550, "q": 220, "high": 200},
    ),
    "a layer on what another leaves": (
        [excess("first", 200, 300, order=1), excess("second", 250, order=2)],
        {"first": 650, "second": 400 - 250},
    ),
    "a layer before a quota share": (
        [excess("x", 200), quota("q", 0.5)],
        {"x": 850, "q": (1840 - 850) / 2},
    ),
    "a layer after a quota share": ([quota("q", 0.5), excess("x", 200)], {"q": 920, "x": 150}),
    "a period that cuts a quarter": (
        [excess("x", 200, start="2020-08-15", end="2021-03-01")],
        {"x": 500 + 200},
    ),
    "a period that just misses": (
        [excess("x", 200, start="2020-08-16", end="2021-02-28")],
        {"x": 0},
    ),
    "one segment": ([excess("x", 200, segments=["Home"])], {"x": 100}),
    "aggregates for each year, over both segments": (
        [excess("x", 200, aggregate_deductible=100, aggregate_limit=400)],
        {"x": 400 + 200},
    ),
    "aggregates for years from July": (
        [excess("x", 200, aggregate_deductible=100, start="2019-07-01")],
        {"x": 0 + (500 + 200 + 100 - 100)},
    ),
    "an extension brings no fresh limit": (
        [excess("x", 200, aggregate_limit=600, start="2020-01-01", end="2021-03-31")],
        {"x": 600},
    ),
    "an event over both segments": ([excess("e", 350, per="event")], {"e": 50 + 350 + 50}),
    "an event after a layer": (
        [excess("x", 200), excess("e", 300, per="event")],
        {"x": 850, "e": 200 + 80 + 70 - 300},
    ),
    "a stop loss": ([stop("s", 600, 300)], {"s": 300 + 90}),
    "a stop loss on the net": ([excess("x", 200), stop("s", 500)], {"x": 850, "s": 100}),
}


@pytest.mark.parametrize("case", BY_HAND)
def test_closed_claims_are_ceded_as_by_hand(case):
    treaties, expected = BY_HAND[case]
    results = reinsured(closed_lines(), *treaties, as_of=END, selected={"event_column": "event"})
    assert sums(results, "to_date") == pytest.approx(expected)
    assert results.table("ceded")["reserve"].abs().sum() == pytest.approx(0, abs=1e-6)
    whole = results.table("net_accounts").filter(
        pl.all_horizontal(pl.col("segment", "year_start").is_null())
    )
    ceded = sum(expected.values())
    assert whole["to_date"].to_list() == pytest.approx([1840, ceded, 1840 - ceded])


@pytest.fixture(scope="module")
def lines():
    return eventful_book(realistic_book(SEGMENTS[2:3], years=6), handlers=Handlers()).lines(3000)


@pytest.fixture(scope="module")
def tower(lines):
    """Between period ends, so that origins straddle the years."""
    layers = [excess("ground", 0, 40_000), excess("top", 40_000)]
    return reinsured(
        lines,
        quota("q", 0.2),
        *layers,
        as_of=date(2024, 11, 15),
        measures="incurred,paid",
        replicates=200,
        accounts={"discount": 0.04},
    )


def test_the_gross_is_that_of_the_accounts(tower):
    gross = tower.table("net_accounts").filter(view="gross")
    accounts = tower.table("accounts").filter(measure="paid")
    for name in ("to_date", "reserve", "discounted", "rmsep", "p05", "p995", "risk_adjustment"):
        assert gross[name].to_numpy() == pytest.approx(accounts[name].to_numpy(), rel=1e-6), name


def test_layers_from_the_ground_up_leave_nothing(tower):
    gross, _, net = (
        tower.table("net_accounts").filter(pl.col("year_start").is_null()).rows(named=True)
    )
    assert sums(tower, "reserve")["q"] == pytest.approx(0.2 * gross["reserve"])
    for name in ("to_date", "reserve", "p05", "p95"):
        assert net[name] == pytest.approx(0, abs=1e-6 * gross[name])
    flows = tower.table("net_cashflows")
    assert flows["ceded"].sum() == pytest.approx(sum(sums(tower, "reserve").values()))
    assert flows["gross"].sum() == pytest.approx(gross["reserve"])


def test_case_reserves_are_ceded_at_their_face_value(tower):
    claims = tower.table("claim_estimates")
    paid, incurred = claims["paid"], claims["paid"] + claims["case_reserve"]
    expected = ((0.8 * incurred - 40_000).clip(0) - (0.8 * paid - 40_000).clip(0)).sum()
    assert sums(tower, "case_reserve")["top"] == pytest.approx(expected)


def test_a_layer_is_worth_more_than_point_estimates_say_and_is_paid_later(lines):
    results = reinsured(lines, excess("x", 50_000), as_of=END, measures="incurred")
    claims = results.table("claim_estimates")
    before, after = claims["paid"], claims["paid"] + claims["reserve"]
    at_points = ((after - 50_000).clip(0) - (before - 50_000).clip(0)).sum()
    assert sums(results, "reserve")["x"] > 1.2 * at_points
    flows = results.table("net_cashflows").with_row_index()
    terms = {
        name: flows["index"].dot(flows[name]) / flows[name].sum() for name in ("gross", "ceded")
    }
    assert terms["ceded"] > terms["gross"] and flows["net"].min() >= -1e-6


def test_a_layers_reserve_is_near_what_it_comes_to():
    """The book is large enough that chance moves the outcome by about 4%."""
    lines = realistic_book(SEGMENTS[2:3], claims=40_000).lines()
    amount = pl.col("amount")
    claims = lines.group_by("claim_id").agg(
        paid=amount.filter(pl.col("payment_date") <= END).sum(), cost=amount.sum()
    )
    retention = claims["cost"].quantile(0.98)
    so_far, whole = ((claims[n] - retention).clip(0, retention).sum() for n in ("paid", "cost"))
    results = reinsured(lines, excess("x", retention, retention), as_of=END)
    assert sums(results, "to_date")["x"] == pytest.approx(so_far)
    assert sums(results, "reserve")["x"] == pytest.approx(whole - so_far, rel=0.15)


def test_a_judgement_on_a_claim_reaches_its_layer(lines):
    claim = reinsured(lines, as_of=END).table("claim_estimates")["claim_id"][0]
    override = {"claim_id": claim, "ultimate": 5e7, "reason": "Counsel."}
    results = reinsured(lines, excess("x", 1e6, 1e6), as_of=END, selected={"overrides": [override]})
    assert sums(results, "reserve")["x"] > 0.9e6
    assert "pass the retention of `x`" in messages(results, "layer_seldom_reached")


def test_judgements_are_ceded_with_their_own_claim_and_year():
    overrides = [
        {"claim_id": "A", "reserve": 1000, "reason": "It will reopen."},
        {"segment": "Home", "origin": 2021, "add": 500, "as_of": "2024-06-30", "reason": "Why."},
    ]
    treaties = excess("x", 200, segments="Motor"), quota("q", 1, segments="Home", end="2020-12-31")
    settings = {"as_of": "2024-06-30", "grain": "year", "selected": {"overrides": overrides}}
    results = reinsured(closed_lines(), *treaties, **settings)
    assert sums(results, "reserve") == pytest.approx({"x": 850, "q": 0}, abs=1e-6)


def test_a_stop_loss_after_a_layer_cedes_no_more_than_is_left(lines):
    results = reinsured(lines, excess("x", 5000), stop("s", 1000), as_of=END, grain="year")
    net = results.table("net_accounts").filter(view="net")
    assert net["reserve"].to_numpy() == pytest.approx(0, abs=1)


def test_a_treaty_with_amounts_takes_one_currency():
    treaties = [stop("s", 5, segments=["Home", "Motor"])]
    plan = ValuationSettings.of({"reinsurance": treaties}).plan(END)
    found = [SimpleNamespace(segment=name) for name in ("Home", "Motor")]
    rows = reinsurance.reinsured(found, {"Home": "GBP", "Motor": "JPY"}, plan)
    assert [*rows] == ["diagnostics"] and "several currencies" in rows["diagnostics"]["message"][0]


def test_a_stop_loss_on_a_triangle_is_worth_its_chance_whatever_the_replicates():
    rows = [row[: 10 - at] for at, row in enumerate(public_triangle("genins").values.tolist())]
    triangle = granular.Triangle.from_rows(rows, cumulative=False, as_of=END)
    plain = reinsured(triangle, replicates=4000)
    youngest = plain.table("accounts").row(-2, named=True)
    treaty = stop("s", youngest["ultimate"], start="2024-01-01")
    found = [sums(reinsured(triangle, treaty, replicates=n), "reserve")["s"] for n in (0, 50)]
    # At the money, a normal outcome gives 0.4 of its standard deviation, and heavy tails less.
    assert found[0] == found[1] and 0.3 < found[0] / youngest["rmsep"] < 0.42


def test_what_cannot_be_ceded_is_said_and_not_published():
    triangle = granular.Triangle.from_rows([[100, 50], [200]], cumulative=False, as_of=END)
    results = reinsured(triangle, excess("x", 10))
    assert "needs single claims" in messages(results, "reinsurance_not_applicable")
    assert not {"ceded", "net_accounts"} & {*results.tables}
    results = reinsured(triangle, quota("q", 0.5), methods="chain_ladder")
    assert "`selected` in `methods`" in messages(results, "reinsurance_incomplete")
    results = reinsured(closed_lines(), quota("q", 0.5, segments="Moter"), as_of=END)
    assert "Motor" in messages(results, "treaty_unmatched")
    results = reinsured(closed_lines(), quota("q", 0.5, end="2002-12-31"), as_of=END)
    assert "covers no origin" in messages(results, "treaty_unmatched")


def test_a_treaty_over_segments_needs_them_all():
    broken = {"overrides": [{"segment": "Home", "origin": 1990, "add": 1, "reason": "Why."}]}
    results = reinsured(closed_lines(), excess("x", 200), as_of=END, selected=broken)
    assert results.table("net_accounts")["segment"].unique().to_list() == ["Motor"]
    results = reinsured(closed_lines(), stop("s", 200), as_of=END, selected=broken)
    assert "also covers `Home`" in messages(results, "reinsurance_incomplete")
    assert "ceded" not in results.tables


@pytest.mark.parametrize(
    ("treaties", "cause"),
    [
        ([quota("q", 30)], "0.3 for 30%"),
        ([quota("q", None)], "Give the `share`"),
        ([excess("x", None)], "needs its `retention`"),
        ([excess("x", -1)], "from 0"),
        ([excess("x", 1, 0)], "above 0"),
        ([excess("x", 1, limt=5)], "limt"),
        ([excess("x", 1, start="2024-01-01", end="2023-01-01")], "before its start"),
        ([excess("x", 1, per="event")], "event_column"),
        ([stop("s", 1, aggregate_limit=5)], "a year's claims together"),
        ([excess("x", 1), excess("x", 2)], "its own name"),
        ([excess("x", 1, order=1), excess("y", 2)], "no `order`"),
        ([excess("x", 1, 5, order=1), excess("y", 2, order=1)], "over 100%"),
        ([quota("q", 0.5, order=1), excess("y", 2, order=1)], "over 100%"),
        ([excess("x", 1, order=1), stop("s", 2, order=1)], "over 100%"),
    ],
)
def test_a_wrong_treaty_is_refused(treaties, cause):
    with pytest.raises(ValueError, match=cause):
        ValuationSettings.of({"reinsurance": treaties})


def test_treaty_years_begin_on_the_anniversaries():
    treaty = Treaty("x", "excess", retention=1, start=date(2020, 4, 1), end=date(2022, 3, 31))
    days = treaty.years(date(2015, 1, 1), END, 12)
    assert days == [date(2020, 4, 1), date(2021, 4, 1), date(2022, 4, 1)]


def test_over_all_lots_each_claim_has_its_exact_layer_and_claims_are_independent():
    rng = np.random.default_rng(1)
    claims = Outcomes(np.full(400, 100.0), np.zeros(400, int), lognormal_table(0.5)[None])
    drawn = claims.drawn(keys_for(400, rng), np.arange(LOTS)[None])
    cost = lognorm(0.5, scale=100 * np.exp(-0.125))
    expected = cost.expect(lambda x: x - 150, lb=150)
    assert (drawn - 150).clip(0).mean(axis=1) == pytest.approx(expected, rel=1e-3)
    assert drawn.sum(axis=0).std() == pytest.approx(20 * cost.std(), rel=0.1)
