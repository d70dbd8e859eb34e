"""The reserve to book: the blend, with the tail and the overrides that the settings give it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields, replace
from datetime import date

import numpy as np
import polars as pl

from granular.adjustments.inflation.options import Inflation, InflationSetting, Prices
from granular.adjustments.tails import TailCurve, with_tail
from granular.core.book import Book
from granular.core.condensed import Condensed
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.pieces import is_large, learnt, pieces_of, rows_of
from granular.core.ranges import Range, Simulation, with_total
from granular.methods.method import Method, MethodWithTail
from granular.methods.multi_state.method import tail_finding
from granular.selected.blend import Blend, blended
from granular.selected.breaks.kinds import Ruling
from granular.selected.breaks.large_claims import largest_costs, third_largest
from granular.selected.claim_estimates import (
    below_case_reserves,
    case_reserves,
    estimate_rows,
    in_incurred,
    shared_out,
)
from granular.selected.coarser import coarser, spread
from granular.selected.overrides import Override, overridden
from granular.selected.pieces import added, slim
from granular.selected.prepared_book import PreparedBook
from granular.selected.ranges.full_range import full_range
from granular.selected.with_breaks import reserved


@dataclass(frozen=True)
class Selected(MethodWithTail):
    """With `tail = none` it finds its own, by valuing the claims that are still open."""

    name = "selected"
    fits_around_gaps = True
    takes_adjustments = False
    is_resampled = False
    borrows = True
    reserves_payments = True

    overrides: tuple[Override, ...] = ()
    inflation: InflationSetting = Inflation.NONE
    """`none` leaves it to this method, which then estimates it."""
    future_inflation: float | None = None
    large_claims: float | None = None
    year_end: int = 12
    breaks: tuple[Ruling, ...] = ()
    event_column: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._prices()

    def forecast(self, book: Book) -> Blend:
        """Money is always reserved as payments, so that paid and incurred have one ultimate."""
        own = as_fitted(book)
        estimate = self._estimate(own)
        blend = overridden(own, estimate, self.overrides, book.measure, self.year_end)
        blend = replace(blend, before_overrides=estimate)
        if blend.claim_reserves is not None:
            blend = replace(
                blend, details={**blend.details, "claim_estimates": estimate_rows(own, blend)}
            )
        blend = replace(
            blend, findings=(*blend.findings, *below_case_reserves(own, blend, self.year_end))
        )
        return blend if own is book else replace(in_incurred(own, blend), in_paid=blend)

    def simulated_range(self, book: Book, forecast: Forecast, simulation: Simulation) -> Range:
        assert isinstance(forecast, Blend)
        if forecast.in_paid is None:
            return self._range(book, forecast, simulation)
        own = as_fitted(book)
        paid = self._range(own, forecast.in_paid, simulation)
        held = with_total(case_reserves(own)[0])
        assert paid.outcomes is not None
        return replace(paid, reserve=with_total(forecast.reserves), outcomes=paid.outcomes - held)

    def for_the_past(self) -> Selected:
        return replace(self, overrides=())

    def after_paid(self, forecast: Forecast, simulated: Range | None) -> Selected:
        assert isinstance(forecast, Blend)
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        return _AfterPaid(**settings, paid=forecast, paid_range=simulated)

    def with_methods(self, configured: Callable[[str], Method]) -> Selected:
        return replace(self, overrides=tuple(own.using(configured) for own in self.overrides))

    def unmatched(self, books: Collection[tuple[str, Measure]]) -> list[Finding]:
        overrides = [
            warning(
                "override_unmatched",
                f"The override for the segment `{override.segment}` in {override.measure} matches "
                "nothing in this run, and was not applied. Check its `segment` and `measure`.",
            )
            for override in self.overrides
            if not any(override.is_for(*book) for book in books)
        ]
        segments = {None, *(segment for segment, _ in books)}
        return overrides + [
            warning(
                "ruling_unmatched",
                f"The entry of `selected.breaks` for the segment `{ruling.segment}` matches "
                "nothing in this run, and was not applied. Check its `segment`.",
            )
            for ruling in self.breaks
            if ruling.segment not in segments
        ]

    def unused(self, as_of: date, tables: Mapping[str, pl.DataFrame]) -> list[Finding]:
        found = set(tables["overrides"]["claim_id"]) if "overrides" in tables else set()
        early = [
            warning(
                "override_for_later",
                f"An override was made for {override.as_of}, so it is not applied at {as_of}: "
                + override.reason,
            )
            for override in self.overrides
            if not override.is_made(as_of)
        ]
        return early + [
            warning(
                "override_unmatched",
                f"The override for the claim `{override.claim_id}` was not applied, since no such "
                "claim is reserved in this run. Write its id as in the table `claim_estimates`.",
            )
            for override in self.overrides
            if override.claim_id not in {None, *found} and override.is_made(as_of)
        ]

    def _estimate(self, book: Book) -> Blend:
        if isinstance(book.daily, Condensed):
            return learnt(book, Blend)
        if book.daily is None or not is_large(rows_of(book.daily)):
            return self.of_piece(book)
        third, each = third_largest([largest_costs(book.daily)]), enumerate(pieces_of(book))
        return added([slim(self.of_piece(piece, third), leads=not at) for at, piece in each])

    def of_piece(self, book: Book, third: float = 0.0) -> Blend:
        """Before overrides. `third` is the cost of the whole segment's third largest claim."""
        fitted = coarser(book)
        described = () if book.daily is None else book.daily.attributes
        attributes = tuple(name for name in described if name != self.event_column)
        prepared = PreparedBook(fitted, self._prices(), self.large_claims, attributes)
        if book.daily is None or book.measure is Measure.COUNT:
            blend = blended(prepared)
        else:
            rulings = [own for own in self.breaks if own.segment in (None, book.segment)]
            blend = reserved(prepared, rulings, self.event_column, third)
        forecast = Forecast(blend.amounts, blend.ibnr, findings=blend.findings)
        if self.tail != TailCurve.NONE:
            forecast = self._with_tail(fitted, forecast)
        elif book.measure is not Measure.COUNT:
            forecast = forecast.noting(tail_finding(fitted, forecast))
        findings = forecast.findings
        if fitted is not book:
            forecast = spread(forecast, fitted, book)
            message = f"The blend was fitted by {fitted.calendar.grain}, and then spread."
            findings += (info("selected_grain", message),)
        blend = replace(blend, amounts=forecast.amounts, ibnr=forecast.ibnr, findings=findings)
        return blend if blend.by_claim is None else shared_out(book, blend, blend.by_claim)

    def _range(self, book: Book, blend: Blend, simulation: Simulation) -> Range:
        assert blend.risk is not None
        return full_range(book, blend, blend.risk, simulation)

    def _with_tail(self, book: Book, blend: Forecast) -> Forecast:
        """One segment too thin for the curve must not leave the book without a reserve."""
        try:
            return with_tail(book, blend, self.tail, self.tail_years)
        except NotApplicable as reason:
            return blend.noting(
                warning("tail_not_taken", f"The blend keeps its own tail. {reason}")
            )

    def _prices(self) -> Prices:
        if self.inflation == Inflation.NONE and self.future_inflation is not None:
            return Prices(Inflation.AUTO, self.future_inflation)
        return Prices(self.inflation, self.future_inflation)


@dataclass(frozen=True, kw_only=True)
class _AfterPaid(Selected):
    paid: Blend
    paid_range: Range | None

    def _estimate(self, book: Book) -> Blend:
        is_same = book.measure is Measure.PAID and self.paid.before_overrides
        return is_same or super()._estimate(book)

    def _range(self, book: Book, blend: Blend, simulation: Simulation) -> Range:
        # Overrides that clash give each measure a reserve of its own.
        is_same = book.measure is Measure.PAID and np.array_equal(blend.amounts, self.paid.amounts)
        return (is_same and self.paid_range) or super()._range(book, blend, simulation)


def as_fitted(book: Book) -> Book:
    is_incurred = book.measure is Measure.INCURRED and book.has(Measure.PAID)
    return book.in_measure(Measure.PAID) if is_incurred else book
