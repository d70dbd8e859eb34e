"""How many replicates a method without a compiled short cut may have.

The rule reads no clock, so that a run gives the same numbers on any machine. Its nominal seconds
are roughly those of one core.
"""

import sys
from typing import Protocol, runtime_checkable

import numpy as np

from granular.bich.resampled import entries_built
from granular.core.arrays import Floats
from granular.core.book import Book
from granular.methods.method import Method

SECONDS = 600
"""For one method on one segment, at `bich.effort = 1`."""
SECONDS_AN_ENTRY = 2e-7
"""To build a resampled claim or amount, and for a method to pass over it a few times."""
FEWEST_REPLICATES = 100
UNLIMITED = sys.maxsize


@runtime_checkable
class Costly(Protocol):
    """A method that is slower than most says so, by a formula in the book's size."""

    def refit_seconds(self, book: Book) -> float: ...


def refit_seconds(method: Method, book: Book, resampled: Book) -> float:
    """`resampled` is a fresh replicate, on which it shows whether the method reads claims."""
    reserves_or_nan(method, resampled)
    own = method.refit_seconds(book) if isinstance(method, Costly) else 0.0
    usual = 1e-3 + 5e-6 * book.periods**2 + 3e-8 * book.periods**3
    return max(own, usual) + SECONDS_AN_ENTRY * entries_built(resampled)


def replicates_allowed(seconds: float, effort: float) -> int:
    allowed = int(min(SECONDS * effort / seconds, UNLIMITED)) if seconds else UNLIMITED
    return allowed if allowed >= FEWEST_REPLICATES else 0


def reserves_or_nan(method: Method, resampled: Book) -> Floats:
    try:
        return method.forecast(resampled).reserves
    except (ArithmeticError, LookupError, ValueError):  # `NotApplicable` is among them.
        return np.full(resampled.triangle.origins, np.nan)
