"""Case reserves: how far they are trusted, the estimate for each claim, and the one ultimate."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from granular.simulation import SEGMENTS, Handlers, eventful_book, realistic_book
from tests.granular.known_futures import END, eventful, found, reserve_of, selected

BOTH = ["paid", "incurred"]


@pytest.fixture(scope="module")
def lines():
    return eventful(handlers=Handlers())


@pytest.fixture(scope="module")
def results(lines):
    return selected(lines, measures=BOTH, replicates=100)


def by_case(results):
    rows = results.table("selection").filter(measure="paid")
    return rows.filter(pl.col("candidate").str.contains("^case|incurred"))["weight"].sum()


def test_paid_and_incurred_have_one_ultimate_and_one_range(lines, results):
    paid, incurred = results.table("reserves").partition_by("measure")
    for column in "ultimate", "unpaid":
        assert incurred[column].to_list() == pytest.approx(paid[column].to_list(), abs=0.01)
    totals = results.to_frame()
    assert (totals["p95"] + totals["to_date"]).round(2).n_unique() == 1
    assert reserve_of(selected(lines, measures=["incurred"])) == pytest.approx(reserve_of(results))


def test_each_open_claim_has_one_estimate_and_they_add_up_to_the_rbns(lines, results):
    estimates = results.table("claim_estimates")
    known = lines.filter(pl.col("report_date") <= END, pl.col("close_date") > END)
    assert sorted(estimates["claim_id"]) == sorted(known["claim_id"].unique())
    assert estimates["paid"].sum() == pytest.approx(
        known.filter(pl.col("payment_date") <= END)["amount"].sum()
    )
    held = (
        known.filter(pl.col("reserve_date") <= END)
        .sort("reserve_date")
        .unique("claim_id", keep="last")
    )
    assert estimates["case_reserve"].sum() == pytest.approx(held["case_reserve"].sum())
    assert estimates["reserve"].sum() == pytest.approx(results.to_frame()["rbns"][0])


def test_the_estimates_see_through_handlers_who_hold_half_enough(lines):
    estimates = selected(lines.with_columns(pl.col("case_reserve") / 2)).table("claim_estimates")
    later = lines.filter(pl.col("payment_date") > END).group_by("claim_id").agg(pl.sum("amount"))
    rows = estimates.join(later, "claim_id", "left").fill_null(0)
    own, handlers = (
        np.linalg.norm(rows[name] - rows["amount"]) for name in ("reserve", "case_reserve")
    )
    assert own < 0.9 * handlers
    assert rows["reserve"].sum() == pytest.approx(rows["amount"].sum(), rel=0.15)


@pytest.mark.parametrize("formula", ["flat", "by_age"])
def test_a_formula_gets_no_weight(results, formula):
    by_formula = selected(eventful(handlers=Handlers(formula)))
    assert by_case(results) > 0.8
    assert by_case(by_formula) == 0
    assert found(by_formula, "case_reserves_not_used").height


@pytest.mark.parametrize("practice", ["level_at_once", "level_on_review"])
@pytest.mark.parametrize("change", [0.3, -0.3])
def test_a_change_of_level_is_dated_measured_and_allowed_for(results, practice, change):
    changed = selected(eventful(handlers=Handlers(practice, date(2024, 1, 15), change)))
    finding = found(changed, "break_case_level").row(0, named=True)
    assert "From about 2024-01-" in finding["message"]
    assert finding["value"] == pytest.approx(change, abs=0.06)
    assert reserve_of(changed) == pytest.approx(reserve_of(results), rel=0.1)


def test_case_reserves_without_a_history_are_taken_as_they_stand(lines):
    latest = (
        lines.filter(pl.col("reserve_date") <= END)
        .sort("reserve_date")
        .unique("claim_id", keep="last")
    )
    today = pl.concat(
        [lines.filter(pl.col("reserve_date").is_null()), latest.with_columns(reserve_date=END)]
    )
    results = selected(today)
    assert found(results, "case_reserves_untested").height
    face = results.table("selection").filter(candidate="case_reserves").row(0, named=True)
    assert face["weight"] > 0.5
    assert 1 < face["reserve"] / latest["case_reserve"].sum() < 1.3


def test_an_override_in_one_measure_holds_for_both_and_may_fall_below_the_case_reserves(lines):
    override = {"origin": 2023, "measure": "incurred", "reserve": -1e5, "reason": "Over-reserved."}
    results = selected(lines, measures=BOTH, segments=[], selected={"overrides": [override]})
    paid, incurred = (
        results.table("accounts")
        .filter(pl.col("year_end").dt.year() == 2023)
        .sort("measure", descending=True)
        .to_dicts()
    )
    assert incurred["reserve"] == pytest.approx(-1e5)
    assert paid["ultimate"] == pytest.approx(incurred["ultimate"])
    held = incurred["to_date"] - paid["to_date"]
    words = f"2023, {held - 1e5:,.0f} against {held:,.0f}"
    assert words in found(results, "below_case_reserves")["message"][0]


def cased_estimates(model, claims, seed):
    """Each open claim's estimate beside its `outcome`."""
    lines = eventful_book(realistic_book([model]), handlers=Handlers()).lines(claims, seed)
    results = selected(lines)
    later = pl.col("amount").filter(pl.col("payment_date") > END).sum()
    return results.table("claim_estimates").join(
        lines.group_by("claim_id").agg(outcome=later), "claim_id"
    )


def test_claims_that_await_a_recovery_are_reserved_below_zero():
    claims = cased_estimates(replace(SEGMENTS[0], recovery_share=0.5), 10_000, seed=1)
    settled = claims.filter(pl.col("case_reserve") == 0, pl.col("paid") > 0)
    assert settled["outcome"].sum() < 0
    assert settled["reserve"].sum() == pytest.approx(settled["outcome"].sum(), rel=0.3)


def test_recoveries_on_large_claims_do_not_blow_up_a_small_one():
    """This book has a claim of 91, paid on its first day, among settled ones with recoveries."""
    claims = cased_estimates(SEGMENTS[1], 10_000, seed=2)
    assert claims.filter(case_reserve=0)["reserve"].max() < SEGMENTS[1].cost
