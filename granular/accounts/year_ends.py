"""What the data says of each financial year at each year's end, whatever grain is fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from granular.accounts.years import fiscal_years, shares_of_days
from granular.core.arrays import Floats, Ints
from granular.core.book import Book
from granular.core.dated_amounts import DatedAmounts
from granular.core.frames import frame
from granular.core.histories import OPEN, Histories, Measure
from granular.core.periods import Calendar, Dates
from granular.core.triangle import Triangle


@dataclass(frozen=True)
class YearEnds:
    """Amounts by year of origin (rows) at each of `days`. NaN where the data does not tell."""

    calendar: Calendar
    days: Dates
    """The end of each year. The last is the valuation date."""
    paid: Floats
    case_reserves: Floats
    paid_on_older: Floats
    """By each of `days`, on the claims from before `first_origin`."""
    premium: Floats
    """By year."""

    @classmethod
    def of(cls, book: Book, year_end: int) -> YearEnds:
        fiscal, as_of = fiscal_years(book, year_end), book.triangle.as_of
        days = np.minimum(fiscal.ends(np.arange(fiscal.period_of(as_of) + 1)), np.datetime64(as_of))
        if book.daily is not None:
            paid, held = _of_claims(book.daily, fiscal, days)
        else:
            paid = _of_triangle(book, Measure.PAID, fiscal, days)
            held = np.round(_of_triangle(book, Measure.INCURRED, fiscal, days) - paid, 6)
        return cls(fiscal, days, paid, held, _paid_by(book.older, days), np.full(len(days), np.nan))

    def rows(self) -> pl.DataFrame:
        year, at = np.triu_indices(len(self.days))
        columns = {
            "year_start": self.calendar.starts(year),
            "evaluation_date": self.days[at],
            "paid": self.paid[year, at],
            "case_reserve": self.case_reserves[year, at],
        }
        return frame(columns, nan_to_null=True)


def _of_claims(daily: Histories, fiscal: Calendar, days: Dates) -> tuple[Floats, Floats]:
    bare = replace(daily, case_changes=None, attributes={})

    def running_totals(moves: DatedAmounts) -> Floats:
        triangle = Triangle.from_histories(
            replace(bare, payments=moves).regrained(fiscal), Measure.PAID
        )
        return _at_periods(triangle, np.arange(triangle.developments))

    paid, changes = running_totals(daily.payments), daily.case_changes
    if changes is None:
        return paid, np.full(paid.shape, np.nan)
    held = running_totals(changes)
    # Case reserves are often loaded only from some date on, or only for some segments.
    first = changes.period.min(initial=OPEN)
    for at, day in enumerate(days.astype(np.int64)):
        if day < first and np.any((daily.reported <= day) & (day < daily.closed_on_record)):
            held[:, at] = np.nan
    return paid, held


def _of_triangle(book: Book, measure: Measure, fiscal: Calendar, days: Dates) -> Floats:
    if not book.has(measure):
        return np.full((len(days), len(days)), np.nan)
    triangle, by_days = book.triangle_of(measure), shares_of_days(book, fiscal)
    periods = triangle.calendar.periods_of(days.astype(np.int64))
    is_known = triangle.calendar.ends(periods) == days
    if np.count_nonzero(by_days) > len(by_days):  # Days cannot split an origin's early payments.
        is_known[:-1] = False
    by_origin = _at_periods(triangle, periods)
    amounts = by_days.T @ np.nan_to_num(by_origin)
    return np.where(is_known & ~((by_days.T > 0) @ np.isnan(by_origin)), amounts, np.nan)


def _at_periods(triangle: Triangle, periods: Ints) -> Floats:
    """Each origin's cumulative amount at the end of these periods."""
    ages = periods - triangle.step * np.arange(triangle.origins)[:, None]
    totals = np.where(triangle.known, np.round(triangle.cumulative(), 6), np.nan)
    return np.where(ages < 0, 0.0, np.take_along_axis(totals, np.maximum(ages, 0), axis=1))


def _paid_by(claims: Histories | None, days: Dates) -> Floats:
    """A period that holds one of the days is split in proportion."""
    if claims is None or not len(claims.payments.period):
        return np.zeros(len(days))
    first = int(claims.payments.period.min()) - 1
    totals = np.bincount(claims.payments.period - first, claims.payments.amount).cumsum()
    ends = claims.calendar.ends(first + np.arange(len(totals)))
    return np.interp(days.astype(np.int64), ends.astype(np.int64), totals)
