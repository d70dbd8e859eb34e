"""The standard error of chain ladder reserves, in the notation of Mack (1993).

Other averages and chosen ratios follow Mack (1999). A factor that is set by hand is taken to be as
uncertain as the average that it replaces.
"""

from enum import StrEnum

import numpy as np

from granular.adjustments.tails import growth_line
from granular.core.arrays import Floats, ratio
from granular.core.development import Development, sizes
from granular.core.findings import NotApplicable, warning
from granular.core.ranges import Range, with_total


class LastSigma(StrEnum):
    """How to get a variance for a factor that rests on a single origin."""

    MACK = "mack"
    LOG_LINEAR = "log_linear"


def mack(
    development: Development, last_sigma: LastSigma = LastSigma.MACK, tail: float = 1.0
) -> Range:
    variances, skipped = observed_variances(development)
    rmsep = standard_errors(development, fill_variances(variances, last_sigma))
    reserves = development.future().sum(axis=1)
    ultimates = development.to_date + reserves
    rmsep = tail_errors(development, last_sigma, tail, ultimates, rmsep)
    message = (
        f"{skipped} step(s) in the triangle start from a cumulative value of zero or less, which "
        "Mack's model rules out. They count in the factors but not in their variance, so the "
        "error may be too low."
    )
    findings = (warning("mack_steps_left_out", message, skipped),) if skipped else ()
    reserve = with_total(reserves + ultimates * (tail - 1))
    return Range("mack", reserve, rmsep, findings=findings)


def standard_errors(development: Development, variances: Floats) -> Floats:
    """By origin and in total, by the recursion of Mack (1999), which divides by no factor."""
    ages = development.triangle.ages
    factor_variances = ratio(variances, np.abs(development.volumes))
    projected = np.zeros(len(ages))
    msep = np.zeros(len(ages) + 1)
    for age, factor in enumerate(development.factors):
        joining = ages == age
        projected[joining] = development.to_date[joining]
        process = variances[age] * with_total(sizes(projected, 2 - development.power))
        estimation = factor_variances[age] * with_total(projected) ** 2
        msep = msep * factor**2 + process + estimation
        projected *= factor
    return np.sqrt(msep)


def tail_errors(
    development: Development, rule: LastSigma, tail: float, ultimates: Floats, rmsep: Floats
) -> Floats:
    """Carry `rmsep`, the errors of `ultimates`, through a tail factor as one more step."""
    if tail == 1:
        return rmsep
    variance, factor_variance = tail_variances(development, rule, tail)
    process = variance * with_total(sizes(ultimates, 2 - development.power))
    return np.sqrt((rmsep * tail) ** 2 + process + factor_variance * with_total(ultimates) ** 2)


def tail_variances(development: Development, rule: LastSigma, tail: float) -> tuple[float, float]:
    """σ² and the factor's variance. As Mack (1999) suggests, those of a factor of its size."""
    variances = step_variances(development, rule)
    line, position = growth_line(development.factors), float(len(variances))
    if line and line[0] < 0:
        position = max((np.log(abs(tail - 1)) - line[1]) / line[0], 1.0)
    of_factors = ratio(variances, np.abs(development.volumes))
    return _read_off(variances, position), _read_off(of_factors, position)


def step_variances(development: Development, rule: LastSigma) -> Floats:
    """σ² of every factor."""
    return fill_variances(observed_variances(development)[0], rule)


def _read_off(variances: Floats, position: float) -> float:
    """From a line through the logarithms, with the first factor at 1; never above the largest."""
    positive = np.flatnonzero(variances > 0)
    if len(positive) < 2:
        return float(variances.max())
    logs = np.log(variances[positive])
    return float(np.exp(min(np.polyval(np.polyfit(positive + 1, logs, 1), position), logs.max())))


def observed_variances(development: Development) -> tuple[Floats, int]:
    """σ² of each factor, NaN where fewer than two origins show it; and the steps left out."""
    cumulative = development.triangle.cumulative()
    used = development.used
    variances = np.full(len(development.factors), np.nan)
    skipped = 0
    for age, factor in enumerate(development.averaged):
        before, after = cumulative[used[:, age], age], cumulative[used[:, age], age + 1]
        usable = before > 0
        skipped += int(np.sum(~usable & (after != before)))
        if usable.sum() > 1:
            squares = (after - factor * before)[usable] ** 2 / before[usable] ** (
                2 - development.power
            )
            variances[age] = squares.sum() / (usable.sum() - 1)
    return variances, skipped


def fill_variances(variances: Floats, rule: LastSigma) -> Floats:
    """With a value in place of each NaN."""
    known = np.flatnonzero(~np.isnan(variances))
    if len(known) < 2:
        raise NotApplicable(
            "An error formula needs two development factors that each rest on at least two origins "
            "with a positive value. Choose a finer grain, or wait for more history."
        )
    filled = variances.copy()
    # Neither rule looks backwards: factors before the first known one take its variance.
    filled[: known[0]] = variances[known[0]]
    positive = known[variances[known] > 0]
    missing = np.flatnonzero(np.isnan(filled))
    if rule is LastSigma.LOG_LINEAR and len(positive) > 1:
        line = np.polyfit(positive, np.log(variances[positive]), 1)
        # Development that has stopped varying does not start again.
        stopped = variances[known[np.searchsorted(known, missing) - 1]] == 0
        filled[missing] = np.where(stopped, 0.0, np.exp(np.polyval(line, missing)))
        return filled
    for age in missing.tolist():
        last, before_last = filled[age - 1], filled[max(age - 2, 0)]
        filled[age] = min(last**2 / before_last, before_last, last) if before_last else 0.0
    return filled
