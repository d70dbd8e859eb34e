"""A sample of the random extracts that benchmarks/deliveries.py counts in hundreds."""

import pytest

from tests.pipelines.ingest.generator.faults import FAULTS
from tests.pipelines.ingest.generator.trials import Outcome, trial


@pytest.mark.parametrize("seed", range(10))
def test_a_clean_extract_gives_the_true_figures(tmp_path, seed):
    found = trial(tmp_path, seed)
    assert found.outcome is Outcome.TRUE, found.account


@pytest.mark.parametrize(("seed", "fault"), list(enumerate(FAULTS)))
def test_a_fault_is_named_and_its_cure_gives_the_true_figures(tmp_path, seed, fault):
    found = trial(tmp_path, seed, fault)
    assert found.outcome is Outcome.STOP, found.account
