"""Candidate bandwidths, and the choice among them."""

from collections.abc import Sequence
from enum import StrEnum
from numbers import Real

import numpy as np

from granular.core.arrays import Floats
from granular.core.findings import Finding, warning


class Selector(StrEnum):
    CV = "cv"
    WEIGHTED_CV = "weighted_cv"
    DO = "do"
    WEIGHTED_DO = "weighted_do"
    BACKTEST = "backtest"


FIXED = "fixed"
"""Stands in `bandwidths.selector` for a bandwidth that the user set."""


def grid(periods: int, candidates: int = 50) -> Floats:
    """1, which does not smooth, and then geometric steps from 2 to half the periods."""
    if periods <= 4:
        return np.array([1.0, 2.0])
    return np.append(1.0, 2.0 * (periods / 4) ** (np.arange(candidates) / max(candidates - 1, 1)))


def check_bandwidth(bandwidth: object) -> None:
    """Raise unless this is a positive number of periods or the name of a selector."""
    if isinstance(bandwidth, str) and bandwidth in list(Selector):
        return
    if not (isinstance(bandwidth, Real) and 0 < float(bandwidth) < np.inf):
        raise ValueError(
            f"`bandwidth` must be a positive number of periods or one of {', '.join(Selector)}, "
            f"not {bandwidth}."
        )


def check_pair(bandwidth: object) -> None:
    """Raise unless this is one bandwidth, or one for origin and one for delay."""
    pair = bandwidth if isinstance(bandwidth, tuple | list) else (bandwidth, bandwidth)
    if len(pair) != 2:
        raise ValueError("`bandwidth` takes one value, or two for origin and delay.")
    for width in pair:
        check_bandwidth(width)


def edge_findings(what: str, chosen: float, candidates: Floats | Sequence[float]) -> list[Finding]:
    """A warning if the best score of the bandwidth for `what` is at an end of its grid."""
    narrowest, widest = min(candidates), max(candidates)
    if narrowest == widest or narrowest < chosen < widest:
        return []
    if chosen >= widest:
        end, meaning = "widest", "a wider one may fit better still"
    elif chosen <= 1:
        end, meaning = "narrowest", "the data are best left unsmoothed"
    else:
        end, meaning = "narrowest", "a narrower one may fit better still"
    message = (
        f"The {what} bandwidth scores best at {chosen:.3g} period(s), the {end} candidate: "
        f"{meaning}. See the scores in `bandwidths`, and set `bandwidth` to overrule them."
    )
    return [warning("bandwidth_on_edge", message, float(chosen))]
