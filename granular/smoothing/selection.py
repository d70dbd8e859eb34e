"""The choice of one bandwidth: cross-validation, do-validation, and the record of a choice.

The criteria are those of Hiabu, Mammen, Martínez-Miranda and Nielsen (2016), section 5.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
import polars as pl

from granular.core.arrays import Floats, ratio
from granular.core.findings import Finding, info, warning
from granular.smoothing.bandwidths import FIXED, Selector, edge_findings
from granular.smoothing.kernels import Kernel
from granular.smoothing.smoother import Degree, Side, Smoothed, smooth
from granular.smoothing.tables import bandwidth_rows

BAND = 1.959964
"""Standard errors on either side of a pointwise 95% band."""

WEIGHTED = (Selector.WEIGHTED_CV, Selector.WEIGHTED_DO)


class Direction(StrEnum):
    ORIGIN = "origin"
    DELAY = "delay"


@dataclass(frozen=True)
class Rate:
    """What is smoothed. Cells without exposure take no part in a fit or a score."""

    values: Floats
    exposure: Floats
    noise: Floats
    """Each value's sum of squared single contributions, which estimates its variance."""

    def scores(self, fit: Smoothed, weights: Floats) -> Floats:
        """Q of (3): the weighted squared error of each row of `fit`, less a constant."""
        weights = weights * (self.exposure > 0)
        per_exposure = ratio(weights, self.exposure)
        left_out = fit.rates @ (self.values * per_exposure)
        left_out -= fit.self_weights @ (self.noise * per_exposure)
        return np.square(fit.rates) @ weights - 2 * left_out


@dataclass(frozen=True)
class Search:
    """A score curve. Rejected candidates score infinity."""

    candidates: Floats
    scores: Floats
    side: Side = Side.BOTH

    @property
    def best(self) -> float:
        """The narrowest of the candidates that tie, so that rounding decides nothing."""
        lowest = self.scores.min()
        return float(self.candidates[np.argmax(self.scores <= lowest + 1e-11 * abs(lowest))])


@dataclass(frozen=True)
class Choice:
    bandwidth: float
    selector: Selector | None = None
    """None where the bandwidth was set."""
    searches: tuple[Search, ...] = ()

    @classmethod
    def best_of(cls, selector: Selector, candidates: Floats, scores: Floats) -> Choice:
        search = Search(candidates, np.where(np.isfinite(scores), scores, np.inf))
        return cls(search.best, selector, (search,))

    def findings(self, what: str) -> list[Finding]:
        if self.selector is None:
            return []
        if not self.searches:
            message = (
                f"The book is too short or too thin to choose the {what} bandwidth by "
                f"{self.selector}, so nothing was smoothed. Choose a finer grain, or set "
                "`bandwidth`."
            )
            return [warning("bandwidth_not_chosen", message, self.bandwidth)]
        message = f"The {what} bandwidth is {self.bandwidth:.4g} period(s), by {self.selector}."
        # Do-validation's last search only compares its result with no smoothing.
        searches = self.searches[-1:] if self.bandwidth <= 1 else self.searches[:2]
        edges = [edge for s in searches for edge in edge_findings(what, s.best, s.candidates)]
        return [info(f"{what}_bandwidth", message, self.bandwidth), *edges[:1]]

    def rows(self, curve: str, direction: Direction) -> pl.DataFrame:
        searches = self.searches or (Search(np.array([self.bandwidth]), np.array([np.nan])),)
        return pl.concat(
            bandwidth_rows(
                curve,
                self.selector or FIXED,
                origin=search.candidates if direction is Direction.ORIGIN else None,
                delay=search.candidates if direction is Direction.DELAY else None,
                scores=search.scores,
                chosen=int(np.argmax(search.candidates == self.bandwidth))
                if search.side is Side.BOTH
                else None,
                side=search.side,
            )
            for search in searches
        )


def validate(
    rate: Rate,
    weights: Floats,
    selector: Selector,
    candidates: Floats,
    kernel: Kernel,
    scores: Callable[[Floats], Floats],
) -> Choice:
    """Cross- or do-validate. `scores` cross-validates the estimator in use at given bandwidths.

    A one-sided score cannot judge a bandwidth of 1, and on a steep, well-filled curve any other is
    biased. So do-validation's result must also beat no smoothing in ordinary cross-validation.
    """
    one_sided = selector in (Selector.DO, Selector.WEIGHTED_DO)
    if np.count_nonzero(rate.exposure) < (5 if one_sided else 3):
        return Choice(1.0, selector)
    if not one_sided:
        return Choice.best_of(selector, candidates, scores(candidates))
    bandwidth, sides = do_validate(rate, weights, candidates[candidates > 1], kernel)
    finalists = np.array([1.0, bandwidth])
    choice = Choice.best_of(selector, finalists, scores(finalists))
    return replace(choice, searches=sides + choice.searches)


def do_validate(
    rate: Rate, weights: Floats, candidates: Floats, kernel: Kernel
) -> tuple[float, tuple[Search, ...]]:
    """The mean of the best bandwidths for predicting each cell from its left and from its right."""
    inner = np.flatnonzero(rate.exposure > 0)[2:-2]
    inner_weights = np.zeros_like(weights)
    inner_weights[inner] = weights[inner]
    widths = candidates / kernel.rescaling
    searches = []
    for side in (Side.LEFT, Side.RIGHT):
        fit = smooth(rate.values, rate.exposure, widths, kernel, Degree.LOCAL_LINEAR, side)
        searches.append(Search(candidates, rate.scores(fit, inner_weights), side))
    return (searches[0].best + searches[1].best) / 2, tuple(searches)
