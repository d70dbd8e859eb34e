"""Many small segments share their back-tests."""

import numpy as np
import polars as pl
import pytest

from granular.claims.claim_keys import claim_keys
from granular.core.peers import FEW_CLAIMS, MANY_SEGMENTS
from granular.selected import shared_tests
from granular.selected.candidates import Basis, Candidate
from granular.selected.evidence import Evidence
from tests.granular.known_futures import found, selected, simulated

CLAIMS_EACH = 70


@pytest.fixture(scope="module")
def lines():
    """Just enough small segments, a large one, and one with next to no past."""
    small = CLAIMS_EACH * MANY_SEGMENTS
    every = simulated(small + 2 * FEW_CLAIMS, years=6)
    number = pl.lit(claim_keys(every["claim_id"]).rank("dense"))
    name = pl.when(number <= small).then(pl.format("small {}", number % MANY_SEGMENTS))
    name = name.when(number <= small + 3).then(pl.lit("thin")).otherwise(pl.lit("large"))
    return every.with_columns(segment=name)


@pytest.fixture(scope="module")
def results(lines):
    return selected(lines, grain="year")


def own_backtests(results):
    return dict(results.table("selection").group_by("segment").agg(pl.max("backtests")).rows())


def test_weights_by_hand():
    """A squared error that is √2 times another's quarters the weight: (√2)^(-6 × 2/3)."""
    losses = shared_tests.averaged([{"good": 0.0, "bad": np.log(2)}, {"bad": 0.0}, {}])
    good, bad, untested = (Candidate(name, 0.2, None) for name in ("good", "bad", "untested"))
    by_case = Candidate("case", 0.4, None, Basis.CASE_RESERVES)
    weights = Evidence([], losses).weights([good, bad, untested, by_case])
    assert weights == pytest.approx([0.6 * 4 / 9, 0.6 / 9, 0.6 * 4 / 9, 0.4])


def test_only_the_small_segments_with_a_past_share(results):
    notes = found(results, "selected_weights")
    sharing = notes.filter(pl.col("message").str.contains("small segments share"))["segment"]
    assert set(sharing) == {f"small {number}" for number in range(MANY_SEGMENTS)}
    tests = own_backtests(results)
    assert tests["large"] == 2 and tests["small 0"] == 0


def test_the_shared_tests_find_chain_ladder_poor_on_so_few_claims(results):
    rows = results.table("selection").filter(pl.col("segment").str.starts_with("small"))
    ladder = rows.filter(candidate="chain_ladder")
    assert ladder["weight"].sum() < ladder["prior_weight"].sum() / 2


def test_one_segment_fewer_and_each_is_tested_alone(lines):
    fewer = selected(lines.filter(pl.col("segment") != "small 0"), grain="year")
    assert own_backtests(fewer)["small 1"] == 2


def test_a_ruling_in_a_tested_segment_moves_no_other(lines, results):
    name = shared_tests.sample(f"small {number}" for number in range(MANY_SEGMENTS))[0]
    ruling = {"segment": name, "kind": "payments", "on": "2023-06-01"}
    ruled = selected(lines, grain="year", selected={"breaks": [ruling]})
    both = ruled.to_frame().join(results.to_frame(), "segment")
    assert both.filter(pl.col("reserve") != pl.col("reserve_right"))["segment"].to_list() == [name]
