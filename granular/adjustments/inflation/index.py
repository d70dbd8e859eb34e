"""A price index in a book's periods."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from granular.adjustments.inflation.estimate import can_estimate, estimate_inflation
from granular.adjustments.inflation.options import Inflation, Prices
from granular.core.arrays import Floats
from granular.core.book import Book
from granular.core.dated_amounts import DatedAmounts
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Histories, Measure
from granular.core.periods import DAYS_A_YEAR, day_number


@dataclass(frozen=True)
class PriceIndex:
    """Log prices by period, with the latest at 0. Rates are logarithmic, and per period."""

    past: Floats
    future_rate: float
    rate_error: float = 0.0
    """The standard error of the latest rate, where it was estimated."""
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, book: Book, prices: Prices) -> PriceIndex:
        per_year, error = book.calendar.grain.per_year, 0.0
        years = (np.arange(book.periods) - (book.periods - 1)) / per_year
        if prices.past == Inflation.NONE or book.measure is Measure.COUNT:
            return cls(np.zeros(book.periods), 0.0)
        if isinstance(prices.past, dict):
            (past, latest), source = _interpolated(book, prices.past), "by the given index"
        elif isinstance(prices.past, str):
            if book.histories is not None and not can_estimate(book):
                return cls._without_estimate(book, prices)
            (past, latest, error), source = estimate_inflation(book), "by estimate from payments"
        else:
            latest, source = float(np.log1p(prices.past)), "as given"
            past = latest * years
        future = latest if prices.future is None else float(np.log1p(prices.future))
        mean, ahead = float(np.expm1(past[0] / (years[0] or 1))), float(np.expm1(future))
        findings = (
            info("inflation_past", f"Prices rose {mean:z.1%} a year on average, {source}.", mean),
            info("inflation_future", f"Future payments rise {ahead:z.1%} a year.", ahead),
        )
        return cls(past, future / per_year, error / per_year, findings)

    @classmethod
    def _without_estimate(cls, book: Book, prices: Prices) -> PriceIndex:
        """The stated future rate is the best guess of the past; else prices stay as they are."""
        index = cls.of(book, Prices(Inflation.NONE if prices.future is None else prices.future))
        instead = "none" if prices.future is None else "`future_inflation` for the past too"
        message = (
            f"The segment has too few payments to estimate inflation, and takes {instead}. Give "
            "`inflation` a rate or an index."
        )
        finding = warning("inflation_not_estimated", message)
        return replace(index, findings=(finding, *index.findings))

    def deflate(self, book: Book) -> Book:
        """The book in the prices of its latest period."""
        if not self.past.any():
            return book
        triangle = book.triangle
        period = triangle.step * np.arange(triangle.origins)[:, None] + np.arange(book.periods)
        values = triangle.values * np.exp(-self.past)[np.minimum(period, book.periods - 1)]
        if triangle.unknown_periods:
            raise NotApplicable(
                "Loss runs leave amounts undated, so they cannot be deflated. Set `first_origin` "
                "after the first loss run, or `inflation = none`."
            )
        return replace(
            book,
            triangle=replace(triangle, values=values),
            histories=book.histories and self._deflate_claims(book.histories),
            older=book.older and self._deflate_claims(book.older),
        )

    def reinflate(self, book: Book, forecast: Forecast) -> Forecast:
        """A forecast in today's prices, in those of each future period."""
        if not self.future_rate:
            return forecast.noting(*self.findings)
        rise = np.exp(self.future_rate * np.arange(1, forecast.amounts.shape[1] + 1))
        ibnr = None if forecast.ibnr is None else forecast.ibnr * rise
        inflated = forecast.restated(book, forecast.amounts * rise, ibnr)
        return replace(inflated, in_todays_prices=forecast.reserves).noting(*self.findings)

    def _deflate_claims(self, claims: Histories) -> Histories:
        def deflated(moves: DatedAmounts) -> DatedAmounts:
            # Before the first origin, prices are taken to have moved as in the first period.
            first = int(moves.period.min(initial=0))
            earlier = self.past[0] + np.arange(first, 0) * np.diff(self.past[:2]).sum()
            scale = np.exp(-np.concatenate([earlier, self.past]))
            return replace(moves, amount=moves.amount * scale[moves.period - first])

        case_changes = claims.case_changes and deflated(claims.case_changes)
        return replace(claims, payments=deflated(claims.payments), case_changes=case_changes)


def _interpolated(book: Book, levels: dict[date, float]) -> tuple[Floats, float]:
    """Log prices in the middle of each period, and the rate of the index's last known year."""
    as_of, periods = book.triangle.as_of, np.arange(book.periods)
    known = sorted(day for day in levels if day <= as_of)
    starts, ends = (d(periods).astype(np.int64) for d in (book.calendar.starts, book.calendar.ends))
    days, middles = np.array([day_number(day) for day in known]), (starts + ends) / 2
    if len(known) < 2 or days[0] > ends[0] + DAYS_A_YEAR or days[-1] < ends[-1] - 1.5 * DAYS_A_YEAR:
        reach = f"runs from {known[0]} to {known[-1]}" if known else "has no level"
        later = " by then. Later levels are not used" if len(known) < len(levels) else ""
        raise NotApplicable(
            f"The `inflation` index must reach from about {book.calendar.end(0)} to {as_of}, and "
            f"{reach}{later}. Extend it, or set `inflation = auto`."
        )
    logs = np.log([levels[day] for day in known])
    span = min(DAYS_A_YEAR, days[-1] - days[0])
    first = (np.interp(days[0] + span, days, logs) - logs[0]) / span
    last = (logs[-1] - np.interp(days[-1] - span, days, logs)) / span
    past = np.interp(middles, days, logs)
    past += first * np.minimum(middles - days[0], 0) + last * np.maximum(middles - days[-1], 0)
    return past - past[-1], float(last * DAYS_A_YEAR)
