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
from granular.core.arrays import Floats, Ints, ratio
from granular.core.development import Development, sizes
from granular.core.matrices import blocks
from granular.core.ranges import RunOff
from granular.core.years_ahead import year_ends
from granular.methods.chain_ladder.mack import (
    LastSigma,
    starting_amounts,
    step_variances,
    tail_variances,
)


class Steps(NamedTuple):
    """Each row is one from a development to the next. Variances reach the ultimate."""

    amounts: Floats
    """What each origin starts from, if it has yet to make the step, and otherwise zero."""
    process: Floats
    """For each unit of their size: see `merz_wuthrich`."""
    estimation: Floats
    """Of the factor."""

    def remaining(self, amounts: Floats, size: Floats, learnt_from: Floats) -> Floats:
        """The variance for `amounts`, once further ones of this weight have made the step."""
        process, estimation = self.process[:, None], self.estimation[:, None]
        worth = ratio(estimation, process)
        return process * size + estimation * amounts**2 / (1 + worth * learnt_from)


def merz_wuthrich(development: Development, last_sigma: LastSigma, tail: Tail) -> RunOff:
    triangle = development.triangle
    ages = triangle.ages
    horizons = year_ends(triangle.calendar.grain, len(development.factors) + len(tail.factors))
    first_year, remaining, made = np.zeros(len(ages)), np.zeros(len(horizons)), 0
    for steps in _steps(development, last_sigma, tail):
        age = made + np.arange(len(steps.amounts))[:, None]
        made += len(age)
        # In Mack (1999), a step's variance goes by C^(2-α), and its weight in the factor by C^α.
        own_sizes = sizes(steps.amounts, 2 - development.power)
        weights = sizes(steps.amounts, development.power)
        # The youngest origins make the step last, and so many are still waiting at each horizon.
        waiting = np.searchsorted(ages[::-1], age - horizons, side="right")
        amount, size, weight = (
            _of_youngest(own, waiting) for own in (steps.amounts, own_sizes, weights)
        )
        learnt_from = weight[:, :1] - weight
        remaining = sum(steps.remaining(amount, size, learnt_from), remaining)
        now, later = (
            steps.remaining(steps.amounts, own_sizes, learnt_from[:, [h]]) for h in (0, 1)
        )
        first_year = sum(now - later * (ages + horizons[1] <= age), first_year)
    years = np.sqrt(np.maximum(-np.diff(remaining), 0))
    return RunOff(np.append(np.sqrt(first_year), years[0]), years[1:])


def _of_youngest(by_origin: Floats, counts: Ints) -> Floats:
    """In each row, the sums over so many of the latest origins."""
    sums = np.column_stack([np.zeros(len(by_origin)), by_origin[:, ::-1].cumsum(axis=1)])
    return np.take_along_axis(sums, counts, axis=1)


def _steps(development: Development, last_sigma: LastSigma, tail: Tail) -> Iterator[Steps]:
    ages, variances = development.triangle.ages, step_variances(development, last_sigma)
    process = variances * (development.to_ultimate[1:] * tail.factor) ** 2
    estimation = ratio(process, np.abs(development.volumes))
    for steps, amounts in starting_amounts(development):
        yield Steps(amounts, process[steps], estimation[steps])
    if tail.factor != 1:
        # Mack's one step for the tail is spread over its periods as its growth is.
        ultimates = development.to_date * development.to_ultimate[ages]
        of_process, of_factor = tail_variances(development, last_sigma, tail.factor)
        shares = np.log(tail.factors) / np.log(tail.factors).sum()
        for steps in blocks(len(shares), len(ages)):
            own = shares[steps]
            yield Steps(np.tile(ultimates, (len(own), 1)), of_process * own, of_factor * own)
