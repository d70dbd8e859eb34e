"""Attributes count as far as they help, and only as they were known."""

import polars as pl
import pytest

from granular.simulation import injury_book
from tests.granular.known_futures import END, found, reserve_of, selected


@pytest.fixture(scope="module")
def lines():
    return injury_book().lines(seed=0)


@pytest.fixture(scope="module")
def without(lines):
    return reserve_of(selected(lines))


def test_an_attribute_does_the_work_of_segments(lines):
    results = selected(lines, attributes=["injury", "noise"])
    injury, noise = found(results, "attribute_worth")["value"]
    assert injury > 0.05 > noise
    assert reserve_of(results) == pytest.approx(
        reserve_of(selected(lines, segments=["injury"])), rel=0.1
    )


def test_noise_with_gaps_changes_nothing(lines, without):
    gaps = lines.with_columns(noise=pl.when(pl.col("report_date").dt.day() > 9).then("noise"))
    assert reserve_of(selected(gaps, attributes=["noise"])) == pytest.approx(without, rel=0.01)


def test_a_value_that_is_filled_in_at_closing_is_not_used(lines, without):
    hindsight = lines.with_columns(injury=pl.when(pl.col("close_date") <= END).then("injury"))
    results = selected(hindsight, attributes=["injury"])
    assert found(results, "attribute_hindsight").height
    assert reserve_of(results) == pytest.approx(without)


def test_a_value_from_after_the_valuation_date_is_not_seen(lines, without):
    is_later = (pl.col("payment_date") > END) & (
        pl.col("payment_date").min().over("claim_id") <= END
    )
    results = selected(
        lines.with_columns(injury=pl.when(is_later).then("injury")), attributes=["injury"]
    )
    assert reserve_of(results) == pytest.approx(without)
