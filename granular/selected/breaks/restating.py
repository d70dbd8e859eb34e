"""A segment's claims, restated for each of its breaks in turn."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from granular.claims.attributes import events_of
from granular.claims.money import as_money, netted
from granular.core.arrays import Bools, Floats, Ints
from granular.core.histories import OPEN, Histories
from granular.core.periods import DAYS, Grain
from granular.selected.breaks import bookkeeping
from granular.selected.breaks.case_level import at_earlier_level, changes_of_level
from granular.selected.breaks.catastrophes import catastrophes
from granular.selected.breaks.kinds import SAME_BREAK_DAYS, Allowance, Break, Kind, Ruling
from granular.selected.breaks.large_claims import freak_claims, scaled_down
from granular.selected.breaks.lines import in_lines
from granular.selected.breaks.migration import migrations, undated_until
from granular.selected.breaks.months import Months
from granular.selected.projection.snapshots import resolution

LONG_AGO = 730
"""The closings after a break that ended so many days ago are history enough by themselves."""
MOST_CLAIMS = 200_000
"""A sample of so many shows every break that matters."""
FEWEST_LEFT = 20
"""An event is only reserved apart if so many other claims remain to learn from."""

_BY_MONTH: dict[Kind, Callable[[Months], Iterator[Break]]] = {
    Kind.COUNTS: bookkeeping.in_counts,
    Kind.PAYMENTS: bookkeeping.in_payments,
    Kind.CLOSINGS: bookkeeping.in_closings,
    Kind.REPORTING: bookkeeping.in_reporting,
    Kind.SETTLEMENT: bookkeeping.in_settlement,
}


@dataclass(frozen=True)
class Restated:
    """The ordinary claims by day, in a form that has meant the same throughout."""

    claims: Histories
    positions: Ints
    """Of those claims in the book."""
    booked: Histories
    """All claims, in the lines that they came in."""
    event_column: str | None = None
    third_largest: float = 0.0
    """The cost of that claim of the segment, where the book is only a piece of it."""
    breaks: tuple[Break, ...] = ()
    events: tuple[Ints, ...] = ()
    """For each catastrophe, the positions of its claims in the book."""
    since: int | None = None
    unreported: float | None = None
    """As in `Allowance`."""
    scaled_off: Floats | None = None
    """For each claim of the book, the share that scaling it down took away."""
    closing_lag: int = 0
    """The days by which all closings were put off."""

    @classmethod
    def of(cls, claims: Histories, event_column: str | None = None, third: float = 0.0) -> Restated:
        return cls(as_money(claims), np.arange(len(claims)), claims, event_column, third)

    def has(self, *kinds: Kind) -> bool:
        return any(found.kind in kinds for found in self.breaks)

    @property
    def allowance(self) -> Allowance:
        return Allowance(frozenset(b.kind for b in self.breaks), self.since, self.unreported)

    def searched(self, rulings: Sequence[Ruling]) -> Restated:
        """With all the breaks that are found or confirmed, and not dismissed."""
        restated = self
        for kind in Kind:
            own = [r for r in rulings if r.kind is kind and r.on <= self.claims.as_of]
            restated = restated.allowing(_as_ruled(restated._found(kind, own), own, self.claims))
        return restated

    def allowing(self, breaks: Iterable[Break]) -> Restated:
        restated = self
        for found in breaks:
            changed = restated._after(found)
            if changed is not None:
                restated = replace(changed, breaks=(*restated.breaks, found))
        return restated

    @cached_property
    def _months(self) -> Months:
        return Months(self.claims.thinned(MOST_CLAIMS))

    @cached_property
    def _has_months(self) -> bool:
        """Whether there are payments, with dates that tell one month from the next."""
        moves = self.claims.payments
        return (
            bool(moves.amount.size)
            and resolution(moves.period, moves.amount).days <= Grain.MONTH.days
        )

    def _found(self, kind: Kind, rulings: Sequence[Ruling]) -> Iterable[Break]:
        claims = self.claims
        if kind is Kind.LARGE_CLAIM:
            return freak_claims(claims, self.third_largest)
        if kind is Kind.CATASTROPHE:
            return [*self._named_events(), *catastrophes(claims.where(np.isnan(self._labels)))]
        if kind is Kind.CASE_LEVEL:
            given = [ruling.days[0] for ruling in rulings if not ruling.dismiss]
            return changes_of_level(claims, given) if claims.case_changes else ()
        if not self._has_months:
            return ()
        if kind is Kind.MIGRATION:
            return () if claims.undated else migrations(claims)
        if kind is Kind.LINES:
            booked = self.booked.take(self.positions) if self.events else self.booked
            return in_lines(booked.thinned(MOST_CLAIMS), self._months)
        # Each of these would be told a second time by the tests that follow it.
        echoes = {
            Kind.CLOSINGS: self.has(Kind.PAYMENTS, Kind.SETTLEMENT),
            Kind.REPORTING: self.has(Kind.COUNTS),
            Kind.SETTLEMENT: self.has(Kind.PAYMENTS, Kind.CLOSINGS, Kind.SETTLEMENT),
        }
        return () if echoes.get(kind) else _BY_MONTH[kind](self._months)

    def _named_events(self) -> Iterator[Break]:
        labels = self._labels
        for label in np.unique(labels[~np.isnan(labels)]):
            days = self.claims.accident_days[labels == label]
            story = (
                f"The column `{self.event_column}` names an event of {len(days):,} claims from "
                f"{DAYS.end(int(days.min()))}"
            )
            first, last = int(days.min()), int(days.max())
            yield Break(Kind.CATASTROPHE, first, last, len(days), story, True, label=float(label))

    @property
    def _labels(self) -> np.ndarray:
        return events_of(self.claims, self.event_column)

    def _after(self, found: Break) -> Restated | None:
        """None if the break has no claims here."""
        claims = self.claims
        match found.kind:
            case Kind.LARGE_CLAIM:
                smaller, cut_off = scaled_down(claims, found.first, self.third_largest)
                cut_off += 0 if self.scaled_off is None else self.scaled_off
                return replace(self, claims=smaller, scaled_off=cut_off)
            case Kind.MIGRATION:
                return replace(self, claims=undated_until(claims, found.last))
            case Kind.CATASTROPHE:
                days = claims.accident_days
                inside = (found.first <= days) & (days <= found.last)
                inside = inside if found.label is None else self._labels == found.label
                if not inside.any() or np.sum(~inside) < FEWEST_LEFT:
                    return None
                return replace(self._only(~inside), events=(*self.events, self.positions[inside]))
            case Kind.COUNTS:
                paid = self._only(claims.payments.sizes > 0)
                return (
                    replace(paid, claims=_from_first_payment(paid.claims))
                    if len(paid.claims)
                    else None
                )
            case Kind.PAYMENTS | Kind.CLOSINGS:
                return self._without_closings(found)
            case Kind.REPORTING:
                return replace(self, unreported=found.unreported or self.unreported)
            case Kind.CASE_LEVEL if claims.case_changes:
                return replace(self, claims=at_earlier_level(claims, found.first, found.size))
        return replace(self)

    def _only(self, kept: Bools) -> Restated:
        return replace(self, claims=self.claims.where(kept), positions=self.positions[kept])

    def _without_closings(self, found: Break) -> Restated:
        claims = self.claims
        if claims.case_changes is not None and found.kind is Kind.CLOSINGS:
            by_case = _closed_when_released(claims)
            if not any(bookkeeping.in_closings(Months(by_case.thinned(MOST_CLAIMS)))):
                return replace(self, claims=by_case)
        # A rule that has closed more claims for years is the usual practice by now.
        is_practice = found.size > 0 and found.last >= claims.latest
        since = found.first + SAME_BREAK_DAYS if is_practice else found.last
        if claims.latest - since > LONG_AGO:
            return replace(self, since=max(since, self.since or since))
        # If every closing is put off for as long as the break has lasted, those since the break
        # have not happened yet, and the past looks just as the present does.
        lag = max(claims.latest - found.first + 1, self.closing_lag)
        closed = claims.closed_on_record.astype(np.int64) + lag - self.closing_lag
        closed = np.where(closed <= claims.latest, closed, OPEN).astype(np.int32)
        case_changes = claims.case_changes if found.kind is Kind.PAYMENTS else None
        claims = replace(claims, closed_on_record=closed, case_changes=case_changes)
        return replace(self, claims=claims, closing_lag=lag)


def _as_ruled(found: Iterable[Break], rulings: Sequence[Ruling], claims: Histories) -> list[Break]:
    """A confirmed break keeps the user's dates, unless its size had to be measured."""
    found, ruled = list(found), []
    for ruling in (ruling for ruling in rulings if not ruling.dismiss):
        same = next((each for each in found if ruling.is_about(each)), None)
        first, last = ruling.days
        name = ruling.name or f"a break in {ruling.kind.replace('_', ' ')}"
        story = f"The settings name {name} on {ruling.on}"
        if ruling.kind in (Kind.CASE_LEVEL, Kind.REPORTING) and same is not None:
            ruled.append(replace(same, is_confirmed=True))
        elif ruling.kind is not Kind.CASE_LEVEL:
            goes_on = ruling.until is None and ruling.kind in _BY_MONTH
            last = claims.latest if goes_on else min(last, claims.latest)
            size = 0.0 if same is None else same.size
            ruled.append(Break(ruling.kind, first, last, size, story, is_confirmed=True))
    return ruled + [each for each in found if not any(r.is_about(each) for r in rulings)]


def _from_first_payment(claims: Histories) -> Histories:
    """A claim exists from its first payment, whenever it was registered."""
    reported = claims.payments.first_periods(claims.reported)
    moves = claims.case_changes
    if moves is not None:
        moves = netted(replace(moves, period=np.maximum(moves.period, moves.spread(reported))))
    return replace(claims, reported=reported, case_changes=moves)


def _closed_when_released(claims: Histories) -> Histories:
    assert claims.case_changes is not None
    moves = claims.case_changes
    is_released = (np.abs(moves.totals()) < 0.01) & (moves.sizes > 0)
    closed = np.where(is_released, moves.last_periods(claims.reported), OPEN)
    closed = np.where(moves.sizes > 0, closed, claims.closed_on_record)
    return replace(claims, closed_on_record=closed.astype(np.int32))
