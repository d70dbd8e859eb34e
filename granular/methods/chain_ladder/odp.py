"""The over-dispersed Poisson bootstrap of chain ladder, after England and Verrall (2002).

No pseudo-triangle is built. Chain ladder depends on a triangle only through its row and column
sums, and gamma draws of one scale add up to one, so an origin's future needs two draws.

A link ratio that is left out cuts its origin into two runs of cells. Each is fitted from its own
end, and the later starts with the whole amount so far as one cell. The volume-weighted factors of
the chosen ratios are then still the model's best fit. A factor that is set by hand varies as the
average that it replaces.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from granular.core.arrays import Bools, Floats, ratio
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
    restarts: Bools
    """The cells after a ratio that is left out. They hold cumulative amounts."""

    @classmethod
    def fit(cls, development: Development) -> Model:
        _check(development)
        triangle = development.triangle
        restarts = np.pad(triangle.linked & ~development.used, ((0, 0), (1, 0)))
        means = _fitted(development, restarts)
        varies = means != 0
        run = np.cumsum(restarts | (np.arange(triangle.developments) == 0)).reshape(means.shape)
        in_run, in_column = np.bincount(run.ravel(), varies.ravel()), (varies & ~restarts).sum(0)
        parameters = np.count_nonzero(in_run) + np.count_nonzero(in_column[1:])
        parameters -= not in_column[0]
        free = varies & (in_run[run] > 1) & (restarts | (in_column > 1))
        if (freedom := varies.sum() - parameters) < 1 or not free.any():
            raise NotApplicable(
                "The ODP bootstrap needs more cells with amounts than chain ladder has parameters. "
                "Choose a finer grain, or wait for more history."
            )
        actual = np.where(restarts, triangle.cumulative(), triangle.values)
        residuals = (actual - means)[free] / np.sqrt(np.abs(means[free]))
        return cls(development, means, residuals, float(np.sum(residuals**2) / freedom), restarts)

    @cached_property
    def volumes(self) -> Floats:
        """The amounts behind each factor, however its ratios are weighted."""
        return Development.fit(self.development.triangle, self.development.chosen).volumes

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
        if model.restarts.any() or development.power != 1:
            by_origin, factors, is_floored = _refitted_as_chosen(model, pool, size, rng)
        else:
            by_origin, by_development = _noise(development, spread, pool, size, rng)
            factors, is_floored = _refitted(development, by_origin, by_development)
        factors += (development.factors - development.averaged)[:, None]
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
    if not development.averaged.all():
        raise NotApplicable(
            "A development factor is zero, so the ODP model has no means for the cells before it. "
            "Choose a coarser grain, or use Mack's error."
        )


def _fitted(development: Development, restarts: Bools) -> Floats:
    """The observed cells' means, from the end of each run backwards."""
    triangle = development.triangle
    cumulative, is_linked = triangle.cumulative(), triangle.linked & ~restarts[:, 1:]
    back = np.where(development.undefined, 0.0, 1 / development.averaged)
    for age in reversed(range(len(back))):
        own = is_linked[:, age]
        cumulative[own, age] = cumulative[own, age + 1] * back[age]
    means = np.where(restarts, cumulative, np.diff(cumulative, axis=1, prepend=0.0))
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
    volumes, factors = development.volumes[:, None], development.averaged[:, None]
    share = 1 + ratio(further_volume, volumes)
    surprise = by_development[1:] - (factors - 1) * further_volume
    refitted = factors + ratio(surprise, volumes * np.maximum(share, LEAST_VOLUME))
    return refitted, int(np.sum(np.any((share < LEAST_VOLUME) & (factors != 1), axis=0)))


def _refitted_as_chosen(
    model: Model, pool: Floats, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats, int]:
    """The noise in the amounts to date, and then as `_refitted`, from the same cells' ratios.

    Highs and lows are not dropped anew, since the residuals are already without them.
    """
    development, power = model.development, model.development.power
    used, averaged = development.used, development.averaged[:, None]
    by_origin = np.empty((len(used), size))
    surprises, volumes, usual = np.zeros((3, len(averaged), size))
    is_floored = np.zeros(volumes.shape, bool)
    for origin, seen in enumerate(development.triangle.ages + 1):
        means, restarts = model.means[origin, :seen, None], model.restarts[origin, :seen]
        noise = pool.take(rng.integers(len(pool), size=(seen, size))) * np.sqrt(np.abs(means))
        means, noise = _run_totals(means, restarts), _run_totals(noise, restarts)
        by_origin[origin] = noise[-1]
        steps = np.flatnonzero(used[origin])
        expected, before = means[steps], means[steps] + noise[steps]
        surprise = noise[steps + 1] - averaged[steps] * noise[steps]
        if power:
            surprises[steps] += surprise * before ** (power - 1)
            volumes[steps] += before**power
            usual[steps] += expected**power
        else:  # Each ratio has a divisor of its own, which needs the floor.
            share = ratio(before, expected, otherwise=1.0)
            surprises[steps] += ratio(surprise, expected * np.maximum(share, LEAST_VOLUME))
            is_floored[steps] |= share < LEAST_VOLUME
            volumes[steps] += expected != 0
            usual[steps] += expected != 0
    share, least = ratio(volumes, usual, otherwise=1.0), LEAST_VOLUME ** max(power, 1)
    is_floored = (is_floored | (share < least)) & (averaged != 1)
    factors = averaged + ratio(surprises, usual * np.maximum(share, least))
    return by_origin, factors, int(is_floored.any(axis=0).sum())


def _run_totals(cells: Floats, restarts: Bools) -> Floats:
    """Running totals of one origin's cells, which begin anew with each run."""
    runs = np.split(cells, np.flatnonzero(restarts))
    return np.concatenate([np.cumsum(run, axis=0) for run in runs])


def _tail_factors(model: Model, tail: float, size: int, rng: np.random.Generator) -> Floats:
    """As uncertain as if it rested on the volume of the triangle's factor nearest in size."""
    development, growth = model.development, abs(tail - 1)
    distance = np.abs(np.abs(development.factors - 1) - growth)
    volume = abs(model.volumes[np.where(model.volumes, distance, np.inf).argmin()])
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
