"""Judgements, on the day they are made and as they age."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import polars as pl
import pytest

import granular
from granular.accounts.options import AccountsOptions
from granular.accounts.years import Years
from granular.core.book import Book
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.selected import Selected
from granular.selected.claim_estimates import shared_out
from granular.selected.overrides import Override, overridden
from granular.settings.model import ValuationSettings
from granular.simulation import SEGMENTS, Handlers, eventful_book, realistic_book
from tests.support import book_of, steady_lines

MADE, LATER = date(2023, 12, 31), date(2024, 3, 31)
LINES = steady_lines(date(2021, 1, 1), date(2025, 6, 30))


def paid(after, until, first=date.min, last=MADE):
    """On the claims that occurred from `first` to `last`."""
    is_meant = pl.col("occurrence_date").is_between(first, last)
    return LINES.filter(is_meant, pl.col("payment_date").is_between(after, until, "right"))[
        "amount"
    ].sum()


@cache
def perfect(as_of, grain=Grain.QUARTER):
    """The book, and a forecast that knows what each claim will cost."""
    book = book_of(LINES, as_of, grain)
    each = 400 - book.claims.payments.totals()
    by_origin = np.bincount(book.claims.occurred, each)
    return book, shared_out(book, Forecast(np.outer(by_origin, [0.5, 0.5])), each)


def judged(as_of, *overrides):
    book, blend = perfect(as_of)
    bound = [own.using(ValuationSettings().method) for own in overrides]
    forecast = overridden(book, blend, bound, Measure.PAID, 12)
    assert forecast.claim_reserves.sum() == pytest.approx(forecast.rbns_reserves.sum())
    return forecast


def codes(forecast):
    return [finding.code for finding in forecast.findings]


@pytest.mark.parametrize("as_of", [MADE, date(2024, 2, 15), LATER, date(2024, 12, 31)])
@pytest.mark.parametrize(("origin", "first"), [(2023, date(2023, 1, 1)), (None, date.min)])
def test_a_load_runs_off_as_its_claims_are_paid(as_of, origin, first):
    forecast = judged(as_of, Override("Inflation.", origin=origin, add=5000, as_of=MADE))
    unpaid = paid(as_of, date.max, first) / paid(MADE, date.max, first)
    assert forecast.judgement.sum() == pytest.approx(5000 * unpaid)
    assert forecast.reserve - perfect(as_of)[1].reserve == pytest.approx(5000 * unpaid)
    assert codes(forecast) == ["override" if as_of == MADE else "override_running_off"]
    book, blend = perfect(as_of)
    is_new = (book.daily.occurred > (MADE - date(1970, 1, 1)).days)[book.claims.is_open]
    assert forecast.claim_reserves[is_new] == pytest.approx(blend.claim_reserves[is_new])


def test_a_load_ends_with_the_last_payment():
    forecast = judged(date(2025, 6, 30), Override("Inflation.", add=5000, as_of=MADE))
    assert not forecast.judgement.any()
    assert forecast.details["overrides"]["status"].to_list() == ["lapsed"]
    assert codes(forecast) == ["override_lapsed"]


def test_a_load_on_a_paid_year_falls_by_no_more_than_is_paid():
    load = Override("Latent claims.", origin=2022, add=1e6, as_of=MADE)
    since = paid(MADE, date.max, date(2022, 1, 1), date(2022, 12, 31))
    assert judged(date(2024, 12, 31), load).judgement.sum() == pytest.approx(1e6 - since)


@pytest.mark.parametrize("as_of", [date(2024, 2, 15), date(2024, 6, 30)])
@pytest.mark.parametrize("grain", [Grain.QUARTER, Grain.YEAR])
def test_each_year_has_just_its_own_judgement_though_origins_straddle(as_of, grain):
    book, blend = perfect(as_of, grain)
    amounts = {2021: {"add": 1e6}, 2022: {"reserve": 2e6}, 2023: {"reserve": 3e6}}
    own = [Override("Why.", origin=year, as_of=as_of, **amounts[year]) for year in amounts]
    before, after = (
        Years.of(book, forecast, 12, AccountsOptions()).reserve[-4:]
        for forecast in (blend, overridden(book, blend, own, Measure.PAID, 12))
    )
    assert after == pytest.approx([before[0] + 1e6, 2e6, 3e6, before[3]])


def test_the_narrower_of_one_date_holds_and_a_replaced_one_says_so():
    year, whole = Override("Year.", origin=2023, reserve=2e6), Override("All.", reserve=1e5)
    forecast = judged(MADE, replace(year, as_of=MADE), replace(whole, as_of=MADE))
    assert forecast.reserves[-4:].sum() == pytest.approx(2e6)
    forecast = judged(MADE, year, whole)
    assert forecast.reserve == pytest.approx(1e5) and "is replaced" in forecast.findings[0].message


def test_weights_take_the_blend_and_not_an_earlier_judgement():
    old = Override("Old.", reserve=2e6, as_of=MADE)
    new = Override("New.", origin=2023, weights={"selected": 1}, as_of=LATER)
    assert judged(LATER, old, new).judgement[-5:] == pytest.approx(0, abs=1e-6)


def test_slips_are_warned_of():
    assert "override_below_paid" in codes(judged(MADE, Override("Why.", origin=2023, ultimate=5)))
    gone = judged(LATER, Override("Why.", origin=2015, add=5, as_of=MADE))
    assert codes(gone) == ["override_unmatched"]


def test_an_undated_load_stays():
    assert judged(LATER, Override("Always.", add=5000)).judgement.sum() == pytest.approx(5000)


@pytest.mark.parametrize("as_of", [MADE, date(2024, 2, 15), LATER])
@pytest.mark.parametrize("basis", ["reserve", "ultimate"])
def test_a_set_amount_falls_by_what_is_paid(as_of, basis):
    first = date(2023, 1, 1)
    amount = 90_000 + (paid(date.min, MADE, first) if basis == "ultimate" else 0)
    forecast = judged(as_of, Override("Audit.", origin=2023, as_of=MADE, **{basis: amount}))
    row = forecast.details["overrides"].row(0, named=True)
    assert row["reserve"] == pytest.approx(90_000 - paid(MADE, as_of, first))
    assert row["reserve_before"] == pytest.approx(paid(as_of, date.max, first))
    assert (row["origin_start"], row["origin_end"], row["made_for"]) == (first, MADE, MADE)
    assert "override_straddles_years" not in codes(forecast)


@pytest.mark.parametrize(
    ("as_of", "keys", "status"),
    [
        (LATER, {"reserve": 100}, "lapsed"),
        (date(2024, 12, 30), {"reserve": 1e6}, "running_off"),
        (date(2024, 12, 31), {"reserve": 1e6}, "lapsed"),
        (date(2024, 12, 31), {"method": "chain_ladder"}, "lapsed"),
        (date(2024, 12, 31), {"reserve": 1e6, "until": date(2024, 12, 31)}, "running_off"),
        (LATER, {"add": 1e6, "until": date(2024, 3, 30)}, "lapsed"),
    ],
)
def test_a_judgement_lapses_when_it_is_used_up_or_too_old(as_of, keys, status):
    forecast = judged(as_of, Override("Audit.", as_of=MADE, **keys))
    assert forecast.details["overrides"]["status"].item() == status
    assert forecast.judgement.any() == (status != "lapsed")


def test_a_later_judgement_replaces_an_earlier_one():
    new, old = Override("New.", reserve=7e4, as_of=LATER), Override("Old.", reserve=9e4, as_of=MADE)
    assert judged(LATER, new, old).reserve == pytest.approx(7e4)


def test_methods_are_weighed_in_their_year_alone():
    book, blend = perfect(MADE)
    weights = {"chain_ladder": 0.75, "selected": 0.25}
    expected = blend.reserves
    expected[-4:] = 0.75 * ChainLadder().forecast(book).reserves[-4:] + 0.25 * expected[-4:]
    assert judged(MADE, Override("Mix.", origin=2023, weights=weights)).reserves == pytest.approx(
        expected
    )


def test_a_claim_keeps_its_own_ultimate_under_a_load_until_it_closes():
    claim = Override("Counsel.", claim_id="all-2023-10-01", ultimate=9000, as_of=MADE)
    load = Override("Inflation.", add=5000)
    for as_of, paid_so_far in [(MADE, 200), (date(2024, 6, 30), 300)]:
        book, forecast = perfect(as_of)[0], judged(as_of, load, claim)
        own = forecast.claim_reserves[
            book.daily.claim_id.filter(book.claims.is_open).index_of(claim.claim_id)
        ]
        assert own == pytest.approx(9000 - paid_so_far)
        assert forecast.judgement.sum() == pytest.approx(5000 + 9000 - 400)
    closed = judged(date(2025, 3, 31), replace(claim, until=date(2030, 1, 1)))
    assert not closed.judgement.any() and "closed since" in closed.findings[0].message


def test_a_closed_claim_that_will_reopen_is_reserved_as_ibnr():
    forecast = judged(MADE, Override("Appeal.", claim_id="all-2021-01-01", ultimate=1400))
    assert forecast.ibnr_reserves[0] == forecast.reserves[0] == pytest.approx(1000)


def test_a_triangles_load_runs_off_with_its_diagonal():
    rows = [[100, 50, 10], [100, 50], [100]]
    book = Book(Triangle.from_rows(rows, as_of=date(2024, 12, 31)))
    load = Override("Late.", origin=2023, add=12, as_of=MADE)
    forecast = overridden(book, ChainLadder().forecast(book), [load], Measure.PAID, 12)
    assert forecast.judgement == pytest.approx([0, 12 * 10 / (10 + 50), 0])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"add": 1, "reserve": 1}, "just one of"),
        ({"add": float("nan")}, "must be a number"),
        ({"weights": {"rdc": 0.5, "chain_ladder": 0.4}}, "add up to 0.9"),
        ({"weights": {"rdc": 50, "chain_ladder": 50}}, "0.4 for 40%"),
        ({"weights": {"rdc:incured": 1}}, "incurred"),
        ({"weights": {"chainladder": 1}}, "chain_ladder"),
        ({"claim_id": 7, "method": "rdc"}, "with `claim_id`"),
        ({"add": 1, "as_of": "2024-12-31", "until": "2024-01-01"}, "cannot last"),
    ],
)
def test_a_wrong_override_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        ValuationSettings.of({"selected": {"overrides": [{"reason": "Why.", **keys}]}})


def test_a_run_moves_the_one_ultimate_and_says_what_it_left_out():
    lines = eventful_book(realistic_book(SEGMENTS[2:3], years=5), handlers=Handlers()).lines(1500)
    settings = {"as_of": MADE, "measures": "paid,incurred", "replicates": 0}
    settings |= {"methods": "chain_ladder,selected"}
    plain = granular.reserve(lines, **settings)
    claim = plain.table("claim_estimates").sort("reserve").row(-1, named=True)
    own = {"reason": "Why.", "author": "Chief actuary", "as_of": MADE, "segment": "Motor injury"}
    overrides = [
        own | {"origin": 2021, "weights": {"chain_ladder": 0.5, "chain_ladder:incurred": 0.5}},
        own | {"add": 1e9, "as_of": LATER},
        own | {"claim_id": "missing", "ultimate": 1},
        {"reason": "Counsel.", "claim_id": claim["claim_id"], "add": 1e5},
    ]
    results = granular.reserve(lines, **settings, selected={"overrides": overrides})
    assert {"override_for_later", "override_unmatched"} <= {*results.table("diagnostics")["code"]}
    estimate = results.table("claim_estimates").filter(claim_id=claim["claim_id"])
    assert estimate["reserve"].item() > 1e5
    rows = results.table("reserves").filter(pl.col("origin_start") != claim["origin_start"])
    years = rows.filter(pl.col("origin_start").dt.year() == 2021).group_by("method", "measure")
    ultimates = {key: own["ultimate"].sum() for key, own in years}
    middle = (ultimates["chain_ladder", "paid"] + ultimates["chain_ladder", "incurred"]) / 2
    assert ultimates["selected", "paid"] == pytest.approx(middle)
    assert ultimates["selected", "incurred"] == pytest.approx(middle)
    before, after = (r.table("reserves").filter(method="selected") for r in (plain, results))
    assert after["judgement"].to_numpy() == pytest.approx(
        (after["reserve"] - before["reserve"]).to_numpy(), abs=1e-6
    )
    assert Selected((Override("Why.", add=1),)).for_the_past() == Selected()
