"""What claims' attributes say of their reserves, beyond what their money has already said.

A value's relativity is what its claims went on to cost over what was expected of them, drawn
towards 1 by credibility. No claim's own outcome enters its relativity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from granular.claims.attributes import FIRST_LABEL
from granular.core.arrays import Bools, Floats, Ints, ratio, sum_by
from granular.selected.projection.regression import Regression
from granular.selected.projection.snapshots import lots

FOLDS = 5
MOST_VALUES, BANDS = 12, 8
"""A number with more values is taken in bands."""
DOUBTFUL, CERTAIN = 1.5, 3.5
"""In standard deviations of the gain. Between them, an attribute is used in part."""
MOST_SHIFT = 0.25
"""By how much a value's share of the open claims may have risen of late."""


@dataclass(frozen=True)
class Worth:
    name: str
    gain: float
    """The share of the deviance of later claims that it explains, when learnt from earlier ones."""
    use: float
    """From 0 to 1."""
    is_hindsight: bool = False
    """Whether its values seem to be filled in as claims end."""


@dataclass(frozen=True)
class Relativities:
    logs: Floats
    """For each row."""
    worths: tuple[Worth, ...]

    @classmethod
    def of(cls, regression: Regression, reserves: Floats, names: tuple[str, ...]) -> Relativities:
        """Each attribute in turn explains what those before it leave."""
        rows, logs, worths = regression.rows, np.zeros(len(reserves)), []
        weights = np.zeros(len(reserves))
        weights[regression.learnt] = regression.weights
        outcomes, fold = rows.went_on_to_cost(reserves), (lots(rows.claims) * FOLDS).astype(int)
        for name in names:
            level = _levels(rows.attribute(name))
            if _is_hindsight(regression, level):
                worths.append(Worth(name, 0.0, 0.0, is_hindsight=True))
                continue
            test = _Test(
                rows.claim, level, weights, np.maximum(outcomes, 0), reserves * np.exp(logs)
            )
            gain, score = test.out_of_time(rows.claims.reported[rows.claim])
            use = float(np.clip((score - DOUBTFUL) / (CERTAIN - DOUBTFUL), 0, 1))
            worths.append(Worth(name, gain, use))
            for own in (fold[rows.claim] == number for number in range(FOLDS) if use):
                logs[own] += use * np.log(test.relativities(~own))[level[own]]
        return cls(logs, tuple(worths))


@dataclass(frozen=True)
class _Test:
    claim: Ints
    level: Ints
    weights: Floats
    outcomes: Floats
    expected: Floats

    def relativities(self, chosen: Bools) -> Floats:
        """By level. A claim's rows rise and fall together, so the claim is the unit of evidence."""
        weights, size = self.weights * chosen, self.level.max() + 1
        actual, expected = weights * self.outcomes, weights * self.expected
        expected *= actual.sum() / max(expected.sum(), 1e-9)
        excess, volume = (sum_by(self.level, own, size) for own in (actual - expected, expected))
        left = sum_by(self.claim, actual - expected * (1 + ratio(excess, volume))[self.level])
        within, total = left @ left / max(volume.sum(), 1e-9), max(volume.sum(), 1e-9)
        seen = ratio(excess**2, volume).sum() - (np.count_nonzero(volume) - 1) * within
        between = max(seen / max(total - volume @ volume / total, 1e-9), 1e-4)
        return np.clip(1 + excess / (volume + within / between + 1e-9), 0.02, 50)

    def out_of_time(self, reported: Ints) -> tuple[float, float]:
        """The share of the later claims' deviance that the earlier ones explain, and its score."""
        is_learnt = self.weights > 0
        if not is_learnt.any():
            return 0.0, 0.0
        is_early = reported <= np.median(reported[is_learnt])
        weights, better = self.weights * ~is_early, self.relativities(is_early)[self.level]
        before, after = (
            deviances(self.outcomes, own, weights)
            for own in (self.expected, self.expected * better)
        )
        gains = sum_by(self.claim, before - after)
        return gains.sum() / max(before.sum(), 1e-9), gains.sum() / (np.linalg.norm(gains) + 1e-9)


def deviances(outcomes: Floats, expected: Floats, weights: Floats) -> Floats:
    """Tweedie's, with power 1.5, once the expected amounts are brought to the right total."""
    outcomes = np.maximum(outcomes, 0)
    expected = expected + 0.02 * (weights @ expected) / max(weights.sum(), 1e-9) + 1e-9
    expected = expected * (weights @ outcomes + 1e-9) / (weights @ expected + 1e-9)
    return weights * (np.sqrt(outcomes) - np.sqrt(expected)) ** 2 / np.sqrt(expected)


def _levels(values: Floats) -> Ints:
    """Gaps and each text are levels of their own."""
    is_number = values < FIRST_LABEL
    if len(np.unique(numbers := values[is_number])) > MOST_VALUES:
        edges = np.quantile(numbers, np.arange(1, BANDS) / BANDS)
        values = np.where(is_number, np.searchsorted(edges, values), values)
    return np.unique(values, return_inverse=True)[1]


def _is_hindsight(regression: Regression, level: Ints) -> bool:
    """An extract repeats a claim's last value on all its lines. Open claims then lack theirs."""
    rows, size = regression.rows, level.max() + 1
    past = np.unique(rows.day[regression.learnt])
    if not len(past) or not rows.is_today.any():
        return False
    earlier = past[max(int(np.searchsorted(past, rows.claims.latest - 2 * rows.pace)) - 1, 0)]
    today = np.bincount(level[rows.is_today], minlength=size)
    before = sum_by(level, rows.weight * (rows.day == earlier), size)
    rise = today / today.sum() - before / before.sum()
    return bool(rise.max() > MOST_SHIFT + 1.5 / np.sqrt(min(today.sum(), before.sum())))
