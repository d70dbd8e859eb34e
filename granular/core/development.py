"""Development factors of a triangle, and the projection that follows from them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from granular.core.arrays import Bools, Floats, ratio
from granular.core.findings import NotApplicable
from granular.core.matrices import blocks, windows
from granular.core.triangle import Triangle


@dataclass(frozen=True)
class Development:
    """Averages of link ratios. Entry j takes the cumulative value at development j to j + 1."""

    triangle: Triangle
    to_date: Floats
    factors: Floats
    volumes: Floats
    """The factors' denominators. Where one is zero, its factor is 1."""
    undefined: Bools
    """Factors that would have to turn zero into something."""
    averaged: Floats
    """The factors before any was set by hand."""
    chosen: Bools | None = None
    """By origin and step, the ratios that count, unless all do."""
    power: int = 1
    """A ratio is weighted by this power of the amount it starts from: α in Mack (1999)."""

    @classmethod
    def fit(cls, triangle: Triangle, chosen: Bools | None = None, power: int = 1) -> Development:
        """By default from all ratios, weighted by volume."""
        cumulative = triangle.cumulative()
        used = triangle.linked if chosen is None else chosen
        factors, volumes = averages(cumulative[:, :-1], cumulative[:, 1:], used, power)
        undefined = (volumes == 0) & (cumulative[:, 1:].sum(axis=0, where=used) != 0)
        to_date = cumulative[:, -1].copy()
        return cls(triangle, to_date, factors, volumes, undefined, factors, chosen, power)

    def with_factors(self, by_hand: Floats) -> Development:
        """With these in place of the averages, except where they are NaN."""
        stays = np.isnan(by_hand)
        factors = np.where(stays, self.factors, by_hand)
        return replace(self, factors=factors, undefined=self.undefined & stays)

    @property
    def used(self) -> Bools:
        return self.triangle.linked if self.chosen is None else self.chosen

    @property
    def to_ultimate(self) -> Floats:
        """The product of the factors from each development on."""
        return np.append(np.cumprod(self.factors[::-1])[::-1], 1.0)

    def future(self) -> Floats:
        return project(self.triangle, self.factors)


def averages(before: Floats, after: Floats, used: Bools, power: int) -> tuple[Floats, Floats]:
    """Each column's mean of the ratios that are used, or else 1; and the sum of their weights."""
    if power == 1:  # A step from zero has no ratio, but its amount counts all the same.
        weights, weighted = before, after
    else:
        weights = sizes(before, power)
        weighted = weights * ratio(after, before)
    volumes = weights.sum(axis=0, where=used)
    return ratio(weighted.sum(axis=0, where=used), volumes, otherwise=1.0), volumes


def sizes(amounts: Floats, power: int) -> Floats:
    """A power of the amounts without their signs. That of nothing is nothing."""
    return np.abs(amounts) ** power if power else (amounts != 0).astype(np.float64)


def check_development(triangle: Triangle, what: str, *, square: bool = True) -> None:
    """Refuse a triangle from which no pattern of development can be read."""
    if square and triangle.step != 1:
        raise NotApplicable("This method needs origins and development in the same grain.")
    if triangle.developments < 2:
        raise NotApplicable(
            "The book spans one period, which shows no development. Choose a finer grain."
        )
    if not triangle.values.any():
        raise NotApplicable(f"The {what} triangle is empty: there is nothing to project.")


def project(triangle: Triangle, factors: Floats) -> Floats:
    """Increments by origin and future period. Factors past the last column are a tail."""
    future = np.zeros((triangle.origins, len(factors) - int(triangle.ages[-1])))
    width = future.shape[1]
    ahead = windows(np.append(factors, np.ones(width)), width)
    for rows in blocks(*future.shape):
        growth = np.cumprod(ahead[triangle.ages[rows]], axis=1)
        future[rows] = triangle.to_date[rows, None] * np.diff(growth, prepend=1.0)
    return future
