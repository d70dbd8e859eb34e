"""Which link ratios the settings choose in a triangle, and the factors that follow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date
from enum import IntEnum
from typing import Self, TypeVar

import numpy as np

from granular.claims.period_labels import Period
from granular.core.arrays import Bools, Floats, Ints, ratio
from granular.core.development import Development
from granular.core.histories import Measure
from granular.core.periods import DAYS_A_YEAR, Calendar, Dates, Grain
from granular.core.triangle import Triangle
from granular.methods.chain_ladder.options import (
    Average,
    Drop,
    Exclusion,
    Exclusions,
    Factors,
    HandSet,
    Last,
    SegmentChoices,
    Segments,
    ages_of,
    days_of,
)

Entry = TypeVar("Entry", Exclusion, HandSet)


class LeftOut(IntEnum):
    NO = 0
    OLDER = 1
    HIGH = 2
    LOW = 3
    EXCLUDED = 4


@dataclass(frozen=True)
class Chosen:
    left_out: Ints
    """By origin and step, a `LeftOut`."""
    untrimmed: Bools
    """The steps that keep their highs and lows, so as not to be left without a ratio."""
    overruled: Bools
    """Those that, for the same reason, keep ratios that are excluded or too old."""


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The settings of chain ladder that decide its factors."""

    average: Average = Average.VOLUME
    last: Last = "all"
    drop_high: Drop = False
    drop_low: Drop = False
    exclude: Exclusions = ()
    factors: Factors = ()
    segments: Segments = ()
    year_end: int = 12

    def __post_init__(self) -> None:
        Calendar.fiscal(Grain.YEAR, self.year_end)
        for entry in self.all_exclusions():
            for when in {entry.origin, entry.diagonal} - {None}:
                days_of(str(when), self.year_end)

    @property
    def leaves_out(self) -> bool:
        return bool(self.last != "all" or self.drop_high or self.drop_low or self.exclude)

    @property
    def is_plain(self) -> bool:
        """Whether every factor is the volume-weighted average of all its ratios."""
        chooses = self.leaves_out or self.factors or self.segments
        return self.average == Average.VOLUME and not chooses

    def all_exclusions(self) -> list[Exclusion]:
        inner = (_within(entry, own) for entry in self.segments for own in entry.exclude)
        return [*self.exclude, *inner]

    def all_factors(self) -> list[HandSet]:
        inner = (_within(entry, own) for entry in self.segments for own in entry.factors)
        return [*self.factors, *inner]

    def for_book(self, segment: str, measure: Measure) -> Self:
        """Only what holds for this book. Of two choices the narrower wins, and then the later."""
        own = replace(
            self,
            exclude=tuple(each for each in self.all_exclusions() if each.is_for(segment, measure)),
            factors=tuple(
                each
                for each in sorted(self.all_factors(), key=lambda each: each.narrowness)
                if each.is_for(segment, measure)
            ),
            segments=(),
        )
        for entry in sorted(self.segments, key=lambda each: each.narrowness):
            if entry.is_for(segment, measure):
                given = {k: getattr(entry, k) for k in ("average", "last", "drop_high", "drop_low")}
                own = replace(own, **{k: value for k, value in given.items() if value is not None})
        return own

    def without_factors(self) -> Self:
        segments = tuple(replace(entry, factors=()) for entry in self.segments)
        return replace(self, factors=(), segments=segments)

    def development(self, triangle: Triangle) -> Development:
        """This and the methods below are for the choices of one book: see `for_book`."""
        used = None
        if self.leaves_out:
            used = triangle.linked & (self.chosen(triangle).left_out == LeftOut.NO)
        fitted = Development.fit(triangle, used, Average(self.average).power)
        return fitted.with_factors(self.by_hand(triangle)) if self.factors else fitted

    def by_hand(self, triangle: Triangle) -> Floats:
        """For each step, or NaN."""
        factors = np.full(triangle.developments - 1, np.nan)
        for entry in self.factors:
            factors[steps_meant(triangle, entry.development)] = entry.factor
        return factors

    def chosen(self, triangle: Triangle) -> Chosen:
        """Where a step would have no ratio left, the choices give way one after another."""
        cumulative, linked = triangle.cumulative(), triangle.linked
        has_ratio = linked & (cumulative[:, :-1] != 0)
        older = ~latest(linked, self.last if isinstance(self.last, int) else triangle.origins)
        high, low = self._extremes(cumulative, has_ratio & ~older)
        excluded = np.zeros(linked.shape, bool)
        for entry in self.exclude:
            excluded |= self.cells(triangle, entry)

        def is_bare(left_out: Bools) -> Bools:
            return np.asarray(has_ratio.any(axis=0) & ~(has_ratio & ~left_out).any(axis=0))

        untrimmed = is_bare(older | excluded | high | low) & (high | low).any(axis=0)
        overruled = is_bare(older | excluded)
        reasons = {
            LeftOut.OLDER: older & ~is_bare(older),
            LeftOut.HIGH: high & ~untrimmed,
            LeftOut.LOW: low & ~untrimmed,
        }
        reasons[LeftOut.EXCLUDED] = excluded & ~is_bare(reasons[LeftOut.OLDER] | excluded)
        left_out = np.select(list(reasons.values()), [np.int8(why) for why in reasons], np.int8(0))
        return Chosen(left_out * linked, untrimmed, overruled)

    def cells(self, triangle: Triangle, entry: Exclusion) -> Bools:
        """The ratios that an exclusion names, by origin and step."""
        cells = triangle.linked
        if entry.origin is not None:
            days = days_of(entry.origin, self.year_end)
            cells &= periods_meant(*triangle.origin_days(), days)[:, None]
        if entry.development is not None:
            cells &= steps_meant(triangle, entry.development)
        if entry.diagonal is not None:
            days = days_of(entry.diagonal, self.year_end)
            meant = np.flatnonzero(periods_meant(*diagonal_days(triangle), days))
            begins = triangle.step * np.arange(triangle.origins)[:, None]
            cells &= np.isin(begins + np.arange(1, triangle.developments), meant)
        return cells

    def _extremes(self, cumulative: Floats, among: Bools) -> tuple[Bools, Bools]:
        if not (self.drop_high or self.drop_low):
            return np.zeros_like(among), np.zeros_like(among)
        before, after = cumulative[:, :-1], cumulative[:, 1:]
        return extremes(before, after, among, int(self.drop_high), int(self.drop_low))


