"""How a very large segment is cut into pieces. Only its claims decide that, and no cluster.

Claims are in the order of their keys, so each piece is a random sample of the segment.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

from granular.core.book import Book
from granular.core.histories import Histories

T = TypeVar("T")

MOST_ROWS = 8_000_000
"""A segment with no more claims, payments and changes of case reserves than this stays whole."""
ROWS_IN_PIECE = 4_000_000


def rows_of(claims: Histories) -> int:
    kinds = filter(None, (claims.payments, claims.case_changes))
    return len(claims) + sum(len(moves.amount) for moves in kinds)


def is_large(rows: int) -> bool:
    return rows > MOST_ROWS


def piece_bounds(claims: int, rows: int) -> list[int]:
    """The position of each piece's first claim, and then the number of all."""
    count = min(-(-rows // ROWS_IN_PIECE), claims) if is_large(rows) else 1
    return [at * claims // count for at in range(count + 1)]


def pieces_of(book: Book) -> Iterator[Book]:
    assert book.daily is not None
    bounds = piece_bounds(len(book.daily), rows_of(book.daily))
    for first, end in pairwise(bounds):
        yield piece_of(book, book.daily.part(first, end), (end - first) / bounds[-1])


def piece_of(book: Book, daily: Histories, share: float) -> Book:
    """In the book's periods, with this share of its exposure."""
    exposure = None if book.exposure is None else book.exposure * share
    return replace(book.of_claims(daily), older=None, exposure=exposure)


def learnt(book: Book, kind: type[T]) -> T:
    """What a method found in the pieces of a condensed book. Raises what they raised."""
    if isinstance(book.learnt, Exception):
        raise book.learnt
    if not isinstance(book.learnt, kind):
        raise TypeError("A method that learns from claims was given only their sums.")
    return book.learnt
