"""The excess over a threshold, reserved apart."""

import pytest

from granular.adjustments.large_claims import capped
from granular.core.periods import Grain
from granular.methods.adjusted import Adjusted
from granular.methods.chain_ladder import ChainLadder
from tests.granular.known_futures import END
from tests.support import book_of, lines_of


def test_a_claim_is_capped_by_what_it_has_cost_so_far():
    amounts = [("2022", 60), ("2023", 70), ("2024", -50)]
    lines = lines_of(*(f"a,2022-01-01,2022-01-01,,{y}-06-01,{x},x" for y, x in amounts))
    assert capped(book_of(lines, END, Grain.YEAR), 100).triangle.values[0].tolist() == [60, 40, -20]


def test_one_large_claim_is_not_multiplied_by_its_origins_factor():
    """Capped at 100, both origins' ultimates are 300. The old one later had 60 more."""
    lines = lines_of(
        "a,2023-01-01,2023-01-01,,2023-06-01,100,x",
        "a,2023-01-01,2023-01-01,,2024-06-01,60,x",
        "b,2023-01-01,2023-01-01,,2024-06-01,100,x",
        "c,2023-01-01,2023-01-01,,2024-06-01,100,x",
        "d,2024-01-01,2024-01-01,,2024-06-01,5000,x",
    )
    forecast = Adjusted(ChainLadder(), large_claims=100).forecast(book_of(lines, END, Grain.YEAR))
    assert forecast.reserves == pytest.approx([0, 200 + 60])


def test_a_tail_factor_also_covers_the_excess():
    lines = lines_of(
        "a,2023-01-01,2023-01-01,,2023-06-01,1000,x", "b,2024-01-01,2024-01-01,,2024-06-01,50,x"
    )
    method = Adjusted(ChainLadder(tail=1.1), large_claims=100)
    assert method.forecast(book_of(lines, END, Grain.YEAR)).reserves == pytest.approx([100, 5])
