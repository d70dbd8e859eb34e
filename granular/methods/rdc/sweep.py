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
from numpy.typing import NDArray

from granular.core.arrays import MILLIONTHS, Floats
from granular.core.compiling import helper, kernel
from granular.methods.rdc.kernels import CLOSED, OPEN
from granular.methods.rdc.ranking import LANES, Copies, Ranking
from granular.methods.rdc.simd import add, any_above, load, prefetch, times
from granular.methods.rdc.workspace import Totals, Work

AHEAD = 8
"""Claims by which each step of loading from memory runs ahead of the next."""


@kernel
def sweep(
    ranking: Ranking, copies: Copies, totals: Totals, work: Work, age: int, start: int, end: int
) -> None:
    """Add `order[start:end]` to the totals, and end an interval wherever a book's is full.

    At the pool's end, `work.reserves` has the age's reserves but for those of `work.set_aside`.
    """
    claims, order, period, amount = ranking.claims, ranking.order, ranking.period, ranking.amount
    width, seen, last = copies.width, copies.seen, ranking.bounds[age + 1]
    for at in range(start, end):
        if at + 2 * AHEAD < end:
            prefetch(claims, _untied(order[at + 2 * AHEAD]))
            soon = claims[_untied(order[at + AHEAD])]
            for h in range(age - 1, soon.life):
                prefetch(seen, (soon.row + h) * width)
            prefetch(period, soon.end - 1)
            prefetch(amount, soon.end - 1)
            prefetch(amount, soon.first + 1)

        claim = claims[_untied(order[at])]
        row, span = claim.row + age, min(claim.life, work.periods - claim.delay) - age
        if age:
            pooled = load(seen, (row - 1) * width, LANES)
            if order[at] >= 0:
                # Equal sums share the highest of their ranks.
                add(totals.rank, 0, pooled)
                tied = at + 1
                while tied < end and order[tied] < 0:
                    before = claims[_untied(order[tied])].row + age - 1
                    add(totals.rank, 0, load(seen, before * width, LANES))
                    tied += 1
                least = load(work.tops, len(work.settings) * LANES, LANES)
                if any_above(load(totals.rank, 0, LANES), least):
                    _next_intervals(totals, work, age, at, last)
            still_open = pooled - load(seen, row * width, LANES) if span else pooled
            add(totals.waiting, claim.delay * LANES, still_open)

        later = min(claim.delay, len(totals.paid) - 1) * ranking.longest
        for h in range(span):
            state = CLOSED if age + h + 1 == claim.life else OPEN
            here = load(seen, (row + h) * width, LANES)
            add(totals.claims, ((later + h) * 2 + state) * LANES, here)
        for entry in range(claim.end - 1, claim.first - 1, -1):
            h = period[np.uint64(entry)] - claim.delay - age
            if h < 0:
                break
            if h < span:
                each = np.rint(amount[np.uint64(entry)] * MILLIONTHS)
                paid = times(each, load(seen, (row + h) * width, LANES))
                add(totals.paid, (later + h) * LANES, paid)
    _next_intervals(totals, work, age, end, last)


@helper
def _untied(entry: int) -> np.uint32:
    return np.uint32(entry ^ (entry >> 31))


@helper
def _next_intervals(totals: Totals, work: Work, age: int, at: int, end: int) -> None:
    """Go to the interval (A.5) of `totals.rank`, for each book and setting where it is new."""
    settings, width, _ = work.cells.shape
    for lane in range(width):
        rank, pool = totals.rank[lane], work.pool[lane]
        if rank <= work.tops[settings, lane] and at < end:
            continue
        least = pool
        for setting in range(settings):
            if rank > work.tops[setting, lane] or at == end:
                _end_interval(totals, work, age, setting, lane, at, at == end)
                quantiles = work.settings[setting, 0]
                interval = (quantiles * rank + pool - 1) // max(pool, 1)
                work.tops[setting, lane] = interval * pool // quantiles
            least = min(least, np.int64(work.tops[setting, lane]))
        work.tops[settings, lane] = least


@helper
def _end_interval(
    totals: Totals, work: Work, age: int, setting: int, lane: int, at: int, is_last: bool
) -> None:
    """The interval starts a cell if both it and the cell before have a closed claim (B.5)."""
    groups, longest, _ = totals.paid.shape
    cap = work.settings[setting, 1]
    for group in range(cap):
        cell, joined, delays = work.cells[setting, lane, group], group + 1, group + 1
        if group == cap - 1:
            joined, delays = groups, min(len(totals.waiting), work.periods - age + 1)
        has_closed = False
        for own in range(group, joined):
            for h in range(longest - age):
                mark = work.marks[setting, lane, own, h]
                has_closed |= totals.claims[own, h, CLOSED, lane] != mark.closed
                if has_closed or totals.claims[own, h, OPEN, lane] == mark.open:
                    break
        if has_closed and cell.has_closed:
            _end_cell(work, age, setting, lane, group, delays)
        cell.end, cell.has_closed = at, cell.has_closed or has_closed
        for own in range(group, joined):
            for h in range(longest - age):
                mark, sums = work.marks[setting, lane, own, h], work.marks[setting, lane, group, h]
                closed = totals.claims[own, h, CLOSED, lane] - mark.closed
                still_open = totals.claims[own, h, OPEN, lane] - mark.open
                sums.cell_closed += closed
                sums.cell_open += still_open
                sums.cell_paid += totals.paid[own, h, lane] - mark.paid
                mark.closed += closed
                mark.open += still_open
                mark.paid = totals.paid[own, h, lane]
                if not still_open:
                    break
        for delay in range(group, delays):
            work.waiting[setting, lane, delay].end = totals.waiting[delay, lane]
        if is_last:
            _end_cell(work, age, setting, lane, group, delays)


@helper
def _end_cell(work: Work, age: int, setting: int, lane: int, group: int, delays: int) -> None:
    """Reserve the cell's open claims (A.34), (A.36), and leave it empty."""
    cell, reserve, surviving = work.cells[setting, lane, group], 0.0, 1.0
    for h in range(work.marks.shape[3] - age):
        sums = work.marks[setting, lane, group, h]
        still_open, seen = sums.cell_open, sums.cell_open + sums.cell_closed
        if not seen:
            break
        share = 1 / seen
        reserve += surviving * share * sums.cell_paid
        surviving *= still_open * share  # (A.14), (A.15)
        sums.cell_open, sums.cell_closed, sums.cell_paid = 0, 0, 0.0
        if still_open and age + h + 1 == work.periods:
            aside, reserve = work.set_aside[work.used[0]], 0.0
            aside.setting, aside.lane, aside.age, aside.delays = setting, lane, age, delays
            aside.start, aside.end = cell.start, cell.end
            work.used[0] += 1
    for delay in range(group, delays):
        waiting = work.waiting[setting, lane, delay]
        work.reserves[setting, lane, age, delay] += (waiting.end - waiting.start) * reserve
        waiting.start = waiting.end
    cell.start = cell.end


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
                    state = CLOSED if cell.age + row + 1 == claim.life else OPEN
                    counts[table, state, row] += here
                    for entry in range(claim.first, claim.end):
                        h = ranking.period[entry] - claim.delay - cell.age
                        if 0 <= h <= row:
                            paid = np.rint(ranking.amount[entry] * MILLIONTHS)
                            sums[table, state, row, h] += here * paid
