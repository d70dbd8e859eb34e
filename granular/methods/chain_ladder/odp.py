"""The over-dispersed Poisson bootstrap of chain ladder, after England and Verrall (2002).

No pseudo-triangle is built. Chain ladder depends on a triangle only through its row and column
sums, and gamma draws of one scale add up to one, so an origin's future needs two draws.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from granular.core.arrays import Floats, ratio
from granular.core.development import Development
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.ranges import Range, with_total
from granular.methods.chain_ladder.mack import mack

MOST_PERIODS = 1_000
LEAST_VOLUME = 0.25
"""A replicate's factor is divided by at least this share of the triangle's own volume."""
OFTEN_THIN = 0.05
"""With more than this share of replicates at that floor, the range is doubtful, and may be wild."""
MOST_TIMES_MACK = 3
"""Both measure the same error. Where the bootstrap is stable, it seldom gives as much as this."""
CELLS_AT_A_TIME = 1 << 15
"""Replicates times periods in one batch, which then stays in the processor's cache."""


@dataclass(frozen=True)
class Model:
    """Each increment has chain ladder's mean m, and the variance `dispersion` × |m|."""

    development: Development
    means: Floats
    residuals: Floats
    """Pearson's, of the cells that the fit does not match by construction."""
    dispersion: float

    @classmethod
    def fit(cls, development: Development) -> Model:
        _check(development)
        means = _fitted(development)
        varies = means != 0
        in_row, in_column = varies.sum(axis=1), varies.sum(axis=0)
        parameters = np.count_nonzero(in_row) + np.count_nonzero(in_column) - 1
        free = varies & (in_row > 1)[:, None] & (in_column > 1)
        if (freedom := varies.sum() - parameters) < 1 or not free.any():
            raise NotApplicable(
                "The ODP bootstrap needs more cells with amounts than chain ladder has parameters. "
                "Choose a finer grain, or wait for more history."
            )
        residuals = (development.triangle.values - means)[free] / np.sqrt(np.abs(means[free]))
        return cls(development, means, residuals, float(np.sum(residuals**2) / freedom))

    @property
    def pool(self) -> Floats:
        """The residuals to draw from, with a mean of 0 and the dispersion as their variance."""
        centred = self.residuals - self.residuals.mean()
        return centred * np.sqrt(ratio(np.array(self.dispersion), np.mean(centred**2)))


def odp(
    development: Development, replicates: int, rng: np.random.Generator, tail: float = 1.0
) -> Range:
    model, triangle = Model.fit(development), development.triangle
    pool, spread = model.pool, np.sqrt(np.abs(model.means))
    batch = CELLS_AT_A_TIME // triangle.developments
    outcomes, floored = np.empty((replicates, triangle.origins)), 0
    for first in range(0, replicates, batch):
        size = min(batch, replicates - first)
        by_origin, by_development = _noise(development, spread, pool, size, rng)
        factors, is_floored = _refitted(development, by_origin, by_development)
        factors = np.vstack([factors, _tail_factors(model, tail, size, rng)])
        to_date = development.to_date[:, None] + by_origin
        outcomes[first : first + size] = _future(model, to_date, factors, rng).T
        floored += is_floored
    reserve = with_total(development.to_date * (development.to_ultimate[triangle.ages] * tail - 1))
    outcomes = with_total(outcomes)
    rmsep = np.sqrt(np.mean((outcomes - reserve) ** 2, axis=0))
    thin = floored / replicates
    estimate = Range("odp", reserve, rmsep, outcomes, tuple(_warnings(model, thin)))
    if thin > OFTEN_THIN and (symptom := _wildness(estimate, development, tail)):
        raise NotApplicable(
            f"The ODP bootstrap is unstable here: {symptom}. The amounts behind some factors are "
            f"so small beside the noise that they all but vanish in {thin:.0%} of the replicates. "
            "Choose a coarser grain, or use BICH or Mack's error."
        )
    return estimate


def _wildness(estimate: Range, development: Development, tail: float) -> str | None:
    """How the range shows that it comes from dividing by next to nothing, if it does."""
    try:
        yardstick, name = mack(development, tail=tail).rmsep[-1], "Mack's"
    except NotApplicable:
        yardstick, name = np.abs(estimate.reserve[:-1]).sum(), "the reserve"
    if estimate.rmsep[-1] > MOST_TIMES_MACK * yardstick > 0:
        return f"its error is {estimate.rmsep[-1] / yardstick:,.1f} times {name}"
    future, lowest = development.future(), estimate.percentiles()[0, -1]
    only_rises = tail >= 1 and future.sum() > 0.9 * np.abs(future).sum()
    if only_rises and lowest < 0:
        return f"its 5th percentile is {lowest:,.0f}, in a triangle that hardly ever falls"
    return None


