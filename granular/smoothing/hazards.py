"""Development factors from a smoothed hazard in reversed development time (Hiabu 2016).

The factor into development j is 1 / (1 − a_j), equations (14) and (17). The paper's (10) and (15)
carry a factor 1 / h too many.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import polars as pl

from granular.core.arrays import Floats, ratio
from granular.core.findings import Finding, NotApplicable, warning
from granular.smoothing import diagnostics
from granular.smoothing.bandwidths import Selector, grid
from granular.smoothing.kernels import Kernel
from granular.smoothing.margins import Margins, backtest_cuts, developed, future
from granular.smoothing.selection import BAND, WEIGHTED, Choice, Direction, Rate, validate
from granular.smoothing.smoother import Degree, Smoothed, smooth, variance
from granular.smoothing.tables import curve_rows

HIGHEST = 1 - 1e-9
"""A hazard above this is 1 but for rounding, and has no factor."""


class Estimator(StrEnum):
    HISTOGRAM = "histogram"
    LOCAL_CONSTANT = "local_constant"
    LOCAL_LINEAR = "local_linear"


@dataclass(frozen=True)
class Hazard:
    """A triangle's hazard, ready to be smoothed."""

    margins: Margins
    rate: Rate
    estimator: Estimator
    kernel: Kernel

    @classmethod
    def of(
        cls, margins: Margins, squares: Floats | None, estimator: Estimator, kernel: Kernel
    ) -> Hazard:
        """Developments without a factor, the first among them, are left out."""
        noise = np.zeros(margins.periods) if squares is None else squares
        columns = np.array([margins.occurrences, margins.exposure, noise]) * margins.defined
        return cls(margins, Rate(*columns), estimator, kernel)

    def smoothed(self, bandwidths: Floats) -> Smoothed:
        values, exposure = self.rate.values, self.rate.exposure
        if self.estimator != Estimator.HISTOGRAM:
            return smooth(values, exposure, bandwidths, self.kernel, Degree(self.estimator))
        exposed = _bin_totals(exposure, bandwidths)
        return Smoothed(ratio(_bin_totals(values, bandwidths), exposed), ratio(np.ones(1), exposed))

    def usable(self, fit: Smoothed) -> Floats:
        """The hazards as a projection takes them. A row that reaches 1 is all NaN."""
        floor = 0.0 if self.rate.values.min() >= 0 else -np.inf
        hazards = np.maximum(fit.rates, floor)
        hazards[:, : self.margins.start + 1] = 0.0
        hazards[hazards.max(axis=1) > max(HIGHEST, self.margins.hazards.max())] = np.nan
        return hazards

    def choose(self, selector: Selector, candidates: Floats) -> Choice:
        weights = self.rate.exposure
        if selector in WEIGHTED:
            # An error in factor j moves the ultimates of the j latest origins.
            weights = np.append(0.0, np.cumsum(self.margins.ultimates[:0:-1])) ** 2

        def scores(bandwidths: Floats) -> Floats:
            fit = self.smoothed(bandwidths)
            rejected = np.isnan(self.usable(fit)[:, 0])
            return np.where(rejected, np.inf, self.rate.scores(fit, weights))

        return validate(self.rate, weights, selector, candidates, self.kernel, scores)

    def standard_errors(self, squares: Floats, bandwidth: float) -> Floats:
        """NaN where there is nothing to estimate one from."""
        noise, exposure = squares * self.margins.defined, self.rate.exposure
        if self.estimator == Estimator.HISTOGRAM:
            width = np.array([bandwidth])
            spread = ratio(_bin_totals(noise, width), _bin_totals(exposure, width) ** 2)[0]
        else:
            spread = variance(noise, exposure, bandwidth, self.kernel, Degree(self.estimator))
        spread[: self.margins.start + 1] = 0.0
        return np.where(spread > 0, np.sqrt(spread), np.nan)


def _bin_totals(cells: Floats, widths: Floats) -> Floats:
    """For each width, the total of each cell's bin. Bins start at development 1."""
    totals = np.zeros((len(widths), len(cells)))
    for row, width in zip(totals, widths, strict=True):
        bins = np.arange(len(cells) - 1) // int(np.clip(width, 1, len(cells)))
        row[1:] = np.bincount(bins, cells[1:])[bins]
    return totals


