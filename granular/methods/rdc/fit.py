"""RDC on a book or on a resampled one, one age at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from granular.arrays import Bools, Floats, Ints
from granular.development import Development
from granular.histories import Histories, Measure, Movements
from granular.triangle import Triangle


@dataclass(frozen=True)
class Pool:
    """The claims that live longer than `age`, in order of what they had paid by then."""

    age: int
    ranked: Ints
    ends_tie: Bools
    delay: Ints


@dataclass(frozen=True)
class Lives:
    """Claims as RDC sees them. `delay` is the paper's W - 1, and `life` its L.

    An open claim's life is the least it can be: one more than it has been observed.
    """

    reported: Ints
    delay: Ints
    life: Ints
    movements: Movements

    @classmethod
    def of(cls, claims: Histories, measure: Measure) -> Lives:
        life = np.minimum(claims.closed, claims.latest + 1) - claims.reported + 1
        delay = claims.reported - claims.occurred
        return cls(claims.reported, delay, life, claims.movements(measure))

    @property
    def entries(self) -> tuple[NDArray[Any], ...]:
        moves = self.movements
        return _frozen(self.reported), *map(_frozen, (moves.offsets, moves.period, moves.amount))

    def pools(self, periods: int) -> Iterator[Pool]:
        from granular.methods.rdc import kernels

        living = np.arange(len(self.life), dtype=np.int32)
        for age in range(min(periods, int(self.life.max()))):
            living = living[self.life[living] > age]
            paid = kernels.paid_before(age, living, *self.entries)
            ranked = living[np.argsort(paid)] if age else living
            paid.sort()
            ends_tie = np.append(paid[1:] != paid[:-1], True)
            del paid
            yield Pool(age, ranked, ends_tie, self.delay[ranked])


@dataclass(frozen=True)
class Sample:
    """Copies of claims, each given an origin and cut at the valuation date.

    Claim k has `copies[k, 0]` closed copies. Its open ones have been observed for
    `open_ages[copies[k, 1]:copies[k + 1, 1]]` periods.
    """

    lives: Lives
    copies: Ints
    open_ages: Ints
    reports: Triangle

    @classmethod
    def observe(cls, lives: Lives, drawn: Ints, origins: Ints, shape: Triangle) -> Sample:
        from granular.methods.rdc import kernels

        copies, open_ages, reports = kernels.observe(
            drawn, _frozen(origins), lives.delay, lives.life, shape.developments
        )
        return cls(lives, copies, open_ages, replace(shape, values=reports))


@dataclass(frozen=True)
class Cells:
    """The fit at one age, and the open claims of that age with the cell of each."""

    age: int
    flows: Floats
    """A claim's expected payments, by cell and future period."""
    closed: Ints
    """The number of closed claims in each cell."""
    claims: Ints
    cell: Ints
    copies: Ints
    origin: Ints

    @property
    def reserves(self) -> Floats:
        """For one copy of each open claim (A.34)."""
        return self.flows.sum(axis=1)[self.cell]


def fit(sample: Sample, pools: Iterable[Pool], quantiles: int, delay_cap: int) -> Iterator[Cells]:
    """The cells of each age. Those of age 0 are the delay groups, and give the IBNR."""
    from granular.methods.rdc import kernels

    lives, periods = sample.lives, sample.reports.developments
    longest = min(int(lives.life.max()), periods)
    known = sample.copies, sample.open_ages
    for pool in pools:
        age, ranked = pool.age, pool.ranked
        intervals = quantiles if age else 1
        group = np.minimum(pool.delay, delay_cap - 1)
        cell, closed, waiting = kernels.assign_cells(
            age, ranked, pool.ends_tie, group, *known, intervals, delay_cap
        )
        flows = np.zeros((len(closed), longest - age))
        kernels.expected_payments(
            age, ranked, group, cell, lives.life, *lives.entries, *known, periods, delay_cap, flows
        )
        at = np.flatnonzero(waiting != 0)
        origin = periods - age - pool.delay[at]
        yield Cells(age, flows, closed, ranked[at], cell[at], waiting[at], origin)


def late_reports(reports: Triangle) -> Floats:
    """The claims still to be reported, by origin and delay (A.31)."""
    development = Development.fit(reports)
    ahead = ~reports.observed[:, 1:]
    growth = np.cumprod(np.where(ahead, development.factors, 1.0), axis=1)
    return development.to_date[:, None] * np.diff(growth, axis=1, prepend=np.ones((len(ahead), 2)))


def reserves(sample: Sample, pools: Iterable[Pool], quantiles: int, delay_cap: int) -> Floats:
    """By origin, without the cash flows (A.29)."""
    periods = sample.reports.developments
    total = np.zeros(periods)
    for cells in fit(sample, pools, quantiles, delay_cap):
        if cells.age:
            total += np.bincount(cells.origin, cells.copies * cells.reserves, periods)  # (A.36)
        else:
            cost = cells.flows.sum(axis=1)[np.minimum(np.arange(periods), delay_cap - 1)]
            total += (late_reports(sample.reports) * cost).sum(axis=1)  # (A.32)
    return total


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view: numba would compile again for each mix of writable and read-only."""
    view = array.view()
    view.flags.writeable = False
    return view
