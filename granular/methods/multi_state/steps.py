"""What claims did in each period of their lives, added up by age and state.

A claim's age counts from its report. Its state is its group of report delay, and the class of what
it had been paid when the period began; or else it is dormant.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from granular.core.arrays import MILLIONTHS, Bools, Floats, Ints
from granular.core.book import Book
from granular.core.histories import Histories, Measure

CLASS_LIMITS = (0.5, 0.75, 0.875)
"""Quantiles among the open claims of one age. Most of the money is in the upper ones."""
DORMANT = len(CLASS_LIMITS) + 1
"""The class of claims that have long been quiet. Many are finished, and were never closed."""
CLASSES = DORMANT + 1
USUAL_WAITS = 0.98
"""A claim is dormant once it has been quiet for longer than this share of waits for a payment."""
HALF_LIFE = 4.0
"""Experience of this many years ago counts half."""
CLAIMS_AT_A_TIME = 100_000


@dataclass(frozen=True)
class Steps:
    """The first three are weighted sums, by age, delay group and class."""

    claims: Floats
    paid: Floats
    stayed_open: Floats
    """With a last axis for the class in which the period ended."""
    events: Floats
    """By age, the plain number of steps with a payment or a closing."""
    waiting: Floats
    """The claims that are open now, by their next age, origin, delay group and class."""

    @classmethod
    def of(cls, book: Book, groups: Ints) -> Steps:
        claims = book.claims
        ages = int((np.minimum(claims.closed, claims.latest) - claims.reported).max()) + 1
        states = (int(groups[-1]) + 1, CLASSES)
        steps = cls(
            np.zeros((ages, *states)),
            np.zeros((ages, *states)),
            np.zeros((ages, *states, CLASSES)),
            np.zeros(ages),
            np.zeros((ages + 1, book.periods, *states)),
        )
        claims = replace(claims, claim_id=None, background=None)
        sample = _Lives.of(claims.thinned(CLAIMS_AT_A_TIME), book.measure)
        usual_wait = sample.longest_usual_wait()
        limits = sample.class_limits(ages, usual_wait)
        for first in range(0, len(claims), CLAIMS_AT_A_TIME):
            part = claims.part(first, first + CLAIMS_AT_A_TIME)
            lives = sample if len(part) == len(claims) else _Lives.of(part, book.measure)
            steps._add(part, lives, groups, limits, usual_wait)
        return steps

    def _add(
        self, claims: Histories, lives: _Lives, groups: Ints, limits: Floats, usual_wait: int
    ) -> None:
        by_amount = sum(lives.so_far > limit[lives.age] for limit in limits)
        after = np.where(lives.quiet > usual_wait, DORMANT, by_amount)
        before = np.where(lives.age > 0, np.roll(after, 1), 0)
        group = groups[claims.reported - claims.occurred][lives.claim]
        cell = np.ravel_multi_index((lives.age, group, before), self.claims.shape)
        ago = claims.latest - claims.reported[lives.claim] - lives.age
        years = np.arange(claims.latest + 1) / claims.calendar.grain.per_year
        weight = (0.5 ** (years / HALF_LIFE))[ago]
        _tally(self.claims, cell, weight)
        _tally(self.paid, cell, weight * lives.paid)
        _tally(self.stayed_open, cell * CLASSES + after, weight * lives.stays_open)
        _tally(self.events, lives.age, (lives.paid != 0) | ~lives.stays_open)
        place = (lives.age + 1, claims.occurred[lives.claim], group, after)
        is_waiting = lives.stays_open & (ago == 0)
        _tally(self.waiting, np.ravel_multi_index(place, self.waiting.shape), is_waiting)


@dataclass(frozen=True)
class _Lives:
    """An entry for each claim and each period in which it was seen open."""

    claim: Ints
    age: Ints
    paid: Floats
    so_far: Floats
    stays_open: Bools
    quiet: Ints
    """Periods since the last one with a payment, or since the report."""

    @classmethod
    def of(cls, claims: Histories, measure: Measure) -> _Lives:
        lengths = np.minimum(claims.closed, claims.latest) - claims.reported + 1
        starts = np.cumsum(lengths, dtype=np.int64) - lengths
        claim = np.repeat(np.arange(len(claims)), lengths)
        age = np.arange(len(claim)) - starts[claim]
        moves = claims.amounts(measure)
        entry = moves.spread(starts - claims.reported) + moves.period
        largest = np.abs(moves.amount).max(initial=1) * moves.sizes.max(initial=1)
        units = min(MILLIONTHS, 2.0**62 / largest)
        paid = np.bincount(entry, np.rint(moves.amount * units), len(claim))
        # In whole numbers, so that equal sums fall in one class. The running total may wrap.
        exact = paid.astype(np.int64)
        running = np.cumsum(exact)
        so_far = (running - (running - exact)[starts][claim]) / units
        stays_open = (age < lengths[claim] - 1) | claims.is_open[claim]
        entries = np.arange(len(claim))
        quiet = entries - np.maximum.accumulate(np.where((exact != 0) | (age == 0), entries, 0))
        return cls(claim, age, paid / units, so_far, stays_open, quiet)

    def longest_usual_wait(self) -> int:
        waits = self.quiet[:-1][(self.paid[1:] != 0) & (self.age[1:] > 0)]
        place = np.ceil(USUAL_WAITS * (len(waits) - 1))
        return int(np.searchsorted(np.bincount(waits).cumsum(), place, "right"))

    def class_limits(self, ages: int, usual_wait: int) -> Floats:
        """By limit and age. An age without an open claim has one class."""
        active = self.stays_open & (self.quiet <= usual_wait)
        age, so_far = self.age[active], self.so_far[active]
        sizes = np.bincount(age, minlength=ages)
        ranked = np.append(so_far[np.lexsort((so_far, age))], np.inf)
        place = np.cumsum(sizes) - sizes + np.outer(CLASS_LIMITS, sizes - 1).astype(np.int64)
        return ranked[np.where(sizes > 0, place, -1)]


def _tally(total: Floats, cell: Ints, weights: Floats | Bools) -> None:
    total += np.bincount(cell, weights, total.size).reshape(total.shape)
