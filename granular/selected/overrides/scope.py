"""The part of a book that an override is about, and what that stood at on an earlier day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from granular.core.arrays import Bools, Floats, ratio, sum_by
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.periods import DAYS, Calendar, Grain, day_number
from granular.selected.overrides.override import Override


@dataclass(frozen=True)
class Scope:
    """The claims whose origin is from `first` to `last`, or one claim."""

    book: Book
    first: date
    last: date
    claim: int | None = None

    @classmethod
    def of(cls, override: Override, book: Book, year_end: int) -> Scope | None:
        """None if the override is for a claim that this book does not have."""
        if override.claim_id is not None:
            return cls.of_claim(override.claim_id, book)
        starts, ends = book.origin_days()
        first, last = _days_meant(override, book, year_end)
        first, last = max(first, starts[0].item()), min(last, ends[-1].item())
        if first > last:
            raise NotApplicable(
                f"The override for {override.origin or override.as_of} names no origin from "
                f"{starts[0]} to {override.as_of or ends[-1]}. Mend or remove it in "
                "`selected.overrides`."
            )
        return cls(book, first, last)

    @classmethod
    def of_claim(cls, claim_id: str, book: Book) -> Scope | None:
        ids = None if book.daily is None else book.daily.claim_id
        if ids is None or (claim := ids.cast(str).index_of(claim_id.strip())) is None:
            return None
        starts, ends = (days[book.claims.occurred[claim]].item() for days in book.origin_days())
        return cls(book, starts, ends, claim)

    @cached_property
    def claims(self) -> Bools:
        daily = self.book.daily
        assert daily is not None
        if self.claim is not None:
            return np.arange(len(daily)) == self.claim
        return (day_number(self.first) <= daily.occurred) & (
            daily.occurred <= day_number(self.last)
        )

    @cached_property
    def by_days(self) -> Floats:
        """The share of each origin's days."""
        starts, ends = (days.astype(np.int64) for days in self.book.origin_days())
        inside = np.minimum(ends, day_number(self.last)) - np.maximum(
            starts, day_number(self.first)
        )
        return np.maximum(inside + 1, 0) / (ends - starts + 1)

    def shares(self, forecast: Forecast) -> Floats:
        """Of each origin's reserve. Between period ends, some origins are only partly meant."""
        if forecast.claim_reserves is None:
            return self.by_days
        claims, each = self.book.claims, np.abs(forecast.claim_reserves)
        inside, whole = (
            sum_by(claims.occurred[claims.is_open], own, len(self.by_days))
            for own in (each * self.claims[claims.is_open], each)
        )
        late = forecast.ibnr_shares()
        split = late * self.by_days + (1 - late) * ratio(inside, whole)
        return np.where(self.by_days % 1 > 0, split, self.by_days)

    def to_date(self, measure: Measure, day: date) -> float:
        book = self.book
        if not book.has(measure):
            raise NotApplicable(
                f"An override is in {measure}, which the segment does not have. Mend its "
                "`measure` in `selected.overrides`."
            )
        if book.daily is not None:
            moves = book.daily.where(self.claims).amounts(measure)
            return float(moves.until(day_number(day)).totals().sum())
        # Between two diagonals of a triangle, amounts are taken to grow evenly.
        triangle = book.triangle_of(measure)
        origin, development = np.indices(triangle.values.shape)
        meant = (triangle.values * self.by_days[:, None]).ravel()
        totals = sum_by((origin * triangle.step + development).ravel(), meant)[
            : book.periods
        ].cumsum()
        ends = book.calendar.ends(np.arange(-1, book.periods)).astype(np.int64)
        return float(np.interp(day_number(day), ends, np.append(0, totals)))

    @property
    def days(self) -> tuple[date, date]:
        if self.claim is None or self.book.daily is None:
            return self.first, self.last
        day = DAYS.end(int(self.book.daily.occurred[self.claim]))
        return day, day

    def meets(self, other: Scope) -> bool:
        return self.days[0] <= other.days[1] and other.days[0] <= self.days[1]

    def holds(self, other: Scope) -> bool:
        return self.claim == other.claim and self.first <= other.first and other.last <= self.last

    def closed_after(self, day: date) -> bool:
        if self.claim is None or (daily := self.book.daily) is None:
            return False
        return bool(day_number(day) < daily.closed_on_record[self.claim] <= daily.latest)

    def misfit(self, override: Override, year_end: int) -> list[Finding]:
        """Periods are counted back from the valuation date, so they seldom make up a year."""
        if override.mix or not isinstance(override.origin, int):
            return []
        starts, ends = _year(override.origin, year_end)
        begins = self.book.first_occurrence or self.book.origin_days()[0][0].item()
        wanted = max(starts, begins), min(ends, override.as_of or self.book.triangle.as_of)
        if (max(self.first, begins), self.last) == wanted:
            return []
        message = (
            f"The override for {override.origin} covers the claims from {self.first} to "
            f"{self.last}, since origins are counted back from the valuation date. Give it an "
            "`as_of`, and it covers just the year."
        )
        return [warning("override_straddles_years", message)]


def in_force(
    book: Book, overrides: Sequence[Override], published: Measure, year_end: int
) -> tuple[list[tuple[Override, Scope]], list[Finding]]:
    """The book's own, in order: for origins, then for single claims, and additions last.

    Of two that clash the last holds: that in the `published` measure, the later, or the narrower.
    """

    def place(own: Override) -> tuple[object, ...]:
        is_narrow = own.as_of is not None and own.origin is not None
        kind = own.add is not None, own.claim_id is not None
        return *kind, own.measure is published, own.as_of or date.min, is_narrow

    today, found, findings = book.triangle.as_of, [], []
    for override in sorted(overrides, key=place):
        if not (override.is_for(book.segment, book.measure) and override.is_made(today)):
            continue
        try:
            if (scope := Scope.of(override, book, year_end)) is not None:
                found.append((override, scope))
        except NotApplicable as reason:
            # The first origin may have moved on since, which must not cost tonight's reserve.
            if (override.as_of or today) == today:
                raise
            findings.append(warning("override_unmatched", str(reason)))
    return found, findings


def _days_meant(override: Override, book: Book, year_end: int) -> tuple[date, date]:
    """A dated override keeps its days from night to night. Any other takes whole origins."""
    origin, made = override.origin, override.as_of or book.triangle.as_of
    if origin is None:
        return date.min, made
    if isinstance(origin, date):
        periods = Calendar(book.calendar.grain, made)
        period = periods.period_of(origin)
        return periods.start(period), min(periods.end(period), made)
    first, last = _year(origin, year_end)
    if override.as_of:
        return first, min(last, made)
    starts, ends = book.origin_days()
    middles = starts + (ends - starts) // 2
    meant = (np.datetime64(first) <= middles) & (middles <= np.datetime64(last))
    return (starts[meant][0].item(), ends[meant][-1].item()) if meant.any() else (date.max, made)


def _year(year: int, year_end: int) -> tuple[date, date]:
    """As in the exposure table, a fiscal year is named after the year in which it ends."""
    years = Calendar.fiscal(Grain.YEAR, year_end)
    period = years.period_of(date(min(max(year, 2), 9998), year_end, 1))
    return years.start(period), years.end(period)
