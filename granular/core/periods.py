"""Calendars that cut time into numbered periods."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date, timedelta
from enum import StrEnum
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from granular.core.arrays import Ints

EPOCH = date(1970, 1, 1)
Dates = NDArray[np.datetime64]
DAYS_A_YEAR = 365.25
SEASON = "season"
"""The background variable that is derived from the occurrence date, and is no column."""
_PAGE = 2048
"""The days whose periods are worked out at a time."""


def day_number(day: date) -> int:
    """Days since 1970-01-01, as Arrow and Polars count dates."""
    return (day - EPOCH).days


class Grain(StrEnum):
    DAY = "day"
    WEEK = "week"
    MONTH = "month"
    QUARTER = "quarter"
    HALF = "half"
    YEAR = "year"

    @cached_property
    def months(self) -> int:
        """Length in months; zero for days and weeks."""
        return {"month": 1, "quarter": 3, "half": 6, "year": 12}.get(self, 0)

    @cached_property
    def days(self) -> float:
        """Mean length in days."""
        return {"day": 1, "week": 7}.get(self, self.months * DAYS_A_YEAR / 12)

    @property
    def per_year(self) -> float:
        return DAYS_A_YEAR / self.days

    def divides(self, other: Grain) -> bool:
        """Whether every period of `other` is the same whole number of these periods."""
        if self.months:
            return other.months >= self.months and other.months % self.months == 0
        return not other.months and other.days >= self.days


@dataclass(frozen=True)
class Calendar:
    """Periods of one grain, without beginning or end. Number `anchor_period` ends on `anchor`.

    If the anchor is a month's last day, all periods of a month or longer end on last days.
    Otherwise they end on the anchor's day of the month, or the last where a month is too short.
    """

    grain: Grain
    anchor: date
    anchor_period: int = 0

    @classmethod
    def fiscal(cls, grain: Grain, year_end: int = 12) -> Calendar:
        """The accounts' periods: years end with month `year_end`, and weeks on Sunday."""
        if not 1 <= year_end <= 12:
            raise ValueError(f"year_end must be a month from 1 to 12, not {year_end}.")
        if not grain.months:
            return cls(grain, date(1970, 1, 4))
        next_year_starts = date(1970 + year_end // 12, year_end % 12 + 1, 1)
        return cls(grain, next_year_starts - timedelta(days=1))

    def starting_at(self, period: int) -> Calendar:
        """The same periods, renumbered so that `period` becomes number 0."""
        return replace(self, anchor_period=self.anchor_period - period)

    def ends(self, periods: ArrayLike) -> Dates:
        """The last day of each period."""
        steps = np.asarray(periods, dtype=np.int64) - self.anchor_period
        anchor = self.anchor
        if not self.grain.months:
            return (day_number(anchor) + steps * int(self.grain.days)).astype("M8[D]")
        months = steps * self.grain.months + (12 * (anchor.year - EPOCH.year) + anchor.month - 1)
        last_days = _first_days(months + 1) - 1
        if (anchor + timedelta(days=1)).day != 1:
            last_days = np.minimum(_first_days(months) + (anchor.day - 1), last_days)
        return last_days.astype("M8[D]")

    def starts(self, periods: ArrayLike) -> Dates:
        """The first day of each period."""
        return self.ends(np.asarray(periods) - 1) + 1

    def spans(self, count: int, width: int = 1) -> tuple[Dates, Dates]:
        """The first and last days of so many runs of `width` periods, from period 0 on."""
        ends = _ends_from_zero(self, count, width)
        return ends[:-1] + 1, ends[1:].copy()

    def end(self, period: int) -> date:
        return _end(self, int(period))

    def start(self, period: int) -> date:
        return self.end(period - 1) + timedelta(days=1)

    def period_of(self, day: date) -> int:
        page, place = divmod(day_number(day), _PAGE)
        return int(_periods_on_page(self, page)[place])

    def periods_of(self, days: Ints) -> Ints:
        """The period that holds each day number."""
        if not days.size:
            return np.zeros(0, np.int32)
        # A look-up table over the span of days is far cheaper than month arithmetic per event.
        first, last = int(days.min()) // _PAGE, int(days.max()) // _PAGE
        table = np.concatenate([_periods_on_page(self, page) for page in range(first, last + 1)])
        return table[days - first * _PAGE]


def _first_days(months: Ints) -> Ints:
    """Both are counted from the epoch."""
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


# Each fit asks the same few calendars about the same days, and so do all segments.
@lru_cache(maxsize=4096)
def _end(calendar: Calendar, period: int) -> date:
    return EPOCH + timedelta(days=int(calendar.ends(period).astype(np.int64)))


@lru_cache(maxsize=256)
def _ends_from_zero(calendar: Calendar, count: int, width: int) -> Dates:
    return calendar.ends(width * np.arange(count + 1) - 1)


@lru_cache(maxsize=1024)
def _periods_on_page(calendar: Calendar, page: int) -> Ints:
    span = page * _PAGE + np.arange(_PAGE)
    rough = (span[[0, -1]] - day_number(calendar.anchor)) // calendar.grain.days
    first, last = (int(own) + calendar.anchor_period for own in (rough[0] - 2, rough[1] + 3))
    ends = calendar.ends(np.arange(first, last)).astype(np.int64)
    return (first + np.searchsorted(ends, span)).astype(np.int32)


DAYS = Calendar(Grain.DAY, EPOCH)
"""The calendar whose period numbers are day numbers."""
