"""The reserve of each open claim, and the reserve beside the handlers' own."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
import polars as pl

from granular.accounts.options import AccountsOptions
from granular.accounts.years import Years
from granular.core.arrays import Floats, ratio, sum_by
from granular.core.book import Book
from granular.core.findings import Finding, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure

SHORT, MATERIAL = 0.05, 0.005
"""A year is warned of if it lacks both these shares: of its own case reserves, and of all."""

F = TypeVar("F", bound=Forecast)


def shared_out(book: Book, forecast: F, by_claim: Floats) -> F:
    """With each origin's RBNS on its open claims. What closed ones may still cost becomes IBNR."""
    origin, is_open, size = book.claims.occurred, book.claims.is_open, book.triangle.origins
    weights = np.abs(by_claim) + 1e-9 * is_open
    of_open, of_all = (sum_by(origin, own, size) for own in (weights * is_open, weights))
    if forecast.ibnr is None:
        rbns = forecast.amounts * (of_open > 0)[:, None]
    else:
        rbns = (forecast.amounts - forecast.ibnr) * ratio(of_open, of_all)[:, None]
    gap = rbns.sum(axis=1) - sum_by(origin, by_claim * is_open, size)
    each = by_claim + weights * ratio(gap, of_open)[origin]
    return replace(forecast, ibnr=forecast.amounts - rbns, claim_reserves=each[is_open])


def estimate_rows(book: Book, forecast: Forecast) -> pl.DataFrame:
    assert book.daily is not None
    claims, is_open = book.daily, book.claims.is_open
    held = _of_open_claims(book)
    columns = {
        "claim_id": None if claims.claim_id is None else claims.claim_id.filter(is_open),
        "origin_start": book.origin_days()[0][book.claims.occurred[is_open]],
        "paid": claims.payments.totals()[is_open],
        "case_reserve": pl.Series(
            [None] * is_open.sum() if held is None else held, dtype=pl.Float64
        ),
        "reserve": forecast.claim_reserves,
    }
    return pl.DataFrame(columns)


def case_reserves(book: Book) -> tuple[Floats, Floats | None]:
    """By origin, and for each open claim."""
    return book.incurred.to_date - book.paid.to_date, _of_open_claims(book)


def _of_open_claims(book: Book) -> Floats | None:
    held = None if book.daily is None else book.daily.case_changes
    return None if held is None else held.totals()[book.claims.is_open]


def below_case_reserves(book: Book, forecast: Forecast, year_end: int) -> Iterator[Finding]:
    if book.measure is not Measure.PAID or not book.has(Measure.INCURRED):
        return
    by_origin, each = case_reserves(book)
    handlers = Forecast(by_origin[:, None], None if each is None else 0 * by_origin[:, None], each)
    own, theirs = (Years.of(book, f, year_end, AccountsOptions()) for f in (forecast, handlers))
    lacking = theirs.reserve - own.reserve
    least = np.maximum(SHORT * theirs.reserve, MATERIAL * theirs.reserve.sum())
    years = np.flatnonzero((lacking > least) & (theirs.reserve > 0))
    if len(years):
        listed = "; ".join(
            f"{own.calendar.end(int(at)).year}, {own.reserve[at]:,.0f} against "
            f"{theirs.reserve[at]:,.0f}"
            for at in years
        )
        message = (
            f"The reserve is below the case reserves in {len(years)} year(s): {listed}. If the "
            "handlers know better than the past does, set an override."
        )
        short = float(lacking[years].sum())
        yield warning("below_case_reserves", message, short, at_stake=short)


def in_incurred(book: Book, paid: F) -> F:
    """The further change of incurred: the payments, less the case reserves that they release."""
    by_origin, each = case_reserves(book)
    timing = np.maximum(paid.amounts if paid.ibnr is None else paid.amounts - paid.ibnr, 0)
    timing[~timing.any(axis=1), 0] = 1
    released = timing * (by_origin / timing.sum(axis=1))[:, None]
    claims = None if each is None or paid.claim_reserves is None else paid.claim_reserves - each
    return replace(paid, amounts=paid.amounts - released, claim_reserves=claims)
