"""The capital that each future year's result calls for, and the risk margin that pays for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
import polars as pl

from granular.accounts.options import AccountsOptions
from granular.accounts.years import discount_factors, present_values
from granular.core.arrays import Floats, ratio
from granular.core.book import Book
from granular.core.forecast import Forecast
from granular.core.frames import frame
from granular.core.periods import Calendar
from granular.core.ranges import PERCENTILES, Range
from granular.core.years_ahead import by_year_ahead

LEVEL = "p995"
LEAST_TAPER = 0.5


@dataclass(frozen=True)
class Payout:
    """A reserve's expected amounts in each year after the valuation date."""

    calendar: Calendar
    """Its period 0 ends on the valuation date."""
    amounts: Floats
    discounted: Floats

    @classmethod
    def of(cls, book: Book, forecast: Forecast, options: AccountsOptions) -> Payout:
        flows = forecast.cashflows
        both = np.array([flows, flows * present_values(book, forecast, options)])
        calendar = book.calendar.starting_at(book.periods - 1)
        return cls(calendar, *by_year_ahead(both, calendar.grain))

    @classmethod
    def total(cls, segments: Sequence[Payout]) -> Payout:
        years = max(len(own.amounts) for own in segments)
        amounts = np.sum([_lasting(own.amounts, years) for own in segments], axis=0)
        discounted = np.sum([_lasting(own.discounted, years) for own in segments], axis=0)
        return replace(segments[0], amounts=amounts, discounted=discounted)


def run_off_rows(
    payout: Payout, estimate: Range, options: AccountsOptions, holds_capital: bool
) -> pl.DataFrame:
    """A row for each year ahead, up to the last that has an amount or an error."""
    assert estimate.run_off is not None
    errors = estimate.run_off.by_year
    years = 1 + max(np.flatnonzero(own).max(initial=0) for own in (errors, payout.amounts))
    errors, numbers = _lasting(errors, years), np.arange(1, years + 1)
    reserves = _from_each_year(_lasting(payout.amounts, years))
    columns = {
        "year": numbers,
        "year_end": payout.calendar.ends(np.rint(numbers * payout.calendar.grain.per_year)),
        "opening_reserve": reserves,
        "rmsep": errors,
    }
    if not holds_capital:
        return frame(columns)
    factors = discount_factors(np.arange(years + 1.0), options)
    values = _from_each_year(_lasting(payout.discounted, years)) / factors[:-1]
    discount = np.clip(ratio(values, reserves, otherwise=1.0), 0, 2)
    capital = _multiple(estimate.one_year()) * errors * discount
    taper = np.maximum(options.capital_taper ** (numbers - 1.0), LEAST_TAPER)
    cost = options.cost_of_capital * capital * taper * factors[1:]
    return frame(columns | {"capital": capital, "cost_of_capital": cost})


def _multiple(year: Range) -> float:
    """How many times its error the year's result is at `LEVEL`."""
    worst = year.percentiles()[list(PERCENTILES).index(LEVEL)]
    multiple = float(ratio(worst - year.reserve, year.rmsep)[-1])
    # Few replicates fall short of so high a percentile, and so does a very wide lognormal.
    return max(multiple, NormalDist().inv_cdf(PERCENTILES[LEVEL]))


def _lasting(by_year: Floats, years: int) -> Floats:
    return np.append(by_year, np.zeros(years))[:years]


def _from_each_year(by_year: Floats) -> Floats:
    return np.cumsum(by_year[::-1])[::-1]
