"""The standard error of chain ladder reserves, in the notation of Mack (1993).

Other averages and chosen ratios follow Mack (1999). A factor that is set by hand is taken to be as
uncertain as the average that it replaces.
"""

from collections.abc import Iterator
from enum import StrEnum

import numpy as np

from granular.adjustments.tails import growth_line
from granular.core.arrays import Floats, ratio
from granular.core.development import Development, sizes
from granular.core.findings import NotApplicable, warning
from granular.core.matrices import blocks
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
    factor_variances = ratio(variances, np.abs(development.volumes))
    msep = np.zeros(development.triangle.origins + 1)
    for steps, amounts in starting_amounts(development):
        process = variances[steps, None] * with_total(sizes(amounts, 2 - development.power))
        estimation = factor_variances[steps, None] * with_total(amounts) ** 2
        for at, factor in enumerate(development.factors[steps]):
            msep = msep * factor**2 + process[at] + estimation[at]
    return np.sqrt(msep)


def starting_amounts(development: Development) -> Iterator[tuple[slice, Floats]]:
    """For runs of steps, what each origin starts each from, if it has yet to make it, or else 0."""
    ages, factors = development.triangle.ages, development.factors
    reached = np.zeros(len(ages))
    for steps in blocks(len(factors), len(ages)):
        step = np.arange(steps.start, steps.stop)[:, None]
        growth = np.where(step > ages, factors[step - 1], 1.0)
        growth[0] *= np.where(ages < steps.start, reached, 1.0)
        amounts = np.cumprod(np.where(step == ages, development.to_date, growth), axis=0)
        reached = amounts[-1]
        yield steps, np.where(step >= ages, amounts, 0.0)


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
    cumulative, used = development.triangle.cumulative().T, development.used.T
    variances = np.full(len(development.factors), np.nan)
    skipped = 0
    for steps in blocks(*used.shape):
        before, after = cumulative[:-1][steps], cumulative[1:][steps]
        usable = used[steps] & (before > 0)
        skipped += int(np.sum(used[steps] & ~usable & (after != before)))
        misses = (after - development.averaged[steps, None] * before)[usable]
        squares, end = misses**2 / before[usable] ** (2 - development.power), 0
        for step, count in enumerate(usable.sum(axis=1).tolist(), steps.start):
            end += count
            if count > 1:
                variances[step] = squares[end - count : end].sum() / (count - 1)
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
