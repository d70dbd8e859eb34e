"""A book's events by month, and the search for a run of months that is unlike those before it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from granular.adjustments.inflation.from_money import without_slight
from granular.claims.money import netted
from granular.core.arrays import Bools, Floats, Ints, ratio
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import Histories
from granular.core.matrices import quantile
from granular.core.periods import Calendar, Grain

LENGTHS = (1, 2, 3, 4, 6, 9, 12, 18, 24, 10_000)
FEWEST_BEFORE, MOST_BEFORE = 9, 24
"""The months before a run, with which it is compared."""
SIGNIFICANT = 4.5
"""In standard deviations. It is high, because about a thousand runs are tried in each test."""


class Series(NamedTuple):
    """Counts by month, and what the claims' ages would lead one to expect."""

    actual: Floats
    expected: Floats

    def excess(self, run: Run) -> float:
        """Over what the months before the run lead one to expect."""
        return float(self.actual[run.months].sum() - self.usual(run))

    def usual(self, run: Run) -> float:
        before = slice(max(run.first - MOST_BEFORE, 0), run.first)
        level = (self.actual[before].sum() + 0.5) / (self.expected[before].sum() + 0.5)
        return float(level * self.expected[run.months].sum())

    def ratio(self, run: Run) -> float:
        return float((self.actual[run.months].sum() + 0.5) / (self.usual(run) + 0.5))


class Run(NamedTuple):
    first: int
    end: int
    actual: float = 0.0
    expected: float = 0.0

    @property
    def months(self) -> slice:
        return slice(self.first, self.end)


@dataclass(frozen=True)
class Months:
    """Counted back from the valuation date, with the first occurrence in month 0."""

    claims: Histories

    @cached_property
    def calendar(self) -> Calendar:
        months = Calendar(Grain.MONTH, self.claims.as_of)
        return months.starting_at(
            int(months.periods_of(self.claims.occurred.min(keepdims=True))[0])
        )

    @cached_property
    def count(self) -> int:
        return self.calendar.period_of(self.claims.as_of) + 1

    @cached_property
    def is_dated(self) -> Bools:
        """The months after a migration or the last loss run."""
        last = max((end for _, end in self.claims.undated), default=None)
        return np.arange(self.count) > (-1 if last is None else self.calendar.period_of(last))

    @cached_property
    def reported(self) -> Ints:
        return self.calendar.periods_of(self.claims.reported)

    @cached_property
    def closed(self) -> Ints:
        """`count` for a claim that is open."""
        days = np.clip(self.claims.closed_on_record, self.claims.reported, self.claims.latest + 1)
        return self.calendar.periods_of(days)

    @cached_property
    def reports(self) -> Floats:
        return self.tally(self.reported)

    @cached_property
    def payments(self) -> Series:
        """A claim counts once in each month in which it was paid anything to speak of."""
        moves = self.claims.payments
        monthly = DatedAmounts(moves.offsets, self.calendar.periods_of(moves.period), moves.amount)
        moves = without_slight(netted(monthly))
        return self.by_age(moves.spread(self.reported), moves.period)

    def closings(self, wanted: Bools | bool = True) -> Series:
        chosen = ~self.claims.is_open & wanted
        return self.by_age(self.reported[chosen], self.closed[chosen])

    def tally(self, months: Ints) -> Floats:
        return np.bincount(months, minlength=self.count)[: self.count].astype(float)

    def per_claim(self, reported: Ints, months: Ints) -> Floats:
        """By age, the events for each claim that has reached it."""
        reached = np.correlate(self.is_dated * 1.0, self.reports, "full")[self.count - 1 :]
        return ratio(self.tally((months - reported)[self.is_dated[months]]), reached)

    def by_age(self, reported: Ints, months: Ints) -> Series:
        expected = np.convolve(self.reports, self.per_claim(reported, months))[: self.count]
        return Series(self.tally(months) * self.is_dated, expected * self.is_dated)

    def by_report(self, chosen: Bools, months: Ints) -> Series:
        """Of each month's reports, how many are among those chosen for an event in `months`."""
        shares = np.cumsum(self.per_claim(self.reported[chosen], months[chosen]))[::-1].clip(0, 1)
        actual = self.tally(self.reported[chosen])
        return Series(actual * self.is_dated, self.reports * shares * self.is_dated)

    @cached_property
    def trend(self) -> Floats:
        """Of the reports, by the median of their yearly changes."""
        years = np.add.reduceat(self.reports[::-1], np.arange(0, self.count, 12))[:-1] + 1
        growth = -np.median(np.diff(np.log(years))) if len(years) > 3 else 0.0
        return np.exp(growth * (np.arange(self.count) - self.count) / 12)

    def open_before(self, month: int) -> int:
        return int(np.sum((self.reported < month) & (self.closed >= month)))

    def days(self, run: Run) -> tuple[int, int]:
        before, last = self.calendar.ends([run.first - 1, run.end - 1]).astype(np.int64)
        return int(before) + 1, int(last)

    def span(self, run: Run) -> str:
        first: date = self.calendar.start(run.first)
        if run.end == self.count:
            return f"Since about {first}"
        return f"From about {first} to {self.calendar.end(run.end - 1)}"


