"""The inner loops of `resampled`. Each book is one lane of a vector.

The recursion (A.19) to (A.28) shares open claims out among longer lives in proportion to their
Kaplan-Meier chances. That keeps each period's total, and leaves every life with the same ratio of
count to chance. A cell's expected payment in a period is therefore

    the chance of living to it * what the cell's claims paid in it / the claims seen in it,

which needs three sums for each period. The exception is a cell with an open claim as old as the
book: that claim is at risk but is not shared out, so such a cell goes through the recursion.
"""

import numpy as np
from numba import njit

from granular.arrays import MILLIONTHS, Floats, Ints
from granular.methods.rdc import kernels
from granular.methods.rdc.lanes import add, any_above, load, prefetch, repeat, store
from granular.methods.rdc.resampled import LANES, Copies, Ranking, Work

# A delay group's figures are running totals along the order, so a cell's are a difference. After
# these two come three for each later period, and last the open claims of this age by delay.
POSITION, ALL_CLOSED, PERIODS = 0, 1, 2
SEEN, CLOSED, PAID = 0, 1, 2
# The marks are the figures at the start of the current cell and of the current interval.
CELL, INTERVAL = 0, 1

AHEAD = 8
"""Claims by which each step of loading from memory runs ahead of the next."""

# Nothing here allocates, and counting references to the arrays would cost more than the sums.
kernel = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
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
def sweep(ranking: Ranking, copies: Copies, settings: Ints, work: Work) -> None:
    """Fill in `work.reserves`."""
    for age in range(ranking.longest):
        _begin(ranking, copies, settings, work, age)
        _walk(ranking, copies, settings, work, age)
        for setting in range(len(settings)):
            for lane in range(copies.width):
                end = ranking.bounds[age + 1]
                _end_interval(ranking, copies, settings, work, age, setting, lane, end)
                for group in range(settings[setting, 1]):
                    _end_cell(ranking, copies, settings, work, age, setting, lane, group)


@helper
def _begin(ranking: Ranking, copies: Copies, settings: Ints, work: Work, age: int) -> None:
    work.totals.fill(0.0)
    work.marks.fill(0.0)
    work.tops.fill(np.inf)
    for lane in range(copies.width):
        for setting in range(len(settings)):
            for group in range(settings[setting, 1]):
                for mark in (CELL, INTERVAL):
                    work.marks[setting, lane, group, mark, POSITION] = ranking.bounds[age]
            if age:
                work.tops[setting, lane] = work.tops[-1, lane] = 0.0
        if not age:
            # One unreported claim of each delay stands where the open claims do at other ages.
            for delay in range(ranking.delays):
                group = min(delay, len(work.totals) - 1)
                work.totals[group, PERIODS + 3 * ranking.longest + delay, lane] = 1.0


@helper
def _walk(ranking: Ranking, copies: Copies, settings: Ints, work: Work, age: int) -> None:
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
                if any_above(rank, load(work.tops, len(settings) * LANES, LANES)):
                    store(work.ranks, 0, rank)
                    _next_intervals(ranking, copies, settings, work, age, at)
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
def _next_intervals(
    ranking: Ranking, copies: Copies, settings: Ints, work: Work, age: int, at: int
) -> None:
    """Go to the interval (A.5) of `work.ranks`, for each book and setting where it is new."""
    for lane in range(copies.width):
        if work.ranks[lane] <= work.tops[-1, lane]:
            continue
        rank, pool, least = int(work.ranks[lane]), int(work.pools[age, lane]), np.inf
        for setting in range(len(settings)):
            if rank > work.tops[setting, lane]:
                _end_interval(ranking, copies, settings, work, age, setting, lane, at)
                quantiles = settings[setting, 0]
                interval = (quantiles * rank + pool - 1) // pool
                work.tops[setting, lane] = interval * pool // quantiles
            least = min(least, work.tops[setting, lane])
        work.tops[-1, lane] = least


