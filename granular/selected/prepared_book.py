"""A book, with what several candidates need of it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from granular.adjustments.inflation.index import PriceIndex
from granular.adjustments.inflation.options import Inflation, Prices
from granular.core.arrays import Floats, padded_sum
from granular.core.book import Book
from granular.core.findings import warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.triangle import Triangle
from granular.methods.adjusted import Adjusted
from granular.methods.method import Method
from granular.methods.multi_state import MultiState

MOST_CLAIMS, MOST_PAYMENTS = 300_000, 3_000_000
"""A larger book is reserved in equal parts, so that it is never copied whole."""
OUTLIER = 10
"""A claim that has cost this many times the third largest is reserved apart."""
FEWEST_PAID = 20
"""Among fewer paid claims, none is called a freak."""


@dataclass(frozen=True)
class PreparedBook:
    book: Book
    prices: Prices
    large_claims: float | None

    @cached_property
    def index(self) -> PriceIndex:
        """The user's inflation, or else an estimate if the book allows one."""
        if self.prices.past != Inflation.NONE and not self._is_undated:
            return PriceIndex.of(self.book, self.prices)
        level = PriceIndex(np.zeros(self.book.periods), 0.0)
        if self.book.histories is None:
            return level
        if self._is_undated:
            message = "Loss runs leave amounts undated, so the blend does not allow for inflation."
            return replace(level, findings=(warning("inflation_not_estimated", message),))
        try:
            index = PriceIndex.of(self.book, Prices(Inflation.AUTO))
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            message = f"The estimate of inflation failed ({error}), so the blend allows for none."
            return replace(level, findings=(warning("inflation_not_estimated", message),))
        # Nobody asked for the estimate, so nobody need hear that there is none.
        return index if index.past.any() else level

    @property
    def _is_undated(self) -> bool:
        """A given rate or index is not passed over: it fails later, with its own advice."""
        is_estimated = self.prices.past in (Inflation.NONE, Inflation.AUTO)
        return is_estimated and bool(self.book.triangle.unknown_periods)

    @cached_property
    def threshold(self) -> float | None:
        """The user's `large_claims`, or else one that keeps a freak claim from being multiplied."""
        book = self.book
        if self.large_claims is not None or book.histories is None or book.measure is Measure.COUNT:
            return self.large_claims
        moves = book.histories.amounts(book.measure)
        totals = [np.sort(part.totals())[-FEWEST_PAID:].copy() for _, part in moves.chunks()]
        top = np.sort(np.concatenate(totals))[::-1]
        if len(top) < FEWEST_PAID or top[FEWEST_PAID - 1] <= 0 or top[0] < OUTLIER * top[2]:
            return None
        return float(top[2])

    @cached_property
    def tail(self) -> Floats:
        """By origin and future period, what `multi_state` pays past the triangle's last column."""
        # Its failure is reported where it is a candidate itself.
        with suppress(Exception):
            return self.multi_state.beyond(self.book.triangle)
        return np.zeros((self.book.triangle.origins, 0))

    @cached_property
    def multi_state(self) -> Forecast:
        return self.real(MultiState())

    def real(self, method: Method) -> Forecast:
        """Fitted in today's prices, and reinflated."""
        adjusted = Adjusted.of(method, Prices(), self.threshold)
        fits = (adjusted.checked_forecast(self.index.deflate(part)) for part in self.parts())
        forecast = reduce(_added, (replace(fit, claim_reserves=None) for fit in fits))
        return self.index.reinflate(self.book, forecast)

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

    def for_backtests(self) -> PreparedBook:
        """One part is evidence enough. The stated future rate was not meant for the past."""
        book = next(self.parts())
        if book.measure is Measure.COUNT:
            book = replace(book, histories=None)
        return replace(self, book=book, prices=Prices(self.prices.past))


def _added(total: Forecast, part: Forecast) -> Forecast:
    """A part's findings count its own claims only, and would mislead."""
    ibnr = None if total.ibnr is None or part.ibnr is None else padded_sum(total.ibnr, part.ibnr)
    return Forecast(padded_sum(total.amounts, part.amounts), ibnr)
