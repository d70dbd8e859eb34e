"""From errors in the bootstrap world to a range for the real book (Rosenlund 2012, section 6)."""

from collections.abc import Iterator

import numpy as np

from granular.arrays import Floats, ratio
from granular.findings import Finding, warning
from granular.uncertainty.ranges import Range, with_total

NOISY = 0.25
"""Above this coefficient of variation, an origin's amount to date says little of its prices."""
STRETCH = 4.0
"""How far the ratio of two reserves may rescale an error, beyond what ĉ does."""


def pooled_level(to_date: Floats, known: Floats) -> float | None:
    """ĉ for all origins (6.3), unless the book and its replicates differ in sign or are zero."""
    actual, resampled = float(to_date.sum()), float(known.sum(axis=1).mean())
    return actual / resampled if actual * resampled > 0 else None


def origin_levels(to_date: Floats, known: Floats, pooled: float) -> Floats:
    """ĉ for each origin (6.2), or the pooled one where its own is noise or not positive."""
    mean = known.mean(axis=0)
    own = ratio(to_date, mean)
    return np.where((own > 0) & (known.std(axis=0) <= NOISY * np.abs(mean)), own, pooled)


def transfer(reserves: Floats, predicted: Floats, outstanding: Floats) -> Range:
    """The range of `reserves`, from each replicate's reserves and outcomes times ĉ."""
    reserves, predicted, outstanding = map(with_total, (reserves, predicted, outstanding))
    errors = outstanding - predicted
    rmsep = np.sqrt(np.mean(errors**2, axis=0))  # (6.1), (6.4)
    # Between its bounds this is the reserve times the ratio (3.9).
    scale = np.clip(ratio(reserves, predicted), 1 / STRETCH, STRETCH)
    outcomes = reserves + errors * np.where(reserves * predicted > 0, scale, 1.0)
    floor = np.where(reserves >= 0, np.minimum(STRETCH * outstanding, 0.0), -np.inf)
    return Range("bich", reserves, rmsep, np.maximum(outcomes, floor))


def doubts(reserve: float, predicted: Floats, outstanding: Floats) -> Iterator[Finding]:
    """Signs, in the totals of the replicates, that a range should not be taken at face value."""
    typical = float(predicted.mean())
    if abs(reserve - typical) > max(3 * float(predicted.std()), 0.1 * abs(reserve)):
        message = (
            f"Resampled books have a reserve of about {typical:,.0f}, and the real one "
            f"{reserve:,.0f}. Past claims do not develop like current ones, and the range does "
            "not allow for that: treat it with care."
        )
        yield warning("bich_history_unlike_book", message, typical)
    squares = np.sort((outstanding - predicted) ** 2)
    if not squares.any():
        message = (
            "Every replicate was predicted without error, so the range has no width. It shows "
            "only that the history has no variation left to resample."
        )
        yield warning("bich_no_variation", message)
    elif len(squares) >= 100 and (share := float(squares[-1] / squares.sum())) > 0.25:
        message = (
            f"One replicate makes up {share:.0%} of the squared error, so the root MSEP will move "
            "with the seed. Rely on the percentiles, or use a coarser grain."
        )
        yield warning("bich_unstable", message, share)
