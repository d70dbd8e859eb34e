"""An actuary's judgement, in place of the blend."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, ClassVar, TypeVar

import numpy as np
import polars as pl

from granular.core.arrays import Bools, Floats, padded_sum
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.periods import Calendar, Grain
from granular.methods.method import Method

F = TypeVar("F", bound=Forecast)


@dataclass(frozen=True)
class Override:
    """Give one of `method`, `reserve` and `ultimate`. Amounts are totals for the origins meant."""

    # A mistyped `origin` must not turn into an override of the whole segment.
    __pydantic_config__: ClassVar = {"extra": "forbid", "coerce_numbers_to_str": True}

    reason: str
    segment: str = "all"
    origin: int | date | None = None
    """The origin that holds this day, those whose middle is in this fiscal year, or else all."""
    measure: Measure = Measure.PAID
    method: str | None = None
    reserve: float | None = None
    ultimate: float | None = None
    configured: Any = field(default=None, init=False, compare=False, repr=False)
    """`method` with the run's settings."""

    def __post_init__(self) -> None:
        if not self.reason.strip():
            raise ValueError("An override needs a `reason`, which is published with it.")
        given = [value for value in (self.method, self.reserve, self.ultimate) if value is not None]
        if len(given) != 1:
            raise ValueError("An override needs just one of `method`, `reserve` and `ultimate`.")
        if self.method is None and not np.isfinite(given[0]):
            raise ValueError(f"An override's amount must be a number, not {given[0]}.")
        if self.method == "selected":
            raise ValueError("An override's `method` must be a named method, such as rdc.")

    def using(self, method: Method) -> Override:
        bound = replace(self)
        object.__setattr__(bound, "configured", method)
        return bound

    def origins(self, book: Book, year_end: int) -> Bools:
        starts, ends = book.origin_days()
        if self.origin is None:
            return np.ones(len(starts), bool)
        if isinstance(self.origin, date):
            meant = (starts <= np.datetime64(self.origin)) & (np.datetime64(self.origin) <= ends)
        else:
            months = (starts + (ends - starts) // 2).astype("datetime64[M]").astype(int)
            # As in the exposure table, a fiscal year is named after the year in which it ends.
            meant = (months + 12 - year_end) // 12 + 1970 == self.origin
        if not meant.any():
            raise NotApplicable(
                f"The override for {self.origin} names no origin from {starts[0]} to {ends[-1]}. "
                "Mend or remove it in `selected.overrides`."
            )
        return meant

    def misfit(self, book: Book, meant: Bools, year_end: int) -> list[Finding]:
        """Periods are counted back from the valuation date, so they seldom make up a year."""
        if self.method is not None or not isinstance(self.origin, int):
            return []
        (starts, ends), years = book.origin_days(), Calendar.fiscal(Grain.YEAR, year_end)
        year = years.period_of(date(self.origin, year_end, 1))
        first, last = starts[meant][0].item(), ends[meant][-1].item()
        begins = book.first_occurrence or starts[0].item()
        wanted = max(years.start(year), begins), min(years.end(year), book.triangle.as_of)
        if (max(first, begins), last) == wanted:
            return []
        message = (
            f"The override for {self.origin} covers the claims from {first} to {last}, since "
            "origins are counted back from the valuation date. Give the amount for those days, or "
            "choose a grain and date at which periods end with the year."
        )
        return [warning("override_straddles_years", message)]

    def is_for(self, segment: str, measure: Measure) -> bool:
        """Paid and incurred have one ultimate, so an override of either holds for both."""
        is_count = measure is Measure.COUNT
        return self.segment == segment and (self.measure is Measure.COUNT) == is_count

    def forecast(self, book: Book, blend: Forecast, meant: Bools) -> Forecast:
        """In the book's measure, for the origins meant."""
        if not book.has(self.measure):
            raise NotApplicable(
                f"An override is in {self.measure}, which the segment does not have. Mend its "
                "`measure` in `selected.overrides`."
            )
        own = book.in_measure(self.measure)
        held = own.triangle.to_date - book.triangle.to_date
        if self.method is not None:
            other: Forecast = self.configured.checked_forecast(own)
            if own is book:
                return other
            return _scaled(blend, np.eye(len(meant), dtype=bool), other.reserves + held)
        wanted = (self.ultimate or 0.0) - float(own.triangle.to_date[meant].sum())
        wanted = wanted if self.reserve is None else self.reserve
        return _scaled(blend, meant[None], np.array([wanted + held[meant].sum()]))


def overridden(
    book: Book, blend: F, overrides: Sequence[Override], published: Measure, year_end: int
) -> F:
    """Those in the measure that is `published` come last, so they hold where two clash."""
    own = [override for override in overrides if override.is_for(book.segment, book.measure)]
    held = book.in_measure(published).triangle.to_date - book.triangle.to_date
    rows, taken = [], {measure: np.zeros(len(held), bool) for measure in Measure}
    for override in sorted(own, key=lambda override: override.measure is published):
        meant, before = override.origins(book, year_end), blend.reserves - held
        blend = _spliced(blend, override.forecast(book, blend, meant), meant)
        rows.append(_row(book, override, meant, before, blend.reserves - held))
        change = float((blend.reserves - held - before).sum())
        message = f"An override changes the reserve by {change:+,.0f}: {override.reason}"
        findings = info("override", message, change), *override.misfit(book, meant, year_end)
        blend = replace(blend, findings=blend.findings + findings)
        taken[override.measure] |= meant
    if (taken[Measure.PAID] & taken[Measure.INCURRED]).any():
        message = (
            "Some origins have overrides in both paid and incurred. Each measure keeps its own, so "
            "their ultimates may differ. Keep one, and it holds for both."
        )
        blend = replace(blend, findings=(*blend.findings, warning("overrides_clash", message)))
    return (
        replace(blend, details={**blend.details, "overrides": pl.DataFrame(rows)})
        if rows
        else blend
    )


def _scaled(blend: Forecast, groups: Bools, wanted: Floats) -> Forecast:
    """The blend, scaled to the wanted amount in each group of origins."""
    flows = np.maximum(blend.amounts, 0)
    # Where the blend expects nothing, it has no timing to lend.
    flows[groups[groups @ flows.sum(axis=1) == 0].any(axis=0), 0] = 1.0
    late = None if blend.ibnr is None else np.clip(blend.ibnr, 0, flows)
    scale = (wanted / (groups @ flows.sum(axis=1)) @ groups)[:, None]
    return Forecast(flows * scale, None if late is None else late * scale)


def _row(
    book: Book, override: Override, meant: Bools, before: Floats, after: Floats
) -> dict[str, object]:
    starts, ends = book.origin_days()
    return {
        "origin_start": starts[meant][0].item(),
        "origin_end": ends[meant][-1].item(),
        "basis": override.method or ("ultimate" if override.reserve is None else "reserve"),
        "reserve_before": float(before[meant].sum()),
        "reserve": float(after[meant].sum()),
        "reason": override.reason,
    }


def _spliced(blend: F, other: Forecast, origins: Bools) -> F:
    """The other forecast in these origins, and the blend in the rest."""

    def splice(own: Floats, new: Floats) -> Floats:
        return padded_sum(own * ~origins[:, None], new * origins[:, None])

    ibnr = None
    if blend.ibnr is not None:
        late = other.amounts * blend.ibnr_shares()[:, None] if other.ibnr is None else other.ibnr
        ibnr = splice(blend.ibnr, late)
    return replace(blend, amounts=splice(blend.amounts, other.amounts), ibnr=ibnr)
