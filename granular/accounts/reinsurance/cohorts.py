"""A segment's origins, cut wherever a fiscal year or a treaty's year begins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from granular.accounts.reinsurance.treaties import Treaty
from granular.accounts.years import Years
from granular.core.arrays import Floats, Ints, ratio, sum_by
from granular.core.book import Book
from granular.core.periods import day_number


@dataclass(frozen=True)
class Cohorts:
    """Runs of days, oldest first. All claims of one have the same treaties."""

    first: Ints
    days: Floats
    origin: Ints
    year: Ints
    """As `Years` numbers them."""

    @classmethod
    def of(cls, book: Book, years: Years, treaties: Sequence[Treaty], year_end: int) -> Cohorts:
        starts, ends = book.origin_days()
        span, origins = (starts[0].item(), ends[-1].item()), starts.astype(np.int64)
        cuts = [day_number(day) for treaty in treaties for day in treaty.years(*span, year_end)]
        fiscal = years.calendar.starts(np.arange(len(years.reserve))).astype(np.int64)
        first = np.unique(np.concatenate([origins, fiscal, np.array(cuts, np.int64)]))
        first = first[(origins[0] <= first) & (first <= day_number(span[1]))]
        days = np.diff(first, append=day_number(span[1]) + 1).astype(np.float64)
        origin = np.searchsorted(origins, first, "right") - 1
        return cls(first, days, origin, years.calendar.periods_of(first))

    def __len__(self) -> int:
        return len(self.first)

    def of_days(self, days: Ints) -> Ints:
        return np.searchsorted(self.first, days, "right") - 1

    def by_days(self, by_origin: Floats) -> Floats:
        return by_origin[self.origin] * self.days / sum_by(self.origin, self.days)[self.origin]

    def filled(self, known: Floats, by_origin_and_year: Floats) -> Floats:
        """What `known` lacks of those amounts, spread by days."""
        cell = self.origin * by_origin_and_year.shape[1] + self.year
        lacking = by_origin_and_year.ravel()[cell] - sum_by(cell, known)[cell]
        return lacking * ratio(self.days, sum_by(cell, self.days)[cell])