@helper
def _end_interval(
    ranking: Ranking,
    copies: Copies,
    settings: Ints,
    work: Work,
    age: int,
    setting: int,
    lane: int,
    at: int,
) -> None:
    """The interval starts a cell if both it and the cell before have a closed claim (B.5)."""
    totals, cap = work.totals, settings[setting, 1]
    figures = PERIODS + 3 * (ranking.longest - age) + min(ranking.delays, ranking.periods - age + 1)
    for group in range(cap):
        marks = work.marks[setting, lane, group]
        cell, interval = marks[CELL], marks[INTERVAL]
        joined = range(group + 1, len(totals) if group == cap - 1 else 0)
        closed = totals[group, ALL_CLOSED, lane]
        for other in joined:
            closed += totals[other, ALL_CLOSED, lane]
        if closed > interval[ALL_CLOSED] > cell[ALL_CLOSED]:
            _end_cell(ranking, copies, settings, work, age, setting, lane, group)
            for figure in range(figures):
                cell[figure] = interval[figure]
        for figure in range(figures):
            interval[figure] = totals[group, figure, lane]
        for other in joined:
            for figure in range(figures):
                interval[figure] += totals[other, figure, lane]
        interval[POSITION] = at


@helper
def _end_cell(
    ranking: Ranking,
    copies: Copies,
    settings: Ints,
    work: Work,
    age: int,
    setting: int,
    lane: int,
    group: int,
) -> None:
    """Reserve the open claims of the cell between the two marks (A.34), (A.36)."""
    marks, span = work.marks[setting, lane, group], ranking.longest - age
    start, end, waiting = marks[CELL], marks[INTERVAL], PERIODS + 3 * span
    last = ranking.delays if group == settings[setting, 1] - 1 else group + 1
    delays = range(group, min(last, ranking.periods - age + 1))
    claims = 0.0
    for delay in delays:
        claims += end[waiting + delay] - start[waiting + delay]
    if not claims:
        return
    reserve, surviving = 0.0, 1.0
    for h in range(span):
        at = PERIODS + 3 * h
        seen = end[at + SEEN] - start[at + SEEN]
        if not seen:
            break
        still_open = seen - (end[at + CLOSED] - start[at + CLOSED])
        reserve += surviving / seen * (end[at + PAID] - start[at + PAID]) / MILLIONTHS
        surviving *= still_open / seen  # (A.14), (A.15)
        if still_open and age + h + 1 == ranking.periods:
            members = ranking.order[int(start[POSITION]) : int(end[POSITION])]
            reserve = _by_recursion(ranking, copies, work, age, lane, members, last)
    for delay in delays:
        claims = end[waiting + delay] - start[waiting + delay]
        work.reserves[setting, lane, age, delay] += claims * reserve


@helper
def _by_recursion(
    ranking: Ranking, copies: Copies, work: Work, age: int, lane: int, members: Ints, delays: int
) -> float:
    """The reserve of a claim in the cell of those `members` whose delay is below `delays`."""
    for member in members:
        claim = ranking.claims[_untied(member)]
        if claim.delay >= delays:
            continue
        longer = 0.0
        for row in range(min(claim.life, ranking.periods - claim.delay) - age - 1, -1, -1):
            seen = float(copies.seen[(claim.row + age + row) * copies.width + lane])
            if seen > longer:
                state = kernels.CLOSED if age + row + 1 == claim.life else kernels.OPEN
                work.counts[state, row] += seen - longer
                for entry in range(claim.first, claim.end):
                    h = ranking.period[entry] - claim.delay - age
                    if 0 <= h <= row:
                        paid = np.rint(ranking.amount[entry] * MILLIONTHS)
                        work.sums[state, row, h] += (seen - longer) * paid
            longer = seen
    kernels.settle_cell(work.counts, work.sums, ranking.periods - age - 1, work.scratch, work.flows)
    reserve = 0.0
    for h in range(ranking.periods - age):
        reserve += work.flows[h]
    return reserve
