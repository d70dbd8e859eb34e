"""Refit on what was known at an earlier date, and compare with what followed.

The three error measures are those of Verrall, Martínez-Miranda, Nielsen and Sperlich. Their slides
print the first two without a square root, which their own tables show to be a misprint.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from granular.core.arrays import Bools, Floats, padded_sum
from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.forecast import Forecast

FEWEST_PERIODS = 2


@dataclass(frozen=True)
class Score:
    """One forecast against the outcome. An error is None where there was no outcome."""

    cut: int
    valued_at: date
    predicted: float
    actual: float
    cell_error: float | None
    calendar_error: float | None
    total_error: float | None


@dataclass(frozen=True)
class Replay:
    """A book as it was `cut` periods ago, and what followed, by origin and future period."""

    cut: int
    then: Book
    outcome: Floats
    dated: Bools
    """The cells of `outcome` that no gap between loss runs hides."""

    @classmethod
    def of(cls, book: Book, cut: int, known: Mapping[int, Book] | None = None) -> Replay:
        """`known` gives the book at each cut, where it is not simply today's cut short."""
        if book.periods - cut < FEWEST_PERIODS:
            raise NotApplicable(
                f"The book has {book.periods} period(s), too few to go back {cut}. Choose a finer "
                "grain or smaller `backtest.cuts`."
            )
        if book.triangle.step != 1:
            raise NotApplicable("A back-test needs origins and developments of the same grain.")
        then = book.earlier(cut)
        development = then.triangle.ages[:, None] + 1 + np.arange(cut)
        cells = np.arange(len(development))[:, None], development
        outcome = book.triangle.increments()[cells]
        if known is not None:
            if cut not in known:
                raise NotApplicable("The ledger then had nothing of this segment.")
            # Origins end with the same period, but the books may begin with different ones.
            then, older = known[cut], known[cut].triangle.origins - len(outcome)
            outcome = np.pad(outcome, ((max(older, 0), 0), (0, 0)))[max(-older, 0) :]
        return cls(cut, then, np.nan_to_num(outcome), ~np.isnan(outcome))

    def predicted(self, forecast: Forecast) -> Floats:
        """The forecast for the periods that have since passed."""
        amounts = forecast.amounts[:, : self.cut]
        return padded_sum(np.zeros((len(amounts), self.cut)), amounts)

    def score(self, forecast: Forecast) -> Score:
        """Within the earlier book's square, since not every method sees beyond it."""
        compared = self.dated & (np.arange(self.cut) < np.arange(len(self.dated))[:, None])
        predicted, actual = self.predicted(forecast) * compared, self.outcome * compared
        return Score(
            self.cut,
            self.then.triangle.as_of,
            float(predicted.sum()),
            float(actual.sum()),
            cell_error=_relative_distance(predicted, actual),
            calendar_error=_relative_distance(predicted.sum(axis=0), actual.sum(axis=0)),
            total_error=_relative_distance(predicted.sum(), actual.sum()),
        )


def _relative_distance(predicted: Floats | np.float64, actual: Floats | np.float64) -> float | None:
    size = np.linalg.norm(actual)
    return float(np.linalg.norm(predicted - actual) / size) if size else None
