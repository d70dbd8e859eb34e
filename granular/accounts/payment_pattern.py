"""When the unpaid amounts will be paid, for a method that forecasts only changes of incurred."""

from collections.abc import Iterator

import numpy as np

from granular.core.arrays import Floats, ratio
from granular.core.triangle import Triangle
from granular.core.years_ahead import periods_in_a_year

LATE_YEARS = 3
"""The oldest years of development, whose pace goes on after the triangle ends."""
SLOWEST = 0.2
"""Of what is then left, at least this share is paid each year. Stale claims pay nothing at all."""
TAIL_YEARS = 40


def shows_a_pattern(paid: Triangle) -> bool:
    return paid.developments > 1 and bool(paid.linked.any(axis=0).all())


def longest_payout(paid: Triangle) -> int:
    """In periods."""
    return paid.developments + TAIL_YEARS * periods_in_a_year(paid.calendar.grain)


def shares_to_pay(paid: Triangle, ultimates: Floats) -> Iterator[Floats]:
    """For each origin, the share of its unpaid amount that falls in each future period.

    At each age it pays the share that the older origins paid there of what they had left.
    """
    linked, year = paid.linked, periods_in_a_year(paid.calendar.grain)
    left = np.sum((ultimates[:, None] - paid.cumulative()[:, :-1]) * linked, axis=0)
    went = np.sum(paid.values[:, 1:] * linked, axis=0)
    late = _pace(*(own[-LATE_YEARS * year :].sum(keepdims=True) for own in (went, left)))
    tail = np.maximum(late, 1 - (1 - SLOWEST) ** (1 / year)).repeat(TAIL_YEARS * year)
    staying = 1 - np.concatenate([_pace(went, left), tail, [1.0]])
    for age in paid.ages:
        yield -np.diff(np.cumprod(staying[age:]), prepend=1.0)


def _pace(went: Floats, left: Floats) -> Floats:
    """At an age that no origin reached with anything left, all is paid at once."""
    return np.clip(ratio(went, np.maximum(left, 0), otherwise=1.0), 0, 1)
