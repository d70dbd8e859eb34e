"""A book at earlier dates, for the back-tests and the guard, which look at much the same ones."""

from dataclasses import dataclass, field, replace
from functools import cached_property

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
    """Each date is prepared once, and each candidate is fitted on it once."""

    today: PreparedBook
    _dates: dict[int, tuple[Replay, PreparedBook]] = field(default_factory=dict)
    _forecasts: dict[tuple[Candidate, int], Forecast] = field(default_factory=dict)

    @property
    def book(self) -> Book:
        """Today's, as it is tested."""
        return self._sample.book

    def reaches(self, cut: int) -> bool:
        return self.book.periods - cut >= FEWEST_PERIODS and self.book.triangle.step == 1

    def replay(self, cut: int) -> Replay:
        return self._at(cut)[0]

    def forecast(self, candidate: Candidate, cut: int) -> Forecast:
        if (candidate, cut) not in self._forecasts:
            self._forecasts[candidate, cut] = candidate.forecast(self._at(cut)[1])
        return self._forecasts[candidate, cut]

    @cached_property
    def _sample(self) -> PreparedBook:
        return self.today.for_backtests(MOST_CLAIMS)

    def _at(self, cut: int) -> tuple[Replay, PreparedBook]:
        if cut not in self._dates:
            replay = Replay.of(self.book, cut)
            self._dates[cut] = replay, replace(self._sample, book=replay.then)
        return self._dates[cut]
