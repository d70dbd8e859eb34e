"""One method's reserves by accident year, whatever grain they were fitted at."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
import polars as pl

from granular.accounts.options import AccountsOptions
from granular.accounts.payment_pattern import longest_payout, shares_to_pay, shows_a_pattern
from granular.accounts.unearned import shares_of_years, unearned
from granular.core.arrays import Floats, Ints, ratio, sum_money
from granular.core.book import Book
from granular.core.forecast import Forecast, Load
from granular.core.frames import frame, with_null_after
from granular.core.histories import Measure
from granular.core.periods import DAYS_A_YEAR, Calendar, Dates, Grain, day_number
from granular.core.ranges import PERCENTILES, Range, combine, with_total

MOST_NOMINAL_DAYS = 4


@dataclass(frozen=True)
class Years:
    """Arrays by fiscal year, oldest first. The last year holds the valuation date."""

    calendar: Calendar
    to_date: Floats
    reserve: Floats
    discounted: Floats
    """The reserve less the discount on all future payments. NaN if nothing dates those."""
    shares: Floats
    """By origin and year: how each origin's outcome is split."""
    by_origin: Floats
    """Likewise, the reserves. Those of one origin can have opposite signs."""
    unearned: Floats | None = None
    rbns: Floats | None = None
    case_reserves: Floats | None = None
    """Those in `to_date`. They are still to be paid, as the reserve is."""

    @classmethod
    def of(cls, book: Book, forecast: Forecast, year_end: int, options: AccountsOptions) -> Years:
        fiscal = fiscal_years(book, year_end)
        by_days = to_occur = shares_of_days(book, fiscal)
        to_date, reserves = book.triangle.to_date @ by_days, forecast.reserves[:, None] * by_days
        held, to_come = _case_reserves(book)[:, None] * by_days, by_days
        # Only an origin that straddles a year end needs splitting claim by claim.
        if book.daily is not None and np.count_nonzero(by_days) > len(by_days):
            year = fiscal.periods_of(book.daily.occurred)
            totals = book.claims.amounts(book.measure).totals()
            to_date = sum_money(year, totals, by_days.shape[1])
            to_come, to_occur = shares_of_years(book, forecast, fiscal, by_days)
            reserves = _by_claims(book, forecast, year, to_come)
            if (changes := book.claims.case_changes) is not None:
                cell = book.claims.occurred.astype(np.int64) * by_days.shape[1] + year
                held = sum_money(cell, changes.totals(), by_days.size).reshape(by_days.shape)
        moved = sum(
            (_to_own_days(book, load, fiscal, to_come) for load in forecast.loads), 0 * held
        )
        reserves = reserves + moved
        reserve, ibnr = reserves.sum(axis=0), forecast.ibnr_reserves
        discount = _discount(book, forecast, options) @ _split(reserves + held, by_days)
        return cls(
            fiscal,
            to_date,
            reserve,
            reserve - discount,
            _split(reserves, by_days),
            reserves,
            None if (ahead := unearned(book, forecast)) is None else ahead @ to_occur,
            None if ibnr is None else reserve - ibnr @ to_come - moved.sum(axis=0),
            held.sum(axis=0),
        )

    def outcomes(self, estimate: Range) -> Floats | None:
        """Replicates by year and in total. Replicates add; percentiles and formulas do not."""
        if estimate.outcomes is None:
            return None
        by_year = self.reserve + (estimate.outcomes - estimate.reserve)[:, :-1] @ self.shares
        return np.column_stack([by_year, estimate.outcomes[:, -1]])


