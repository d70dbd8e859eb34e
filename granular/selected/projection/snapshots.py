"""Open claims as they stood on a series of dates, and what each went on to pay."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from granular.claims.claim_keys import claim_keys
from granular.claims.money import Running, netted
from granular.core.arrays import Bools, Floats, Ints, sum_by
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import Histories
from granular.core.matrices import quantile
from granular.core.periods import Calendar, Grain, day_number

MOST_ROWS = 60_000
"""Of a larger book, claims are sampled by their size to learn from. All are reserved."""
STEPS_AHEAD = 4
"""A snapshot is followed for so many dates, which is about the mean wait for a payment."""
USUAL_WAITS = 0.99
"""A claim is dormant once it has been quiet for longer than this share of waits for a payment."""
NEGLIGIBLE = 1e-6
"""Of a mean claim. Running totals leave less than this of a balance that was released."""
BUSY = 20
"""A date with so many times the usual entries stands for a period."""

_GRAINS = (Grain.WEEK, Grain.MONTH, Grain.QUARTER, Grain.HALF, Grain.YEAR)


def resolution(days: Ints, amounts: Floats | None = None) -> Grain:
    """The finest grain that these dates fill. Some books date most of a year on its last day."""
    if not len(days):
        return Grain.WEEK
    counts = np.bincount(days := days - days.min())
    dates = np.flatnonzero(counts)
    is_busy = counts > max(BUSY * quantile(counts[dates], 0.5), BUSY)
    gaps = np.diff(np.flatnonzero(is_busy))
    is_regular = len(gaps) and gaps.max() < 1.2 * gaps.min()
    if is_regular:
        sums = counts if amounts is None else np.bincount(days, np.abs(amounts))
        is_regular = sums[is_busy].sum() > sums.sum() / 2
    if not is_regular:
        gaps = np.diff(dates) if len(days) > 5 * len(dates) else gaps[:0]
    gap = quantile(gaps, 0.5) if len(gaps) else 0
    return next((grain for grain in _GRAINS if gap < 1.1 * grain.days), Grain.YEAR)


@dataclass(frozen=True)
class Snapshots:
    """A row for each claim and each date on which it was open. Money is in mean claims."""

    claims: Histories
    """In today's prices, but for the case reserves."""
    nominal: Histories
    deflator: Callable[[Ints], Floats]
    """What takes an amount of any day to today's prices."""
    unit: float
    pace: float
    """The mean days from report to payment, by money."""
    dormant_after: float
    """In days."""
    claim: Ints
    day: Ints
    weight: Floats
    """How many claims the row's claim stands for. It is 0 if that is only to be reserved."""
    then: Ints
    """The date up to which the row is followed."""
    successor: Ints
    """The claim's row on that date, or -1 if it had ended."""

    @classmethod
    def of(
        cls,
        nominal: Histories,
        deflator: Callable[[Ints], Floats],
        since: int | None = None,
        most: int = MOST_ROWS,
    ) -> Snapshots:
        """From daily histories with positive payments. No date is earlier than `since`."""
        moves = nominal.payments
        moves = replace(moves, amount=moves.amount * deflator(moves.period))
        claims = replace(nominal, payments=moves)
        outgoing, ages = np.maximum(moves.amount, 0), moves.period - moves.spread(claims.reported)
        unit = float(outgoing.sum() / np.count_nonzero(moves.sizes))
        pace = max(float(outgoing @ ages / outgoing.sum()), 1.0)
        dates = _dates(claims, pace, since)
        dormant_after = _longest_usual_wait(claims) + float(np.diff(dates).max(initial=0))
        last_move = moves.last_periods(claims.reported)
        if claims.case_changes is not None:
            last_move = np.maximum(last_move, claims.case_changes.last_periods(last_move))
        ended = np.minimum(closings(claims), last_move + 3 * dormant_after)
        first, end = np.searchsorted(dates, claims.reported), np.searchsorted(dates, ended)
        weight = _sampled(claims, unit, np.maximum(end - first, 0), most)
        first = np.where(weight > 0, first, len(dates) - 1)
        rows = np.maximum(end - first, 0)
        claim = np.repeat(np.arange(len(claims)), rows)
        date = np.arange(len(claim)) - (np.cumsum(rows) - rows - first)[claim]
        ahead = np.clip(np.searchsorted(dates, dates + pace), None, len(dates) - 1)
        later = np.minimum(ahead, np.arange(len(dates)) + STEPS_AHEAD)[date]
        successor = np.where(later < end[claim], np.arange(len(claim)) + later - date, -1)
        return cls(
            claims,
            nominal,
            deflator,
            unit,
            pace,
            dormant_after,
            claim,
            dates[date],
            weight[claim],
            dates[later],
            successor,
        )

    @cached_property
    def is_today(self) -> Bools:
        return self.day == self.claims.latest

    @cached_property
    def age(self) -> Ints:
        return self.day - self.claims.reported[self.claim]

    @cached_property
    def _payments(self) -> Running:
        return Running(self.claims.payments)

    @cached_property
    def _outgoing(self) -> Floats:
        return np.maximum(self.claims.payments.amount, 0) / self.unit

    @cached_property
    def paid(self) -> Floats:
        """Before recoveries."""
        return _summed(self._entries, self._outgoing)

    @cached_property
    def net_paid(self) -> Floats:
        return _summed(self._entries, self.claims.payments.amount) / self.unit

    @cached_property
    def followed(self) -> Floats:
        """What was paid while the row was followed, up to the claim's closing."""
        return _summed(self._followed_to, self._outgoing)

    @cached_property
    def recovered(self) -> Floats:
        """Likewise, what came in."""
        return _summed(self._followed_to, np.maximum(-self.claims.payments.amount, 0) / self.unit)

    @cached_property
    def _entries(self) -> tuple[Ints, Ints]:
        """Of the payments: each row's claim's first, and the one after its last up to the row."""
        return self.claims.payments.offsets[self.claim], self._payments.ends(self.claim, self.day)

    @cached_property
    def _followed_to(self) -> tuple[Ints, Ints]:
        return self._entries_to(self.then)

    def _entries_to(self, day: Ints | int) -> tuple[Ints, Ints]:
        """Likewise those after the row, up to this day or the claim's closing."""
        days = np.minimum(day, closings(self.claims)[self.claim])
        return self._entries[1], self._payments.ends(self.claim, days)

    @cached_property
    def today(self) -> Ints:
        """The row that the claim has today, or -1."""
        rows = np.full(len(self.claims), -1)
        rows[self.claim[self.is_today]] = np.flatnonzero(self.is_today)
        return rows[self.claim]

    def went_on_to_cost(self, reserves: Floats) -> Floats:
        """What was paid from each row on, and is still reserved."""
        return self._paid_since + np.where(self.today >= 0, reserves[self.today], 0)

    @cached_property
    def _paid_since(self) -> Floats:
        return _summed(self._entries_to(self.claims.latest), self._outgoing)

    def by_claim(self, reserves: Floats) -> Floats:
        """Today's, in money, for all claims."""
        today = self.is_today
        return sum_by(self.claim[today], reserves[today], len(self.claims)) * self.unit

    @cached_property
    def lumpiness(self) -> Floats:
        """1 for a claim that was paid in one sum, and near 0 for one paid in many equal parts."""
        # Shares of each claim's own total keep their precision in a running sum.
        moves = self.claims.payments
        whole = np.bincount(moves.owners(), self._outgoing, len(self.claims)) + NEGLIGIBLE
        shares = self._outgoing / moves.spread(whole)
        squares = _summed(self._entries, shares**2)
        return np.clip(squares / np.maximum(self.paid / whole[self.claim], 1e-4) ** 2, 0, 1)

    def days_since(self, share: float) -> Ints:
        """Since this share of today's paid was reached, or else since the report."""
        moves, running = self.claims.payments, np.append(0, np.cumsum(self._outgoing))
        reached = running[moves.offsets[self.claim]] + (share - 1e-7) * self.paid
        entry = np.clip(np.searchsorted(running, reached) - 1, 0, len(moves.period) - 1)
        return np.where(self.paid > 0, self.day - moves.period[entry], self.age)

    @cached_property
    def quiet(self) -> Ints:
        """Days since the last payment that mattered."""
        return self.days_since(0.97)

    @cached_property
    def case(self) -> Floats:
        assert self.claims.case_changes is not None
        balance = Running(self.claims.case_changes).total(self.claim, self.day) / self.unit
        return np.where(balance > NEGLIGIBLE, balance * self.deflator(self.day), 0.0)

    @cached_property
    def unrevised(self) -> Floats:
        """Days since the claim's incurred last moved."""
        moves = revisions(self.nominal)
        reported = self.claims.reported[self.claim].astype(float)
        latest = Running(moves).latest(self.claim, self.day, moves.period, reported)
        return np.asarray(self.day - latest, np.float64)

    def attribute(self, name: str) -> Floats:
        """As it was known on each row's date, with NaN for a gap."""
        values, gaps = self.claims.attributes[name], np.full(len(self.claim), np.nan)
        return Running(values).latest(self.claim, self.day, values.amount, gaps)


