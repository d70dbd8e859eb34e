"""RDC on one book, one age at a time."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from granular.claims.lives import Lives
from granular.core.arrays import Bools, Floats, Ints
from granular.core.development import Development
from granular.core.triangle import Triangle

TABLE_ENTRIES = 1 << 24
"""The room for cells' sums. Where they need more, the claims are passed over several times."""


@dataclass(frozen=True)
class Sample:
    """A book's claims, in runs that begin at `starts`.

    Run 2a closed in its a-th period and run 2a + 1 is open after a, so each pool is a suffix.
    """

    lives: Lives
    claims: Ints
    starts: Ints
    reports: Triangle

    @classmethod
    def of(cls, lives: Lives, shape: Triangle) -> Sample:
        periods = shape.developments
        age = periods - lives.reported
        run = 2 * np.minimum(lives.life, age) + (lives.life > age)
        starts = np.append(0, np.cumsum(np.bincount(run, minlength=2 * periods + 2)))
        # The narrowest type lets NumPy sort by radix.
        claims = np.argsort(run.astype(np.min_scalar_type(len(starts))), kind="stable")
        cell = (lives.reported - lives.delay).astype(np.int64) * periods + lives.delay
        reports = np.bincount(cell, minlength=periods**2).reshape(periods, periods).astype(float)
        return cls(lives, claims.astype(np.int32), starts, replace(shape, values=reports))

    def __sizeof__(self) -> int:
        return 4 * self.claims.nbytes + sys.getsizeof(self.lives.amounts)

    def open_at(self, age: int) -> Ints:
        return self.claims[self.starts[2 * age + 1] : self.starts[2 * age + 2]]

    def ages(self, longest: int) -> list[int]:
        """Those at which a claim needs a reserve. Unreported claims have the age 0."""
        return [age for age in range(longest) if not age or len(self.open_at(age))]

    def pool(self, age: int) -> tuple[Ints, Ints]:
        """Its claims, and the starts of its runs: the open claims of this age come first."""
        starts = self.starts[2 * age + 1 :]
        return self.claims[starts[0] :], starts - starts[0]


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
    origin: Ints

    @property
    def reserves(self) -> Floats:
        """For each open claim (A.34)."""
        return self.flows.sum(axis=1)[self.cell]

    @property
    def reserves_within_triangle(self) -> Floats:
        """Origin i, counted from 0, has i periods left until the triangle's last column."""
        so_far = np.pad(np.cumsum(self.flows, axis=1), ((0, 0), (1, 0)))
        return so_far[self.cell, np.minimum(self.origin, self.flows.shape[1])]


class Pool(NamedTuple):
    """The claims that have lived to an age, in cells that are not merged yet."""

    waiting: Ints
    """The cell of each open claim of just this age."""
    closed: Ints
    """By cell, the number of closed claims."""
    tabulate: Callable[[Ints, Floats, Floats], None]
    """Given each cell's table, adds to the counts and the sums as `kernels.tabulate` does."""


def fit(sample: Sample, quantiles: int, delay_cap: int) -> Iterator[Cells]:
    """The cells of each age. Those of age 0 are the delay groups, and give the IBNR."""
    longest = min(int(sample.lives.life.max()), sample.reports.developments)
    room = room_for(quantiles * delay_cap, longest)
    for age in sample.ages(longest):
        pool = _pool(sample, age, quantiles if age else 1, delay_cap)
        yield cells_of(sample, age, pool, delay_cap, longest, room)


def room_for(cells: int, longest: int) -> Floats:
    largest = 2 * (longest + 1) * longest
    return np.zeros(max(min(cells * largest, TABLE_ENTRIES), largest))


def quantile_ranks(claims: int, quantiles: int) -> Ints:
    """From 0, the rank of the lowest in each interval but the first."""
    return np.arange(1, quantiles) * claims // quantiles


def cell_of(delay: Ints, paid: Floats, lowest: Floats, delay_cap: int) -> Ints:
    """(A.5). Equal sums share the interval of their highest rank."""
    cell = np.minimum(delay, delay_cap - 1).astype(np.int32) * (len(lowest) + 1)
    if len(lowest):
        cell += np.searchsorted(lowest, paid, side="right")
    return cell


def cells_of(
    sample: Sample, age: int, pool: Pool, delay_cap: int, longest: int, room: Floats
) -> Cells:
    from granular.methods.rdc import kernels

    periods, waiting = sample.reports.developments, sample.open_at(age)
    merged = _merged(pool.closed.reshape(delay_cap, -1) > 0)
    # Only a cell that holds an open claim of this age, or an unreported one, needs a reserve.
    own = merged[pool.waiting]
    needed = np.bincount(own, minlength=len(merged)) > 0 if age else np.ones(delay_cap, bool)
    number = np.where(needed, np.cumsum(needed) - 1, -1)

    span = longest - age
    flows = np.zeros((int(needed.sum()), span))
    step = min(len(room) // (2 * (span + 1) * span), len(flows))
    counts = np.zeros((step, 2, span + 1))
    sums = room[: counts.size * span].reshape(*counts.shape, span)
    for first in range(0, len(flows), step):
        pool.tabulate(number[merged] - first, counts, sums)
        kernels.settle(counts, sums, periods - age - 1, flows[first : first + step])
    origin = periods - age - sample.lives.delay[waiting]
    return Cells(age, flows, pool.closed[needed], waiting, number[own], origin)


def late_reports(reports: Triangle) -> Floats:
    """The claims still to be reported, by origin and delay (A.31)."""
    development = Development.fit(reports)
    ahead = ~reports.observed[:, 1:]
    growth = np.cumprod(np.where(ahead, development.factors, 1.0), axis=1)
    return development.to_date[:, None] * np.diff(growth, axis=1, prepend=np.ones((len(ahead), 2)))


def _pool(sample: Sample, age: int, intervals: int, delay_cap: int) -> Pool:
    from granular.methods.rdc import kernels

    lives, (claims, starts) = sample.lives, sample.pool(age)
    paid = kernels.paid_before(age, claims, *lives.entries) if intervals > 1 else np.zeros(0)
    lowest = np.sort(paid)[quantile_ranks(len(paid), intervals)]
    cell = cell_of(lives.delay[claims], paid, lowest, delay_cap)
    is_closed = np.repeat(np.arange(len(starts) - 1) % 2 == 1, np.diff(starts))

    def tabulate(table_of: Ints, counts: Floats, sums: Floats) -> None:
        kernels.tabulate(age, claims, starts, cell, table_of, *lives.entries, counts, sums)

    closed = np.bincount(cell[is_closed], minlength=intervals * delay_cap)
    return Pool(cell[: starts[1]], closed, tabulate)


def _merged(has_closed: Bools) -> Ints:
    """The cell that each one joins (B.5), from a row of intervals for each delay group."""
    cells = np.arange(has_closed.size).reshape(has_closed.shape)
    first = cells[:, :1] + has_closed.argmax(axis=1, keepdims=True)
    return np.maximum.accumulate(np.where(has_closed, cells, first), axis=1).ravel()
