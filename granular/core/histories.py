"""What happened to each claim."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from granular.core.arrays import Bools, Ints
from granular.core.dated_amounts import DatedAmounts
from granular.core.findings import NotApplicable
from granular.core.periods import Calendar

OPEN = np.iinfo(np.int32).max
"""The closing period of a claim that has not closed."""


class Measure(StrEnum):
    PAID = "paid"
    COUNT = "count"
    INCURRED = "incurred"


class Origin(StrEnum):
    """The date that puts a claim in a row of the triangle."""

    ACCIDENT = "accident"
    UNDERWRITING = "underwriting"
    REPORT = "report"


class Part(StrEnum):
    """The kinds of money that add up to a claim's net cost."""

    INDEMNITY = "indemnity"
    EXPENSE = "expense"
    RECOVERY = "recovery"


class Event(StrEnum):
    """What happens to a claim once."""

    REPORTED = "reported"
    PAID = "paid"
    """For the first time."""
    CLOSED = "closed"
    """On record."""
    SETTLED = "settled"
    """Closed, with nothing moving after that."""


@dataclass(frozen=True)
class Histories:
    """The claims reported by `as_of`, with nothing that happened later.

    All times are period numbers (int32) of `calendar`. Histories are built by day, and `regrained`
    for a fit. No payment is earlier than its claim's report.
    """

    calendar: Calendar
    as_of: date
    occurred: Ints
    """The period of each claim's `origin`, which is never after its report."""
    reported: Ints
    closed_on_record: Ints
    """As the data gives it, or `OPEN`. Methods want `closed`."""
    payments: DatedAmounts
    claim_id: pl.Series | None = None
    case_changes: DatedAmounts | None = None
    """Changes of each claim's case reserve, where the data has case reserves."""
    background: pl.Series | None = None
    """A label for each claim, within which BICH resamples."""
    undated: frozenset[tuple[date, date]] = frozenset()
    """Spans between loss runs. What moved after the first date is booked on the second."""
    attributes: Mapping[str, DatedAmounts] = field(default_factory=dict)
    """By name, the values that describe each claim. One holds from its period until the next."""
    origin: Origin = Origin.ACCIDENT
    accident: Ints | None = None
    """Where the origin is another, the day of each accident. It stays a day in any calendar."""
    parts: Mapping[Part, Histories] = field(default_factory=dict)
    """The same claims with one part of their money. Only a segment's daily histories have them."""

    def __len__(self) -> int:
        return len(self.occurred)

    def __sizeof__(self) -> int:
        """A cluster weighs this when it moves results, or spills them to disk."""
        kinds = filter(None, (self.payments, self.case_changes, *self.attributes.values()))
        labels = sum(own is not None for own in (self.claim_id, self.background))
        return (12 + 16 * labels) * len(self) + sum(map(sys.getsizeof, kinds))

    @cached_property
    def latest(self) -> int:
        """The period that holds the valuation date."""
        return self.calendar.period_of(self.as_of)

    @cached_property
    def closed(self) -> Ints:
        """The closing period or `OPEN`. A movement after the recorded closing moves it."""
        closed = np.maximum(self.closed_on_record, self.reported)
        for moves in filter(None, (self.payments, self.case_changes)):
            closed = np.maximum(closed, moves.last_periods(closed))
        return closed

    @property
    def accident_days(self) -> Ints:
        """Of daily histories, whatever their origin."""
        return self.occurred if self.accident is None else self.accident

    @property
    def awaited_from(self) -> Ints:
        """Of daily histories: the day from which a claim is a loss of the book, reported or not."""
        return np.maximum(self.accident_days, self.occurred)

    @property
    def is_open(self) -> Bools:
        return self.closed_on_record == OPEN

    def amounts(self, measure: Measure) -> DatedAmounts:
        """The entries whose sum is `measure`. A claim counts 1 when it is reported."""
        if measure is Measure.COUNT:
            return DatedAmounts(np.arange(len(self) + 1), self.reported, np.ones(len(self)))
        return self._incurred if measure is Measure.INCURRED else self.payments

    def periods_of(self, event: Event) -> Ints:
        """For each claim, or `OPEN` where it is still to come."""
        if event is Event.PAID:
            return self.payments.first_periods(np.full(len(self), OPEN, np.int32))
        if event is Event.SETTLED:
            return self.closed
        return self.reported if event is Event.REPORTED else self.closed_on_record

    def first(self, event: Event) -> int:
        """The first period in which any claim had it, or `OPEN`."""
        return int(self.periods_of(event).min(initial=OPEN))

    def number(self, event: Event) -> int:
        """Of the claims that have had it."""
        return int(np.count_nonzero(self.periods_of(event) != OPEN))

    def counting(self, event: Event) -> Histories:
        """Histories whose measure `count` is that of this event, and which hold nothing else."""
        had = (periods := self.periods_of(event)) != OPEN
        occurred, periods = self.occurred[had], periods[had]
        nothing = DatedAmounts.none(len(periods))
        return Histories(self.calendar, self.as_of, occurred, periods, periods, nothing)

    def unknown_periods(self, measure: Measure) -> frozenset[int]:
        """The periods from 0 at whose end the cumulative amounts are not known."""
        if measure is Measure.COUNT or not self.undated:
            return frozenset()
        ends = np.minimum(self.calendar.ends(np.arange(self.latest + 1)), np.datetime64(self.as_of))
        inside = [(np.datetime64(a) < ends) & (ends < np.datetime64(b)) for a, b in self.undated]
        return frozenset(np.flatnonzero(np.any(inside, axis=0)).tolist())

    @cached_property
    def _incurred(self) -> DatedAmounts:
        if self.case_changes is None:
            raise NotApplicable(
                "The measure `incurred` needs case reserves. Load them, or leave it out of "
                "`measures`."
            )
        return self.payments + self.case_changes if self.case_changes.amount.size else self.payments

    def regrained(self, calendar: Calendar) -> Histories:
        """The same claims in the periods of `calendar`, which must not split the present ones."""
        first = int(self.occurred.min(initial=self.latest))
        last_days = self.calendar.ends(np.arange(first, self.latest + 1)).astype(np.int64)
        table = np.append(calendar.periods_of(last_days), np.int32(OPEN))

        def convert(periods: Ints) -> Ints:
            return table.take(np.subtract(periods, first, dtype=np.intp), mode="clip")

        return replace(
            self,
            calendar=calendar,
            occurred=convert(self.occurred),
            reported=convert(self.reported),
            closed_on_record=convert(self.closed_on_record),
            **self._each_kind(lambda moves: replace(moves, period=convert(moves.period))),
        )

    def take(self, claims: Ints) -> Histories:
        """The claims at these positions, which may repeat."""
        return self._chosen(claims, lambda moves: moves.take(claims))

    def part(self, first: int, end: int) -> Histories:
        """A view on consecutive claims."""
        return self._chosen(slice(first, end), lambda moves: moves.part(first, end))

    def _chosen(
        self, claims: Ints | slice, choose: Callable[[DatedAmounts], DatedAmounts]
    ) -> Histories:
        return replace(
            self,
            occurred=self.occurred[claims],
            reported=self.reported[claims],
            closed_on_record=self.closed_on_record[claims],
            claim_id=None if self.claim_id is None else self.claim_id[claims],
            background=None if self.background is None else self.background[claims],
            accident=None if self.accident is None else self.accident[claims],
            **self._each_kind(choose),
        )

    def where(self, wanted: Bools) -> Histories:
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def thinned(self, most: int) -> Histories:
        """At most so many claims, evenly spaced. Claims in key order make this a random sample."""
        if len(self) <= most:
            return self
        return self.take(np.arange(most) * len(self) // most)

    def until(self, period: int) -> Histories:
        """What was known at the end of an earlier period."""
        known = self.where(self.reported <= period)
        closed = known.closed_on_record
        return replace(
            known,
            as_of=min(self.as_of, self.calendar.end(period)),
            closed_on_record=np.where(closed <= period, closed, np.int32(OPEN)),
            **known._each_kind(lambda moves: moves.until(period)),
        )

    def _each_kind(self, change: Callable[[DatedAmounts], DatedAmounts]) -> dict[str, Any]:
        return {
            "payments": change(self.payments),
            "case_changes": self.case_changes and change(self.case_changes),
            "attributes": {name: change(values) for name, values in self.attributes.items()},
            "parts": {},
        }

    @classmethod
    def concat(cls, parts: Sequence[Histories]) -> Histories:
        """Join sets of different claims that share a calendar and a valuation date."""
        if len(parts) == 1:
            return parts[0]

        def joined(name: str, join: Callable[[list[Any]], Any]) -> Any:
            pieces = [getattr(part, name) for part in parts]
            return None if any(piece is None for piece in pieces) else join(pieces)

        return replace(
            parts[0],
            occurred=joined("occurred", np.concatenate),
            reported=joined("reported", np.concatenate),
            closed_on_record=joined("closed_on_record", np.concatenate),
            payments=joined("payments", DatedAmounts.concat),
            claim_id=joined("claim_id", pl.concat),
            case_changes=joined("case_changes", DatedAmounts.concat),
            background=joined("background", pl.concat),
            accident=joined("accident", np.concatenate),
            parts={name: cls.concat([own.parts[name] for own in parts]) for name in parts[0].parts},
            undated=frozenset().union(*(part.undated for part in parts)),
            attributes={
                name: DatedAmounts.concat([part.attributes[name] for part in parts])
                for name in parts[0].attributes
            },
        )
