"""What the logarithm of a claim's reserve is regressed on. Each term has a normal prior.

All of them come from running totals of money, so the lines that make those up do not matter.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from granular.core.arrays import Bools, Floats
from granular.selected.projection.snapshots import Snapshots

SMALLEST = 1e-3
"""Of a mean claim. Smaller amounts would stretch the logarithms for nothing."""


class Term(NamedTuple):
    values: Floats
    deviation: float
    mean: float = 0.0


@dataclass(frozen=True)
class Terms:
    rows: Snapshots

    def of_payments(self, scale: float = 1.0) -> Iterator[Term]:
        """`scale` narrows the priors where case reserves tell most of the story."""
        age, paid, size = self._age, self._paid, self._size
        quiet, lumpy = self._quiet, self._lumpy
        yield from self._of_timing(scale)
        yield Term(paid, scale)
        yield from self._bends(paid, size * self._is_paid, (0.3, 0.6, 0.85), scale / 4)
        yield from (Term(paid * other, scale / 4) for other in (age, quiet))
        yield Term(lumpy * paid, scale)

    def of_case_reserves(self) -> Iterator[Term]:
        """Each size of estimate may be trusted in its own degree."""
        rows, is_held = self.rows, self.rows.case > 0
        logs = np.log(np.maximum(rows.case, SMALLEST))
        case = self._centred(logs, is_held)
        over_paid = (logs - np.log(np.maximum(rows.paid, SMALLEST))) * (is_held & self._is_paid)
        yield from self.of_payments(scale=0.5)
        yield from self._of_revisions()
        yield Term(case, 0.5, mean=0.8)
        yield from self._bends(case, np.sqrt(rows.case), (0.15, 0.4, 0.75), 0.25)
        yield from (Term(case * other, 0.15) for other in (self._age, self._is_paid))
        yield Term(~is_held * self._paid, 0.5)
        yield from (Term(np.maximum(side, 0), 0.25) for side in (over_paid, -1.5 - over_paid))

    def of_case_development(self) -> Iterator[Term]:
        """Nothing here knows a claim's size, so the reserve is in step with the case reserve."""
        case, incurred = self.rows.case, self.rows.case + self.rows.paid
        held = np.log(np.maximum(case / np.maximum(incurred, 1e-9), SMALLEST)) * (case > 0)
        yield from self._of_timing(scale=0.5)
        yield from self._of_revisions()
        yield Term(np.log(np.where(incurred > 0, incurred, 1)), 1e-4, mean=1.0)
        yield Term(held, 0.3, mean=1.0)
        yield from self._bends(held, np.sqrt(case), (0.15, 0.4), 0.25)
        yield Term(held * self._age, 0.25)

    def of_recoveries(self, reserves: Floats) -> Iterator[Term]:
        """They are a share of the cost, and mostly come once that is paid."""
        cost = np.maximum(self.rows.paid + reserves, SMALLEST)
        left = self._centred(reserves / cost)
        yield from (Term(np.ones(len(cost)), 10), Term(np.log(cost), 0.1, mean=1.0))
        yield from (Term(left, 1), Term(np.exp(-20 * reserves / cost), 1))
        yield from (Term(self._age, 0.5), Term(self._quiet, 0.5), Term(self._has_recovered, 2))

    def of_attributes(self, relativities: Floats) -> Iterator[Term]:
        """A claim's description matters most before its money has spoken."""
        yield Term(relativities, 0.5, mean=1.0)
        others = (self._age, self._paid, self._centred(self._is_paid))
        yield from (Term(relativities * other, 0.5) for other in others)

    def _of_timing(self, scale: float) -> Iterator[Term]:
        rows, is_paid = self.rows, self._is_paid
        age, quiet, everyone = self._age, self._quiet, np.ones(len(rows.claim))
        delay = self._centred(
            np.log1p((rows.claims.reported - rows.claims.occurred) / 10)[rows.claim]
        )
        yield from (Term(everyone, 10), Term(age, 1))
        yield from self._bends(age, self._size, (0.15, 0.4, 0.65, 0.85), scale / 2)
        yield from (Term(~is_paid * other, scale) for other in (everyone, age))
        yield Term(delay, 0.3 * scale)
        yield from self._bends(delay, everyone, (0.5, 0.85), scale / 6)
        yield from (Term(delay * other, scale / 6) for other in (age, is_paid))
        yield from (Term(quiet, scale), Term(quiet * age, scale / 2))
        yield from self._bends(quiet, is_paid, (0.4, 0.7, 0.9), scale / 2)
        yield Term(self._centred(self._time(rows.days_since(0.5)), is_paid), scale / 2)
        yield from (Term(self._lumpy * other, scale) for other in (everyone, age))
        yield Term(self._has_recovered, scale)

    def _of_revisions(self) -> Iterator[Term]:
        rows, is_bare = self.rows, (self.rows.case == 0) * 1.0
        yield from (Term(is_bare, 2), Term(is_bare * self._age, 2))
        yield Term(self._centred(self._time(rows.unrevised)), 0.15)
        yield Term(self._centred(rows.unrevised < rows.age), 0.25)

    @cached_property
    def _is_paid(self) -> Bools:
        return self.rows.paid > 0

    @cached_property
    def _has_recovered(self) -> Floats:
        return (self.rows.net_paid < 0.999 * self.rows.paid).astype(np.float64)

    @cached_property
    def _size(self) -> Floats:
        return np.sqrt(np.maximum(self.rows.paid, 0.3))

    @cached_property
    def _age(self) -> Floats:
        return self._centred(self._time(self.rows.age))

    @cached_property
    def _paid(self) -> Floats:
        return self._centred(np.log(np.maximum(self.rows.paid, SMALLEST)), self._is_paid)

    @cached_property
    def _quiet(self) -> Floats:
        return self._centred(self._time(self.rows.quiet), self._is_paid)

    @cached_property
    def _lumpy(self) -> Floats:
        return self._centred(self.rows.lumpiness, self._is_paid)

    def _time(self, days: Floats | np.ndarray) -> Floats:
        return np.log1p(days / max(self.rows.pace / 6, 5))

    def _centred(self, values: Floats | Bools, among: Bools | bool = True) -> Floats:
        """Zero outside `among`."""
        weights = self.rows.weight * among
        return (values - values @ weights / max(weights.sum(), 1e-9)) * among

    def _bends(
        self, values: Floats, weights: Floats | Bools, quantiles: Sequence[float], deviation: float
    ) -> Iterator[Term]:
        """Changes of slope, at quantiles by weight. Rows without weight stay zero."""
        lowest = values.min()
        grid = lowest + np.arange(201) * ((values.max() + 1e-9 - lowest) / 200)
        cell = np.searchsorted(grid[1:-1], values, "right")
        reached = np.zeros(len(grid))
        np.cumsum(np.bincount(cell, weights * self.rows.weight, 200) + 1e-12, out=reached[1:])
        knots = np.interp(np.multiply(quantiles, reached[-1]), reached, grid)
        for bend in np.maximum(values - knots[:, None], 0) * (weights > 0):
            yield Term(bend, deviation)
