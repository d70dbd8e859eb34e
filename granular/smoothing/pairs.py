"""The choice of two bandwidths at once, one across origins and one across delays."""

from collections.abc import Callable

import numpy as np

from granular.core.arrays import Floats
from granular.core.findings import NotApplicable
from granular.smoothing.effects import Effects, observed
from granular.smoothing.margins import BACKTEST_SHARES
from granular.smoothing.surface import Pair


def search(score: Callable[[Pair], float], widths: Floats) -> Floats:
    """Scores by origin and delay bandwidth, for fits too dear to try every pair.

    Tries all of one direction, then of the other, until the best pair is best in both. Pairs not
    tried are NaN, and those that cannot be fitted are infinite.
    """
    size = len(widths)
    scores = np.full((size, size), np.nan)
    origin, delay = size // 2, 0
    while line := _untried(scores, origin, delay):
        for row, column in line:
            try:
                scores[row, column] = score((float(widths[row]), float(widths[column])))
            except NotApplicable:
                scores[row, column] = np.inf
        if np.isfinite(scores).any():
            origin, delay = divmod(int(np.nanargmin(scores)), size)
    return scores


def _untried(scores: Floats, origin: int, delay: int) -> list[tuple[int, int]]:
    across = [(origin, int(column)) for column in np.flatnonzero(np.isnan(scores[origin]))]
    return across or [(int(row), delay) for row in np.flatnonzero(np.isnan(scores[:, delay]))]


def backtest(values: Floats, fit: Callable[[Floats, Pair], Effects], widths: Floats) -> Floats:
    """`search` by the squared relative error in the totals of removed diagonals."""
    size = len(values)
    replays = []
    for cut in sorted({max(round(share * size), 1) for share in BACKTEST_SHARES}):
        kept = size - cut
        square, seen = values[:kept, :kept], observed(kept)
        period = np.add.outer(np.arange(kept), np.arange(kept))
        outcome = np.bincount(period.ravel(), square.ravel())[kept:size]
        if outcome.any() and (then := square * seen).any():
            replays.append((then, outcome))
    if not replays:
        raise NotApplicable(
            "The book has too little development for a back-test to choose bandwidths. Set "
            "`bandwidth` to a number of periods."
        )

    def score(pair: Pair) -> float:
        error = 0.0
        for then, outcome in replays:
            effects = fit(then, pair)
            predicted = np.convolve(effects.ultimates, effects.pattern)[len(then) : size]
            error += float(np.sum((predicted - outcome) ** 2) / np.sum(outcome**2))
        return error

    return search(score, widths)
