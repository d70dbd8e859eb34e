"""RDC on a book or on a resampled one, one age at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from granular.arrays import Floats, Ints
from granular.development import Development
from granular.histories import Histories, Measure
from granular.movements import Movements
from granular.triangle import Triangle

TABLE_ENTRIES = 1 << 24
"""The room for cells' sums. Where they need more, the claims are passed over several times."""


@dataclass(frozen=True)
class Pool:
    """The claims that live longer than `age`, ranked by what they had paid by then.

    Claim k has rank `rank[place[k]]`, below `levels`. Equal sums have equal ranks.
    """

    age: int
    place: Ints
    rank: Ints
    levels: int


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

        # With the longest lives first, each pool is a prefix and needs no more room than its own.
        order = np.argsort(-self.life, kind="stable").astype(np.int32)
        place = np.empty_like(order)
        place[order] = np.arange(len(order), dtype=np.int32)
        sizes = len(order) - np.cumsum(np.bincount(self.life))
        yield Pool(0, place, np.zeros(len(order), np.int32), 1)
        for age in range(1, min(periods, len(sizes) - 1)):
            rank = _ranks(kernels.paid_before(age, order[: sizes[age]], *self.entries))
            yield Pool(age, place, rank, int(rank.max()) + 1)


@dataclass(frozen=True)
class Sample:
    """Copies of claims, each given an origin and cut at the valuation date.

    An entry is `copies` times one of `claims`. Entries come in runs that begin at `starts`: run 2a
    is open after a periods, and run 2a + 1 closed in its a-th.
    """

    lives: Lives
    claims: Ints
    copies: Ints
    starts: Ints
    reports: Triangle

    @classmethod
    def observe(cls, lives: Lives, drawn: Ints, origins: Ints, shape: Triangle) -> Sample:
        from granular.methods.rdc import kernels

        claims, copies, starts, reports = kernels.observe(
            drawn, _frozen(origins), lives.delay, lives.life, shape.developments
        )
        return cls(lives, claims, copies, starts, replace(shape, values=reports))

    def open_at(self, age: int) -> slice:
        """The entries of this age that are open. Each is one copy."""
        return slice(self.starts[2 * age], self.starts[2 * age + 1])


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


def fit(sample: Sample, pools: Iterable[Pool], quantiles: int, delay_cap: int) -> Iterator[Cells]:
    """The cells of each age. Those of age 0 are the delay groups, and give the IBNR."""
    from granular.methods.rdc import kernels

    lives, periods = sample.lives, sample.reports.developments
    longest = min(int(lives.life.max()), periods)
    entries = sample.claims, sample.copies, sample.starts
    cell = np.empty(len(sample.claims), np.int32)
    largest = 2 * (longest + 1) * longest
    room = np.zeros(max(min(quantiles * delay_cap * largest, TABLE_ENTRIES), largest))
    for pool in pools:
        age, intervals = pool.age, quantiles if pool.age else 1
        waiting = sample.open_at(age)
        if age and waiting.start == waiting.stop:
            continue
        closed, merged = np.zeros((2, intervals * delay_cap), np.int64)
        ranks, histogram = (pool.place, pool.rank), np.zeros(pool.levels, np.int32)
        kernels.assign_cells(
            age, *ranks, lives.delay, *entries, intervals, delay_cap, histogram, cell, closed
        )
        kernels.merge_cells(closed, intervals, merged)
        # Only a cell that holds an open claim of this age, or an unreported one, needs a reserve.
        own = merged[cell[waiting]]
        needed = np.bincount(own, minlength=len(merged)) > 0 if age else np.ones(delay_cap, bool)
        number = np.where(needed, np.cumsum(needed) - 1, -1)

        span = longest - age
        flows = np.zeros((int(needed.sum()), span))
        step = min(len(room) // (2 * (span + 1) * span), len(flows))
        counts = np.zeros((step, 2, span + 1))
        sums = room[: counts.size * span].reshape(*counts.shape, span)
        for first in range(0, len(flows), step):
            table_of = number[merged] - first
            kernels.tabulate(age, cell, table_of, *entries, *lives.entries, counts, sums)
            kernels.settle(counts, sums, periods - age - 1, flows[first : first + step])
        claims = sample.claims[waiting]
        origin = periods - age - lives.delay[claims]
        yield Cells(age, flows, closed[needed], claims, number[own], origin)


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
            total += np.bincount(cells.origin, cells.reserves, periods)  # (A.36)
        else:
            cost = cells.flows.sum(axis=1)[np.minimum(np.arange(periods), delay_cap - 1)]
            total += (late_reports(sample.reports) * cost).sum(axis=1)  # (A.32)
    return total


def _ranks(values: Floats) -> Ints:
    order = np.argsort(values)
    values = values[order]
    ranks = np.zeros(len(order), np.int32)
    ranks[order[1:]] = np.cumsum(values[1:] != values[:-1], dtype=np.int32)
    return ranks


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view: numba would compile again for each mix of writable and read-only."""
    view = array.view()
    view.flags.writeable = False
    return view
