"""What an open claim will still cost, learnt from what claims like it went on to cost.

A snapshot's outcome is what was paid while it was followed, plus the claim's own reserve at the end
of that time. So the latest experience counts, and not only that of claims closed long ago. The
regression has a log link and a Tweedie variance, and is repeated until it agrees with itself.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import log, sqrt

import numpy as np

from granular.core.arrays import Bools, Floats, Ints
from granular.core.matrices import solve_positive
from granular.core.periods import DAYS_A_YEAR
from granular.selected.projection.snapshots import Snapshots, closings
from granular.selected.projection.terms import Term

HALF_LIFE = 6.0
"""Experience of this many years ago counts half."""
CAUTION = 3.0
"""How much more the priors count than the spread of the claims alone would suggest."""
FEW_ENDINGS = 5
"""An age that only so many claims have been seen to outlive is half unknown."""
LEAST_ENDING, LEAST_DORMANT_ENDING = 0.3, 0.5
"""Yearly rates at which the oldest and the dormant claims end, even if none is seen to."""
LONGEST_TERM = 0.6
"""Of the book's age. With a year more, it bounds the mean wait for what is reserved."""
MOST_ROUNDS, FRESH_ROUNDS = 16, (0, 1, 2, 3, 5, 9)
"""The information matrix is dear, and soon settles. It is worked out in these rounds only."""


