"""A square triangle's row and column sums, which are all that one-dimensional smoothing needs.

In reversed development time a cell's exposure is known: it is what the origins that reached the
cell had accumulated by then (Hiabu 2016). So nothing here builds a second array of the triangle's
size, but for the forecast itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from granular.core.arrays import Bools, Floats, ratio

BACKTEST_SHARES = (0.1, 0.2, 0.3)


@dataclass(frozen=True)
class Margins:
    to_date: Floats
    """By origin."""
    occurrences: Floats
    """By development: the papers' O."""
    exposure: Floats
    """By development, with the occurrences included: E. Reversed, it is the exposure by origin."""
    volumes: Floats
    """E − O, the denominators of chain ladder's factors."""

    @classmethod
    def of(cls, values: Floats) -> Margins:
        """From increments that are zero after the diagonal."""
        ones = np.ones(len(values))
        return cls.from_sums(values @ ones, ones @ values)

    @classmethod
    def from_sums(cls, to_date: Floats, occurrences: Floats) -> Margins:
        left_behind = np.append(0.0, np.cumsum(to_date[:0:-1]))
        exposure = np.cumsum(occurrences) - left_behind
        sums = np.array([to_date, occurrences, exposure, exposure - occurrences])
        # What is left of a difference of equal totals is rounding, and must not become a divisor.
        sums[np.abs(sums) < 1e-13 * np.abs(sums[:2]).sum()] = 0.0
        return cls(*sums)

    @property
    def periods(self) -> int:
        return len(self.to_date)

    @cached_property
    def start(self) -> int:
        """The first development at which anything happened. Its hazard is 1 by construction."""
        return int(np.argmax(self.occurrences != 0))

    @cached_property
    def defined(self) -> Bools:
        """The developments into which the data give a factor."""
        return (self.exposure > 0) & (self.volumes > 0)

    @cached_property
    def hazards(self) -> Floats:
        """O / E, which is 1 − 1 / factor, and 0 where there is no factor."""
        return ratio(self.occurrences, self.exposure * self.defined)

    @cached_property
    def developed(self) -> Floats:
        """Chain ladder's share of the ultimate by each development: the Kaplan–Meier pilot F."""
        return developed(self.hazards)

    @cached_property
    def ultimates(self) -> Floats:
        """Chain ladder's."""
        return self.to_date / self.developed[::-1]

    @property
    def reserve(self) -> float:
        """Chain ladder's."""
        return float((self.ultimates - self.to_date).sum())


def developed(hazards: Floats) -> Floats:
    """F_j = Π (1 − a_k) over k > j, along the last axis."""
    shares = np.ones_like(hazards)
    shares[..., -2::-1] = np.cumprod(1.0 - hazards[..., :0:-1], axis=-1)
    return shares


def future(ultimates: Floats, pattern: Floats) -> Floats:
    """The products after the diagonal, by origin and future period."""
    periods = len(pattern)
    amounts = np.zeros((periods, periods - 1))
    for origin in range(1, periods):
        np.multiply(pattern[-origin:], ultimates[origin], out=amounts[origin, :origin])
    return amounts


@dataclass(frozen=True)
class Cut:
    """A triangle without its last diagonals, and their totals within the smaller square."""

    margins: Margins
    outcome: Floats

    def errors(self, ultimates: Floats, patterns: Floats) -> Floats:
        """The relative squared error of each candidate, given as a row of either argument."""
        periods = self.margins.periods
        size = 1 << (2 * periods - 1).bit_length()
        diagonals = np.fft.irfft(np.fft.rfft(ultimates, size) * np.fft.rfft(patterns, size), size)
        predicted = diagonals[..., periods : periods + len(self.outcome)]
        return np.square(predicted - self.outcome).sum(axis=-1) / (self.outcome @ self.outcome)


def backtest_cuts(values: Floats) -> list[Cut]:
    """Those of the usual cuts that leave something to fit and something to predict."""
    periods = len(values)
    # Row i of this view starts i cells early, so that a column is a calendar period.
    by_period = sliding_window_view(values.ravel(), periods)[:: periods - 1]
    cuts = []
    for removed in sorted({max(round(share * periods), 1) for share in BACKTEST_SHARES}):
        if (kept := periods - removed) < 3:
            continue
        seen = sliding_window_view(np.arange(2 * kept - 1) < kept, kept)
        square = values[:kept, :kept]
        margins = Margins.from_sums(square.sum(1, where=seen), square.sum(0, where=seen))
        outcome = np.tril(by_period[:kept, kept:], -1).sum(axis=0)
        if outcome.any() and margins.defined.any() and margins.ultimates.sum() > 0:
            cuts.append(Cut(margins, outcome))
    return cuts
