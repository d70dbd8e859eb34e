"""Development factors of a triangle, and the projection that follows from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from granular.core.arrays import Bools, Floats, ratio
from granular.core.findings import NotApplicable
from granular.core.triangle import Triangle


@dataclass(frozen=True)
class Development:
    """Volume-weighted factors. Entry j takes the cumulative value at development j to j + 1."""

    triangle: Triangle
    to_date: Floats
    factors: Floats
    volumes: Floats
    """The factors' denominators. Where one is zero, its factor is 1."""
    undefined: Bools
    """Factors that would have to turn zero into something."""

    @classmethod
    def fit(cls, triangle: Triangle) -> Development:
        cumulative = triangle.cumulative()
        linked = triangle.linked
        volumes = cumulative[:, :-1].sum(axis=0, where=linked)
        reached = cumulative[:, 1:].sum(axis=0, where=linked)
        factors = ratio(reached, volumes, otherwise=1.0)
        undefined = (volumes == 0) & (reached != 0)
        return cls(triangle, cumulative[:, -1].copy(), factors, volumes, undefined)

    @property
    def to_ultimate(self) -> Floats:
        """The product of the factors from each development on."""
        return np.append(np.cumprod(self.factors[::-1])[::-1], 1.0)

    def future(self) -> Floats:
        return project(self.triangle, self.factors)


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
    for origin, (age, to_date) in enumerate(zip(triangle.ages, triangle.to_date, strict=True)):
        growth = np.cumprod(factors[age:])
        future[origin, : len(growth)] = to_date * np.diff(growth, prepend=1.0)
    return future
