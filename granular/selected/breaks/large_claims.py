"""Claims so much larger than the rest that the book says nothing of how often they come."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from granular.core.arrays import Floats
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import Histories
from granular.core.periods import DAYS
from granular.selected.breaks.kinds import Break, Kind

FREAK = 10
"""Times the third largest claim."""
FEWEST_PAID = 20
"""Among fewer paid claims, none is called a freak."""


def largest_costs(claims: Histories) -> Floats:
    return np.sort(_costs(claims))[-3:]


def third_largest(pieces: Sequence[Floats]) -> float:
    """Of a segment, from the `largest_costs` of its pieces."""
    return float(np.sort(np.concatenate(pieces))[-3])


def freak_claims(claims: Histories, third: float = 0.0) -> Iterator[Break]:
    """`third` is the cost of the segment's third largest claim, where these are only some."""
    costs = _costs(claims)
    if np.sum(costs > 0) < FEWEST_PAID:
        return
    third = max(float(np.partition(costs, -3)[-3]), third)
    for claim in np.flatnonzero(costs > FREAK * third):
        day = int(claims.accident_days[claim])
        name = "A claim" if claims.claim_id is None else f"The claim {claims.claim_id[int(claim)]}"
        story = (
            f"{name} from {DAYS.end(day)} stands at {costs[claim]:,.0f}, which is "
            f"{costs[claim] / third:,.0f} times the third largest"
        )
        yield Break(Kind.LARGE_CLAIM, day, day, float(costs[claim]), story)


def scaled_down(claims: Histories, day: int, third: float = 0.0) -> tuple[Histories, Floats]:
    """With the largest claim of that day like the third largest, and the shares scaled off."""
    costs, scale = _costs(claims), np.ones(len(claims))
    own = np.where(claims.accident_days == day, costs, 0)
    if len(claims) > 2 and own.max() > (third := max(np.partition(costs, -3)[-3], third)):
        scale[own.argmax()] = third / own.max()

    def scaled(moves: DatedAmounts) -> DatedAmounts:
        return replace(moves, amount=moves.amount * moves.spread(scale))

    held = claims.case_changes
    smaller = replace(claims, payments=scaled(claims.payments), case_changes=held and scaled(held))
    return smaller, 1 - scale


def _costs(claims: Histories) -> Floats:
    held = 0 if claims.case_changes is None else claims.case_changes.totals()
    return claims.payments.totals() + held
