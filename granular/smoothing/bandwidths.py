"""Candidate bandwidths, and the choice among them."""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np

from granular.arrays import Floats
from granular.findings import Finding, warning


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
    return np.append(1.0, np.unique(np.geomspace(2.0, max(periods / 2, 2.0), candidates)))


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
