"""Run-off triangles whose cells are Lexis parallelograms."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from granular.core.arrays import MILLIONTHS, Bools, Floats, Ints, in_millionths
from granular.core.findings import NotApplicable
from granular.core.histories import Histories, Measure
from granular.core.periods import Calendar, Dates, Grain


@dataclass(frozen=True)
class Triangle:
    """Incremental values by origin and development, both counted from 0.

    Origin 0 starts with period 0 of `calendar`, whose grain is that of development. An origin is
    `step` such periods long, so cell (i, j) falls in period `i * step + j`. There is a column for
    each period up to `as_of`. Cells after it hold zero and are not `observed`.
    """

    values: Floats
    calendar: Calendar
    as_of: date
    step: int = 1
    unknown_periods: frozenset[int] = frozenset()
    """Periods at whose end cells are unknown. Their amounts are booked in a later cell."""
    known_anyway: frozenset[tuple[int, int]] = frozenset()
    """The cells of those periods that are known all the same."""
    origin_calendar: Calendar | None = None
    """Where origins do not begin with their first periods, as for years valued each March."""

    @classmethod
    def from_histories(cls, claims: Histories, measure: Measure, step: int = 1) -> Triangle:
        """Sum claims that occurred in period 0 or later, in the periods of their calendar."""
        columns = claims.latest + 1
        rows = claims.latest // step + 1
        cells = np.zeros(rows * columns)
        for chunk, moves in claims.amounts(measure).chunks():
            cell = moves.spread(claims.occurred[chunk] // step * np.int64(columns - step))
            cell += moves.period
            cells += np.bincount(cell, in_millionths(moves.amount), cells.size)
        cells /= MILLIONTHS
        unknown = claims.unknown_periods(measure)
        return cls(cells.reshape(rows, columns), claims.calendar, claims.as_of, step, unknown)

    @classmethod
    def from_rows(
        cls,
        rows: Sequence[Sequence[float]] | Floats,
        *,
        cumulative: bool = False,
        grain: Grain = Grain.YEAR,
        as_of: date = date(1999, 12, 31),
    ) -> Triangle:
        """A square triangle from its rows, oldest first. Cells past the diagonal are ignored.

        A cumulative value before the diagonal may be NaN, for one that is not known.
        """
        size = len(rows)
        values = np.zeros((size, size))
        for origin, row in enumerate(rows):
            seen = np.asarray(row[: size - origin], dtype=np.float64)
            needed = seen[-1:] if cumulative else seen
            if len(seen) < size - origin or np.isinf(seen).any() or np.isnan(needed).any():
                raise ValueError(
                    f"Row {origin} of a triangle with {size} rows needs {size - origin} finite "
                    "values. Write 0 for a period in which nothing happened, and NaN only for an "
                    "earlier cumulative value that is not known."
                )
            values[origin, : len(seen)] = seen
        triangle = cls(values, Calendar(grain, as_of, size - 1), as_of)
        return triangle.holding(values) if cumulative else triangle

    def holding(self, cumulative: Floats, to_date: Floats | None = None) -> Triangle:
        """This shape with these running totals, of which those that are NaN are unknown.

        `to_date` stands in for the latest of each origin, so that no amount is lost.
        """
        unknown = self.observed & np.isnan(cumulative)
        totals = np.where(self.observed, cumulative, np.nan)
        if to_date is not None:
            totals[np.arange(self.origins), self.ages] = to_date
        last = np.where(np.isnan(totals), 0, 1 + np.arange(self.developments))
        totals = np.take_along_axis(
            np.pad(totals, ((0, 0), (1, 0))), np.maximum.accumulate(last, axis=1), axis=1
        )
        period = self.step * np.arange(self.origins)[:, None] + np.arange(self.developments)
        anyway = self.observed & ~unknown & np.isin(period, period[unknown])
        return replace(
            self,
            values=np.diff(totals, prepend=0.0),
            unknown_periods=frozenset(period[unknown].tolist()),
            known_anyway=frozenset((i, j) for i, j in np.argwhere(anyway).tolist()),
        )

    def origin_days(self) -> tuple[Dates, Dates]:
        """The first and the last day of each origin. The latest may run past `as_of`."""
        if self.origin_calendar is not None:
            return self.origin_calendar.spans(self.origins)
        return self.calendar.spans(self.origins, self.step)

    @property
    def origins(self) -> int:
        return self.values.shape[0]

    @property
    def developments(self) -> int:
        return self.values.shape[1]

    @property
    def ages(self) -> Ints:
        """Each origin's last observed development."""
        return self.developments - 1 - self.step * np.arange(self.origins)

    @property
    def observed(self) -> Bools:
        return np.arange(self.developments) <= self.ages[:, None]

    @property
    def known(self) -> Bools:
        """The observed cells whose cumulative value is known."""
        known = self.observed
        for period in self.unknown_periods:
            origins = np.arange(period // self.step + 1)
            known[origins, period - self.step * origins] = False
        for cell in self.known_anyway:
            known[cell] = True
        return known

    @property
    def linked(self) -> Bools:
        """Entry (i, j) says whether origin i shows the step from development j to j + 1."""
        known = self.known
        return known[:, :-1] & known[:, 1:]

    def increments(self) -> Floats:
        """`values`, with NaN in the observed cells whose own amount is not known."""
        dated = np.column_stack([self.known[:, 0], self.linked])
        return np.where(dated | ~self.observed, self.values, np.nan)

    @property
    def has_part_diagonal(self) -> bool:
        """Whether `as_of` falls before the end of the latest period."""
        return self.calendar.end(self.developments - 1) > self.as_of

    @cached_property
    def to_date(self) -> Floats:
        """The latest cumulative value of each origin."""
        return self.cumulative()[:, -1].copy()

    def cumulative(self) -> Floats:
        """Running totals along each row, flat after the last observed cell."""
        totals = np.cumsum(self.values, axis=1)
        # What is left of a payment and its reversal is rounding, and must not become a divisor.
        largest = np.maximum(totals.max(axis=1), -totals.min(axis=1))[:, None]
        totals[(totals < largest * 1e-14) & (totals > largest * -1e-14)] = 0.0
        return totals

    def earlier(self, periods: int) -> Triangle:
        """The triangle as it stood this many development periods ago."""
        columns = self.developments - periods
        if not 0 < columns <= self.developments:
            raise ValueError(f"Cannot go back {periods} of {self.developments} periods.")
        cut = replace(
            self,
            values=self.values[: (columns - 1) // self.step + 1, :columns],
            as_of=min(self.as_of, self.calendar.end(columns - 1)),
            unknown_periods=frozenset(p for p in self.unknown_periods if p < columns),
            known_anyway=self._anyway_in(range(columns)),
        )
        return replace(cut, values=np.where(cut.observed, cut.values, 0.0))

    def joined(self, width: int) -> Triangle:
        """In periods `width` times as long, as by `binned`. Its calendar gives no true dates."""
        ends = (period + -self.developments % width + 1 for period in self.unknown_periods)
        return replace(
            self,
            values=binned(self.values, width),
            unknown_periods=frozenset(end // width - 1 for end in ends if end % width == 0),
            known_anyway=frozenset(),
        )

    def __add__(self, other: Triangle) -> Triangle:
        """The sum of triangles in the same periods and at the same date. One may start later."""
        longer, shorter = (self, other) if self.origins >= other.origins else (other, self)
        values = longer.values.copy()
        values[-shorter.origins :, : shorter.developments] += shorter.values
        lead = longer.developments - shorter.developments
        further = {period + lead for period in shorter.unknown_periods}
        return replace(
            longer,
            values=np.round(values, 6),
            unknown_periods=longer.unknown_periods | further,
            known_anyway=longer._anyway_in(longer.unknown_periods - further),
        )

    def _anyway_in(self, periods: Container[int]) -> frozenset[tuple[int, int]]:
        return frozenset((i, j) for i, j in self.known_anyway if i * self.step + j in periods)

    def by_future_period(self, square: Floats) -> Floats:
        """The cells of an origin × development array after the diagonal, by future period."""
        future = np.zeros((self.origins, max(square.shape[1] - 1 - int(self.ages[-1]), 0)))
        for origin, age in enumerate(self.ages):
            ahead = square[origin, age + 1 :]
            future[origin, : len(ahead)] = ahead
        return future


def fiscal_triangle(
    claims: Histories,
    measure: Measure,
    origin_grain: Grain,
    development_grain: Grain | None = None,
    year_end: int = 12,
) -> Triangle:
    """A triangle in calendar or fiscal periods, from the origin of the first claim.

    Its last diagonal is a part period unless the claims are valued at a period's end.
    """
    grain = development_grain or origin_grain
    if not grain.divides(origin_grain):
        fitting = ", ".join(finer for finer in Grain if finer.divides(origin_grain))
        raise NotApplicable(
            f"Origins by {origin_grain} cannot develop by {grain}: each origin must hold the same "
            f"whole number of development periods. Choose from {fitting}."
        )
    first_day = claims.calendar.start(int(claims.occurred.min(initial=claims.latest)))
    origins, calendar = Calendar.fiscal(origin_grain, year_end), Calendar.fiscal(grain, year_end)
    calendar = calendar.starting_at(calendar.period_of(origins.start(origins.period_of(first_day))))
    step = round(origin_grain.days / grain.days)
    return Triangle.from_histories(claims.regrained(calendar), measure, step)


def binned(values: Floats, width: int) -> Floats:
    """A square triangle's increments in periods `width` times as long, counted back from the end.

    The oldest origin is a part period unless `width` divides the triangle's size.
    """
    size = len(values)
    coarse = -(-size // width)
    period = (np.arange(size) + coarse * width - size) // width
    result = np.zeros((coarse, coarse))
    for origin, row in enumerate(values):
        development = period[origin:] - period[origin]
        result[period[origin]] += np.bincount(development, row[: size - origin], coarse)
    return result
