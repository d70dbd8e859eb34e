"""Whether later origins' claims are reported or closed sooner: log-rank tests for trend.

A claim is compared only with those of its stratum that could have done the same by now, so that
neither open claims nor unreported ones bias a test.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import erfc, sqrt

import numpy as np

from granular.claims.strata import Strata
from granular.core.arrays import Bools, Floats, Ints, ratio
from granular.core.histories import Histories


@dataclass(frozen=True)
class Trend:
    yearly: float
    """The change in the odds of the event with each year of origin, as a logarithm."""
    p_value: float


@dataclass(frozen=True)
class Timings:
    """For each claim. `waited` counts the periods from its origin to the valuation date."""

    stratum: Ints
    waited: Ints
    delay: Ints
    age: Ints
    """From its report to its closing, or to the valuation date."""
    closed: Bools
    per_year: float

    @classmethod
    def of(cls, parts: Sequence[Histories], strata: Strata) -> Timings:
        return cls(
            np.concatenate([strata.numbers(part) for part in parts]),
            np.concatenate([part.latest - part.occurred for part in parts]),
            np.concatenate([part.reported - part.occurred for part in parts]),
            np.concatenate([np.minimum(p.closed, p.latest) - p.reported for p in parts]),
            np.concatenate([~part.is_open for part in parts]),
            parts[0].calendar.grain.per_year,
        )

    def settlement(self) -> Trend | None:
        """Of closing, among the claims of one report delay that have reached the same age."""
        return self._trend(self._closings)

    def late_reporting(self) -> Trend | None:
        """Of having a certain delay, among the claims reported by then in origins that old.

        A delay weighs as much as the number of origins that have yet to reach it.
        """
        return self._trend(self._reports)

    def _trend(self, score_of: Callable[[Bools], Floats]) -> Trend | None:
        """None where there is nothing to test, as when all claims behave alike."""
        strata = np.flatnonzero(np.bincount(self.stratum))
        score, slope, variance = np.sum([score_of(self.stratum == v) for v in strata], axis=0)
        if variance < 1e-6:
            return None
        return Trend(float(-self.per_year * score / slope), erfc(abs(score) / sqrt(2 * variance)))

    def _closings(self, own: Bools) -> Floats:
        waited, closed, ages = self.waited[own] * 1.0, self.closed[own], int(self.age.max()) + 1
        cell = self.delay[own].astype(np.int64) * ages + self.age[own]
        size = (int(self.delay.max()) + 1) * ages
        leaving = np.reshape([np.bincount(cell, waited**k, size) for k in range(3)], (3, -1, ages))
        at_risk = np.cumsum(leaving[:, :, ::-1], axis=2)[:, :, ::-1].reshape(3, -1)
        events = np.array(
            [np.bincount(cell[closed], waited[closed] ** k, size) for k in range(2)], float
        )
        return _score(at_risk, events, np.ones(size))

    def _reports(self, own: Bools) -> Floats:
        waited, delay = self.waited[own], self.delay[own]
        size = int(waited.max()) + 2
        powers = [waited.astype(float) ** k for k in range(3)]
        changes = [np.bincount(delay, x, size) - np.bincount(waited + 1, x, size) for x in powers]
        at_risk = np.cumsum(changes, axis=1, dtype=float)
        events = np.array([np.bincount(delay, x, size) for x in powers[:2]], float)
        return _score(at_risk, events, np.arange(size, dtype=float))


def _score(at_risk: Floats, events: Floats, weights: Floats) -> Floats:
    """How far the events' sum of `waited` is from chance, its slope in a trend, and its variance.

    Row k of `at_risk` and `events` holds each risk set's sum of `waited` to the power k.
    """
    claims = at_risk[0]
    mean = ratio(at_risk[1], claims)
    spread = ratio(at_risk[2], claims) - mean**2
    variance = spread * ratio(events[0] * (claims - events[0]), claims - 1)
    excess = events[1] - events[0] * mean
    return np.sum(weights * np.array([excess, variance, weights * variance]), axis=1)
