"""The prices in which `selected` fits a book, and the inflation that it assumes from now on."""

from dataclasses import replace

import numpy as np

from granular.adjustments.inflation.from_money import inflation_from_money
from granular.adjustments.inflation.index import PriceIndex
from granular.adjustments.inflation.options import Inflation, Prices
from granular.claims.money import netted
from granular.core.book import Book
from granular.core.findings import Finding, info, warning
from granular.core.histories import Histories, Measure
from granular.selected.breaks.months import Months

MOST_CLAIMS = 75_000
"""More would not make the rate noticeably surer."""
STRONG = 3.0
"""So many standard errors of a falling rate are put down to chance."""


def price_index(book: Book, prices: Prices) -> PriceIndex:
    """The user's inflation, or else an estimate if the book allows one."""
    if isinstance(prices.past, float | dict) or book.measure is Measure.COUNT:
        return PriceIndex.of(book, prices)
    per_year = book.calendar.grain.per_year
    middles = (np.arange(book.periods) + 0.5 - book.periods) / per_year
    estimate = None
    if book.daily is not None:
        months = Months(book.daily.thinned(MOST_CLAIMS))
        if months.is_dated.any():
            estimate = inflation_from_money(
                _monthly(months), middles, int(months.is_dated.argmax())
            )
    if estimate is None:
        return _without_estimate(book, prices)
    past, latest, error = estimate
    future = max(latest, min(latest + STRONG * error, 0))
    future = future if prices.future is None else float(np.log1p(prices.future))
    mean = float(np.expm1((past[-1] - past[0]) / (middles[-1] - middles[0] or 1)))
    message = f"Prices rose {mean:z.1%} a year on average, by estimate from payments."
    findings = info("inflation_past", message, mean), *_ahead(future, prices)
    return PriceIndex(past - past[-1], future / per_year, error / per_year, findings)


def _monthly(months: Months) -> Histories:
    claims = replace(months.claims, case_changes=None, attributes={}).regrained(months.calendar)
    return replace(claims, payments=netted(claims.payments))


def _ahead(future: float, prices: Prices) -> list[Finding]:
    rate = float(np.expm1(future))
    findings = [info("inflation_future", f"Future payments rise {rate:z.1%} a year.", rate)]
    if prices.future is None and round(rate, 3) < 0:
        message = (
            f"Prices have clearly been falling, and the reserve assumes {rate:.1%} a year from now "
            "on. If they will not go on falling, set `future_inflation`."
        )
        findings.append(warning("inflation_falling", message, rate))
    return findings


def _without_estimate(book: Book, prices: Prices) -> PriceIndex:
    """A stated future rate is the best guess of the past; else prices stay as they are."""
    index = PriceIndex.of(book, Prices(Inflation.NONE if prices.future is None else prices.future))
    is_undated = book.histories is not None and book.triangle.unknown_periods
    if prices.past == Inflation.NONE and not is_undated:
        return index  # Nobody asked for the estimate, so nobody need hear that there is none.
    instead = "none" if prices.future is None else "`future_inflation` for the past too"
    message = (
        f"The segment has too few dated payments to estimate inflation, and takes {instead}. Give "
        "`inflation` a rate or an index."
    )
    return replace(index, findings=(warning("inflation_not_estimated", message), *index.findings))
