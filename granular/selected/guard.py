"""Where the claims and the triangle part by more than they used to, and no break explains it.

One of them has then been thrown by something. It is taken to be the one whose ultimates moved more.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from granular.core.arrays import Floats
from granular.core.findings import Finding, if_possible, warning
from granular.core.forecast import Forecast
from granular.selected.candidates import Basis, Candidate
from granular.selected.past import Past

YEARS_BACK = (0.25, 0.5, 1, 2, 3)
LEAST_GAP = 0.3
"""Between the logarithms of the two reserves. A smaller one is not looked into."""
USUAL, UNHEARD_OF = 2.5, 4.5
"""Multiples of the earlier gaps. Between them, the lean grows to `MOST_LEAN`."""
MOST_LEAN = 0.7


@dataclass(frozen=True)
class Guard:
    weights: Mapping[Candidate, float]
    doubt: float = 0.0
    """A further standard deviation for the range, in money."""
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(
        cls,
        past: Past,
        forecasts: Mapping[Candidate, Forecast],
        weights: Mapping[Candidate, float],
    ) -> Guard:
        prepared, named = past.today, {each.name: each for each in forecasts}
        pair = [named[name] for name in ("claim_projection", "chain_ladder") if name in named]
        if len(pair) < 2 or not prepared.allowance.trusts_triangles or prepared.book.is_thin:
            return cls(weights)
        claims, triangle = (forecasts[each].reserve for each in pair)
        if min(claims, triangle) <= 0 or (gap := abs(np.log(claims / triangle))) < LEAST_GAP:
            return cls(weights)
        # The latest dates may already be after whatever happened, so the oldest three count.
        earlier = _earlier(past, pair)
        if len(oldest := [*islice(earlier, 3)]) < 3:
            return cls(weights)
        gaps = np.array([np.log(totals[0] / totals[1]) for totals, _ in oldest])
        usual = max(float(np.sqrt(np.mean(gaps**2))), LEAST_GAP / USUAL)
        lean = MOST_LEAN * float(np.clip((gap / usual - USUAL) / (UNHEARD_OF - USUAL), 0, 1))
        if not lean or (now := _fitted(past, pair, 0)) is None:
            return cls(weights)
        moves = np.zeros(2)
        for totals, ultimates in (*oldest, *earlier):
            moved = (now.ultimates[:, : ultimates.shape[1]] - ultimates).sum(axis=1)
            moves += (moved / totals.min()) ** 2
        robust = Basis.CLAIMS if moves[0] < moves[1] else Basis.TRIANGLE
        paid = {c: weight for c, weight in weights.items() if c.basis is not Basis.CASE_RESERVES}
        steady = {c: weight * (c.basis is robust) for c, weight in paid.items()}
        scale = lean * sum(paid.values()) / max(sum(steady.values()), 1e-300)
        leant = {c: (1 - lean) * paid[c] + scale * steady[c] for c in paid}
        stake = abs(claims - triangle) * sum(paid.values())
        message = (
            f"By its claims the reserve is {claims:,.0f}, and by its triangle {triangle:,.0f}. "
            f"They used to lie within about {np.expm1(usual):.0%}, and no break explains the gap. "
            f"The blend leans to the {robust.name.lower()}, whose ultimates have moved less, and "
            "the range is wider. Ask what has changed, and name it in `selected.breaks`."
        )
        finding = warning("unexplained_gap", message, claims - triangle, at_stake=stake)
        doubt = lean * min(stake, min(claims, triangle)) / 2
        return cls({**weights, **leant}, doubt, (finding,))


class _Fits(NamedTuple):
    """Of the claims, and of the triangle."""

    totals: Floats
    ultimates: Floats


def _earlier(past: Past, pair: list[Candidate]) -> Iterator[_Fits]:
    """The oldest first. A date is only fitted when it is asked for."""
    per_year = past.book.calendar.grain.per_year
    for cut in sorted({max(round(years * per_year), 1) for years in YEARS_BACK}, reverse=True):
        if past.reaches(cut) and (fits := _fitted(past, pair, cut)) and fits.totals.min() > 0:
            yield fits


def _fitted(past: Past, pair: list[Candidate], cut: int) -> _Fits | None:
    with if_possible():  # A date at which either fails is no evidence.
        to_date, reserves = past.by_origin(pair, cut)
        return _Fits(reserves.sum(axis=1), reserves + to_date)
    return None
