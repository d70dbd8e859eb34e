"""Where the claims and the triangle part by more than they used to, and no break explains it.

One of them has then been thrown by something. It is taken to be the one whose ultimates moved more.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from granular.core.arrays import Floats
from granular.core.findings import Finding, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.selected.candidates import Basis, Candidate
from granular.selected.evidence import FEWEST_PERIODS, MOST_CLAIMS
from granular.selected.prepared_book import PreparedBook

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
        prepared: PreparedBook,
        forecasts: Mapping[Candidate, Forecast],
        weights: Mapping[Candidate, float],
    ) -> Guard:
        named = {each.name: each for each in forecasts}
        pair = [named[name] for name in ("claim_projection", "chain_ladder") if name in named]
        if len(pair) < 2 or not prepared.allowance.trusts_triangles or prepared.book.is_thin:
            return cls(weights)
        claims, triangle = (forecasts[each].reserve for each in pair)
        if min(claims, triangle) <= 0 or (gap := abs(np.log(claims / triangle))) < LEAST_GAP:
            return cls(weights)
        gaps, moves = _past(prepared, pair)
        if len(gaps) < 3:
            return cls(weights)
        # The latest dates may already be after whatever happened.
        usual = max(float(np.sqrt(np.mean(gaps[-3:] ** 2))), LEAST_GAP / USUAL)
        lean = MOST_LEAN * float(np.clip((gap / usual - USUAL) / (UNHEARD_OF - USUAL), 0, 1))
        if not lean:
            return cls(weights)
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


def _past(prepared: PreparedBook, pair: list[Candidate]) -> tuple[Floats, Floats]:
    """The gap at each earlier date, and how far each one's ultimates have moved since."""
    now = prepared.for_backtests(MOST_CLAIMS)
    book, gaps, moves = now.book, [], np.zeros(2)
    assert book.measure is Measure.PAID
    per_year = book.calendar.grain.per_year
    for cut in sorted({0, *(max(round(years * per_year), 1) for years in YEARS_BACK)}):
        with suppress(Exception):  # A date at which either fails is no evidence.
            then = replace(now, book=book.earlier(cut))
            reserves = np.array([each.forecast(then).reserves for each in pair])
            ultimates, totals = reserves + then.book.triangle.to_date, reserves.sum(axis=1)
            if not cut:
                latest = ultimates
            elif book.periods - cut >= FEWEST_PERIODS and totals.min() > 0:
                moved = (latest[:, : reserves.shape[1]] - ultimates).sum(axis=1)
                moves += (moved / totals.min()) ** 2
                gaps.append(np.log(totals[0] / totals[1]))
    return np.array(gaps), moves
