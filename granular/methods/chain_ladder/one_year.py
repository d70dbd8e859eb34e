"""The claims development result of chain ladder, after Merz and Wüthrich (2008 and 2014).

In their linear approximation, the variance of a year's result is what that year takes away from
Mack's. Its steps have then been made, and their amounts have joined the volumes of the factors.
Put so, the formula holds for any number of periods in a year, and divides by no factor. Where
ratios are chosen, the new ones join those in use, and none of them leaves.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from granular.adjustments.tails import Tail
from granular.core.arrays import Floats, ratio
from granular.core.development import Development, sizes
from granular.core.ranges import RunOff
from granular.core.years_ahead import year_ends
from granular.methods.chain_ladder.mack import LastSigma, step_variances, tail_variances


class Step(NamedTuple):
    """From one development to the next. Variances are those that reach the ultimate."""

    amounts: Floats
    """What each origin starts from, if it has yet to make the step, and otherwise zero."""
    process: float
    """For each unit of their size: see `merz_wuthrich`."""
    estimation: float
    """Of the factor."""

    def remaining(self, amounts: Floats, size: Floats, learnt_from: Floats) -> Floats:
        """The variance for `amounts`, once further ones of this weight have made the step."""
        worth = self.estimation / self.process if self.process else 0.0
        return self.process * size + self.estimation * amounts**2 / (1 + worth * learnt_from)


def merz_wuthrich(development: Development, last_sigma: LastSigma, tail: Tail) -> RunOff:
    triangle = development.triangle
    ages = triangle.ages
    horizons = year_ends(triangle.calendar.grain, len(development.factors) + len(tail.factors))
    first_year, remaining = np.zeros(len(ages)), np.zeros(len(horizons))
    for age, step in enumerate(_steps(development, last_sigma, tail)):
        # In Mack (1999), a step's variance goes by C^(2-α), and its weight in the factor by C^α.
        own_sizes = sizes(step.amounts, 2 - development.power)
        weights = sizes(step.amounts, development.power)
        # The youngest origins make the step last, and so many are still waiting at each horizon.
        waiting = np.searchsorted(ages[::-1], age - horizons, side="right")
        amount, size, weight = (
            np.append(0, own[::-1].cumsum())[waiting] for own in (step.amounts, own_sizes, weights)
        )
        learnt_from = weight[0] - weight
        remaining += step.remaining(amount, size, learnt_from)
        now, later = (step.remaining(step.amounts, own_sizes, own) for own in learnt_from[:2])
        first_year += now - later * (ages + horizons[1] <= age)
    years = np.sqrt(np.maximum(-np.diff(remaining), 0))
    return RunOff(np.append(np.sqrt(first_year), years[0]), years[1:])


def _steps(development: Development, last_sigma: LastSigma, tail: Tail) -> Iterator[Step]:
    ages, variances = development.triangle.ages, step_variances(development, last_sigma)
    process = variances * (development.to_ultimate[1:] * tail.factor) ** 2
    estimation = ratio(process, np.abs(development.volumes))
    amounts = np.zeros(len(ages))
    for age, factor in enumerate(development.factors):
        amounts = np.where(ages == age, development.to_date, amounts)
        yield Step(amounts, process[age], estimation[age])
        amounts = amounts * factor
    if tail.factor != 1:
        # Mack's one step for the tail is spread over its periods as its growth is.
        ultimates = development.to_date * development.to_ultimate[ages]
        of_process, of_factor = tail_variances(development, last_sigma, tail.factor)
        for share in np.log(tail.factors) / np.log(tail.factors).sum():
            yield Step(ultimates, of_process * share, of_factor * share)
