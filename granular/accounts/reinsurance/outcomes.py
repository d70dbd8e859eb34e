"""What claims may yet cost, as scenarios that are drawn again whenever they are needed.

There are `LOTS` scenarios. Over all of them, each claim takes every value of its table just once,
so its mean in any layer has no error of simulation. The order is the claim's own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from granular.core.arrays import Floats, Ints

LOTS = 1009
"""A prime, so that steps of any length pass through every lot."""

_SHUFFLED = np.random.default_rng(LOTS).permutation(LOTS)


def table_of(values: Floats, weights: Floats) -> Floats:
    """The means of `LOTS` equally likely slices of a distribution, from the lowest up."""
    order = np.argsort(values, kind="stable")
    values, weights = values[order], weights[order] / weights.sum()
    chance, money = (np.append(0, np.cumsum(own)) for own in (weights, weights * values))
    return np.diff(np.interp(np.linspace(0, 1, LOTS + 1), chance, money)) * LOTS


def lognormal_table(deviation: float) -> Floats:
    """With a mean of 1."""
    return np.diff(ndtr(ndtri(np.linspace(0, 1, LOTS + 1)) - deviation)) * LOTS


@dataclass(frozen=True)
class Outcomes:
    """For each of some claims, its expected further cost times a value from a table."""

    mean: Floats
    table: Ints
    tables: Floats
    """Each has a mean of 1."""

    @classmethod
    def certain(cls, mean: Floats) -> Outcomes:
        return cls(mean, np.zeros(len(mean), np.int64), np.ones((1, LOTS)))

    @classmethod
    def concat(cls, parts: Sequence[Outcomes]) -> Outcomes:
        before = np.cumsum([0, *(len(part.tables) for part in parts)])
        return cls(
            np.concatenate([part.mean for part in parts]),
            np.concatenate([part.table + own for part, own in zip(parts, before, strict=False)]),
            np.concatenate([part.tables for part in parts]),
        )

    def take(self, claims: Ints | slice) -> Outcomes:
        return Outcomes(self.mean[claims], self.table[claims], self.tables)

    @property
    def highest(self) -> Floats:
        ends = self.tables[:, [0, -1]][self.table] * self.mean[:, None]
        return ends.max(axis=1)

    def drawn(self, keys: Ints, lots: Ints) -> Floats:
        """By claim and scenario. `lots` has a row for each claim, or one for all."""
        start, step = np.divmod(keys[:, None], LOTS - 1)
        place = _SHUFFLED[(start + (step + 1) * lots) % LOTS]
        return self.mean[:, None] * self.tables[self.table[:, None], place]


def keys_for(claims: int, rng: np.random.Generator) -> Ints:
    """Each gives a claim its order of the lots."""
    return rng.integers(LOTS * (LOTS - 1), size=claims, dtype=np.int32)


@dataclass(frozen=True)
class ClaimOutcomes:
    """Of one book."""

    reported: Outcomes
    """For each of its claims, closed ones too."""
    unreported: Outcomes
    """For each origin, one claim that is still to be reported."""
