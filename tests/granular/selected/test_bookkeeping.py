"""The same money in other lines gives the same reserve."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from granular.simulation import Handlers
from tests.granular.known_futures import END, eventful, found, reserve_of, selected

AMOUNT, DAY = pl.col("amount"), pl.col("payment_date")


def some(lines, rng):
    """A random share of the payments on one side of a random day, as after a change of practice."""
    day = END - timedelta(int(rng.integers(100, 2000)))
    side = (day < DAY) if rng.random() < 0.5 else (day >= DAY)
    return (side & pl.Series(rng.random(lines.height) < rng.uniform(0.5, 1))).fill_null(False)


def split(lines, rng):
    chosen, part = some(lines, rng), (AMOUNT * rng.uniform(0.01, 0.5)).round(2)
    rest = lines.with_columns(amount=pl.when(chosen).then(AMOUNT - part).otherwise(AMOUNT))
    return pl.concat([rest, lines.filter(chosen).with_columns(amount=part)])


def merged(lines, rng):
    week = pl.when(some(lines, rng)).then(DAY.dt.truncate("1w")).otherwise(DAY)
    paid = lines.with_columns(week=week)
    others = pl.exclude("claim_id", "week", "amount", "payment_date").first()
    sums = (
        paid.drop_nulls("amount").group_by("claim_id", "week").agg(others, DAY.max(), AMOUNT.sum())
    )
    return pl.concat([sums.select(lines.columns), lines.filter(AMOUNT.is_null())])


def reversed_again(lines, rng):
    wrong = lines.filter(some(lines, rng), END - timedelta(30) > DAY).with_columns(AMOUNT.abs() * 3)
    back = wrong.with_columns(-AMOUNT, DAY + timedelta(int(rng.integers(30))))
    return pl.concat([lines, wrong, back])


def zeros(lines, rng):
    later = DAY + timedelta(int(rng.integers(200)))
    return pl.concat([lines, lines.filter(some(lines, rng)).with_columns(later, amount=0.0)])


def nil_claims(lines, rng):
    """Each is closed as soon as it is reported."""
    notices = lines.filter(some(lines, rng)).unique("claim_id", maintain_order=True).head(30)
    notices = notices.select(
        "occurrence_date", "report_date", "segment", claim_id="n" + pl.col("claim_id")
    )
    return pl.concat([lines, notices.with_columns(close_date="report_date")], how="diagonal")


@pytest.fixture(scope="module", params=[None, Handlers()], ids=["paid", "case reserves"])
def book(request):
    lines = eventful(handlers=request.param, claims=2000).drop("payment_id", strict=False)
    return lines, reserve_of(selected(lines))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("rebooked", "tolerance"),
    [(split, 1e-4), (zeros, 1e-4), (reversed_again, 1e-4), (merged, 0.01), (nil_claims, 0.01)],
)
def test_the_reserve_follows_the_money(book, rebooked, tolerance, seed):
    lines, before = book
    changed = rebooked(lines, np.random.default_rng(seed))
    assert changed.height != lines.height
    assert reserve_of(selected(changed)) == pytest.approx(before, rel=tolerance)


def with_prices(rate):
    years = (DAY - date(2015, 1, 1)).dt.total_days() / 365.25
    return selected(eventful(claims=8000).with_columns(AMOUNT * (1 + rate) ** years))


def test_the_assumed_inflation_stands_beside_the_reserve():
    results = with_prices(0.06)
    assert results.to_frame()["inflation"].item() == pytest.approx(0.06, abs=0.015)
    assert "selected assumes future inflation of" in repr(results)


def test_prices_are_only_taken_to_fall_on_strong_evidence_and_with_a_warning():
    slight, steep = with_prices(-0.005), with_prices(-0.1)
    assert slight.to_frame()["inflation"].item() >= 0
    assert found(slight, "inflation_falling").is_empty()
    assert -0.1 < steep.to_frame()["inflation"].item() < -0.03
    assert found(steep, "inflation_falling")["severity"].to_list() == ["warning"]
