"""What happened to each claim, as ragged arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from granular.arrays import CHUNK, Bools, Floats, Ints, sum_money
from granular.findings import NotApplicable
from granular.periods import Calendar

OPEN = np.iinfo(np.int32).max
"""The closing period of a claim that has not closed."""


class Measure(StrEnum):
    PAID = "paid"
    COUNT = "count"
    INCURRED = "incurred"


@dataclass(frozen=True)
class Movements:
    """Dated amounts by claim. Claim k has entries `offsets[k]:offsets[k + 1]`, oldest first.

    A claim may have several entries in one period: single payments are never merged.
    """

    offsets: Ints
    period: Ints
    amount: Floats

    @classmethod
    def from_sizes(cls, sizes: Ints, period: Ints, amount: Floats) -> Movements:
        return cls(np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)]), period, amount)

    @classmethod
    def concat(cls, parts: Sequence[Movements]) -> Movements:
        return cls.from_sizes(
            np.concatenate([part.sizes for part in parts]),
            np.concatenate([part.period for part in parts]),
            np.concatenate([part.amount for part in parts]),
        )

    @property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    def spread(self, by_claim: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
        """A value for each claim, repeated for each of its entries."""
        return np.repeat(by_claim, self.sizes)

    def totals(self) -> Floats:
        """Each claim's sum."""
        return np.concatenate(
            [
                sum_money(part.spread(np.arange(len(part.sizes))), part.amount, len(part.sizes))
                for _, part in self.chunks()
            ]
        )

    def chunks(self) -> Iterator[tuple[slice, Movements]]:
        """Views on consecutive runs of claims, to keep temporary arrays small."""
        step = CHUNK // 4
        for first in range(0, max(len(self.offsets) - 1, 1), step):
            offsets = self.offsets[first : first + step + 1]
            entries = slice(offsets[0], offsets[-1])
            view = Movements(offsets - offsets[0], self.period[entries], self.amount[entries])
            yield slice(first, first + step), view

    def take(self, claims: Ints) -> Movements:
        sizes = self.offsets[claims + 1] - self.offsets[claims]
        shift = self.offsets[claims] - (np.cumsum(sizes) - sizes)
        entries = np.repeat(shift, sizes) + np.arange(sizes.sum())
        return Movements.from_sizes(sizes, self.period[entries], self.amount[entries])

    def until(self, period: int) -> Movements:
        kept = self.period <= period
        offsets = np.concatenate([[0], np.cumsum(kept)])[self.offsets]
        return Movements(offsets, self.period[kept], self.amount[kept])


@dataclass(frozen=True)
class Histories:
    """The claims reported by `as_of`, with nothing that happened later.

    All times are period numbers (int32) of `calendar`. Histories are built by day, and `regrained`
    for a fit. No payment is earlier than its claim's report.
    """

    calendar: Calendar
    as_of: date
    occurred: Ints
    reported: Ints
    closed_on_record: Ints
    """As the data gives it, or `OPEN`. Methods want `closed`."""
    payments: Movements
    claim_id: pl.Series | None = None

    def __len__(self) -> int:
        return len(self.occurred)

    @cached_property
    def latest(self) -> int:
        """The period that holds the valuation date."""
        return self.calendar.period_of(self.as_of)

    @cached_property
    def closed(self) -> Ints:
        """The closing period or `OPEN`. A payment after the recorded closing moves it."""
        closed = np.maximum(self.closed_on_record, self.reported)
        has_paid = self.payments.sizes > 0
        last_payment = self.payments.period[self.payments.offsets[1:][has_paid] - 1]
        closed[has_paid] = np.maximum(closed[has_paid], last_payment)
        return closed

    @property
    def is_open(self) -> Bools:
        return self.closed_on_record == OPEN

    def movements(self, measure: Measure) -> Movements:
        """The entries whose sum is `measure`. A claim counts 1 when it is reported."""
        if measure is Measure.COUNT:
            return Movements(np.arange(len(self) + 1), self.reported, np.ones(len(self)))
        if measure is Measure.INCURRED:
            raise NotApplicable("The measure `incurred` needs case reserves, and there are none.")
        return self.payments

    def regrained(self, calendar: Calendar) -> Histories:
        """The same claims in the periods of `calendar`, which must not split the present ones."""
        first = int(self.occurred.min(initial=self.latest))
        last_days = self.calendar.ends(np.arange(first, self.latest + 1)).astype(np.int64)
        table = np.append(calendar.periods_of(last_days), np.int32(OPEN))

        def convert(periods: Ints) -> Ints:
            return table[np.minimum(periods, self.latest + 1) - first]

        return replace(
            self,
            calendar=calendar,
            occurred=convert(self.occurred),
            reported=convert(self.reported),
            closed_on_record=convert(self.closed_on_record),
            payments=replace(self.payments, period=convert(self.payments.period)),
        )

    def take(self, claims: Ints) -> Histories:
        """The claims at these positions, which may repeat."""
        return replace(
            self,
            occurred=self.occurred[claims],
            reported=self.reported[claims],
            closed_on_record=self.closed_on_record[claims],
            payments=self.payments.take(claims),
            claim_id=None if self.claim_id is None else self.claim_id.gather(claims),
        )

    def where(self, wanted: Bools) -> Histories:
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def until(self, period: int) -> Histories:
        """What was known at the end of an earlier period."""
        known = self.where(self.reported <= period)
        closed = known.closed_on_record
        return replace(
            known,
            as_of=min(self.as_of, self.calendar.end(period)),
            closed_on_record=np.where(closed <= period, closed, np.int32(OPEN)),
            payments=known.payments.until(period),
        )

    @classmethod
    def concat(cls, parts: Sequence[Histories]) -> Histories:
        """Join sets of different claims that share a calendar and a valuation date."""
        if len(parts) == 1:
            return parts[0]
        ids = [part.claim_id for part in parts if part.claim_id is not None]
        return replace(
            parts[0],
            occurred=np.concatenate([part.occurred for part in parts]),
            reported=np.concatenate([part.reported for part in parts]),
            closed_on_record=np.concatenate([part.closed_on_record for part in parts]),
            payments=Movements.concat([part.payments for part in parts]),
            claim_id=pl.concat(ids) if len(ids) == len(parts) else None,
        )
