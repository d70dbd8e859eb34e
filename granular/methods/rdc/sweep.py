"""The inner loops of `resampled`. Each book is one lane of a vector.

The recursion (A.19) to (A.28) shares open claims out among longer lives in proportion to their
Kaplan-Meier chances. That keeps each period's total, and leaves every life with the same ratio of
count to chance. A cell's expected payment in a period is therefore

    the chance of living to it * what the cell's claims paid in it / the claims seen in it,

which needs three sums for each period. The exception is a cell with an open claim as old as the
book: that claim is at risk but is not shared out, so such a cell is set aside for the recursion.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from granular.core.arrays import MILLIONTHS, Floats
from granular.core.compiling import compiler
from granular.methods.rdc import kernels
from granular.methods.rdc.ranking import LANES, Copies, Ranking, Work
from granular.methods.rdc.simd import add, any_above, load, prefetch, repeat, store

# A delay group's figures are running totals along the order, so a cell's are a difference. After
# these two come three for each later period, and last the open claims of this age by delay.
POSITION, ALL_CLOSED, PERIODS = 0, 1, 2
SEEN, CLOSED, PAID = 0, 1, 2
# The marks are the figures at the start of the current cell and of the current interval.
CELL, INTERVAL = 0, 1

AHEAD = 8
"""Claims by which each step of loading from memory runs ahead of the next."""

# Nothing here allocates, and counting references to the arrays would cost more than the sums.
kernel = compiler(_nrt=False)
helper = njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@kernel
def accumulate(ranking: Ranking, copies: Copies, in_use: Floats, pools: Floats) -> None:
    """Count a copy in all the periods it is seen in, and add up the pool of each age from 1."""
    used = load(in_use, 0, LANES)
    for claim in ranking.claims:
        longer = repeat(0.0, LANES)
        for h in range(min(claim.life, ranking.periods - claim.delay) - 1, -1, -1):
            at = (claim.row + h) * copies.width
            seen = load(copies.seen, at, LANES) + longer
            store(copies.seen, at, seen)
            longer = seen * used
            if h + 1 < claim.life:
                add(pools, (h + 1) * LANES, longer)


@kernel
def sweep(ranking: Ranking, copies: Copies, work: Work) -> None:
    """Fill in `work.reserves` in millionths, but for the cells that go to `work.set_aside`."""
    for age in range(ranking.longest):
        _begin(work, age, ranking.bounds[age])
        _walk(ranking, copies, work, age)
        _finish(work, age, ranking.bounds[age + 1])


@helper
def _begin(work: Work, age: int, at: int) -> None:
    settings, width, longest, delays = work.reserves.shape
    for position in range(0, work.totals.size, LANES):
        store(work.totals, position, repeat(0.0, LANES))
    for position in range(0, work.marks.size, LANES):
        store(work.marks, position, repeat(0.0, LANES))
    for lane in range(LANES):
        for setting in range(settings + 1):
            work.tops[setting, lane] = 0.0 if lane < width else np.inf
        for setting in range(settings):
            work.marks[setting, lane, 0, CELL, POSITION] = at
            work.marks[setting, lane, 0, INTERVAL, POSITION] = at
        if not age:
            # One unreported claim of each delay stands where the open claims do at other ages.
            for delay in range(delays):
                group = min(delay, len(work.totals) - 1)
                work.totals[group, PERIODS + 3 * longest + delay, lane] = 1.0


@helper
def _walk(ranking: Ranking, copies: Copies, work: Work, age: int) -> None:
    """Add the pool's claims to the totals, and end an interval wherever a book's is full."""
    claims, order, period, amount = ranking.claims, ranking.order, ranking.period, ranking.amount
    width, seen, totals = copies.width, copies.seen, work.totals
    end, waiting = ranking.bounds[age + 1], PERIODS + 3 * (ranking.longest - age)
    rank = repeat(0.0, LANES)
    for at in range(ranking.bounds[age], end):
        if age and at + 2 * AHEAD < end:
            prefetch(claims, _untied(order[at + 2 * AHEAD]))
            soon = claims[_untied(order[at + AHEAD])]
            prefetch(seen, (soon.row + age - 1) * width)
            prefetch(seen, (soon.row + age + 3) * width)
            prefetch(seen, (soon.row + soon.life) * width - 1)
            prefetch(period, soon.end - 1)
            prefetch(amount, soon.end - 1)
            prefetch(amount, soon.first + 1)

        claim = claims[_untied(order[at])]
        row, span = claim.row + age, min(claim.life, ranking.periods - claim.delay) - age
        group = min(claim.delay, len(totals) - 1) * totals.shape[1]
        if age:
            pooled = load(seen, (row - 1) * width, LANES)
            if order[at] >= 0:
                # Equal sums share the highest of their ranks.
                rank += pooled
                tied = at + 1
                while tied < end and order[tied] < 0:
                    rank += load(seen, (claims[_untied(order[tied])].row + age - 1) * width, LANES)
                    tied += 1
                if any_above(rank, load(work.tops, len(work.settings) * LANES, LANES)):
                    store(work.ranks, 0, rank)
                    _next_intervals(work, age, at)
            still_open = pooled - load(seen, row * width, LANES) if span else pooled
            add(totals, (group + waiting + claim.delay) * LANES, still_open)

        later = group + PERIODS
        for h in range(span):
            add(totals, (later + 3 * h + SEEN) * LANES, load(seen, (row + h) * width, LANES))
        if age + span == claim.life:
            closed = load(seen, (row + span - 1) * width, LANES)
            add(totals, (later + 3 * (span - 1) + CLOSED) * LANES, closed)
            add(totals, (group + ALL_CLOSED) * LANES, closed)
        for entry in range(claim.end - 1, claim.first - 1, -1):
            h = period[np.uint64(entry)] - claim.delay - age
            if h < 0:
                break
            if h < span:
                each = repeat(np.rint(amount[np.uint64(entry)] * MILLIONTHS), LANES)
                paid = each * load(seen, (row + h) * width, LANES)
                add(totals, (later + 3 * h + PAID) * LANES, paid)


@helper
def _untied(entry: int) -> np.uint32:
    return np.uint32(max(entry, ~entry))


@helper
def _next_intervals(work: Work, age: int, at: int) -> None:
    """Go to the interval (A.5) of `work.ranks`, for each book and setting where it is new."""
    for lane in range(LANES):
        if work.ranks[lane] <= work.tops[-1, lane]:
            continue
        rank, pool, least = int(work.ranks[lane]), int(work.pools[age, lane]), np.inf
        for setting in range(len(work.settings)):
            if rank > work.tops[setting, lane]:
                _end_interval(work, age, setting, lane, at)
                quantiles = work.settings[setting, 0]
                interval = (quantiles * rank + pool - 1) // pool
                work.tops[setting, lane] = interval * pool // quantiles
            least = min(least, work.tops[setting, lane])
        work.tops[-1, lane] = least


@helper
def _finish(work: Work, age: int, at: int) -> None:
    settings, width, _, _ = work.reserves.shape
    for setting in range(settings):
        for lane in range(width):
            _end_interval(work, age, setting, lane, at)
            for group in range(work.settings[setting, 1]):
                _end_cell(work, age, setting, lane, group)


@helper
def _end_interval(work: Work, age: int, setting: int, lane: int, at: int) -> None:
    """The interval starts a cell if both it and the cell before have a closed claim (B.5)."""
    _, _, longest, delays = work.reserves.shape
    totals, cap = work.totals, work.settings[setting, 1]
    waiting = PERIODS + 3 * (longest - age)
    for group in range(cap):
        cell = work.marks[setting, lane, group, CELL]
        interval = work.marks[setting, lane, group, INTERVAL]
        joined = range(group + 1, len(totals) if group == cap - 1 else 0)
        closed = totals[group, ALL_CLOSED, lane]
        for other in joined:
            closed += totals[other, ALL_CLOSED, lane]
        starts_cell = closed > interval[ALL_CLOSED] > cell[ALL_CLOSED]
        if starts_cell:
            _end_cell(work, age, setting, lane, group)
        figures = np.uint32(waiting + (delays if group == cap - 1 else group + 1))
        for figure in range(figures):
            if starts_cell:
                cell[figure] = interval[figure]
            interval[figure] = totals[group, figure, lane]
        for other in joined:
            for figure in range(figures):
                interval[figure] += totals[other, figure, lane]
        interval[POSITION] = at


@helper
def _end_cell(work: Work, age: int, setting: int, lane: int, group: int) -> None:
    """Reserve the open claims of the cell between the two marks (A.34), (A.36)."""
    _, _, longest, delays = work.reserves.shape
    start = work.marks[setting, lane, group, CELL]
    end = work.marks[setting, lane, group, INTERVAL]
    waiting = PERIODS + 3 * (longest - age)
    last = delays if group == work.settings[setting, 1] - 1 else group + 1
    reserve, surviving = 0.0, 1.0
    for h in range(longest - age):
        at = PERIODS + 3 * h
        seen = end[at + SEEN] - start[at + SEEN]
        if not seen:
            break
        still_open = seen - (end[at + CLOSED] - start[at + CLOSED])
        if still_open and age + h + 1 == work.periods:
            cell = work.set_aside[work.used[0]]
            cell.setting, cell.lane, cell.age, cell.delays = setting, lane, age, last
            cell.start, cell.end = start[POSITION], end[POSITION]
            work.used[0] += 1
            return
        share = 1 / seen
        reserve += surviving * share * (end[at + PAID] - start[at + PAID])
        surviving *= still_open * share  # (A.14), (A.15)
    for delay in range(group, last):
        claims = end[waiting + delay] - start[waiting + delay]
        work.reserves[setting, lane, age, delay] += claims * reserve


@kernel
def tabulate(
    ranking: Ranking, copies: Copies, cells: NDArray[Any], counts: Floats, sums: Floats, own: Floats
) -> None:
    """As `kernels.tabulate`, for cells set aside. `own` takes their open claims, by delay."""
    for table, cell in enumerate(cells):
        for at in range(cell.start, cell.end):
            claim = ranking.claims[_untied(ranking.order[at])]
            if claim.delay >= cell.delays:
                continue
            longer, span = 0.0, min(claim.life, ranking.periods - claim.delay) - cell.age
            for row in range(span - 1, -2 if cell.age else -1, -1):
                seen = float(copies.seen[(claim.row + cell.age + row) * copies.width + cell.lane])
                here, longer = seen - longer, seen
                if row < 0:
                    own[table, claim.delay] += here
                elif here:
                    state = kernels.CLOSED if cell.age + row + 1 == claim.life else kernels.OPEN
                    counts[table, state, row] += here
                    for entry in range(claim.first, claim.end):
                        h = ranking.period[entry] - claim.delay - cell.age
                        if 0 <= h <= row:
                            paid = np.rint(ranking.amount[entry] * MILLIONTHS)
                            sums[table, state, row, h] += here * paid
