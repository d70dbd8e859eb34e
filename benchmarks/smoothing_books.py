"""Simulated count triangles for the smoothing methods, each with its expected future."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.random import Generator
from scipy import stats

from granular.core.arrays import Floats
from granular.core.book import Book
from granular.core.histories import Measure
from granular.core.periods import Calendar, Grain
from granular.core.triangle import Triangle

AS_OF = date(2024, 12, 31)
DAYS = 3653


def count_book(values: Floats) -> Book:
    return Book(Triangle(values, Calendar(Grain.DAY, AS_OF, len(values) - 1), AS_OF), Measure.COUNT)


@dataclass(frozen=True)
class GridModel:
    """Independent origin and delay, each with its probabilities by period."""

    origin: Floats
    delay: Floats

    @property
    def periods(self) -> int:
        return len(self.origin)

    def cashflows(self, claims: int) -> Floats:
        """Expected by future period, when `claims` have been observed."""
        diagonals = np.convolve(self.origin, self.delay)
        return claims * diagonals[self.periods :] / diagonals[: self.periods].sum()

    def draw(self, claims: int, rng: Generator, width: int = 1) -> Floats:
        """Exactly `claims` observed claims, in periods `width` cells long counted from the end."""
        cumulative = np.cumsum(self.delay)
        seen = self.origin * cumulative[::-1]
        origin = np.repeat(np.arange(self.periods), rng.multinomial(claims, seen / seen.sum()))
        delay = np.searchsorted(cumulative, rng.random(claims) * cumulative[::-1][origin])
        size = -(-self.periods // width)
        lead = size * width - self.periods
        row, period = (origin + lead) // width, (origin + delay + lead) // width
        cells = np.bincount(row * size + period - row, np.ones(claims), size * size)
        return cells.reshape(size, size)


def hiabu_model(number: int, cells: int = 100) -> GridModel:
    """Models 1 to 3 of Hiabu (2016), with origin and delay each binned on [0, 1]."""
    edges = np.linspace(0, 1, cells + 1)
    delay = stats.truncexpon(5, scale=0.2) if number == 3 else stats.beta(2, 5)
    return GridModel(np.diff(edges if number == 1 else edges**2), np.diff(delay.cdf(edges)))


def hiabu_square(number: int, periods: int) -> Floats:
    """The continuous model's probabilities by origin and development, in Lexis parallelograms."""
    steps = 200
    time = (np.arange(periods * steps) + 0.5) / (periods * steps)
    delay = stats.truncexpon(5, scale=0.2) if number == 3 else stats.beta(2, 5)
    weights = (np.ones_like(time) if number == 1 else 2 * time) / len(time)
    left_in_period = 1 / periods - time[:steps]
    reached = delay.cdf(left_in_period[:, None] + np.arange(periods + 1) / periods)
    return weights.reshape(periods, steps) @ np.diff(reached, prepend=0)


def observed_part(square: Floats) -> Floats:
    periods = len(square)
    return np.tril(square[::-1, :periods])[::-1].copy()


def motor_model(sine: bool = False, periods: int = DAYS) -> GridModel:
    """Ten years by day, with delays like those of the motor book in Hiabu et al. (2016)."""
    time = np.arange(periods) + 0.5
    delay = -np.expm1(-(time + 5) / 20) / (1 + np.exp((time - 365) / 20))
    delay += 0.01 * np.exp(-time / 400)
    origin = 1 + 0.3 * sine * np.sin(2 * np.pi * time / periods)
    return GridModel(origin / origin.sum(), delay / delay.sum())


def spike_model() -> GridModel:
    """Three claims in ten are reported on the day."""
    quick, slow = (np.exp(-(np.arange(DAYS) + 0.5) / scale) for scale in (10, 200))
    delay = 0.525 * quick / quick.sum() + 0.175 * slow / slow.sum()
    delay[0] += 0.3
    return GridModel(np.full(DAYS, 1 / DAYS), delay)