@dataclass(frozen=True)
class Factors:
    hazard: Hazard
    hazards: Floats
    """As fitted, by development."""
    choice: Choice
    findings: tuple[Finding, ...]

    def future(self) -> Floats:
        """By origin and future period."""
        shares = developed(self.hazards)
        return future(self.hazard.margins.to_date / shares[::-1], self.hazards * shares)

    def rows(self, squares: Floats | None) -> dict[str, pl.DataFrame]:
        """For the published tables. Without `squares` there are no bands."""
        margins = self.hazard.margins
        squares = np.zeros(margins.periods) if squares is None else squares
        margin = BAND * self.hazard.standard_errors(squares, self.choice.bandwidth)
        floor = 0.0 if self.hazard.rate.values.min() >= 0 else -np.inf
        band = _factors(np.maximum(self.hazards - margin, floor)), _factors(self.hazards + margin)
        raw = _factors(np.where(margins.defined, margins.hazards, np.nan))
        return {
            "bandwidths": self.choice.rows("factor", Direction.DELAY),
            "fitted_curves": curve_rows("factor", raw, _factors(self.hazards), band, first=1),
        }


def _factors(hazards: Floats) -> Floats:
    """From development 1 on."""
    return 1 / (1 - np.where(hazards[1:] < 1, hazards[1:], np.nan))


def fit_factors(
    values: Floats,
    squares: Floats | None,
    bandwidth: float | Selector,
    estimator: Estimator,
    kernel: Kernel,
) -> Factors:
    """`squares` holds the sums of squared single amounts by development, for cross-validation."""
    margins = diagnostics.checked_margins(values)
    hazard = Hazard.of(margins, squares, estimator, kernel)
    candidates = grid(margins.periods)
    if estimator == Estimator.HISTOGRAM:
        candidates = np.unique(np.rint(candidates))
    setting, findings = diagnostics.feasible(bandwidth, squares is not None)
    if not isinstance(setting, Selector):
        choice = Choice(setting)
    elif setting is Selector.BACKTEST:
        choice = _backtest(values, hazard, candidates)
    else:
        choice = hazard.choose(setting, candidates)

    hazards = hazard.usable(hazard.smoothed(np.array([choice.bandwidth])))[0]
    shares = developed(hazards)
    if not shares.min() > 1e-100:
        raise NotApplicable(
            f"At a bandwidth of {choice.bandwidth:g} the smoothed hazard reaches 1, which makes a "
            "factor infinite. Use another bandwidth, or the estimator local_constant."
        )
    ultimates = margins.to_date / shares[::-1]
    findings += choice.findings("factor")
    findings += _inflated(margins, hazards)
    findings += diagnostics.blind_spots(margins, ultimates, shares)
    findings += diagnostics.effect_findings(margins, float((ultimates - margins.to_date).sum()))
    return Factors(hazard, hazards, choice, tuple(findings))


def _backtest(values: Floats, whole: Hazard, candidates: Floats) -> Choice:
    if not (cuts := backtest_cuts(values)):
        return Choice(1.0, Selector.BACKTEST)
    # Zero, or NaN for a candidate that the whole triangle rejects.
    scores = whole.usable(whole.smoothed(candidates))[:, 0]
    for cut in cuts:
        hazard = Hazard.of(cut.margins, None, whole.estimator, whole.kernel)
        hazards = hazard.usable(hazard.smoothed(candidates))
        shares = developed(hazards)
        with np.errstate(all="ignore"):
            scores += cut.errors(cut.margins.to_date / shares[:, ::-1], hazards * shares)
    return Choice.best_of(Selector.BACKTEST, candidates, scores)


def _inflated(margins: Margins, hazards: Floats) -> list[Finding]:
    """A local line can run up to just below 1, where the factor has its pole."""
    inflation = np.where(hazards > 0.8, (1 - margins.hazards) / (1 - hazards), 1.0)
    if inflation[worst := int(np.argmax(inflation))] < 2:
        return []
    factor = float(1 / (1 - hazards[worst]))
    message = (
        f"The smoothed factor into development {worst} is {factor:.3g}, {inflation[worst]:.3g} "
        "times the raw one, which may inflate the reserve greatly. Use a narrower bandwidth, or "
        "the estimator local_constant."
    )
    return [warning("factor_inflated", message, factor)]
