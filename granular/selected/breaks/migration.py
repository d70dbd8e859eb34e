"""A new claims system that took over each claim's earlier payments as one line."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from granular.claims.money import netted
from granular.core.arrays import Bools
from granular.core.histories import Histories
from granular.core.periods import DAYS
from granular.selected.breaks.kinds import Break, Kind

FEWEST_CLAIMS = 30
DAYS_AFTER = 90
"""In which the new system must show its own, further payments."""
JUMP = 8
"""How many times as often claims must then be paid again."""


def migrations(claims: Histories) -> Iterator[Break]:
    moves = claims.payments
    is_first = np.diff(moves.owners(), prepend=-1) > 0
    day = _day_of_lumps(claims, is_first) or _start_of_instalments(claims, is_first)
    if day is not None:
        lumps = int(np.sum(is_first & (moves.period <= day)))
        story = (
            f"Up to about {DAYS.end(day)}, {lumps:,} claims have their payments as one line. That "
            "looks like a migration to a new system, which lost the payments' dates"
        )
        yield Break(Kind.MIGRATION, day, day, lumps, story)


def undated_until(claims: Histories, day: int) -> Histories:
    """As if the book began with a loss run on that day."""
    moves = claims.payments
    latest = np.clip(claims.closed_on_record, claims.reported, np.maximum(day, claims.reported))
    days = np.where(moves.period <= day, moves.spread(latest), moves.period).astype(np.int32)
    span = DAYS.end(int(claims.occurred.min()) - 1), DAYS.end(day)
    payments = netted(replace(moves, period=np.minimum(days, np.maximum(moves.period, day))))
    return replace(claims, payments=payments, undated=claims.undated | {span})


def _day_of_lumps(claims: Histories, is_first: Bools) -> int | None:
    """A day with far more first payments than any other, mostly on claims that had closed."""
    days = claims.payments.period[is_first]
    if len(days) < FEWEST_CLAIMS:
        return None
    counts = np.bincount(days - days.min())
    day, others = int(counts.argmax() + days.min()), np.sort(counts)[:-1]
    own = (claims.payments.sizes > 0).nonzero()[0][days == day]
    usual_wait = (
        np.quantile((days - claims.reported[claims.payments.sizes > 0])[days != day], 0.9)
        if others.any()
        else 365
    )
    is_old = (claims.closed_on_record[own] < day) | (day - claims.reported[own] > usual_wait)
    is_spike = len(own) >= max(FEWEST_CLAIMS, 5 * others.max(initial=0), 0.03 * len(days))
    return day if is_spike and is_old.mean() > 0.5 else None


def _start_of_instalments(claims: Histories, is_first: Bools) -> int | None:
    """The last day before claims, all at once, begin to be paid more than once."""
    moves, start = claims.payments, int(claims.reported.min())
    days = np.arange(365, claims.latest - start - 13)
    if not len(days):
        return None
    again = np.cumsum(np.bincount(moves.period[~is_first] - start, minlength=days[-1] + 15))
    firsts = np.cumsum(np.bincount(moves.period[is_first] - start, minlength=len(again)))
    ahead = np.minimum(days + DAYS_AFTER, len(again) - 1)
    after, rate = again[ahead] - again[days], (again[ahead] - again[days]) / (ahead - days)
    before = (again[days] - again[days - 365] + 1) / 365
    is_jump = (after >= FEWEST_CLAIMS / 2) & (rate >= JUMP * before)
    is_jump &= (again[days] <= rate * days / (2 * JUMP)) & (firsts[days] >= 2 * FEWEST_CLAIMS)
    # The payments of the next loss run all come on one day.
    busy = np.cumsum(np.diff(again, prepend=0) > 0)
    is_jump &= busy[ahead] - busy[days] >= 3
    if not is_jump.any():
        return None
    # The likeliest day is the one up to which most of today's rate is missing.
    missing = np.where(is_jump, rate[is_jump].max() * days / 3 - again[days], -np.inf)
    return int(days[missing.argmax()] + start)
