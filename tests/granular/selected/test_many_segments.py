"""One of many small segments keeps its prior weights."""

import polars as pl
import pytest

from granular.claims.claim_keys import claim_keys
from granular.selected.prepared_book import FEW_CLAIMS, MANY_SEGMENTS
from tests.granular.known_futures import found, selected, simulated

SMALL, CLAIMS_EACH = MANY_SEGMENTS - 1, 70


@pytest.fixture(scope="module")
def lines():
    """Just enough segments, of which one is large."""
    every = simulated(SMALL * CLAIMS_EACH + 2 * FEW_CLAIMS, years=6)
    number = pl.lit(claim_keys(every["claim_id"]).rank("dense"))
    name = pl.when(number <= SMALL * CLAIMS_EACH).then(pl.format("small {}", number % SMALL))
    return every.with_columns(segment=name.otherwise(pl.lit("large")))


def backtested(results):
    return set(results.table("selection").filter(pl.col("backtests") > 0)["segment"])


def test_only_the_large_segment_is_back_tested_and_the_others_say_why(lines):
    results = selected(lines, grain="year")
    assert backtested(results) == {"large"}
    notes = found(results, "selected_weights")
    assert notes["message"].str.contains("one of many small segments").sum() == SMALL


def test_with_one_segment_fewer_all_are(lines):
    fewer = selected(lines.filter(pl.col("segment") != "small 0"), grain="year")
    assert len(backtested(fewer)) == MANY_SEGMENTS - 1