@dataclass(frozen=True)
class Regression:
    """On the snapshots that have a future to learn from."""

    rows: Snapshots
    since: int | None = None
    """The first day that is learnt from."""

    @cached_property
    def learnt(self) -> Ints:
        rows = self.rows
        is_late_enough = True if self.since is None else rows.day >= self.since
        return np.flatnonzero(~rows.is_today & (rows.weight > 0) & is_late_enough)

    @cached_property
    def weights(self) -> Floats:
        years = (self.rows.claims.latest - self.rows.day[self.learnt]) / DAYS_A_YEAR
        return self.rows.weight[self.learnt] * 0.5 ** (years / HALF_LIFE)

    def outcomes(self, reserves: Floats) -> Floats:
        """For the rows that are learnt from, given every row's reserve."""
        return self.rows.followed[self.learnt] + self._carried(reserves)

    def reserves(
        self,
        terms: Iterable[Term],
        power: float,
        face: Floats | None = None,
        followed: Floats | None = None,
    ) -> Floats:
        """For every row. At ages that the book knows nothing of, a claim is worth its `face`.

        The first term is the constant. `followed` is an outcome in place of the rows' payments.
        """
        values, deviations, means = zip(*terms, strict=True)
        design, learnt = np.array(values, dtype=np.float64), self.learnt
        own = design.take(learnt, axis=1)
        if len(learnt):
            np.maximum(design, own.min(axis=1)[:, None], out=design)
            np.minimum(design, own.max(axis=1)[:, None], out=design)
        unknown = 0.0 if face is None else self._unknown
        given = np.zeros(len(self._unknown)) if face is None else unknown * face * ~self._is_dormant
        seen = (self.rows.followed if followed is None else followed)[learnt] + self._carried(given)
        largest = self.rows.paid if face is None else self.rows.paid + face
        highest = np.log(2 * max(largest.max(), seen.max(initial=1)))
        prior, precision = np.array(means), np.array(deviations) ** -2.0
        coefficients, dispersion = prior.copy(), 20.0
        coefficients[0] = np.log(max(self.weights @ seen / self.weights.sum(), 0.01))

        logs, successor = coefficients @ design, self._successor
        inherited = self._carried(np.ones(len(logs)) - unknown)
        slowest = self._years / self._longest_term

        def fitted() -> Floats:
            return np.exp(np.minimum(np.maximum(logs, -20), highest))

        def imbalance(reserves: Floats, weights: Floats) -> float:
            """The factor by which all reserves must rise to explain what was seen."""
            carried = reserves[successor] * inherited
            explained, least = weights @ (reserves[learnt] - carried), weights @ (carried * slowest)
            return float(weights @ seen / max(float(explained), float(least), 1e-9))

        for number in range(MOST_ROUNDS):
            reserves = fitted()
            mean = reserves[learnt]
            target = seen + reserves[successor] * inherited if number else seen
            weights = self.weights * (mean + 0.1) ** (1 - power)
            surprise = weights * (target - mean)
            if number == 3:
                dispersion = CAUTION * self._dispersion(surprise, float(weights @ mean))
            if number in FRESH_ROUNDS:
                curvature = weights * ((2 - power) * mean + (power - 1) * np.maximum(target, 0))
                root = own * np.sqrt(curvature)
                information = root @ root.T + np.diag(dispersion * precision)
            pull = own @ surprise - dispersion * precision * (coefficients - prior)
            step = solve_positive(information, pull)
            change = step @ design
            size = sqrt(change[learnt] ** 2 @ mean / mean.sum())
            coefficients += step / max(1.5 * size, 1)
            logs += change / max(1.5 * size, 1)
            if number > 2:
                rise = log(min(max(imbalance(fitted(), weights), 0.7), 1.4))
                coefficients[0] += rise
                logs += rise
            if size < 3e-3 and number > 3:
                break
        reserves = fitted()
        reserves *= min(max(imbalance(reserves, self.weights), 0.5), 2)
        return reserves * (1 - unknown) + given

    def _dispersion(self, surprise: Floats, expected: float) -> float:
        """A claim's rows rise and fall together, so the claim is the unit of evidence."""
        by_claim = np.bincount(self.rows.claim[self.learnt], surprise)
        return max(float(by_claim @ by_claim / max(expected, 1e-9)), 1e-3)

    def _carried(self, reserves: Floats) -> Floats:
        return reserves[self._successor] * self._lasting

    @cached_property
    def _years(self) -> Floats:
        return (self.rows.then - self.rows.day)[self.learnt] / DAYS_A_YEAR

    @cached_property
    def _longest_term(self) -> float:
        """In years. A short history cannot tell a very slow run-off from one that never ends."""
        claims = self.rows.claims
        return 1 + LONGEST_TERM * float(claims.latest - claims.reported.min()) / DAYS_A_YEAR

    @cached_property
    def _successor(self) -> Ints:
        return self.rows.successor[self.learnt]

    @cached_property
    def _is_dormant(self) -> Bools:
        rows = self.rows
        still = (
            rows.quiet
            if rows.claims.case_changes is None
            else np.minimum(rows.quiet, rows.unrevised)
        )
        return still > rows.dormant_after

    @cached_property
    def _unknown(self) -> Floats:
        """From 0 to 1, how little is known of claims that are as old as each row's."""
        rows, claims = self.rows, self.rows.claims
        last_paid = claims.payments.last_periods(claims.reported)
        is_faded = claims.latest - last_paid > rows.dormant_after
        lives = np.where(claims.is_open, last_paid, closings(claims)) - claims.reported
        lives = np.sort(lives[~claims.is_open | is_faded])
        return FEW_ENDINGS / (FEW_ENDINGS + len(lives) - np.searchsorted(lives, rows.age))

    @cached_property
    def _lasting(self) -> Floats:
        """The share of its successor's reserve that a row inherits.

        Claims that never end would make any reserve agree with itself, so they are made to fade.
        """
        rows, learnt, successor = self.rows, self.learnt, self._successor
        years, stays = self._years, successor >= 0
        is_dormant, unknown = self._is_dormant, self._unknown
        wakes = np.where(stays, ~is_dormant[successor], ~rows.claims.is_open[rows.claim[learnt]])
        waking = (is_dormant[learnt] @ (wakes * 1.0) + 1) / (is_dormant[learnt] @ years + 1)
        ending = (unknown[learnt] @ ~stays + LEAST_ENDING) / (unknown[learnt] @ years + 1)
        fading = unknown[successor] * max(LEAST_ENDING - float(ending), 0)
        fading += is_dormant[successor] * max(LEAST_DORMANT_ENDING - float(waking), 0)
        return np.where(stays, np.exp(-fading * years), 0.0)