def _summed(entries: tuple[Ints, Ints], amounts: Floats) -> Floats:
    """From the first of each pair of entries up to the second."""
    running = np.zeros(len(amounts) + 1)
    np.cumsum(amounts, out=running[1:])
    return running[entries[1]] - running[entries[0]]


def revisions(claims: Histories) -> DatedAmounts:
    """The moves of incurred. A payment that only runs the case reserve down is none."""
    assert claims.case_changes is not None
    return netted(claims.payments + claims.case_changes, tolerance=0.02)


def closings(claims: Histories) -> Ints:
    """As recorded. What is paid later is reserved apart."""
    return np.maximum(claims.closed_on_record, claims.reported).astype(np.int64)


def lots(claims: Histories) -> Floats:
    """A random share for each claim. It comes from the id, so it lasts from night to night."""
    keys = np.arange(len(claims)) if claims.claim_id is None else claim_keys(claims.claim_id)
    return np.asarray(keys) % 1_000_003 * 618_033 % 1_000_003 / 1_000_003


def _dates(claims: Histories, pace: float, since: int | None) -> Ints:
    """Evenly spaced back from today, or else the dates of the loss runs."""
    first = max(int(claims.reported.min()), since or int(claims.reported.min()))
    fitting = min(_GRAINS[:-1], key=lambda grain: abs(np.log(STEPS_AHEAD * grain.days / pace)))
    grain = max(
        fitting,
        resolution(claims.payments.period, claims.payments.amount),
        key=lambda grain: grain.days,
    )
    back = int((claims.latest - first) / grain.days) + 1
    dates = Calendar(grain, claims.as_of).ends(np.arange(-back, 1)).astype(np.int64)
    for start, end in claims.undated:
        inside = (day_number(start) < dates) & (dates < day_number(end))
        dates = np.union1d(dates[~inside], [day_number(end)])
    return dates[(first <= dates) & (dates <= claims.latest)]


def _longest_usual_wait(claims: Histories) -> float:
    moves = claims.payments
    is_first = np.diff(moves.owners(), prepend=-1) > 0
    waits = moves.period - np.where(
        is_first, moves.spread(claims.reported), np.roll(moves.period, 1)
    )
    weights = np.sqrt(np.maximum(moves.amount, 0)) * (
        moves.period <= moves.spread(closings(claims))
    )
    reached = np.cumsum(np.bincount(waits, weights))
    return float(np.searchsorted(reached, USUAL_WAITS * reached[-1]))


def _sampled(claims: Histories, unit: float, rows: Ints, most: int) -> Floats:
    """Each claim's weight."""
    if rows.sum() <= most:
        return np.ones(len(claims))
    size = np.abs(claims.payments.totals()) / unit + 0.5
    if claims.case_changes is not None:
        size += np.abs(claims.case_changes.totals()) / unit
    chance = size * most / (size @ rows)
    chance = np.minimum(chance * most / (np.minimum(chance, 1) @ rows), 1)
    return np.where(lots(claims) < chance, 1 / chance, 0.0)