def account_rows(
    segments: Sequence[tuple[Years, Range | None]], options: AccountsOptions
) -> pl.DataFrame:
    """A row for each year and one for all, of one segment or of several added up."""
    longest = max((years for years, _ in segments), key=lambda years: len(years.reserve))
    to_date, reserve, discounted = (
        added([with_total(getattr(years, name)) for years, _ in segments])
        for name in ("to_date", "reserve", "discounted")
    )
    rows = frame(
        {
            **year_columns(longest.calendar, len(longest.reserve)),
            "to_date": to_date,
            "reserve": reserve,
            "ultimate": to_date + reserve,
            "discounted": pl.Series(discounted, nan_to_null=True),
        }
    )
    ahead = [with_total(years.unearned) for years, _ in segments if years.unearned is not None]
    if len(ahead) == len(segments):
        rows = rows.with_columns(unearned=added(ahead))
    draws = [years.outcomes(estimate) if estimate else None for years, estimate in segments]
    if any(each is None for each in draws):
        return rows
    outcomes = added([each for each in draws if each is not None])
    estimators = sorted({estimate.estimator for _, estimate in segments if estimate})
    cases = [years.case_reserves for years, _ in segments]
    held = added([0 * reserve, *(with_total(own) for own in cases if own is not None)])
    share = np.where(np.isnan(discounted), np.nan, ratio(discounted + held, reserve + held, 1.0))
    spread = range_columns(outcomes, reserve, share, options.risk_percentile)
    spread["rmsep"][-1] = combine([estimate for _, estimate in segments if estimate]).rmsep[-1]
    rows = rows.with_columns(estimator=pl.lit(", ".join(estimators)), **spread)
    return rows.with_columns(pl.col("risk_adjustment").fill_nan(None))


@lru_cache(maxsize=64)
def year_columns(calendar: Calendar, years: int) -> Mapping[str, pl.Series]:
    """They are null in a last row, which is for all years."""
    numbers = np.arange(years)
    days = {"year_start": calendar.starts(numbers), "year_end": calendar.ends(numbers)}
    return {name: with_null_after(own) for name, own in days.items()}


def range_columns(
    outcomes: Floats, reserve: Floats, discounting: Floats, risk_percentile: float
) -> dict[str, Floats]:
    """`outcomes` begins with the replicates. `discounting` is the share that a discount leaves."""
    margin = np.maximum(np.quantile(outcomes, risk_percentile, axis=0) - reserve, 0)
    levels = np.quantile(outcomes, list(PERCENTILES.values()), axis=0)
    return {
        "rmsep": np.sqrt(np.mean((outcomes - reserve) ** 2, axis=0)),
        **dict(zip(PERCENTILES, levels, strict=True)),
        "risk_adjustment": margin * np.clip(discounting, 0, 2),
    }


def added(arrays: Sequence[Floats]) -> Floats:
    """The sum of arrays whose last axes end together. A shorter one starts later."""
    total: Floats = np.zeros(max((own.shape for own in arrays), key=lambda shape: shape[-1]))
    for own in arrays:
        total[..., total.shape[-1] - own.shape[-1] :] += own
    return total


def fiscal_years(book: Book, year_end: int) -> Calendar:
    """Year 0 holds the first day of the oldest origin."""
    fiscal = Calendar.fiscal(Grain.YEAR, year_end)
    return fiscal.starting_at(fiscal.period_of(book.origin_days()[0][0].item()))


def shares_of_days(book: Book, fiscal: Calendar) -> Floats:
    """By origin and year."""
    starts, ends = (days[:, None] for days in book.origin_days())
    years = np.arange(fiscal.period_of(book.triangle.as_of) + 1)
    days = _days_in_years(*book.origin_days(), fiscal, book.triangle.as_of)
    if np.count_nonzero(days) > len(days) and len(usual := _nominal_days(book)):
        inside = (starts <= usual) & (usual <= ends)
        counts = (
            inside @ np.eye(len(years), dtype=np.int64)[fiscal.periods_of(usual.astype(np.int64))]
        )
        days = np.where(counts.any(axis=1, keepdims=True), counts, days)
    return days / days.sum(axis=1, keepdims=True)


def _nominal_days(book: Book) -> Dates:
    """Where occurrences are known only by year or quarter, the days that stand for those.

    Claims that are yet to be reported will bear the same dates. Empty for real dates.
    """
    if book.daily is None:
        return np.array([], "M8[D]")
    first = book.daily.occurred.min()
    seen = pl.Series(first + np.flatnonzero(np.bincount(book.daily.occurred - first))).cast(pl.Date)
    kinds = set(zip(seen.dt.month(), seen.dt.day(), strict=True))
    if len(kinds) > MOST_NOMINAL_DAYS or len(seen) < 2 * len(kinds):
        return np.array([], "M8[D]")
    every = pl.date_range(book.origin_days()[0][0].item(), book.triangle.as_of, eager=True)
    is_usual = [(day.month, day.day) in kinds for day in every]
    return every.filter(is_usual).to_numpy()


