"""Each accident year's cash flows, against which a later run measures that year."""

import numpy as np
import polars as pl

from granular.accounts.years import Years
from granular.core.arrays import Floats, padded_sum, ratio
from granular.core.book import Book
from granular.core.forecast import Forecast
from granular.core.frames import frame
from granular.core.histories import Measure
from granular.valuation.steps import Plan


def yearly_cashflow_rows(book: Book, forecast: Forecast, years: Years, plan: Plan) -> pl.DataFrame:
    """Rows of the table `cashflows_by_year`."""
    amounts = _by_year(forecast, years)
    judgement = np.zeros(amounts.shape)
    if forecast.judgement is not None:
        plain = _without_judgement(book, forecast)
        plain_years = Years.of(book, plain, plan.year_end, plan.accounts)
        judgement = padded_sum(amounts, -_by_year(plain, plain_years))
        amounts = padded_sum(amounts, 0 * judgement)
    year, ahead = np.nonzero((amounts != 0) | (judgement != 0))
    columns = {
        "year_start": years.calendar.starts(year),
        "period_start": book.calendar.starts(book.periods + ahead),
        "period_end": book.calendar.ends(book.periods + ahead),
        "amount": amounts[year, ahead],
        "judgement": judgement[year, ahead],
    }
    return frame(columns)


def _without_judgement(book: Book, forecast: Forecast) -> Forecast:
    """Where an origin straddles two years, only this tells which of them a load is in."""
    from granular.selected.blend import Blend
    from granular.selected.claim_estimates import in_incurred

    assert isinstance(forecast, Blend) and forecast.before_overrides is not None
    plain = forecast.before_overrides
    return plain if forecast.in_paid is None else in_incurred(book.in_measure(Measure.PAID), plain)


def _by_year(forecast: Forecast, years: Years) -> Floats:
    """By year and period. They add up to each year's reserve, and to each period's cash flow."""
    flows = years.shares.T @ forecast.amounts
    # Shares cannot split an origin whose two years have reserves of opposite signs.
    rest = years.reserve - flows.sum(axis=1)
    rest[np.abs(rest) < 1e-7] = 0
    timing = np.abs(forecast.amounts).sum(axis=0)
    return flows + rest[:, None] * ratio(timing, timing.sum())
