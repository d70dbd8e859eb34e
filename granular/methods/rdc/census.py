"""What RDC needs to know of all a book's claims, besides their cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from granular.core.arrays import Ints
from granular.core.book import Book
from granular.methods.rdc.fit import Cells


class Census(NamedTuple):
    closed: Ints
    """The number of closed claims, by report delay."""
    longest: int
    """The longest life, where an open claim's is the least that it can be."""
    reopened: int
    """The closed claims that have later amounts."""

    @classmethod
    def of(cls, book: Book) -> Census:
        claims = book.claims
        delays = (claims.reported - claims.occurred)[~claims.is_open]
        lives = np.minimum(claims.closed, claims.latest + 1) - claims.reported + 1
        reopened = claims.closed > np.maximum(claims.closed_on_record, claims.reported)
        closed = np.bincount(delays, minlength=book.periods)
        return cls(closed, int(lives.max(initial=0)), int(reopened.sum()))

    @classmethod
    def of_all(cls, pieces: Sequence[Census]) -> Census:
        closed, longest, reopened = zip(*pieces, strict=True)
        return cls(np.sum(closed, axis=0), max(longest), sum(reopened))


class Learnt(NamedTuple):
    """From the pieces of a book that is condensed."""

    census: Census
    cells: Mapping[tuple[int, int], Sequence[Cells]]
    """By the number of quantile intervals and the delay cap."""
