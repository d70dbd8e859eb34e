"""The shape that every reserving method has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import date
from typing import ClassVar

import polars as pl

from granular.adjustments.tails import YEARS, Tail, TailCurve, check_tail
from granular.core.book import Book
from granular.core.development import Development
from granular.core.findings import Finding, NotApplicable
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.ranges import Range, Simulation
from granular.validation.evaluations import why_steps_are_missing


@dataclass(frozen=True)
class Method(ABC):
    """A frozen dataclass whose fields are its settings: `rdc.quantiles` is `RDC.quantiles`.

    Check the fields in `__post_init__`, and raise `ValueError` with the cause and the cure.
    """

    name: ClassVar[str]
    fits_around_gaps: ClassVar[bool] = False
    """Whether the method can do without the cells that loss runs leave unknown."""
    takes_adjustments: ClassVar[bool] = True
    """Whether it may be given a deflated or capped book. Premiums, for one, are neither."""
    reads_case_reserves: ClassVar[bool] = False
    """Whether it sets paid beside incurred. Both are then deflated, and neither is capped."""
    is_resampled: ClassVar[bool] = True
    """Whether BICH refits it on each replicate."""
    borrows: ClassVar[bool] = False
    """Whether it learns from the other segments, which the book then has as its `peers`."""
    reserves_payments: ClassVar[bool] = False
    """Whether its incurred follows from its paid. It is then fitted once: see `after_paid`."""

    @abstractmethod
    def forecast(self, book: Book) -> Forecast:
        """The book's expected future. Raises `NotApplicable` rather than guess."""

    def analytic_range(self, book: Book) -> Range | None:
        """The prediction error by the method's own formula, if it has one."""
        return None

    def simulated_range(
        self, book: Book, forecast: Forecast, simulation: Simulation
    ) -> Range | None:
        """The prediction error by the method's own simulation, if it has one."""
        return None

    def in_todays_prices(self) -> "Method":
        """What to run on a book that is already deflated."""
        return self

    def for_the_past(self) -> "Method":
        """What to run at an earlier date: without the settings that hold only for today."""
        return self

    def after_paid(self, forecast: Forecast, simulated: Range | None) -> "Method":
        """What to run on a segment's incurred, given these results on its payments."""
        return self

    def with_methods(self, configured: Callable[[str], "Method"]) -> "Method":
        """For a method that calls on others by name: take them with the run's settings."""
        return self

    def unmatched(self, books: Collection[tuple[str, Measure]]) -> list[Finding]:
        """Warnings for settings that name none of the run's segments and measures."""
        return []

    def unused(self, as_of: date, tables: Mapping[str, pl.DataFrame]) -> list[Finding]:
        """Warnings for settings of which only the run's tables show that they did nothing."""
        return []

    def checked_forecast(self, book: Book) -> Forecast:
        """`forecast` with the guards that all methods share. Call this on a user's book."""
        if book.triangle.unknown_periods:
            self._refuse_gaps(book)
        forecast = self.forecast(book)
        if forecast.amounts.shape[:-1] != (book.triangle.origins,):
            raise ValueError("the forecast needs a row for each origin, and columns of periods")
        if not forecast.is_finite:
            raise ArithmeticError("the forecast is not finite")
        return forecast

    def _refuse_gaps(self, book: Book) -> None:
        triangle = book.triangle
        last_gap = max(triangle.unknown_periods)
        if last_gap == book.periods - 1:
            raise NotApplicable(
                f"{triangle.as_of} falls between two loss runs, so the amounts to date are not "
                "known. Value the book at the date of a loss run."
                if book.histories is not None
                else f"The triangle lacks values at {triangle.as_of}, so the amounts to date are "
                "not known. Load them, or value it at an earlier date."
            )
        if not triangle.linked.any(axis=0).all():
            raise NotApplicable(why_steps_are_missing(book))
        if not self.fits_around_gaps:
            raise NotApplicable(
                f"The data leaves amounts at {book.calendar.end(last_gap)} unknown, and this "
                f"method needs every period. Set first_origin = {book.calendar.start(last_gap + 1)}"
                ", or use chain ladder."
            )


@dataclass(frozen=True, kw_only=True)
class MethodWithTail(Method):
    tail: TailCurve | float = TailCurve.NONE
    tail_years: int = YEARS

    def __post_init__(self) -> None:
        check_tail(self.tail, self.tail_years)

    def fitted_tail(self, development: Development) -> Tail:
        return Tail.fit(development, self.tail, self.tail_years)


def check_trend(trend: float | None) -> None:
    if trend is not None and not -0.5 <= trend <= 1:
        raise ValueError(f"`trend` is a yearly rate, such as 0.03 for 3%; not {trend}.")