def latest(linked: Bools, count: int) -> Bools:
    """The latest so many ratios of each step."""
    return np.asarray(linked & (np.cumsum(linked[::-1], axis=0, dtype=np.int32)[::-1] <= count))


def extremes(
    before: Floats, after: Floats, among: Bools, highs: int, lows: int
) -> tuple[Bools, Bools]:
    """Each step's highest and lowest ratios. Of equal ones, that of more money ranks higher."""
    ratios = np.where(among, ratio(after, before), np.inf)
    rank = np.lexsort((before, ratios), axis=0).argsort(axis=0)
    return among & (rank >= among.sum(axis=0) - highs), among & (rank < lows)


def periods_meant(starts: Dates, ends: Dates, days: Period) -> Bools:
    """Those whose middle lies within the days, or else the one that holds the days' middle.

    Periods are counted back from the valuation date, so their edges move from night to night.
    """
    first, last = np.array(days, "M8[D]")
    middles, middle = starts + (ends - starts) // 2, first + (last - first) // 2
    within = (first <= middles) & (middles <= last)
    return np.asarray(within if within.any() else (starts <= middle) & (middle <= ends))


def diagonal_days(triangle: Triangle) -> tuple[Dates, Dates]:
    periods = np.arange(triangle.developments)
    return triangle.calendar.starts(periods), triangle.calendar.ends(periods)


def ages_in_months(triangle: Triangle) -> Ints | None:
    """From an origin's first day to the end of each development, where periods are months."""
    if not (months := triangle.calendar.grain.months):
        return None
    start: date = triangle.origin_days()[0][0].item()
    first = round(((triangle.calendar.end(0) - start).days + 1) * 12 / DAYS_A_YEAR)
    return first + months * np.arange(triangle.developments)


def steps_meant(triangle: Triangle, development: int | str) -> Bools:
    if not isinstance(development, str):
        return np.asarray(np.arange(1, triangle.developments) == development)
    if (ages := ages_in_months(triangle)) is None:
        return np.zeros(triangle.developments - 1, bool)
    start, end = ages_of(development)
    return np.asarray((ages[:-1] == start) & (ages[1:] == end))


def _within(entry: SegmentChoices, own: Entry) -> Entry:
    return replace(
        own,
        segment=own.segment or entry.segment,
        measure=own.measure or entry.measure,
        reason=own.reason or entry.reason,
    )
