"""The reserve of each open claim: from its payments, and in two ways from its case reserve."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from granular.core.arrays import Floats, Ints, sum_by
from granular.core.findings import NotApplicable
from granular.selected.projection.regression import Regression
from granular.selected.projection.relativities import Relativities, Worth, deviances
from granular.selected.projection.snapshots import Snapshots
from granular.selected.projection.terms import Term, Terms

FEWEST_ENDED = 10
"""With fewer claims followed to their end, nothing is learnt."""
HALF_LEARNT = 30
"""With so many, what is learnt of case reserves counts as much as their face value."""
NO_GAIN, FULL_GAIN = 0.02, 0.12
"""Shares of the deviance by payments alone. Between them, case reserves are trusted in part."""
TESTED = 0.75
"""Until this share of the outcomes is known, a small gain is no proof against case reserves."""
FORMULA_VALUES, FORMULA_SHARE = 5, 0.8
"""If so few amounts cover this share of the open claims, those come from a formula."""


@dataclass(frozen=True)
class Projection:
    rows: Snapshots
    attributes: tuple[str, ...] = ()

    def by_payments(self) -> Floats:
        return self._net(self._by_payments[0], self._of_all)

    def by_case_reserves(self) -> Floats:
        return self._net(self._by_case_reserves[0], self._of_case)

    def by_case_development(self) -> Floats:
        terms = [*self._terms.of_case_development()]
        if (relativities := self._by_case_reserves[1]) is not None and relativities.logs.any():
            terms += self._terms.of_attributes(relativities.logs)
        return self._net(self._of_case.reserves(terms, 1.0, self.rows.case), self._of_case)

    def at_face_value(self) -> Floats:
        return self.rows.by_claim(self.rows.case)

    def of_snapshots(self) -> tuple[Floats, Ints]:
        """Each reserve before recoveries, much as in the blend; and those to learn from."""
        alone = self._by_payments[0]
        if self.rows.claims.case_changes is None or not (self.trust and self.learning):
            return alone, self._of_all.learnt
        informed = self._by_case_reserves[0]
        return self.trust * informed + (1 - self.trust) * alone, self._of_case.learnt

    @cached_property
    def learning(self) -> float:
        """From 0 to 1, how much the book has seen of what becomes of case reserves."""
        rows, ended = self.rows, _ended(self._of_case)
        if ended < FEWEST_ENDED:
            return 0.0
        followed = (rows.claims.latest - rows.day[self._of_case.learnt].min()) / rows.pace
        return float(ended / (ended + HALF_LEARNT) * np.clip(1.5 * followed - 0.5, 0, 1))

    @cached_property
    def gain(self) -> float:
        """The share of the error by payments alone that the case reserves take away."""
        if not self.learning:
            return 0.0
        regression, informed = self._of_case, self._by_case_reserves[0]
        alone, today = self._by_payments[0], self.rows.is_today
        alone = alone * informed[today].sum() / (alone[today].sum() + 1e-9)
        # Claims that are still open have only the two estimates to go by, and neither is favoured.
        outcomes = self.rows.went_on_to_cost((alone + informed) / 2)[regression.learnt]
        before, after = (
            deviances(outcomes, own[regression.learnt], regression.weights).sum()
            for own in (alone, informed)
        )
        return float(1 - after / max(before, 1e-9))

    @cached_property
    def trust(self) -> float:
        """From 0 for a formula to 1. Where the book has shown little, handlers are believed."""
        if self.is_formula or not self.rows.case[self.rows.is_today].any():
            return 0.0
        shown = np.clip((self.gain - NO_GAIN) / (FULL_GAIN - NO_GAIN), 0, 1)
        doubt = np.clip((TESTED - self.learning * self._run_off) / (TESTED / 2), 0, 1)
        return float(shown + (1 - shown) * doubt * (0.7 + 0.3 * self.learning))

    @cached_property
    def _run_off(self) -> float:
        """The share of what the claims went on to cost that has been paid by now."""
        regression, rows = self._of_case, self.rows
        paid, whole = (
            regression.weights @ rows.went_on_to_cost(own)[regression.learnt]
            for own in (0 * rows.case, rows.case)
        )
        return float(np.clip(paid / max(float(whole), 1e-9), 0, 1))

    @cached_property
    def is_formula(self) -> bool:
        held = self.rows.case[self.rows.is_today]
        held = held[held > 0]
        counts = np.sort(np.unique(held.round(6), return_counts=True)[1])
        is_uniform = (
            counts[-FORMULA_VALUES:].sum() >= FORMULA_SHARE * len(held) > 4 * FORMULA_VALUES
        )
        return bool(is_uniform and self.gain < FULL_GAIN)

    @property
    def has_all_case_reserves(self) -> bool:
        """Whether they were kept from about the start of the book."""
        first, since = self.rows.day.min(), self._of_case.since or 0
        return bool(since - first <= 0.1 * (self.rows.claims.latest - first))

    def worths(self, with_case_reserves: bool) -> tuple[Worth, ...]:
        has_both = with_case_reserves and self.learning
        relativities = (self._by_case_reserves if has_both else self._by_payments)[1]
        return () if relativities is None else relativities.worths

    @cached_property
    def _terms(self) -> Terms:
        return Terms(self.rows)

    @cached_property
    def _by_payments(self) -> tuple[Floats, Relativities | None]:
        return self._fitted(self._of_all, self._terms.of_payments(), 1.3, None)

    @cached_property
    def _by_case_reserves(self) -> tuple[Floats, Relativities | None]:
        return self._fitted(self._of_case, self._terms.of_case_reserves(), 1.25, self.rows.case)

    @cached_property
    def _of_all(self) -> Regression:
        return Regression(self.rows)

    @cached_property
    def _of_case(self) -> Regression:
        """Many systems keep only the latest case reserves, or began to keep them late."""
        rows = self.rows
        days, date = np.unique(rows.day, return_inverse=True)
        held = sum_by(date, rows.case > 0) / np.bincount(date)
        # A bulk release must not pass for the start, so it is the first such date that counts.
        return Regression(rows, int(days[np.argmax(held >= 0.75 * held[-3:].max())]))

    def _net(self, reserves: Floats, regression: Regression) -> Floats:
        """By claim. Recoveries are fitted apart, since a log link cannot go below zero."""
        if (recovered := self.rows.recovered)[regression.learnt].any():
            back = regression.reserves(self._terms.of_recoveries(reserves), 1.3, followed=recovered)
            reserves = reserves - np.minimum(back, np.maximum(self.rows.net_paid + reserves, 0))
        return self.rows.by_claim(reserves)

    def _fitted(
        self, regression: Regression, terms: Iterable[Term], power: float, face: Floats | None
    ) -> tuple[Floats, Relativities | None]:
        if _ended(regression) < FEWEST_ENDED:
            raise NotApplicable(
                f"It needs {FEWEST_ENDED} claims that were seen open and then ended."
            )
        if self.rows.claims.latest - self.rows.day[regression.learnt].min() < self.rows.pace / 3:
            raise NotApplicable(
                "Open claims have been followed for too small a part of their lives."
            )
        terms = list(terms)
        reserves = regression.reserves(terms, power, face)
        if not self.attributes:
            return reserves, None
        relativities = Relativities.of(regression, reserves, self.attributes)
        if relativities.logs.any():
            terms += self._terms.of_attributes(relativities.logs)
            reserves = regression.reserves(terms, power, face)
        return reserves, relativities


def _ended(regression: Regression) -> int:
    rows, learnt = regression.rows, regression.learnt
    return len(np.unique(rows.claim[learnt][rows.today[learnt] < 0]))
