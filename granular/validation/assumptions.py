"""Tests of what chain ladder and the smoothing methods assume.

Both use only the ranks of the link ratios within each development, so they need no model of the
amounts. Neither can see steady inflation, which a triangle cannot tell from growth.
"""

from math import erfc, exp, fsum, lgamma, log, sqrt
from statistics import NormalDist

import numpy as np

from granular.core.arrays import Floats, Ints, ratio
from granular.core.book import Book
from granular.core.findings import Finding, info, warning
from granular.core.triangle import binned

LEVEL = 0.01
MOST_PERIODS = 40
"""Finer triangles are binned: their cells are mostly empty, and their ranks mostly tied."""
FEWEST_PERIODS = 5


def assumption_findings(book: Book) -> list[Finding]:
    """A finding for each test, whose value is the p-value."""
    width = -(-book.periods // MOST_PERIODS)
    values = binned(book.triangle.values, width)
    if book.starts_late or book.periods % width:
        values = values[1:, :-1]
    if book.triangle.step != 1 or len(values) < FEWEST_PERIODS:
        return [info("assumptions_untested", "The triangle is too small to test its assumptions.")]
    ratios = link_ratios(values)
    return [*_on_origin(trend_score(ratios)), *_on_calendar(calendar_p_value(ratios))]


def link_ratios(values: Floats) -> Floats:
    """From a square triangle's increments. NaN where unobserved, or where nothing came before."""
    cumulative = np.cumsum(values, axis=1)
    origin, development = np.indices((len(values), len(values) - 1))
    shown = (origin + development < len(values) - 1) & (cumulative[:, :-1] > 0)
    return np.where(shown, 1 + ratio(values[:, 1:], cumulative[:, :-1]).round(12), np.nan)


def trend_score(ratios: Floats) -> float | None:
    """Kendall's S of each column against origin, summed and standardised (Hirsch et al. 1982)."""
    score = np.tril(_signs(ratios)).sum()
    # Each member of a group of t ties brings its t-th of the group's t(t - 1)(2t + 5).
    tied, sizes = (
        (ratios.T[:, :, None] == ratios.T[:, None]).sum(axis=2),
        (~np.isnan(ratios)).sum(axis=0),
    )
    variance = (
        sizes @ ((sizes - 1) * (2 * sizes + 5))
        - np.sum((tied - 1) * (2 * tied + 5), where=tied > 0)
    ) / 18
    return float(score / sqrt(variance)) if variance else None


def calendar_p_value(ratios: Floats) -> float | None:
    """Whether some diagonals rank high in all columns (Skillings and Mack 1981, with ties)."""
    development, origin = np.nonzero(~np.isnan(ratios.T))
    size = np.bincount(development, minlength=ratios.shape[1])[:, None].astype(float)
    # By development and diagonal. The ranks of a development add up to 0.
    ranks, shown = np.zeros((2, *ratios.T.shape))
    ranks[development, origin + development] = _signs(ratios).sum(axis=2)[development, origin]
    shown[development, origin + development] = 1
    ranks /= np.sqrt(size + 1)
    sums, spread = ranks.sum(axis=0), shown * ratio((ranks**2).sum(axis=1, keepdims=True), size - 1)
    covariance = np.diag(spread.sum(axis=0)) - ratio(spread, size).T @ shown
    weights, _, freedom, _ = np.linalg.lstsq(covariance, sums, rcond=1e-10)
    return chi_square_tail(int(freedom), float(sums @ weights)) if freedom else None


def chi_square_tail(freedom: int, value: float) -> float:
    """A finite sum for whole degrees of freedom, which spares a plain run the import of SciPy."""
    if (half := value / 2) <= 0:
        return 1.0
    powers = np.arange(freedom / 2 - 1, -0.25, -1).tolist()
    terms = [exp(power * log(half) - half - lgamma(power + 1)) for power in powers]
    return min(fsum([*terms, freedom % 2 * erfc(sqrt(half))]), 1.0)


def _signs(ratios: Floats) -> Ints:
    """By development and two origins, that of the first one's ratio less the other's, else 0."""
    is_above = (ratios.T[:, :, None] > ratios.T[:, None]).astype(np.int8)
    return is_above - is_above.transpose(0, 2, 1)


def _on_origin(score: float | None) -> list[Finding]:
    if score is None:
        return []
    p_value = 2 * NormalDist().cdf(-abs(score))
    if p_value >= LEVEL:
        message = f"No sign that delay depends on origin (p = {p_value:.2f})."
        return [info("delay_depends_on_origin", message, p_value)]
    more, wrong = ("more", "low") if score > 0 else ("less", "high")
    message = (
        f"Delay depends on origin: recent origins develop {more} at the same age than old ones "
        f"(p = {p_value:.1g}). The past is a poor guide, and chain ladder and the smoothing "
        f"methods may be too {wrong}."
    )
    return [warning("delay_depends_on_origin", message, p_value)]


def _on_calendar(p_value: float | None) -> list[Finding]:
    if p_value is None:
        return []
    if p_value >= LEVEL:
        return [
            info("calendar_effect", f"No sign of a calendar effect (p = {p_value:.2f}).", p_value)
        ]
    message = (
        f"There is a calendar effect: in some periods all origins develop more, in others less "
        f"(p = {p_value:.1g}). Look for a change in inflation or in claims handling, which chain "
        "ladder and the smoothing methods do not allow for."
    )
    return [warning("calendar_effect", message, p_value)]
