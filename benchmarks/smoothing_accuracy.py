"""Simulation studies of the smoothing methods: `python -m benchmarks.smoothing_accuracy [STUDY]`.

A figure with a target is checked, and the exit status is 1 if one is missed.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from benchmarks.smoothing_books import (
    DAYS,
    count_book,
    hiabu_square,
    motor_model,
    observed_part,
    spike_model,
)
from granular.core.arrays import Floats
from granular.core.triangle import binned
from granular.methods.chain_ladder import ChainLadder
from granular.methods.smooth_factors import SmoothFactors
from granular.smoothing.bandwidths import Selector, grid
from granular.smoothing.densities import Densities, fit_densities
from granular.smoothing.selection import do_validate

CLAIMS = 58_180
QUARTER = 91


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    target: tuple[float, float] | None = None

    @property
    def holds(self) -> bool:
        return self.target is None or self.target[0] <= self.value <= self.target[1]


def selectors(rng: Generator, periods: int = 100, claims: int = 1_000) -> Iterator[Figure]:
    """The default `smooth_factors` against chain ladder on Hiabu's continuous models."""
    for model in (1, 2, 3):
        square = hiabu_square(model, periods)
        seen = observed_part(square)
        expected = claims * (square.sum() / seen.sum() - 1)
        reserves = []
        for _ in range(400):
            counts = rng.multinomial(claims, seen.ravel() / seen.sum()).reshape(seen.shape)
            book = count_book(counts.astype(np.float64))
            reserves.append([m.forecast(book).reserve for m in (ChainLadder(), SmoothFactors())])
        plain, smoothed = np.sqrt(np.mean((np.array(reserves) / expected - 1) ** 2, axis=0))
        name = f"Model {model}, {periods} periods, n = {claims:,}: error {smoothed:.1%}"
        target = (0, 0.8) if model < 3 and periods == 100 else None
        yield Figure(f"{name} over chain ladder's {plain:.1%}", smoothed / plain, target)


def coarse(rng: Generator) -> Iterator[Figure]:
    return selectors(rng, periods=10, claims=10_000)


def cashflows(rng: Generator) -> Iterator[Figure]:
    """The default `survival_density` by day against chain ladder by quarter."""
    model = motor_model()
    expected = _by_quarter(model.cashflows(CLAIMS))
    errors, totals = [], []
    for _ in range(60):
        values = model.draw(CLAIMS, rng)
        smoothed = _by_quarter(_cashflows(_fit(values)))
        plain = ChainLadder().forecast(count_book(binned(values, QUARTER))).cashflows
        padded = [np.pad(flows, (0, len(expected) - len(flows))) for flows in (smoothed, plain)]
        errors.append(np.linalg.norm(padded - expected, axis=1))
        totals.append(smoothed.sum() / expected.sum() - 1)
    ours, theirs = np.mean(errors, axis=0)
    name = f"Error by future quarter, {ours:.1f} claims over chain ladder's {theirs:.1f}"
    yield Figure(name, ours / theirs, (0, 0.6))
    yield Figure("Relative bias of the total", float(np.mean(totals)), (-0.01, 0.01))


def consistency(rng: Generator) -> Iterator[Figure]:
    """Squared error over the squared density, averaged over the two directions."""
    model = motor_model(sine=True)
    for claims, target in ((5_818, (1e-3, 4e-3)), (58_180, (1.5e-4, 6e-4)), (581_800, (0, 2e-4))):
        errors = []
        for _ in range(20):
            fit = _fit(model.draw(claims, rng))
            pairs = (fit.origin, model.origin), (fit.delay, model.delay)
            errors.append([np.sum((got - true) ** 2) / np.sum(true**2) for got, true in pairs])
        origin, delay = np.mean(errors, axis=0)
        name = f"Density error at n = {claims:,} (origin {origin:.2g}, delay {delay:.2g})"
        yield Figure(name, (origin + delay) / 2, target)


def spike(rng: Generator) -> Iterator[Figure]:
    """The reserve's relative bias where three claims in ten are reported on the day."""
    model = spike_model()
    biases = []
    for _ in range(60):
        values = model.draw(CLAIMS, rng)
        default = _fit(values)
        origin = default.choices[0].bandwidth
        fits = [default, _fit(values, (origin, 74), 0), _fit(values, (origin, 1))]
        fits += [_fit(values, (origin, _plain_do(values, k)), k) for k in (0, 1, 30)]
        biases.append([_cashflows(fit).sum() for fit in fits])
    bias = np.mean(biases, axis=0) / model.cashflows(CLAIMS).sum() - 1
    yield Figure("Spike, defaults", bias[0], (-0.02, 0.0))
    yield Figure("Spike, delay bandwidth 74, raw_delays = 0", bias[1])
    yield Figure("Spike, delay not smoothed", bias[2], (-0.017, 0.003))
    yield Figure("Spike, plain do-validation, raw_delays = 0", bias[3])
    yield Figure("Spike, plain do-validation, raw_delays = 1", bias[4], (-0.02, 0.0))
    yield Figure("Spike, plain do-validation, raw_delays = 30", bias[5], (-0.017, 0.003))


def _fit(
    values: Floats, bandwidth: Selector | tuple[float, float] = Selector.DO, raw_delays: int = 1
) -> Densities:
    ones = np.ones(len(values))
    return fit_densities(values, (values @ ones, ones @ values), bandwidth, raw_delays=raw_delays)


def _plain_do(values: Floats, raw_delays: int) -> float:
    """Without the comparison against no smoothing."""
    delay = fit_densities(values, None, 1, raw_delays=raw_delays).components[1]
    return do_validate(delay.rate, delay.rate.exposure, grid(DAYS)[1:], delay.kernel)[0]


def _cashflows(fit: Densities) -> Floats:
    return np.convolve(fit.ultimates, fit.pattern)[DAYS:]


def _by_quarter(daily: Floats) -> Floats:
    return np.bincount(np.arange(len(daily)) // QUARTER, daily)


STUDIES = {study.__name__: study for study in (selectors, coarse, cashflows, consistency, spike)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=list(STUDIES), help="default: all")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print("| Figure | Value | Target | Holds |\n|---|---|---|---|")
    missed = 0
    for name in [options.study] if options.study else STUDIES:
        for figure in STUDIES[name](np.random.default_rng(options.seed)):
            missed += not figure.holds
            target = "{:g} to {:g}".format(*figure.target) if figure.target else ""
            verdict = ("yes" if figure.holds else "NO") if figure.target else ""
            print(f"| {figure.name} | {figure.value:.3g} | {target} | {verdict} |", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
