"""Sums of squared single payments, which cross-validation needs for amounts.

Leaving one payment x out of a cell changes the score by x² times the cell's self-weight. Taking x
for x², as for counts, would choose no smoothing at all.
"""

from collections.abc import Iterator

import numpy as np

from granular.core.arrays import Floats, Ints
from granular.core.book import Book
from granular.core.histories import Measure


def has_squares(book: Book) -> bool:
    """False for a bare triangle of amounts, whose bandwidth must come from a back-test."""
    return book.measure is Measure.COUNT or book.histories is not None


def squared_cells(book: Book) -> Floats:
    """By origin and development. For counts, the triangle itself."""
    if book.measure is Measure.COUNT:
        return book.triangle.values
    cells = np.zeros(book.periods**2)
    for origin, delay, squares in _squares(book):
        cells += np.bincount(origin * book.periods + delay, squares, cells.size)
    return cells.reshape(book.periods, book.periods)


def squared_margins(book: Book) -> tuple[Floats, Floats]:
    """Squared claim totals by origin, and squared single payments by development.

    A claim's payments all share its origin, so they must be left out together. Taken singly they
    would make the noise between origins look like signal.
    """
    if book.measure is Measure.COUNT:
        return book.triangle.values.sum(axis=1), book.triangle.values.sum(axis=0)
    by_origin, by_delay = np.zeros((2, book.periods))
    for _, delay, squares in _squares(book):
        by_delay += np.bincount(delay, squares, book.periods)
    totals = book.claims.amounts(book.measure).totals()
    by_origin += np.bincount(book.claims.occurred, totals**2, book.periods)
    return by_origin, by_delay


def _squares(book: Book) -> Iterator[tuple[Ints, Ints, Floats]]:
    for chunk, moves in book.claims.amounts(book.measure).chunks():
        origin = moves.spread(book.claims.occurred[chunk].astype(np.int64))
        yield origin, moves.period - origin, moves.amount**2
