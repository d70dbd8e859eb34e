"""Keeping only replicates whose reserves are near their mean (Rosenlund 2012, section 4.1).

Chain ladder's reserves decide for all methods, which so keep their common draws.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from granular.bich.draws import Draws
from granular.bich.sampler import Sampler
from granular.core.arrays import Bools, Floats, Ints
from granular.core.development import Development
from granular.core.findings import NotApplicable
from granular.core.triangle import Triangle

ROUNDS, SIZE = 10, 50
LEAST_ACCEPTED = 0.02


@dataclass(frozen=True)
class Subset:
    shape: Triangle
    low: Floats
    high: Floats

    @classmethod
    def around_the_mean(
        cls, factors: Sequence[float], sampler: Sampler, shape: Triangle, rng: np.random.Generator
    ) -> Subset:
        """The paper's first run, which also shows whether a second one can end."""
        reserves = np.concatenate(
            [_reserves(sampler.draw(rng, SIZE), shape) for _ in range(ROUNDS)]
        )
        low, high = np.sort(np.outer(factors, reserves.mean(axis=0)), axis=0)
        subset = cls(shape, low, high)
        inside = subset._inside(reserves)
        if (accepted := inside.all(axis=1).mean()) < LEAST_ACCEPTED:
            worst = int(inside.mean(axis=0).argmin())
            raise NotApplicable(
                f"Only {accepted:.1%} of {len(inside)} replicates have all their reserves within "
                f"`bich.reserve_bounds`; the origin from {shape.calendar.start(worst)} alone "
                f"rejects {1 - inside[:, worst].mean():.0%}. Widen the bounds, or set them to []."
            )
        return subset

    def draw(self, sampler: Sampler, rng: np.random.Generator, size: int) -> tuple[Draws, Ints]:
        """Accepted replicates, and how many were drawn to get each."""
        counts, seeds, accepted = [], [], np.zeros(0, bool)
        while accepted.sum() < size:
            draws = sampler.draw(rng, SIZE)
            inside = self._inside(_reserves(draws, self.shape)).all(axis=1)
            counts.append(draws.counts[inside])
            seeds.append(draws.seeds[inside])
            accepted = np.append(accepted, inside)
        kept = replace(
            draws, counts=np.concatenate(counts)[:size], seeds=np.concatenate(seeds)[:size]
        )
        return kept, np.diff(np.flatnonzero(accepted)[:size], prepend=-1)

    def _inside(self, reserves: Floats) -> Bools:
        return (self.low <= reserves) & (reserves <= self.high)


def _reserves(draws: Draws, shape: Triangle) -> Floats:
    triangles = draws.squares()[:, :, :-1] * shape.observed
    fits = (Development.fit(replace(shape, values=values)) for values in triangles)
    return np.array([fit.to_date * (fit.to_ultimate[shape.ages] - 1) for fit in fits])
