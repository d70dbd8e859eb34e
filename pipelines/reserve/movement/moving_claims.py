"""Of a segment that is spread over the workers, the few claims that a movement has to look at."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from granular.accounts.movement.by_claim import Prints, may_have_moved, settled_prints
from granular.core.arrays import Bools
from granular.core.book import Book
from granular.core.histories import Histories
from granular.core.periods import day_number
from granular.valuation.executor import Task, folded
from granular.valuation.run import Valuation
from granular.valuation.whole_book import BookKey


def with_moving_claims(key: BookKey, sides: Sequence[Valuation], since: date) -> list[Task]:
    """Each side's book, or None. Of two sides, a claim that they know differently has moved too."""
    books = [side.books.get(key) for side in sides]
    if not any(key.segment in side.spread for side in sides):
        return books
    cluster, day, differing = sides[0].executor, day_number(since), None
    pieces = [_pieces(side, key) for side in sides]
    if len(sides) > 1:
        prints = [[cluster.submit(settled_prints, own, day) for own in each] for each in pieces]
        differing = cluster.submit(np.not_equal, *(folded(cluster, _sum, own) for own in prints))
    moving = [[cluster.submit(_moving, own, day, differing) for own in each] for each in pieces]
    each = zip(books, moving, strict=True)
    return [None if book is None else cluster.submit(_with_claims, book, own) for book, own in each]


def _pieces(side: Valuation, key: BookKey) -> list[Task]:
    if key not in side.books:
        return [None]
    if key.segment in side.spread:
        return side.spread[key.segment].pieces
    return [side.executor.submit(getattr, side.books[key], "daily")]


def _sum(prints: Sequence[Prints]) -> Prints:
    return sum(prints[1:], prints[0])


def _moving(daily: Histories | None, since: int, differing: Bools | None) -> Histories | None:
    return None if daily is None else daily.where(may_have_moved(daily, since, differing))


def _with_claims(book: Book, parts: Sequence[Histories]) -> Book:
    if book.daily is None:
        return book
    daily = Histories.concat(parts)
    return replace(book, daily=daily.where(daily.occurred >= book.daily.occurred.min()))