def unusual_runs(events: Series, control: Series | None = None, share: float = 0) -> Iterator[Run]:
    """The clearest first. With a control, only what that does not share is unusual.

    Events that are a large `share` of a fixed number vary less than others.
    """
    count = len(events.actual)
    start = max(int(np.argmax(own.expected > 0)) for own in (events, control or events))
    first = np.repeat(np.arange(start + FEWEST_BEFORE, count), len(LENGTHS))
    if not len(first):
        return
    length = np.tile(LENGTHS, len(first) // len(LENGTHS))
    end = np.minimum(first + length, count)
    actual, expected, scores = _scores(events, control, first, end)
    scores /= np.sqrt(max(1 - share / 2, 0.5))
    # Real books are lumpier than chance. The usual quarter shows by how much.
    scores /= max(quantile(np.abs(scores[length == 3]), 0.5) / 0.675, 1.0)
    # What also happened a year earlier is a season.
    ratios, year = np.log((actual + 0.5) / (expected + 0.5)), 12 * len(LENGTHS)
    is_season = np.zeros(len(first), bool)
    is_season[year:] = ratios[:-year] * ratios[year:] > 0.5 * ratios[year:] ** 2
    strength = np.abs(scores) * ~(is_season & (length <= 6))
    while strength.max() >= SIGNIFICANT:
        at = int(strength.argmax())
        yield Run(int(first[at]), int(end[at]), float(actual[at]), float(expected[at]))
        # Later runs would be compared with this one, and seem unusual for being usual.
        strength[(first < end[at] + MOST_BEFORE) & (end > first[at])] = 0


def _scores(
    events: Series, control: Series | None, first: Ints, end: Ints
) -> tuple[Floats, Floats, Floats]:
    def sums(monthly: Floats) -> tuple[Floats, Floats]:
        running = np.append(0, np.cumsum(monthly))
        before = running[first] - running[np.maximum(first - MOST_BEFORE, 0)]
        return running[end] - running[first], before + 0.5

    (actual, before), (shape, shape_before) = sums(events.actual), sums(events.expected)
    expected, noise = shape * before / shape_before, 1 / before
    if control is not None:
        (own, own_before), (usual, usual_before) = sums(control.actual), sums(control.expected)
        expected *= (own + 0.5) / (usual * own_before / usual_before + 0.5)
        noise += 1 / (own + 0.5) + 1 / own_before
    # Anscombe's transform gives a Poisson count a variance of 1.
    distance = 2 * (np.sqrt(actual + 0.375) - np.sqrt(expected + 0.375))
    return actual, expected, distance / np.sqrt(1 + expected * noise)
