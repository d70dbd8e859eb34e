"""What a reserving method is given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np

from granular.core.arrays import MILLIONTHS, Floats
from granular.core.findings import NotApplicable
from granular.core.histories import Event, Histories, Measure
from granular.core.memory import RUN
from granular.core.peers import Peer, Peers
from granular.core.periods import DAYS, Calendar, Dates, Grain, day_number
from granular.core.triangle import Triangle

FEWEST_CLOSED = 20


@dataclass(frozen=True)
class Book:
    """One segment in one measure, in whole periods counted back from the valuation date.

    The oldest origin is period 0 and the valuation date ends period `periods - 1`. A book may be a
    bare triangle; methods that ask for its `claims` then do not apply.
    """

    triangle: Triangle
    measure: Measure = Measure.PAID
    histories: Histories | None = None
    older: Histories | None = None
    """Claims from before `first_origin`. They are not reserved, but may serve BICH as history."""
    first_origin: date | None = None
    first_occurrence: date | None = None
    exposure: Floats | None = None
    """The user's exposure or premium for each origin."""
    loss_ratios: Floats | None = None
    """The user's expected ultimate for a unit of each origin's exposure; NaN where not given."""
    exposure_problem: str | None = None
    """Why the user's table gives this book no exposure."""
    segment: str = "all"
    peers: Peers | None = None
    daily: Histories | None = None
    """The claims of `histories` by day, with their case reserves whatever the measure."""
    aggregates: Mapping[Measure, Triangle] = field(default_factory=dict)
    """For a book without claims, the segment's triangles in all the measures that are loaded."""
    closed_counts: Triangle | None = None
    """For a book without claims, the numbers of closed claims, if they are loaded."""
    learnt: object = None
    """Where the claims are condensed: what the method in hand found in the full ones."""

    def __post_init__(self) -> None:
        if self.triangle.has_part_diagonal:
            raise ValueError(
                f"The triangle's last period is not over on {self.triangle.as_of}, and cannot be "
                "fitted as if it were. Count the periods back from the valuation date."
            )

    @classmethod
    def from_histories(
        cls,
        daily: Histories,
        grain: Grain,
        measure: Measure = Measure.PAID,
        first_origin: date | None = None,
    ) -> Book:
        """A book that starts with the period of its own first claim."""
        inside = daily.occurred >= day_number(first_origin or date.min)
        if not inside.any():
            since = f" that occurred on or after {first_origin}" if first_origin else ""
            raise NotApplicable(f"No claim{since} had been reported by {daily.as_of}.")
        own = daily.where(inside)
        calendar = Calendar(grain, daily.as_of)
        first_day = daily.calendar.start(int(daily.occurred[inside].min()))
        calendar = calendar.starting_at(calendar.period_of(first_day))
        claims = _in_periods(own, calendar, measure)
        RUN.require(claims.latest + 1, claims.latest + 1, grain)
        older = None if inside.all() else _in_periods(daily.where(~inside), calendar, measure)
        triangle = Triangle.from_histories(claims, measure)
        return cls(triangle, measure, claims, older, first_origin, first_day, daily=own)

    @property
    def periods(self) -> int:
        """The papers' n."""
        return self.triangle.developments

    @property
    def calendar(self) -> Calendar:
        return self.triangle.calendar

    @property
    def claims(self) -> Histories:
        if self.histories is None:
            raise NotApplicable("This method needs individual claims, and was given a triangle.")
        return self.histories

    @cached_property
    def counts(self) -> Triangle:
        """The triangle of reported claims."""
        return self.triangle_of(Measure.COUNT)

    @cached_property
    def closings(self) -> Triangle | None:
        """The triangle of closed claims, where the data has one."""
        if (claims := self.histories) is None:
            return self.closed_counts
        return Triangle.from_histories(
            claims.counting(Event.SETTLED), Measure.COUNT, self.triangle.step
        )

    @cached_property
    def paid(self) -> Triangle:
        return self.triangle_of(Measure.PAID)

    @cached_property
    def incurred(self) -> Triangle:
        return self.triangle_of(Measure.INCURRED)

    def has(self, measure: Measure) -> bool:
        """Whether the segment's data gives a triangle of this measure."""
        if measure is self.measure or measure in self.aggregates:
            return True
        claims = self.daily or self.histories
        return claims is not None and (measure is not Measure.INCURRED or bool(claims.case_changes))

    def in_measure(self, measure: Measure) -> Book:
        """The same segment, as if it had been opened in another measure."""
        if measure is self.measure:
            return self
        daily = self.daily or (self.histories and self.histories.regrained(DAYS))
        claims = daily and _in_periods(daily, self.calendar, measure)
        other = replace(self, triangle=self.triangle_of(measure), measure=measure)
        return replace(other, histories=claims, daily=daily, older=None)

    def of_claims(self, daily: Histories) -> Book:
        """The same periods and settings, with other claims that did not occur earlier."""
        claims = _in_periods(daily, self.calendar, self.measure)
        triangle = Triangle.from_histories(claims, self.measure)
        return replace(self, triangle=triangle, histories=claims, daily=daily, aggregates={})

    def as_peer(self) -> Peer:
        paid = self.paid if self.has(Measure.PAID) else None
        incurred = self.incurred if self.has(Measure.INCURRED) else None
        counts = self.counts if self.has(Measure.COUNT) else None
        return Peer.of(paid, incurred, counts, self.exposure)

    @cached_property
    def new_amounts(self) -> Triangle:
        """The part of `triangle` that moved in its claim's report period: Schnieper's N."""
        if self.measure is Measure.COUNT:
            return self.triangle
        claims, triangle = self.claims, self.triangle
        cells = np.zeros(triangle.values.size)
        for chunk, moves in claims.amounts(self.measure).chunks():
            new = moves.period == moves.spread(claims.reported[chunk])
            origin = moves.spread(claims.occurred[chunk])[new].astype(np.int64) // triangle.step
            cell = origin * (self.periods - triangle.step) + moves.period[new]
            cells += np.bincount(cell, np.rint(moves.amount[new] * MILLIONTHS), cells.size)
        return replace(triangle, values=cells.reshape(triangle.values.shape) / MILLIONTHS)

    def required_exposure(self) -> Floats:
        if self.exposure is None:
            raise NotApplicable(
                self.exposure_problem
                or "This method needs premium or exposure. Name a table in the setting `exposure`."
            )
        if not self.exposure.any():
            raise NotApplicable("The exposure of every origin is zero. Check the exposure table.")
        return self.exposure

    def triangle_of(self, measure: Measure) -> Triangle:
        if measure is self.measure:
            return self.triangle
        if measure in self.aggregates:
            return self.aggregates[measure]
        if measure is Measure.INCURRED and self.daily is not None:
            changes = self.daily.case_changes
            if changes is not None:  # Summing them apart spares sorting them among the payments.
                claims = replace(self.daily, payments=changes, case_changes=None, attributes={})
                held = Triangle.from_histories(claims.regrained(self.calendar), Measure.PAID)
                return self.paid + held
        return Triangle.from_histories(self.claims, measure)

    @property
    def starts_late(self) -> bool:
        """Whether claims begin too far into the oldest period for that to be chance."""
        if self.first_occurrence is None or self.histories is None:
            return False
        missed = (self.first_occurrence - self.calendar.start(0)).days / self.calendar.grain.days
        return missed > 0.1 and missed * self.histories.number(Event.REPORTED) / self.periods > 5

    @property
    def is_thin(self) -> bool:
        """Whether the book's claims have next to no past to learn from."""
        if self.histories is None:
            return False
        is_count = self.measure is Measure.COUNT
        finished = self.histories.number(Event.REPORTED if is_count else Event.CLOSED)
        return bool(self.periods < 3 or finished < FEWEST_CLOSED or not self.triangle.values.any())

    def origin_days(self) -> tuple[Dates, Dates]:
        """The first and the last day that each origin covers."""
        starts, ends = self.triangle.origin_days()
        first, last = np.array([self.first_origin or date.min, self.triangle.as_of], "M8[D]")
        return np.maximum(starts, first), np.minimum(ends, last)

    def with_dated_history(self) -> Book:
        """Without the older claims, if loss runs leave their amounts undated."""
        is_undated = self.older and self.older.undated and self.measure is not Measure.COUNT
        return replace(self, older=None) if is_undated else self

    def earlier(self, periods: int) -> Book:
        """The book as it was known this many periods ago."""
        latest, triangle = self.periods - 1 - periods, self.triangle.earlier(periods)
        return replace(
            self,
            triangle=triangle,
            peers=None,
            daily=self.daily and self.daily.until(day_number(triangle.as_of)),
            aggregates={name: own.earlier(periods) for name, own in self.aggregates.items()},
            closed_counts=self.closed_counts and self.closed_counts.earlier(periods),
            exposure=None if self.exposure is None else self.exposure[: triangle.origins],
            loss_ratios=None if self.loss_ratios is None else self.loss_ratios[: triangle.origins],
            histories=None if self.histories is None else self.histories.until(latest),
            older=None if self.older is None else self.older.until(latest),
        )


def _in_periods(daily: Histories, calendar: Calendar, measure: Measure) -> Histories:
    # Case reserves must not move the closings that a paid reserve rests on.
    case_changes = daily.case_changes if measure is Measure.INCURRED else None
    return replace(daily, attributes={}, case_changes=case_changes).regrained(calendar)
