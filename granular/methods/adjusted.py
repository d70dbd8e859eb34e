"""Any method, with inflation or large claims allowed for."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from granular.adjustments.inflation.index import PriceIndex
from granular.adjustments.inflation.options import Prices
from granular.adjustments.large_claims import capped, with_excess
from granular.adjustments.tails import TailCurve
from granular.core.book import Book
from granular.core.findings import Finding, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.ranges import Range, Simulation
from granular.methods.case_reserves import with_real_case_reserves
from granular.methods.method import Method

_FAR_OFF = 40
"""Years from now."""


@dataclass(frozen=True)
class Adjusted(Method):
    """Deflate, cap, fit, add the excess, and reinflate. It goes by the name of its `method`."""

    method: Method
    prices: Prices = field(default_factory=Prices)
    large_claims: float | None = None
    """A threshold, in today's prices if the book is deflated."""

    @classmethod
    def of(cls, method: Method, prices: Prices, large_claims: float | None = None) -> Method:
        """The method itself where there is nothing to adjust."""
        large_claims = None if method.reads_case_reserves else large_claims
        is_plain = prices == Prices() and large_claims is None
        return method if is_plain else cls(method, prices, large_claims)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.method.name

    @property
    def fits_around_gaps(self) -> bool:  # type: ignore[override]
        return self.method.fits_around_gaps

    @property
    def is_resampled(self) -> bool:  # type: ignore[override]
        return self.method.is_resampled

    def in_todays_prices(self) -> Method:
        return Adjusted.of(self.method, Prices(), self.large_claims)

    def for_the_past(self) -> Method:
        return replace(self, method=self.method.for_the_past())

    def unmatched(self, books: Collection[tuple[str, Measure]]) -> list[Finding]:
        return self.method.unmatched(books)

    def applies_to(self, book: Book) -> bool:
        return book.measure is not Measure.COUNT

    def adjusted(self, book: Book) -> Book:
        """What a method that reads one triangle is fitted to."""
        real = PriceIndex.of(book, self.prices).deflate(book)
        if self.large_claims is None or not self.applies_to(book):
            return real
        return capped(real, self.large_claims)

    def forecast(self, book: Book) -> Forecast:
        index = PriceIndex.of(book, self.prices)
        real = index.deflate(book)
        if self.method.reads_case_reserves:
            real = with_real_case_reserves(real, book, index)
        before = self._real_forecast(real)
        after = index.reinflate(book, before)
        return after.noting(*_inflation_far_off(book, before, after))

    def analytic_range(self, book: Book) -> Range | None:
        """The plain method's error on the whole deflated claims, in proportion to the reserve."""
        plain = self.method.analytic_range(PriceIndex.of(book, self.prices).deflate(book))
        return plain and plain.scaled_to(self.forecast(book).reserves)

    def simulated_range(
        self, book: Book, forecast: Forecast, simulation: Simulation
    ) -> Range | None:
        if type(self.method).simulated_range is Method.simulated_range:
            return None
        real = PriceIndex.of(book, self.prices).deflate(book)
        plain = self.method.simulated_range(real, self.method.forecast(real), simulation)
        return plain and plain.scaled_to(forecast.reserves)

    def _real_forecast(self, book: Book) -> Forecast:
        if self.large_claims is None or not self.applies_to(book):
            return self.method.forecast(book)
        below = capped(book, self.large_claims)
        has_tail = getattr(self.method, "tail", TailCurve.NONE) != TailCurve.NONE
        return with_excess(book, below, self.method.forecast(below), has_tail)


def _inflation_far_off(book: Book, real: Forecast, inflated: Forecast) -> list[Finding]:
    """A tail that fades more slowly than prices rise has no finite sum, only a horizon."""
    far = round(_FAR_OFF * book.calendar.grain.per_year)
    added = float(inflated.cashflows[far:].sum() - real.cashflows[far:].sum())
    if abs(added) <= 0.05 * abs(inflated.reserve):
        return []
    message = (
        f"{added:,.0f} of the reserve is inflation on amounts that fall due in over {_FAR_OFF} "
        "years, so it depends on where the tail ends. Lower `tail_years`, or choose a lighter tail."
    )
    return [warning("inflation_far_off", message, added, at_stake=added)]
