"""A book, with what several candidates need of it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from granular.adjustments.inflation.index import PriceIndex
from granular.adjustments.inflation.options import Inflation, Prices
from granular.core.arrays import Floats, Ints, padded_sum
from granular.core.book import Book
from granular.core.findings import NotApplicable, if_possible
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.triangle import Triangle
from granular.methods.adjusted import Adjusted
from granular.methods.method import Method
from granular.methods.multi_state import MultiState
from granular.selected.breaks.kinds import Allowance
from granular.selected.prices import price_index
from granular.selected.projection.cashflows import Cashflows, Projected
from granular.selected.projection.claims import Projection
from granular.selected.projection.relativities import Worth
from granular.selected.projection.snapshots import MOST_ROWS, Snapshots
from granular.selected.triangles import Triangles

MOST_CLAIMS, MOST_PAYMENTS = 300_000, 3_000_000
"""A larger book is reserved in equal parts, so that it is never copied whole."""
MANY_SEGMENTS, FEW_CLAIMS = 50, 500


@dataclass(frozen=True)
class PreparedBook:
    book: Book
    prices: Prices = field(default_factory=Prices)
    large_claims: float | None = None
    attributes: tuple[str, ...] = ()
    allowance: Allowance = field(default_factory=Allowance)
    most_rows: int = MOST_ROWS

    @property
    def is_slight(self) -> bool:
        """One of many small segments. Back-tests would be mostly chance, and slow the run."""
        book = self.book
        if book.histories is None or book.measure is Measure.COUNT or book.peers is None:
            return False
        is_small = len(book.claims) <= FEW_CLAIMS and not book.is_thin
        return is_small and book.peers.segments >= MANY_SEGMENTS

    @cached_property
    def index(self) -> PriceIndex:
        return price_index(self.book, self.prices)

    @cached_property
    def triangles(self) -> Triangles:
        return Triangles(self.book)

    @cached_property
    def projection(self) -> Projection:
        book, scale = self.book, np.exp(-self.index.past)
        if book.daily is None or not (book.daily.payments.amount > 0).any():
            raise NotApplicable("It needs claims that have been paid.")
        first = int(book.daily.occurred.min())
        by_day = scale[book.calendar.periods_of(np.arange(first, book.daily.latest + 1))]

        def deflator(days: Ints) -> Floats:
            return by_day[days - first]

        rows = Snapshots.of(book.daily, deflator, self.allowance.since, self.most_rows)
        if not len(rows.claim):
            raise NotApplicable("No claim stays open for long enough to be seen so.")
        return Projection(rows, self.attributes)

    @cached_property
    def trust(self) -> float:
        """From 0 to 1, how far the case reserves are believed."""
        if self.book.daily is not None and self.book.daily.case_changes is not None:
            with suppress(NotApplicable):
                return self.projection.trust
        return 0.0

    @cached_property
    def worths(self) -> tuple[Worth, ...]:
        """Of the attributes, beside payments alone."""
        if self.attributes and self.book.measure is not Measure.COUNT:
            with suppress(NotApplicable):
                return self.projection.worths(with_case_reserves=False)
        return ()

    @cached_property
    def _cashflows(self) -> Cashflows:
        return Cashflows(self.book, self.projection.rows.claims, self.allowance.unreported)

    def projected(self, reserves: Floats, is_nominal: bool = False) -> Projected:
        """From each claim's reserve, in today's prices or else in those of its payments."""
        real = self._cashflows.forecast(reserves)
        if is_nominal:
            return real
        forecast = self.index.reinflate(self.book, real)
        return replace(real, amounts=forecast.amounts, ibnr=forecast.ibnr)

    @cached_property
    def by_payments(self) -> Projected:
        return self.projected(self.projection.by_payments())

    @cached_property
    def multi_state(self) -> Forecast:
        return self.real(MultiState())

    @cached_property
    def tail(self) -> Floats:
        """By origin and future period, what is paid past the triangle's last column."""
        # A failure is reported where its method is a candidate itself.
        with if_possible():
            if self.book.histories is None:
                return self.triangles.tail
            if self.allowance.trusts_counts and not self.book.triangle.unknown_periods:
                return self.multi_state.beyond(self.book.triangle)
        with if_possible():
            return self.by_payments.beyond(self.book.triangle)
        return np.zeros((self.book.triangle.origins, 0))

    def real(self, method: Method) -> Forecast:
        """Fitted in today's prices, and reinflated. Amounts that are undated stay as they are."""
        adjusted = Adjusted.of(method, Prices(), self.large_claims)
        if self.book.triangle.unknown_periods:
            return adjusted.checked_forecast(self.book)
        fits = (adjusted.checked_forecast(self.index.deflate(part)) for part in self.parts())
        forecast = reduce(_added, (replace(fit, claim_reserves=None) for fit in fits))
        return self.index.reinflate(self.book, forecast)

    def finished(self, forecast: Forecast, measure: Measure) -> Forecast:
        """A forecast from a triangle, with its tail. It carries past inflation on by itself."""
        forecast = self.with_tail(forecast) if measure is Measure.PAID else forecast
        if self.prices.past == Inflation.NONE or self.book.periods < 2:
            return forecast
        past = -self.index.past[0] / (self.book.periods - 1)
        change = PriceIndex(self.index.past, self.index.future_rate - past)
        return change.reinflate(self.book, forecast)

    def with_tail(self, forecast: Forecast) -> Forecast:
        """Methods that stop at the oldest age would all be too low by the same amount."""
        if not self.tail.size:
            return forecast
        return forecast.plus(self.book, padded_sum(self.tail, -forecast.beyond(self.book.triangle)))

    def parts(self) -> Iterator[Book]:
        """Books that add up to this one, each with every so-manyth claim."""
        book, claims, count = self.book, self.book.histories, 1
        if claims is not None and book.measure is not Measure.COUNT:
            moves = len(claims.payments.amount)
            count = max(len(claims) // MOST_CLAIMS, moves // MOST_PAYMENTS) + 1
        if claims is None or count == 1:
            yield replace(book, older=None) if book.older is not None else book
            return
        claims = replace(claims, claim_id=None, background=None)
        for first in range(count):
            part = claims.take(np.arange(first, len(claims), count))
            yield Book(
                Triangle.from_histories(part, book.measure, book.triangle.step),
                book.measure,
                part,
                exposure=None if book.exposure is None else book.exposure / count,
                loss_ratios=book.loss_ratios,
            )

    def for_backtests(self, most: int) -> PreparedBook:
        """On payments alone, of at most so many claims, and without what holds only for today."""
        book = replace(self.book, older=None)
        if book.measure is Measure.COUNT:
            book = replace(book, histories=None, daily=None)
        elif book.daily is not None:
            sample = replace(book.daily, case_changes=None).thinned(most)
            book = book.of_claims(sample)
            if book.exposure is not None:
                book = replace(book, exposure=book.exposure * len(sample) / len(self.book.claims))
        allowance = replace(self.allowance, unreported=None)
        prices, rows = Prices(self.prices.past), MOST_ROWS // 5
        # An attribute that is filled in with hindsight would look excellent at any earlier date.
        useful = tuple(worth.name for worth in self.worths if worth.use)
        return PreparedBook(book, prices, self.large_claims, useful, allowance, rows)


def _added(total: Forecast, part: Forecast) -> Forecast:
    """A part's findings count its own claims only, and would mislead."""
    ibnr = None if total.ibnr is None or part.ibnr is None else padded_sum(total.ibnr, part.ibnr)
    return Forecast(padded_sum(total.amounts, part.amounts), ibnr)
