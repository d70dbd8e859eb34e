import weakref
from datetime import date

import polars as pl

from granular.claims.lines import build_histories
from granular.settings.model import ValuationSettings
from granular.valuation.run import Valuation
from tests.support import steady_lines


def test_a_notebook_does_not_hold_the_replicates_of_every_segment():
    class Watcher:
        def __init__(self):
            self.saved, self.alive = [], []

        def load(self, book, batch):
            self.alive.append(sum(replicates() is not None for replicates in self.saved))

        def save(self, book, replicates):
            self.saved.append(weakref.ref(replicates))

    as_of, watcher = date(2024, 12, 31), Watcher()
    lines = pl.concat(steady_lines(date(2020, 1, 1), as_of, segment=name) for name in "abcde")
    plan = ValuationSettings(methods=["chain_ladder"], replicates=8).plan(as_of)
    valuation = Valuation(plan)
    valuation.add_books(valuation.open_books(build_histories(lines, as_of).histories))
    valuation.fit_methods()
    valuation.bootstrap(watcher)
    assert len(watcher.saved) == 5
    assert max(watcher.alive) <= 1
