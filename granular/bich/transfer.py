"""From errors in the bootstrap world to a range for the real book (Rosenlund 2012, section 6)."""

import numpy as np

from granular.core.arrays import Floats, ratio
from granular.core.ranges import Range, with_total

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
    return np.nan_to_num(_own_levels(to_date, known), nan=pooled)


def to_today(to_date: Floats, known: Floats) -> Floats:
    """ĉ_n / ĉ_i (2.3.1), with the latest origin that has a ĉ of its own as n. Others get 1."""
    own = _own_levels(to_date, known)
    usable = own[~np.isnan(own)]
    return np.nan_to_num(usable[-1] / own, nan=1.0) if len(usable) else np.ones(len(own))


def _own_levels(to_date: Floats, known: Floats) -> Floats:
    mean = known.mean(axis=0)
    own = ratio(to_date, mean)
    return np.where((own > 0) & (known.std(axis=0) <= NOISY * np.abs(mean)), own, np.nan)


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
