import weakref
from datetime import date
from unittest.mock import patch

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import granular
from granular.bich.replicates import Replicates
from granular.claims.lines import build_histories
from granular.core.book import Book
from granular.selected import method as selected
from granular.settings.model import ValuationSettings
from granular.simulation import Handlers
from granular.valuation.run import Valuation
from granular.valuation.store import Slot, Store
from tests.granular.known_futures import END, eventful
from tests.support import steady_lines


def test_a_notebook_does_not_hold_the_replicates_of_every_segment():
    class Watcher(Store, Slot):
        def __init__(self):
            self.saved, self.alive = [], []

        def slot(self, *inputs):
            return self

        def load(self):
            self.alive.append(sum(replicates() is not None for replicates in self.saved))

        def save(self, result, seconds=0):
            if isinstance(result, Replicates):
                self.saved.append(weakref.ref(result))

    as_of, watcher = date(2024, 12, 31), Watcher()
    lines = pl.concat(steady_lines(date(2020, 1, 1), as_of, segment=name) for name in "abcde")
    plan = ValuationSettings(methods=["chain_ladder"], replicates=8).plan(as_of)
    valuation = Valuation(plan, store=watcher)
    valuation.add_books(valuation.open_books(build_histories(lines, as_of).histories))
    valuation.fit_methods()
    valuation.bootstrap()
    assert len(watcher.saved) == 5
    assert max(watcher.alive) <= 1


@pytest.mark.parametrize(
    ("overridden", "ranges"), [([], 1), (["incurred"], 1), (["paid", "incurred"], 2)]
)
def test_selected_is_fitted_once_for_paid_and_incurred(overridden, ranges):
    """Overrides that clash give each measure its own reserve, and so its own range."""
    lines = eventful(handlers=Handlers(), claims=600)
    override = {"reason": "To try it.", "segment": "x", "origin": 2024, "reserve": 9e4}
    overrides = [override | {"measure": measure} for measure in overridden]
    given = {"as_of": END, "grain": "year", "methods": "selected", "replicates": 16}
    given["selected"] = {"overrides": overrides}
    with (
        patch.object(selected, "reserved", wraps=selected.reserved) as fits,
        patch.object(selected, "full_range", wraps=selected.full_range) as drawn,
    ):
        both = granular.reserve(lines, measures=["incurred", "paid"], **given)
    assert (fits.call_count, drawn.call_count) == (1, ranges)
    alone = granular.reserve(lines, measures="incurred", **given)
    assert ("overrides" in alone.tables) == bool(overridden)
    # A run of both measures has the claims' estimates only in paid.
    by_measure = {name for name in alone.tables if "measure" in alone.table(name)}
    for name in by_measure - {"claim_estimates"}:
        expected = alone.table(name)
        found = both.table(name).filter(pl.col("measure").ne_missing("paid"))
        assert_frame_equal(found.select(expected.columns), expected, check_exact=True)


@pytest.mark.parametrize(
    ("method", "first", "lenders"),
    [("chain_ladder", 2021, 0), ("selected", 2021, 2), ("chain_ladder", 2024, 2)],
)
def test_peers_are_worked_out_only_for_a_method_that_borrows_or_a_thin_book(method, first, lenders):
    starts = {"a": date(2021, 1, 1), "b": date(first, 10, 1)}
    lines = pl.concat(steady_lines(day, END, segment=name) for name, day in starts.items())
    with patch.object(Book, "as_peer", autospec=True, side_effect=Book.as_peer) as lent:
        granular.reserve(lines, as_of=END, methods=method, replicates=0)
    assert lent.call_count == lenders
