"""How many claims each origin will have, where few or none have been reported yet.

Chain ladder scales up what a young origin has reported, however little that is. Here an origin's
own reports are weighed against the trend of its neighbours, by gamma-Poisson credibility. In a
storm or an epidemic neighbours deviate together, so they count by their estimated correlation.
"""

import numpy as np
from scipy.linalg.lapack import dgtsv

from granular.core.arrays import Bools, Floats, Ints, ratio
from granular.core.triangle import Triangle

YEARLY_MEMORY = 0.75
"""An origin's weight in the trend, relative to the origin a year later."""
TREND_DEVIATION = 0.1
"""Of the prior for the trend's yearly rate."""
LEAST_VARIANCE = 0.0005
MOST_ALIKE = 0.98
"""The highest correlation of neighbouring origins' deviations from the trend."""
FEWEST_IN_GROUP = 150
RUNAWAY = 5
"""Groups that expect this many times the late reports of one pattern have compounded errors."""
MISSED_CLAIMS = 10
"""So many claims do not stay away by chance."""


def delay_groups(reports: Triangle) -> Ints:
    """A group for each report delay. Each is twice as wide as the last, and well filled."""
    claims = reports.values.sum(axis=0)
    needed = max(FEWEST_IN_GROUP, 0.02 * claims.sum())
    groups, start = np.zeros(len(claims), np.int64), 0
    before = [0, *np.cumsum(claims).tolist()]
    for delay in range(1, len(claims)):
        filled = min(before[delay] - before[start], before[-1] - before[delay]) >= needed
        if filled and delay >= 2 * start:
            groups[delay:] += 1
            start = delay
    return groups


def late_reports(reports: Triangle, groups: Ints) -> Floats:
    """The claims still to be reported, by origin and delay.

    Each group follows the quicker ones, with a trend of its own: slow claims are often of another
    kind than quick ones, and need not grow with them.
    """
    expected = _by_groups(reports, groups)
    if groups[-1] and expected.sum() > reports.values.sum():
        pooled = _by_groups(reports, np.zeros_like(groups))
        expected = pooled if expected.sum() > RUNAWAY * pooled.sum() else expected
    expected[_origins_in_business(reports) :] = 0
    return expected


def ultimate_claims(reports: Triangle) -> Floats:
    """The claims of each origin, reported or not."""
    return reports.to_date + late_reports(reports, delay_groups(reports)).sum(axis=1)


def _origins_in_business(reports: Triangle) -> int:
    """All, unless a whole year's claims have stayed away. No trend would ever reach zero."""
    claims = reports.values.sum(axis=1)
    active = int(np.flatnonzero(claims).max(initial=0)) + 1
    if reports.origins - active < reports.calendar.grain.per_year:
        return reports.origins
    pattern = _pattern(np.cumsum(reports.values, axis=1), reports.observed)
    silent = np.cumsum(pattern)[reports.ages[active:]].sum()
    is_long = silent >= reports.calendar.grain.per_year
    return active if is_long and silent * claims[:active].mean() >= MISSED_CLAIMS else len(claims)


def _pattern(so_far: Floats, seen: Bools) -> Floats:
    """Chain ladder's share of each delay, from cumulative counts."""
    before, after = (so_far[:, s].sum(0, where=seen[:, 1:]) for s in (np.s_[:-1], np.s_[1:]))
    # Backwards, so that delays at which nothing is ever reported get a share of zero.
    shrinking = ratio(before, after, otherwise=1.0)
    return np.diff(np.append(np.cumprod(shrinking[::-1])[::-1], 1), prepend=0)


def _by_groups(reports: Triangle, groups: Ints) -> Floats:
    years = -reports.ages / reports.calendar.grain.per_year
    expected, observed = np.zeros(reports.values.shape), reports.observed
    quicker = None
    for group in range(groups[-1] + 1):
        delays = slice(*np.searchsorted(groups, [group, group + 1]))
        so_far, seen = np.cumsum(reports.values[:, delays], axis=1), observed[:, delays]
        pattern = _pattern(so_far, seen)
        base = np.ones(len(years)) if quicker is None else quicker
        ultimate = base * _levels(so_far[:, -1], base * (seen @ pattern), years)
        expected[:, delays] = ultimate[:, None] * pattern
        quicker = ultimate if quicker is None else quicker + ultimate
    expected[observed] = 0
    return expected


def _levels(claims: Floats, exposure: Floats, years: Floats) -> Floats:
    """Claims for a unit of exposure, by origin."""
    # No level explains claims without exposure, and the search for one would run away.
    claims, memory = np.where(exposure > 0, claims, 0), YEARLY_MEMORY**-years
    if not (memory @ claims and memory @ exposure):
        return np.zeros(len(claims))
    powers = years ** np.arange(3)[:, None]
    level, rate, variance = float(np.log(memory @ claims / (memory @ exposure))), 0.0, 0.01
    for _ in range(8):
        mean = exposure * np.exp(level + rate * years)
        damping, surprise = 1 + variance * mean, claims - mean
        weight = memory / damping
        # Newton's step for the two coefficients, by Cramer's rule.
        flat, mixed, steep = (powers @ (weight * mean)).tolist()
        up, tilt, _ = (powers @ (weight * surprise)).tolist()
        steep, tilt = steep + TREND_DEVIATION**-2, tilt - rate * TREND_DEVIATION**-2
        to_level, to_rate = steep * up - mixed * tilt, flat * tilt - mixed * up
        divisor = max(abs(to_level), abs(to_rate), flat * steep - mixed**2)
        level, rate = level + to_level / divisor, rate + to_rate / divisor
        weight /= damping
        excess = weight @ (surprise * surprise - mean) / (weight @ (mean * mean))
        variance = min(max(float(excess), LEAST_VARIANCE), 10)
    trend = np.exp(level + rate * years)
    return trend * _deviations(claims, trend * exposure, variance, weight)


def _deviations(claims: Floats, mean: Floats, variance: float, weight: Floats) -> Floats:
    """Each origin's credible multiple of the trend, where neighbours deviate alike (AR(1))."""
    surprise, pairs = claims - mean, np.sqrt(weight[1:] * weight[:-1])
    size = pairs @ (mean[1:] * mean[:-1])
    covariance = pairs @ (surprise[1:] * surprise[:-1]) / size if size else 0.0
    alike = min(max(float(covariance / variance), 0.0), MOST_ALIKE)
    precision = np.full(len(claims), 1 + alike**2)
    precision[[0, -1]] = 1
    # LAPACK wants an entry beside the diagonal even for a lone origin.
    beside, scale = np.full(max(len(claims) - 1, 1), -alike), variance * (1 - alike**2)
    return 1 + np.asarray(dgtsv(beside, precision + scale * mean, beside, scale * surprise)[3])
