"""From each claim's reserve to a forecast: with reopenings, unreported claims and timing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from granular.adjustments.frequency import delay_groups, late_reports
from granular.core.arrays import Floats, Ints, padded_sum, sum_by
from granular.core.book import Book
from granular.core.forecast import Forecast
from granular.core.histories import Histories, Measure, Origin
from granular.core.matrices import quantile, solve_positive, spread_over_time, windows
from granular.core.periods import Calendar, Grain
from granular.core.triangle import Triangle
from granular.selected.projection.snapshots import closings, resolution

HALF_LIFE = 3.0
"""For the cost of unreported claims, those reported this many years ago count half."""
COST_TREND = 0.03
"""The standard deviation of that cost's yearly trend, beyond inflation."""
YEARLY_FADING = 0.6
"""What is paid at an unseen age, relative to the age a year before."""
TAIL_YEARS = 12


@dataclass(frozen=True)
class Projected(Forecast):
    by_claim: Floats | None = None
    """For all claims that were projected, closed ones too."""


@dataclass(frozen=True)
class Cashflows:
    book: Book
    claims: Histories
    """The book's claims by day, in today's prices."""
    unreported: float | None = None
    """How many claims are still to come, if the pattern of reports can no longer tell."""

    def forecast(self, reserves: Floats) -> Projected:
        """From each claim's reserve up to its closing."""
        book, periods = self.book, self.book.periods
        reserves = reserves + self._after_closing(reserves)
        origin, seen = book.claims.occurred, periods - 1 - book.claims.reported
        cells = sum_by(origin.astype(np.int64) * periods + seen, reserves, periods**2)
        pattern = self._pattern
        ahead = windows(np.append(pattern, np.zeros(periods)), len(pattern))[1:]
        rbns = cells.reshape(periods, periods) @ (ahead / ahead.sum(axis=1, keepdims=True))
        reports = self._cost_of_reports(self.claims.payments.totals() + reserves)
        ibnr = spread_over_time(reports, pattern)
        whole = Forecast(padded_sum(ibnr, rbns), ibnr).shortened(periods - 1)
        return Projected(whole.amounts, whole.ibnr, by_claim=reserves)

    @cached_property
    def _pattern(self) -> Floats:
        """The share of a claim's cost that is paid in each period from its report."""
        claims, periods = self.book.claims, self.book.periods
        ages = claims.payments.period - claims.payments.spread(claims.reported)
        is_dated = np.ones(periods + 1, bool)
        for period in self.book.triangle.unknown_periods:
            is_dated[period : period + 2] = False
        if not is_dated[:periods].any():
            is_dated[:] = True
        amounts = np.maximum(self.claims.payments.amount, 0) * is_dated[claims.payments.period]
        reports = np.bincount(claims.reported, minlength=periods)
        exposed = np.correlate(is_dated[:periods] * 1.0, reports, "full")[periods - 1 :]
        means = sum_by(ages, amounts, periods) / np.maximum(exposed, 0.02 * exposed.max() + 1e-9)
        age = np.arange(periods)
        near = np.maximum(1 - np.abs(age - age[:, None]) / (age[:, None] / 4 + 1), 0)
        near[1:, 0] = 0
        smooth = near @ means / near.sum(axis=1) + 1e-9 * (means.max() or 1)
        years = np.arange(1, TAIL_YEARS * self.book.calendar.grain.per_year + 1)
        fading = YEARLY_FADING ** (years / self.book.calendar.grain.per_year)
        pattern = np.append(smooth, smooth[-1] * fading)
        return pattern / pattern.sum()

    def _after_closing(self, reserves: Floats) -> Floats:
        """Reopenings and late recoveries, as a share of a claim's cost, by time since closing."""
        claims, moves = self.claims, self.claims.payments
        since = moves.period - moves.spread(closings(claims))
        if not (is_late := since > 0).any():
            return np.zeros(len(claims))
        cost = np.abs(moves.where(~is_late).totals() + reserves)
        cost += 0.1 * np.abs(moves.amount).sum() / len(claims)
        closed_for = np.maximum(claims.latest - closings(claims), 0)
        exposed = sum_by(closed_for, cost * ~claims.is_open)[::-1].cumsum()[::-1]
        shares = sum_by(since[is_late], moves.amount[is_late], len(exposed))
        shares /= np.maximum(exposed, 0.05 * exposed[0])
        return cost * (shares.sum() - np.cumsum(shares))[closed_for]

    @cached_property
    def _counted(self) -> Histories:
        """By quarter where the book's grain is coarser, since most reports come within weeks."""
        calendar = self.book.calendar
        finest = max(resolution(self.claims.reported).days, Grain.QUARTER.days)
        # Policies renew on a few days of the year, so one quarter's are no guide to the next's.
        is_steady = self.claims.origin is not Origin.UNDERWRITING
        if is_steady and calendar.grain.days > finest == Grain.QUARTER.days:
            quarters = Calendar(Grain.QUARTER, self.claims.as_of)
            first = quarters.periods_of(self.claims.occurred.min(keepdims=True))
            bare = replace(self.claims, case_changes=None, attributes={})
            return bare.regrained(quarters.starting_at(int(first[0])))
        return self.book.claims

    @cached_property
    def _late_reports(self) -> tuple[Floats, Ints]:
        """By origin and delay in the periods of `_counted`, and the groups of those delays."""
        counts = Triangle.from_histories(self._counted, Measure.COUNT)
        late = late_reports(counts, groups := delay_groups(counts))
        if self.unreported is not None and late.any():
            late *= self.unreported / late.sum()
        return late, groups

    def _cost_of_reports(self, ultimates: Floats) -> Floats:
        """By origin, and by the future period of the report."""
        counted, (late, groups), periods = self._counted, self._late_reports, self.book.periods
        origin, delay = np.nonzero(late)
        ends = counted.calendar.ends(np.arange(2 * len(late))).astype(np.int64)
        own = self.book.calendar.periods_of(ends).astype(np.int64)
        cell = own[origin] * periods + np.minimum(own[origin + delay] - periods, periods - 1)
        costs = late[origin, delay] * self._cost_by_delay(ultimates, groups)[delay]
        return sum_by(cell, costs, periods**2).reshape(periods, periods)

    @cached_property
    def _longest_delay(self) -> float:
        return quantile(self._counted.reported - self._counted.occurred, 0.995)

    def _cost_by_delay(self, ultimates: Floats, groups: Ints) -> Floats:
        """Of a claim reported today, by a gamma regression of the known claims' ultimates."""
        counted, size = self._counted, len(groups)
        years = (np.arange(size) - size + 0.5) / counted.calendar.grain.per_year
        delays = counted.reported - counted.occurred
        weights = (0.5 ** (-years / HALF_LIFE))[counted.reported]
        mean = weights @ ultimates / weights.sum()
        if mean <= 0:
            return np.full(size, mean)
        cells, cell = np.unique(
            counted.reported.astype(np.int64) * size + delays, return_inverse=True
        )
        claims, costs = sum_by(cell, weights), sum_by(cell, weights * ultimates) / mean
        logs = np.log1p(np.minimum(np.arange(size), self._longest_delay + 1))
        knots = logs[np.searchsorted(groups, np.arange(1, groups[-1] + 1))]
        by_delay = np.column_stack([np.ones(size), logs, *np.maximum(logs - knots[:, None], 0)])
        design = np.column_stack([by_delay[cells % size], years[cells // size]])
        spread = weights @ (ultimates / mean - 1) ** 2 / weights.sum() + 1e-9
        priors = spread * np.array([10, 0.5, *[0.3] * len(knots), COST_TREND]) ** -2.0
        curvature, line = design.T * claims @ design + np.diag(priors), np.zeros(len(priors))
        inverse = solve_positive(curvature, np.eye(len(line)))
        for _ in range(12):
            pull = (costs * np.exp(design @ -line) - claims) @ design - priors * line
            line += np.minimum(np.maximum(inverse @ pull, -0.5), 0.5)
        return np.asarray(mean * np.exp(by_delay @ line[:-1]))
