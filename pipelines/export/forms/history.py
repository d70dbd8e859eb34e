"""A book by year of origin and year end: what was paid and held, and what was expected."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from granular.core.arrays import Floats, Ints
from granular.core.periods import Calendar, Grain
from granular.valuation.headlines import lead_method
from pipelines.export.forms.estimates import Archive, Estimate
from pipelines.platform.errors import DataRefused, UsageError, suggestion

MOST_YEARS = 15
"""That any form shows one by one."""


@dataclass(frozen=True)
class Source:
    estimate: Estimate
    method: str
    paid_since: float
    """How much more the latest run has as paid by this date than this one had."""


@dataclass(frozen=True)
class History:
    """Arrays by year of origin (rows) and year end (columns), in which NaN is unknown.

    The last column is the valuation date. Years before `first` only fill up the forms.
    """

    segment: str | None
    calendar: Calendar
    first: int
    sources: list[Source | None]
    paid: Floats
    case_reserves: Floats
    ultimate: Floats
    unpaid: Floats
    wide_ibnr: Floats
    discounted: Floats
    """The latest `unpaid` of each year."""
    risk_adjustment: float
    handling_reserve: float

    @property
    def latest(self) -> Source:
        assert self.sources[-1] is not None
        return self.sources[-1]

    def last(self, years: int) -> range:
        return range(len(self.sources) - years, len(self.sources))

    def day(self, year: int) -> date:
        return min(self.calendar.end(year), self.latest.estimate.as_of)

    def name(self, year: int) -> str:
        start, end = self.calendar.start(year), self.calendar.end(year)
        return str(end.year) if start.year == end.year else f"{start.year}/{end:%y}"


def histories(
    archive: Archive, latest: Estimate, method: str | None, segment: str | None
) -> list[History]:
    """Of that segment; or else of the whole book, where it has a total, and of each segment."""
    known = latest.run.table("year_ends")
    if known.is_empty() or latest.totals.is_empty():
        raise DataRefused(
            f"Run {latest.run.run_id} has no amounts by year end: an earlier release made it, or "
            "it only counts claims. Value its date again, in paid or incurred, with `granular "
            f"reserve --as-of {latest.as_of} --draft`, and give that run with --run."
        )
    methods = latest.totals["method"].unique(maintain_order=True).to_list()
    for kind, name, names in ("method", method, methods), ("segment", segment, latest.segments):
        if name is not None and name not in names:
            advice = suggestion(name, names)
            raise UsageError(f"Run {latest.run.run_id} has no {kind} `{name}`. {advice}")
    several = latest.segments if len(latest.segments) > 1 else []
    scopes = [None, *several] if segment is None else [segment]
    found = [
        _history(archive, latest, method, own, known.filter(segment=own) if own else known)
        for own in scopes
        if latest.accounts(own, method).height
    ]
    if not found:
        raise DataRefused(
            f"{method or lead_method(latest.totals)} gave no reserve there in run "
            f"{latest.run.run_id}. `granular show diagnostics` says why; --method picks another."
        )
    return found


def _history(
    archive: Archive, latest: Estimate, method: str | None, segment: str | None, known: pl.DataFrame
) -> History:
    calendar = Calendar.fiscal(Grain.YEAR, latest.settings["year_end"])
    oldest, newest = (calendar.period_of(day) for day in (min(known["year_start"]), latest.as_of))
    size = max(newest - oldest, MOST_YEARS) + 1
    calendar = calendar.starting_at(newest + 1 - size)
    cell = _years(known["year_start"], calendar), _years(known["evaluation_date"], calendar)
    paid, held = np.zeros((2, size, size))
    np.add.at(paid, cell, known["paid"].to_numpy())
    np.add.at(held, cell, known["case_reserve"].to_numpy())
    own = latest.accounts(segment, method)
    # The oldest period that was fitted may reach back into a year without claims.
    amounts = np.c_[paid, held, _by_year(own, "ultimate", calendar, size)]
    first = int(np.append(np.nan_to_num(amounts[:-1]).any(axis=1), True).argmax())

    estimated = np.triu(np.full((3, size, size), np.nan))
    sources: list[Source | None] = [None] * size
    for at in range(max(size - MOST_YEARS, first), size):
        candidates = [latest] if at == size - 1 else archive.at(calendar.end(at))
        if found := next(_usable(candidates, latest, segment, method), None):
            estimate, rows = found
            then = _of_run(rows, calendar, paid[:, at], held[:, at])
            then[:, _other_years(estimate, latest, calendar, size)] = np.nan
            estimated[:, :, at] = then
            since = np.nansum(paid[:, at] - (then[0] - then[1]))
            sources[at] = Source(estimate, rows["method"][0], float(since))
    estimated[:, :first] = 0
    ultimate, unpaid, wide_ibnr = estimated
    beyond = _beyond_the_reserve(own, calendar, size)
    return History(
        segment, calendar, first, sources, paid, held, ultimate, unpaid, wide_ibnr, *beyond
    )


def _usable(
    candidates: Iterable[Estimate], latest: Estimate, segment: str | None, method: str | None
) -> Iterator[tuple[Estimate, pl.DataFrame]]:
    for estimate in candidates:
        if estimate.has_years_of(latest) and (rows := estimate.accounts(segment, method)).height:
            yield estimate, rows


def _of_run(rows: pl.DataFrame, calendar: Calendar, paid: Floats, held: Floats) -> Floats:
    """Ultimate, unpaid and wide IBNR. What an older run did not state follows from today's data."""
    ultimate, reserve, unpaid, wide_ibnr, unearned = (
        _by_year(rows, name, calendar, len(paid))
        for name in ("ultimate", "reserve", "unpaid", "wide_ibnr", "unearned")
    )
    if rows["unpaid"].count() == 0:
        unpaid = reserve if rows["measure"][0] == "paid" else ultimate - paid
    wide_ibnr = np.where(np.isnan(wide_ibnr), unpaid - held, wide_ibnr)
    return np.array([ultimate, unpaid, wide_ibnr]) - np.nan_to_num(unearned)


def _beyond_the_reserve(
    rows: pl.DataFrame, calendar: Calendar, size: int
) -> tuple[Floats, float, float]:
    """The discounted reserves, the risk adjustment and the reserve for claims handling.

    Losses that have not occurred are no claims, and take their share of each with them.
    """
    rows = rows.with_columns(earned=1 - (pl.col("unearned") / pl.col("unpaid")).fill_nan(0))
    names = "discounted_unpaid", "risk_adjustment", "handling_reserve"
    rows = rows.with_columns(pl.col(names) * pl.col("earned").fill_null(1).clip(0, 1))
    _, margin, handling = rows.filter(pl.col("year_start").is_null()).select(names).to_numpy()[0]
    return _by_year(rows, "discounted_unpaid", calendar, size), margin, handling


def _other_years(estimate: Estimate, latest: Estimate, calendar: Calendar, size: int) -> Ints:
    """The years of which the two runs do not cover the same days."""
    one, other = estimate.first_origin, latest.first_origin
    since = date.min if one == other else max(one, other)
    return np.flatnonzero(calendar.starts(np.arange(size)) < np.datetime64(since))


def _by_year(rows: pl.DataFrame, name: str, calendar: Calendar, size: int) -> Floats:
    rows, amounts = rows.filter(pl.col("year_start") >= calendar.start(0)), np.zeros(size)
    amounts[_years(rows["year_start"], calendar)] = rows[name].to_numpy()
    return amounts


def _years(days: pl.Series, calendar: Calendar) -> Ints:
    return calendar.periods_of(days.to_physical().to_numpy())
