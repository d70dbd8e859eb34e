"""Whether the book's triangle could have been drawn from its history (Rosenlund 2012, 6.2).

The paper measures each replicate against the mean triangle of the history it was drawn from. The
real book has no such luck: its history is one sample, and may hold some of the book's own claims.
So each replicate here is measured against a history of its own, made in the same way.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from granular.arrays import Floats, ratio
from granular.findings import Finding, info, warning
from granular.triangle import Triangle
from granular.uncertainty.bich.history import History
from granular.uncertainty.bich.sampler import Quota, Sampler

ROUNDS, SIZE = 8, 48
LEVEL = 0.05
ROUNDING = 1e-9


@dataclass(frozen=True)
class Similarity:
    distance: float
    """ρ between the book's triangle and the mean one."""
    by_chance: Floats
    """The same for each replicate."""

    @classmethod
    def test(
        cls, triangle: Triangle, history: History, sampler: Sampler, rng: np.random.Generator
    ) -> Similarity:
        sampler, observed = sampler.unmatched(), triangle.observed
        mean = sampler.expected_square()[:, :-1] * observed
        by_chance = []
        for _ in range(ROUNDS):
            triangles, means = _books_and_their_means(history, sampler, rng)
            by_chance.append(distance(triangles * observed, means * observed))
        return cls(float(distance(triangle.values, mean)), np.concatenate(by_chance))

    @property
    def p_value(self) -> float:
        as_far = int(np.sum(self.by_chance >= self.distance - ROUNDING))
        return (as_far + 1) / (len(self.by_chance) + 1)

    @property
    def similar(self) -> bool:
        return self.p_value > LEVEL

    def findings(self) -> Iterator[Finding]:
        figures = (
            f"The triangle lies at ρ = {self.distance:.3g} from its history's, and chance gives "
            f"up to {np.quantile(self.by_chance, 1 - LEVEL):.3g} in 19 books of 20"
        )
        if self.similar:
            yield info("bich_similar", f"{figures}.", self.p_value)
        else:
            message = (
                f"Past claims do not develop like current ones; treat this range with care. "
                f"{figures}. Look for inflation, or a change in settlement or in the mix of claims."
            )
            yield warning("bich_not_similar", message, self.p_value)

    def rows(self) -> pl.DataFrame:
        median, p95, largest = np.quantile(self.by_chance, [0.5, 0.95, 1])
        row = {"rho": self.distance, "rho_p50": median, "rho_p95": p95, "rho_max": largest}
        return pl.DataFrame([row | {"p_value": self.p_value, "similar": self.similar}])


def distance(one: Floats, other: Floats) -> Floats:
    """ρ (6.15) between triangles of increments, which are the last two axes."""

    def shares(values: Floats) -> Floats:
        return ratio(values, np.abs(values.sum(axis=(-2, -1), keepdims=True)))

    return np.abs(shares(one) - shares(other)).sum(axis=(-2, -1))


def _books_and_their_means(
    history: History, sampler: Sampler, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A replicate's history is its own oldest origins, and fresh draws for the older claims."""
    strata, periods = sampler.reported.shape
    blocks = [np.flatnonzero(sampler.stratum == stratum) for stratum in range(strata)]
    quotas = [Quota(0, size, own) for size, own in zip(history.older, blocks, strict=True) if size]
    books, older = sampler.draw(rng, SIZE), replace(sampler, quotas=tuple(quotas)).draw(rng, SIZE)
    squares = np.zeros((SIZE, periods, periods))
    paid = np.zeros((SIZE, strata, periods))
    for stratum, own in enumerate(blocks):
        if len(own):
            part = books.of_blocks(own[0], own[-1] + 1).squares()[:, :, :-1]
            squares += part
            paid[:, stratum] = part[:, : history.origins].sum(axis=1)
        if history.older[stratum]:
            paid[:, stratum] += older.of_blocks(own[0], own[-1] + 1).squares()[:, 0, :-1]
    paid[:, -1] = paid.sum(axis=1)
    sizes = books.counts[:, :, : history.origins].sum(axis=2) + older.counts[:, :, 0]
    in_time = np.array([sampler.in_time_by_stratum(own) for own in sizes], float)
    # Whatever is paid in an observed cell is paid on a claim that was reported in time.
    return squares, np.einsum("rvi,rvj->rij", ratio(sampler.reported * 1.0, in_time), paid)