def _by_claims(book: Book, forecast: Forecast, year: Ints, by_days: Floats) -> Floats:
    """Reserves by origin and year. RBNS follows the open claims, and the rest the days."""
    rbns, claims = forecast.rbns_reserves, book.claims
    if rbns is None:
        return forecast.reserves[:, None] * by_days
    origin = claims.occurred[claims.is_open]
    own = forecast.claim_reserves
    if own is None:
        own = ratio(rbns, np.bincount(origin, minlength=len(rbns)).astype(float))[origin]
    cell = origin.astype(np.int64) * by_days.shape[1] + year[claims.is_open]
    placed = np.bincount(cell, own, by_days.size).reshape(by_days.shape)
    return placed + (forecast.reserves - placed.sum(axis=1))[:, None] * by_days


def _to_own_days(book: Book, load: Load, fiscal: Calendar, shares: Floats) -> Floats:
    """By origin and year, what moves a load from these shares into the years that it is for."""
    starts, ends = book.origin_days()
    first, last = (
        np.maximum(starts, np.datetime64(load.first)),
        np.minimum(ends, np.datetime64(load.last)),
    )
    days = _days_in_years(first, last, fiscal, book.triangle.as_of)
    return load.amounts[:, None] * (_split(days.astype(np.float64), shares) - shares)


def _days_in_years(starts: Dates, ends: Dates, fiscal: Calendar, as_of: date) -> Ints:
    years = np.arange(fiscal.period_of(as_of) + 1)
    last = np.minimum(ends[:, None], fiscal.ends(years))
    return np.maximum((last - np.maximum(starts[:, None], fiscal.starts(years))).astype(int) + 1, 0)


def _split(amounts: Floats, otherwise: Floats) -> Floats:
    """Each row as shares, by size."""
    own = ratio(np.abs(amounts), np.abs(amounts).sum(axis=1, keepdims=True))
    return np.where(own.any(axis=1, keepdims=True), own, otherwise)


def _case_reserves(book: Book) -> Floats:
    """By origin, those that the book's measure counts as to date."""
    if book.measure is Measure.INCURRED and book.has(Measure.PAID):
        return book.triangle.to_date - book.paid.to_date
    return np.zeros(book.triangle.origins)


def _discount(book: Book, forecast: Forecast, options: AccountsOptions) -> Floats:
    """By origin. Money earns interest until it is paid, and not until it is reserved."""
    if not any(options.curve.values()):
        return np.zeros(book.triangle.origins)
    # A forecast of incurred that was made from one of payments keeps that.
    payments = getattr(forecast, "in_paid", None) if book.measure is Measure.INCURRED else forecast
    if payments is not None:
        return payments.amounts @ (1 - present_values(book, payments, options))
    if not (book.has(Measure.PAID) and shows_a_pattern(book.paid)):
        return np.full(book.triangle.origins, np.nan)
    ultimates = book.triangle.to_date + forecast.reserves
    lost = 1 - _values_of_periods(book, longest_payout(book.paid), options)
    rates = [shares @ lost[: len(shares)] for shares in shares_to_pay(book.paid, ultimates)]
    return (ultimates - book.paid.to_date) * rates


def present_values(book: Book, forecast: Forecast, options: AccountsOptions) -> Floats:
    """Of 1 paid in the middle of each future period."""
    return _values_of_periods(book, forecast.amounts.shape[1], options)


def _values_of_periods(book: Book, periods: int, options: AccountsOptions) -> Floats:
    ends = book.calendar.ends(book.periods - 1 + np.arange(periods + 1))
    elapsed = (ends.astype(np.int64) - day_number(book.triangle.as_of)) / DAYS_A_YEAR
    return discount_factors((elapsed[:-1] + elapsed[1:]) / 2, options)


def discount_factors(terms: Floats, options: AccountsOptions) -> Floats:
    """For terms in years. The curve is straight between its own."""
    known, rates = np.array(sorted(options.curve.items())).T
    return (1 + np.interp(terms, known, rates)) ** -terms
