"""Ratios of development, drawn towards those of other segments as far as these are alike.

This is the credibility of Bühlmann and Straub (1970), as Gisler and Wüthrich (2008) apply it to
chain ladder. Medians stand in for means, so that one wild segment misleads no other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from granular.core.arrays import Bools, Floats, ratio
from granular.core.triangle import Triangle

YEARLY_MEMORY = 0.85
"""A ratio's weight, relative to that of a year later."""
FEWEST_SEGMENTS = 4
"""Fewer cannot show how much segments differ."""
WELL_SEEN_YEARS = 6
"""Variances are compared over these first years of development, where ratios are many."""
BORROWING, YEARLY_BORROWING = 0.75, 0.15
"""Of the estimated number of ratios that the peers are worth, and its rise with age."""


class Step(StrEnum):
    PAID = "paid"
    INCURRED = "incurred"
    """A period's rise, over the running total before it."""
    PAYING = "paying"
    KEEPING = "keeping"
    """A period's payments and its closing case reserves, over the opening ones."""


@dataclass(frozen=True)
class Experience:
    """One segment's ratios of one kind, by development."""

    mean: Floats
    volume: Floats
    count: Floats
    variance: Floats
    """Of a single ratio. NaN where there are fewer than two."""
    years: Floats

    @classmethod
    def of(cls, step: Step, paid: Triangle | None, incurred: Triangle | None) -> Experience | None:
        """None if the step needs a triangle that is missing."""
        needed = {Step.PAID: [paid], Step.INCURRED: [incurred]}.get(step, [paid, incurred])
        triangles = [own for own in needed if own is not None]
        if len(triangles) < len(needed) or triangles[0].developments < 2:
            return None
        totals, shape = [own.cumulative() for own in triangles], triangles[0]
        opening = totals[0] if len(totals) == 1 else totals[1] - totals[0]
        result = opening[:, 1:] if step is Step.KEEPING else np.diff(totals[0])
        seen = np.all([own.linked for own in triangles], axis=0) & (opening[:, :-1] > 0)
        return cls._weighted(result, opening[:, :-1], seen, shape)

    @classmethod
    def _weighted(cls, top: Floats, bottom: Floats, seen: Bools, shape: Triangle) -> Experience:
        per_year, developments = shape.calendar.grain.per_year, np.arange(seen.shape[1])
        memory = seen * YEARLY_MEMORY ** ((shape.ages[:, None] - developments) / per_year)
        weights, count = memory * bottom, seen.sum(axis=0) * 1.0
        mean = ratio((memory * top).sum(axis=0), weights.sum(axis=0))
        squares = ratio((weights * (ratio(top, bottom) - mean) ** 2).sum(0), weights.sum(axis=0))
        variance = np.where(count > 1, squares * count / np.maximum(count - 1, 1), np.nan)
        return cls(mean, weights.sum(axis=0), count, variance, developments / per_year)

    def credible(self, peers: Collective | None, otherwise: float = 0.0) -> Floats:
        """The ratios to project with. One that nobody has seen is `otherwise`."""
        own = np.where(self.count > 0, self.mean, otherwise)
        if peers is None:
            return own
        theirs = _sized(peers.mean, len(own))
        worth = peers.worth * self.noise(peers) * (1 + YEARLY_BORROWING * self.years)
        credibility = np.where(np.isnan(theirs), 1, self.count / (self.count + worth + 1e-9))
        return credibility * own + (1 - credibility) * np.nan_to_num(theirs)

    def noise(self, peers: Collective) -> float:
        """The variance of this segment's ratios, relative to that of a typical one."""
        relative = ratio(self.variance, _sized(peers.variance, len(self.mean)), np.nan)
        return float(np.clip(_median(relative[self.years < WELL_SEEN_YEARS], 1.0), 0.02, 20))


@dataclass(frozen=True)
class Collective:
    """What the segments have in common. NaN at a development that too few have reached."""

    mean: Floats
    variance: Floats
    """Of a typical segment's single ratio."""
    worth: float
    """As how many of a typical segment's own ratios `mean` counts."""

    @classmethod
    def of(cls, segments: Sequence[Experience]) -> Collective | None:
        if len(segments) < FEWEST_SEGMENTS:
            return None
        years = max((own.years for own in segments), key=len)
        means, volumes, counts, variances = (
            np.array([_sized(getattr(own, name), len(years)) for own in segments]).T
            for name in ("mean", "volume", "count", "variance")
        )
        mean, variance, worths = *np.full((2, len(years)), np.nan), []
        for at in np.flatnonzero((counts > 0).sum(axis=1) >= FEWEST_SEGMENTS):
            seen = counts[at] > 0
            own, middle = means[at, seen], np.median(means[at, seen])
            spread = 1.4826 * np.median(np.abs(own - middle))
            low, high = np.quantile(own, [0.1, 0.9])
            mean[at] = np.average(np.clip(own, low, high), weights=np.sqrt(volumes[at, seen]))
            variance[at] = _median(variances[at], np.nan)
            if years[at] < WELL_SEEN_YEARS and variance[at] > 0 and spread > 0:
                chance = variance[at] / np.median(counts[at, seen])
                worths.append(variance[at] / max(spread**2 - chance, spread**2 / 4))
        return cls(mean, variance, BORROWING * _median(np.array(worths), 0.0))


def _sized(values: Floats, size: int) -> Floats:
    return np.append(values[:size], np.full(max(size - len(values), 0), np.nan))


def _median(values: Floats, otherwise: float) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else otherwise