def _check(development: Development) -> None:
    triangle = development.triangle
    if triangle.developments > MOST_PERIODS:
        raise NotApplicable(
            f"The ODP bootstrap takes up to {MOST_PERIODS:,} periods, and the book spans "
            f"{triangle.developments:,}. Choose a coarser grain, or use Mack's error."
        )
    if triangle.unknown_periods:
        raise NotApplicable(
            "Loss runs leave cells unknown, and the ODP bootstrap needs every increment. Use "
            "Mack's error, or set a `first_origin` after the last gap."
        )
    if not development.factors.all():
        raise NotApplicable(
            "A development factor is zero, so the ODP model has no means for the cells before it. "
            "Choose a coarser grain, or use Mack's error."
        )


def _fitted(development: Development) -> Floats:
    """The observed cells' means, from each origin's amount to date backwards."""
    observed = development.triangle.observed
    back = np.where(development.undefined, 0.0, 1 / development.factors)
    steps = np.column_stack([np.where(observed[:, 1:], back, 1.0), development.to_date])
    cumulative = np.cumprod(steps[:, ::-1], axis=1)[:, ::-1]
    means = np.diff(cumulative, axis=1, prepend=0.0)
    # What is left of a column that cancels is rounding, and must not become a divisor.
    return np.where(np.abs(means) > 1e-12 * np.abs(cumulative), means, 0.0)


def _noise(
    development: Development, spread: Floats, pool: Floats, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Row and column sums of pseudo-triangles less their means. A replicate is a column."""
    by_origin, by_development = np.empty((len(spread), size)), np.zeros((spread.shape[1], size))
    for origin, seen in enumerate(development.triangle.ages + 1):
        cells = pool.take(rng.integers(len(pool), size=(seen, size)))
        cells *= spread[origin, :seen, None]
        by_origin[origin] = cells.sum(axis=0)
        by_development[:seen] += cells
    return by_origin, by_development


def _refitted(
    development: Development, by_origin: Floats, by_development: Floats
) -> tuple[Floats, int]:
    """The replicates' factors, and in how many replicates a volume was held at its floor."""
    ended = np.zeros(by_development.shape)
    ended[development.triangle.ages] = by_origin
    further_volume = np.cumsum(by_development - ended, axis=0)[:-1]
    volumes, factors = development.volumes[:, None], development.factors[:, None]
    share = 1 + ratio(further_volume, volumes)
    surprise = by_development[1:] - (factors - 1) * further_volume
    refitted = factors + ratio(surprise, volumes * np.maximum(share, LEAST_VOLUME))
    return refitted, int(np.sum(np.any((share < LEAST_VOLUME) & (factors != 1), axis=0)))


def _tail_factors(model: Model, tail: float, size: int, rng: np.random.Generator) -> Floats:
    """As uncertain as if it rested on the volume of the triangle's factor nearest in size."""
    development, growth = model.development, abs(tail - 1)
    distance = np.abs(np.abs(development.factors - 1) - growth)
    volume = abs(development.volumes[np.where(development.volumes, distance, np.inf).argmin()])
    scale = model.dispersion / volume if volume else 0.0
    return np.asarray(1 + np.sign(tail - 1) * _gamma(np.full(size, growth), scale, rng))


def _future(model: Model, to_date: Floats, factors: Floats, rng: np.random.Generator) -> Floats:
    """A draw of each origin's future: its rising cells less its falling ones."""
    ages = model.development.triangle.ages
    net, gross = np.zeros((2, len(factors) + 1, factors.shape[1]))
    for age in reversed(range(len(factors))):
        net[age] = factors[age] - 1 + factors[age] * net[age + 1]
        gross[age] = np.abs(factors[age] - 1) + np.abs(factors[age]) * gross[age + 1]
    net, gross = to_date * net[ages], np.abs(to_date) * gross[ages]
    rising, falling = (np.maximum(gross + signed, 0) / 2 for signed in (net, -net))
    return _gamma(rising, model.dispersion, rng) - _gamma(falling, model.dispersion, rng)


def _gamma(means: Floats, scale: float, rng: np.random.Generator) -> Floats:
    return rng.standard_gamma(means / scale) * scale if scale else means


def _warnings(model: Model, floored: float) -> Iterator[Finding]:
    if negative := int(np.sum(model.means < 0)):
        message = (
            f"{negative:,} cell(s) have a negative mean, which the ODP model rules out. Their "
            "variance is taken from their absolute size."
        )
        yield info("odp_negative_means", message, negative)
    squares = model.residuals**2
    if len(squares) >= 20 and model.dispersion > 1e-9 and 2 * squares.max() > squares.sum():
        share = float(squares.max() / squares.sum())
        message = (
            f"One cell makes up {share:.0%} of the ODP dispersion, and so decides the `odp` range "
            "of every origin. Compare it with Mack's error."
        )
        yield warning("odp_one_cell_decides", message, share)
    if floored > OFTEN_THIN:
        message = (
            f"In {floored:.0%} of the ODP replicates a factor's volume fell below "
            f"{LEAST_VOLUME:.0%} of its size and was held there. The triangle is too thin for a "
            "firm `odp` range. A coarser grain helps."
        )
        yield warning("odp_thin_volumes", message, floored)
