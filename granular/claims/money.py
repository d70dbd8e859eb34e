"""A claim's money, apart from the lines in which it happened to be booked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from granular.core.arrays import Bools, Floats, Ints
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import Histories

REVERSAL_DAYS = 120
"""The same amount coming back after longer than this is a recovery."""
_SPAN = 1 << 20
"""More days than any book covers, so that a claim and a day make one sortable number."""


def as_money(daily: Histories) -> Histories:
    """With one amount for each claim and day, and without zeros and reversed payments."""
    case_changes = daily.case_changes and netted(daily.case_changes)
    payments = netted(_without_reversals(daily.payments))
    return replace(daily, payments=payments, case_changes=case_changes)


def netted(moves: DatedAmounts, tolerance: float = 1e-12) -> DatedAmounts:
    """One entry for each claim and period, unless its amounts cancel to within this share."""
    if not len(moves.amount):
        return moves
    is_first = np.append(True, moves.period[1:] != moves.period[:-1])
    is_first[moves.offsets[:-1][moves.sizes > 0]] = True
    starts = np.flatnonzero(is_first)
    sums, sizes = (np.add.reduceat(each, starts) for each in (moves.amount, np.abs(moves.amount)))
    merged = DatedAmounts(np.searchsorted(starts, moves.offsets), moves.period[starts], sums)
    return merged.where(np.abs(sums) > tolerance * sizes)


def _without_reversals(payments: DatedAmounts) -> DatedAmounts:
    """A negative amount cancels the claim's latest payment of the same size."""
    is_negative = payments.amount < 0
    if not is_negative.any():
        return payments
    owners = payments.owners()
    has_any = np.bincount(owners[is_negative], minlength=len(payments.sizes)) > 0
    entries = np.flatnonzero(has_any[owners])
    claim, day, amount = owners[entries], payments.period[entries], payments.amount[entries]
    order = np.lexsort((amount < 0, day, np.abs(amount), claim))
    kept: Bools = np.ones(len(owners), bool)
    while True:
        first, second = order[:-1], order[1:]
        pairs = (claim[first] == claim[second]) & (amount[first] > 0)
        pairs &= (amount[second] == -amount[first]) & (day[second] - day[first] <= REVERSAL_DAYS)
        if not pairs.any():
            return payments.where(kept)
        kept[entries[first[pairs]]] = kept[entries[second[pairs]]] = False
        order = order[kept[entries[order]]]


@dataclass(frozen=True)
class Running:
    """Looks up what claims had come to on any days."""

    moves: DatedAmounts

    @cached_property
    def _keys(self) -> Ints:
        return self.moves.owners() * _SPAN + self.moves.period

    def ends(self, claim: Ints, day: Ints) -> Ints:
        """The entry after each claim's last one up to its day."""
        return np.searchsorted(self._keys, claim.astype(np.int64) * _SPAN + day, "right")

    def total(self, claim: Ints, day: Ints, amounts: Floats | None = None) -> Floats:
        """Of the entries' own amounts, or of other values for them."""
        running = np.append(0, np.cumsum(self.moves.amount if amounts is None else amounts))
        return running[self.ends(claim, day)] - running[self.moves.offsets[claim]]

    def latest(self, claim: Ints, day: Ints, values: Floats | Ints, otherwise: Floats) -> Floats:
        """The value of each claim's last entry up to its day."""
        ends = self.ends(claim, day)
        return np.where(ends > self.moves.offsets[claim], np.append(values, 0)[ends - 1], otherwise)
