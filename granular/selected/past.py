"""A book at earlier dates, for the back-tests and the guard, which look at much the same ones."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from granular.core.arrays import Floats
from granular.core.book import Book
from granular.core.forecast import Forecast
from granular.selected.candidates import Candidate
from granular.selected.prepared_book import PreparedBook
from granular.validation.backtest import Replay

FEWEST_PERIODS = 3
"""A shorter past says nothing about a method."""
MOST_CLAIMS = 30_000
"""A sample of so many is evidence enough."""


@dataclass(frozen=True)
class Past:
    """A fine grain's fits are large, so of all but the date in hand only the reserves are kept."""

    today: PreparedBook
    _in_hand: dict[int, tuple[Replay, PreparedBook]] = field(default_factory=dict)
    _to_date: dict[int, Floats] = field(default_factory=dict)
    _reserves: dict[tuple[Candidate, int], Floats] = field(default_factory=dict)

    @property
    def book(self) -> Book:
        """Today's, as it is tested."""
        return self._sample.book

    def reaches(self, cut: int) -> bool:
        return self.book.periods - cut >= FEWEST_PERIODS and self.book.triangle.step == 1

    def replay(self, cut: int) -> Replay:
        return self._at(cut)[0]

    def forecast(self, candidate: Candidate, cut: int) -> Forecast:
        forecast = candidate.forecast(self._at(cut)[1])
        self._reserves[candidate, cut] = forecast.reserves
        return forecast

    def by_origin(self, candidates: Sequence[Candidate], cut: int) -> tuple[Floats, Floats]:
        """The amounts to that date, and a row of reserves for each candidate."""
        for candidate in candidates:
            if (candidate, cut) not in self._reserves:
                self.forecast(candidate, cut)
        return self._to_date[cut], np.array([self._reserves[own, cut] for own in candidates])

    @cached_property
    def _sample(self) -> PreparedBook:
        return self.today.for_backtests(MOST_CLAIMS)

    def _at(self, cut: int) -> tuple[Replay, PreparedBook]:
        if cut not in self._in_hand:
            self._in_hand.clear()
            replay = Replay.of(self.book, cut)
            self._in_hand[cut] = replay, replace(self._sample, book=replay.then)
            self._to_date[cut] = replay.then.triangle.to_date
        return self._in_hand[cut]
