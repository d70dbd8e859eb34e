"""The histories of a segment that is too large for one worker, with its closed claims added up."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from granular.core.arrays import Ints, sum_money
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import OPEN, Event, Histories, Measure

_BY_PAYMENTS = "settled by payments"


@dataclass(frozen=True)
class Condensed(Histories):
    """The open claims in their order, and then one entry for each day's closed claims together.

    Every sum of money or of claims is that of the full histories, by day of occurrence and at each
    of the dates that they were condensed for. Nothing can be learnt from the single entries.
    """

    tallies: Mapping[str, DatedAmounts] = field(default_factory=dict)
    """By `Event`, how many of each entry's claims had it in which period."""

    @classmethod
    def of(cls, parts: Sequence[Histories], dates: Ints, named: Collection[str]) -> Condensed:
        """From daily histories, condensed or not. The last of the `dates` is the valuation date.

        A closed claim stays apart if it is `named`, or still holds a case reserve.
        """
        each = [part if isinstance(part, Condensed) else cls._tallied(part) for part in parts]
        claims = cls._joined(each)
        is_apart = claims.is_open
        if claims.case_changes is not None:
            is_apart |= claims.case_changes.totals() != 0
        if named and claims.claim_id is not None:
            is_apart |= claims.claim_id.is_in(list(named)).fill_null(False).to_numpy()
        apart, others = claims.where(is_apart), claims.where(~is_apart)
        assert isinstance(others, Condensed)
        return cls._joined([apart, others._by_day(dates)] if len(others) else [apart])

    def amounts(self, measure: Measure) -> DatedAmounts:
        is_count = measure is Measure.COUNT
        return self.tallies[Event.REPORTED] if is_count else super().amounts(measure)

    def first(self, event: Event) -> int:
        return int(self._tally(event).period.min(initial=OPEN))

    def number(self, event: Event) -> int:
        return int(self._tally(event).amount.sum())

    def counting(self, event: Event) -> Histories:
        return replace(self, tallies={Event.REPORTED: self._tally(event)})

    def _tally(self, event: Event) -> DatedAmounts:
        is_by_payments = event is Event.SETTLED and self.case_changes is None
        return self.tallies[_BY_PAYMENTS if is_by_payments else event]

    def _each_kind(self, change: Callable[[DatedAmounts], DatedAmounts]) -> dict[str, Any]:
        tallies = {name: change(tally) for name, tally in self.tallies.items()}
        return super()._each_kind(change) | {"tallies": tallies}

    @classmethod
    def _tallied(cls, claims: Histories) -> Condensed:
        days: dict[str, Ints] = {event: claims.periods_of(event) for event in Event}
        days[_BY_PAYMENTS] = replace(claims, case_changes=None).closed
        tallies = {
            name: DatedAmounts.from_sizes(had := own != OPEN, own[had], np.ones(had.sum()))
            for name, own in days.items()
        }
        kept = {each.name: getattr(claims, each.name) for each in fields(claims)}
        return replace(cls(**kept, tallies=tallies), background=None, attributes={}, accident=None)

    @classmethod
    def _joined(cls, parts: Sequence[Any]) -> Condensed:
        joined = Histories.concat(parts)
        assert isinstance(joined, Condensed)
        tallies = {
            n: DatedAmounts.concat([own.tallies[n] for own in parts]) for n in joined.tallies
        }
        return replace(joined, tallies=tallies)

    def _by_day(self, dates: Ints) -> Condensed:
        """One entry for each day of occurrence. What moves is booked on the next of the dates."""
        first = int(self.occurred.min())
        is_used = np.bincount(self.occurred - first) > 0
        entry, size = (np.cumsum(is_used) - 1)[self.occurred - first], int(is_used.sum())
        next_date = np.searchsorted(dates, np.arange(first, self.latest + 1))

        def added(moves: DatedAmounts) -> DatedAmounts:
            cell = moves.spread(entry) * len(dates) + next_date[moves.period - first]
            has_any = np.bincount(cell, minlength=size * len(dates)).reshape(size, -1) > 0
            amounts = sum_money(cell, moves.amount, has_any.size)[has_any.ravel()]
            days = dates[has_any.nonzero()[1]].astype(np.int32)
            return DatedAmounts.from_sizes(has_any.sum(axis=1), days, amounts)

        reported, closed = np.full(size, OPEN, np.int32), np.full(size, first, np.int32)
        np.minimum.at(reported, entry, self.reported)
        np.maximum.at(closed, entry, self.closed_on_record)
        return replace(
            self,
            occurred=(first + np.flatnonzero(is_used)).astype(np.int32),
            reported=reported,
            closed_on_record=closed,
            claim_id=None if self.claim_id is None else self.claim_id.clear(size),
            **self._each_kind(added),
        )
