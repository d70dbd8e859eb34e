"""Large claims: the part of each claim above a threshold is reserved apart.

A claim is split by what it has cost so far, so nothing about its future is used.
"""

from dataclasses import replace

import numpy as np

from granular.core.arrays import Floats, padded_sum, ratio
from granular.core.book import Book
from granular.core.dated_amounts import DatedAmounts
from granular.core.findings import info
from granular.core.forecast import Forecast
from granular.core.triangle import Triangle


def capped(book: Book, threshold: float) -> Book:
    """The book with each claim's running total held down to the threshold."""
    claims = book.claims
    parts = [_capped(moves, threshold) for _, moves in claims.amounts(book.measure).chunks()]
    no_changes = claims.case_changes and DatedAmounts.none(len(claims))
    claims = replace(claims, payments=DatedAmounts.concat(parts), case_changes=no_changes)
    triangle = Triangle.from_histories(claims, book.measure, book.triangle.step)
    return replace(book, triangle=triangle, histories=claims)


def with_excess(book: Book, below: Book, forecast: Forecast, has_tail: bool = False) -> Forecast:
    """Add the excess to a forecast of the capped book. A tail factor is for whole claims."""
    future = future_excess(book, below, below.triangle.to_date + forecast.reserves)
    if has_tail:
        tail = forecast.beyond(book.triangle)
        within = below.triangle.to_date + forecast.reserves - tail.sum(axis=1)
        excess = book.triangle.to_date - below.triangle.to_date + future.sum(axis=1)
        future = padded_sum(future, tail * ratio(excess, within)[:, None])
    so_far = book.triangle.to_date.sum() - below.triangle.to_date.sum()
    message = (
        f"Above `large_claims`, {so_far:,.0f} has come in so far, and {future.sum():,.0f} more is "
        "reserved."
    )
    finding = info("large_claims_reserve", message, float(future.sum()))
    return forecast.plus(book, future).noting(finding)


def future_excess(book: Book, part: Book, volume: Floats) -> Floats:
    """By origin and future period, what the book will pay beyond a part of it that was forecast.

    Each development's excess is a share of `volume`, such as the part's ultimates, over all origins
    that have reached it. So one large claim raises every origin a little, and its own no more.
    """
    triangle = book.triangle
    excess = np.nan_to_num(triangle.increments() - part.triangle.increments())
    volume = np.maximum(volume, 0)
    dated = triangle.observed & ~np.isnan(triangle.increments())
    return triangle.by_future_period(np.outer(volume, ratio(excess.sum(axis=0), volume @ dated)))


def _capped(moves: DatedAmounts, threshold: float) -> DatedAmounts:
    running = np.cumsum(moves.amount)
    after: Floats = running - moves.spread(np.append(0, running)[moves.offsets[:-1]])
    before = after - moves.amount
    is_below = np.maximum(before, after) <= threshold
    cut = np.minimum(after, threshold) - np.minimum(before, threshold)
    return replace(moves, amount=np.where(is_below, moves.amount, cut))
