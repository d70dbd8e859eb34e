"""A book of very many days or weeks is blended by month or quarter, and the result spread back."""

from dataclasses import replace

import numpy as np

from granular.core.arrays import Floats, Ints, ratio
from granular.core.book import Book
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.peers import Peers
from granular.core.periods import Calendar, Grain
from granular.core.triangle import Triangle

MOST_PERIODS = 250
COARSER = {Grain.DAY: Grain.MONTH, Grain.WEEK: Grain.QUARTER}
"""Months of four or five whole weeks would differ too much."""
MOST_CELLS = 20_000_000
"""Cash flows beyond a forecast of this size are paid in its last period."""


def coarser(book: Book) -> Book:
    """The book itself where its grain will do. Counts need no claims, and keep any grain."""
    grain, triangle = COARSER.get(book.calendar.grain), book.triangle
    if grain is None or book.periods <= MOST_PERIODS or book.measure is Measure.COUNT:
        return book
    if book.histories is None or triangle.step != 1 or triangle.unknown_periods:
        return book
    merged = _merged(triangle, grain)
    group = groups(book.calendar, merged.calendar, book.periods)
    exposure = loss_ratios = peers = None
    if book.exposure is not None:
        exposure = np.bincount(group, book.exposure).astype(float)
        if book.loss_ratios is not None:
            ultimates = np.bincount(group, book.exposure * book.loss_ratios).astype(float)
            loss_ratios = ratio(ultimates, exposure)
    if (fine := book.peers) and fine.amounts and fine.counts and not fine.amounts.unknown_periods:
        amounts, counts = _merged(fine.amounts, grain), _merged(fine.counts, grain)
        peers = Peers(amounts, counts, segments=fine.segments)
    return replace(
        book,
        triangle=merged,
        histories=book.histories.regrained(merged.calendar),
        older=None,
        exposure=exposure,
        loss_ratios=loss_ratios,
        peers=peers,
    )


def groups(fine: Calendar, coarse: Calendar, periods: int) -> Ints:
    """The coarse period in which each fine one ends."""
    return coarse.periods_of(fine.ends(np.arange(periods)).astype(np.int64))


def spread(forecast: Forecast, coarse: Book, book: Book) -> Forecast:
    """RBNS goes to the origins by their open claims, and IBNR by their unreported share."""
    claims, periods = book.claims, book.periods
    future = np.arange(forecast.amounts.shape[1])
    ahead = int(len(future) * coarse.calendar.grain.days / book.calendar.grain.days) + 3
    group = groups(book.calendar, coarse.calendar, periods + ahead)
    origin, due = group[:periods], np.minimum(group[periods:] - coarse.periods, future[-1])
    timing = (due == future[:, None]) / np.bincount(due)[due]
    width = max(periods, MOST_CELLS // periods)
    if width < ahead:
        timing = np.column_stack([timing[:, : width - 1], timing[:, width - 1 :].sum(axis=1)])

    def shared(amounts: Floats, weights: Floats) -> Floats:
        shares = (weights + 1e-9) / np.bincount(origin, weights + 1e-9)[origin]
        return (amounts[origin] * shares[:, None]) @ timing

    delays = np.bincount(claims.reported - claims.occurred, minlength=periods)
    unreported = (len(claims) - np.cumsum(delays))[::-1] / periods
    still_open = np.bincount(claims.occurred[claims.is_open], minlength=periods)
    if forecast.ibnr is None:
        return Forecast(shared(forecast.amounts, still_open + unreported))
    ibnr = shared(forecast.ibnr, unreported)
    amounts = shared(forecast.amounts - forecast.ibnr, still_open.astype(float))
    amounts += ibnr
    return Forecast(amounts, ibnr)


def _merged(triangle: Triangle, grain: Grain) -> Triangle:
    calendar = Calendar(grain, triangle.as_of)
    calendar = calendar.starting_at(calendar.period_of(triangle.calendar.end(0)))
    group = groups(triangle.calendar, calendar, triangle.developments)
    values = np.zeros((group[-1] + 1,) * 2)
    for origin, row in enumerate(triangle.values):
        development = group[origin:] - group[origin]
        values[group[origin]] += np.bincount(development, row[: len(development)], len(values))
    return Triangle(values.round(6), calendar, triangle.as_of)
