"""Amounts that come after a claim's recorded closing.

Methods that follow claims reserve nothing for a closed one. So they are given each claim up to its
closing, and what came later is reserved apart, as a share of the ultimates.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from granular.adjustments.frequency import ultimate_claims
from granular.adjustments.large_claims import future_excess
from granular.core.book import Book
from granular.core.dated_amounts import DatedAmounts
from granular.core.findings import info
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.triangle import Triangle


def with_reopenings(book: Book, forecast: Callable[[Book], Forecast]) -> Forecast:
    claims = book.claims
    closed = np.maximum(claims.closed_on_record, claims.reported)
    if book.measure is Measure.COUNT or np.array_equal(closed, claims.closed):
        return forecast(book)

    def until_closed(moves: DatedAmounts) -> DatedAmounts:
        return moves.where(moves.period <= moves.spread(closed))

    case_changes = claims.case_changes and until_closed(claims.case_changes)
    claims = replace(claims, payments=until_closed(claims.payments), case_changes=case_changes)
    triangle = Triangle.from_histories(claims, book.measure, book.triangle.step)
    first_lives = replace(book, triangle=triangle, histories=claims)
    first = forecast(first_lives)
    volume = triangle.to_date + first.reserves
    if 2 * np.abs(triangle.values).sum() < np.abs(book.triangle.values).sum():
        # Where most is paid after the closing, what came before is no measure of it.
        volume = ultimate_claims(book.counts)
    later = future_excess(book, first_lives, volume)
    message = f"{later.sum():,.0f} is reserved for amounts after claims have closed."
    finding = info("reopenings_reserve", message, float(later.sum()))
    return replace(first, claim_reserves=None).plus(book, later).noting(finding)
