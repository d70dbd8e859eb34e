"""RDC's inner loops. Equation numbers are those of Rosenlund (2012).

They take any number of copies of each claim, so a book and a bootstrap replicate share them.
Money is counted in millionths, in which sums do not depend on the order of their terms.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from granular.arrays import MILLIONTHS, Floats, Ints

OPEN, CLOSED = 0, 1
CANCELLED = 1e-9
"""A sum this small beside its terms is zero but for rounding."""
AHEAD = 12
"""Entries by which loads from memory run ahead of their use."""

unsigned = np.uint64
"""Spares an index numba's check for a negative one."""

kernel = njit(cache=True, nogil=True, error_model="numpy")


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask the processor to start loading `array[index]`. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [pointer], shape)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        builder.call(prefetch, [address, word(0), word(3), word(1)])

    return types.void(array, types.intp), emit


@kernel
def observe(
    drawn: Ints, origins: Ints, delay: Ints, life: Ints, periods: int
) -> tuple[Ints, Ints, Ints, Floats]:
    """What is known now if claim `drawn[j]` occurred in `origins[j]`. See `Sample`."""
    closed = np.zeros(len(life), np.int32)
    starts = np.zeros(2 * periods + 3, np.int64)
    reports = np.zeros((periods, periods), np.float64)
    for j in range(len(drawn)):
        claim = unsigned(drawn[j])
        age = periods - origins[j] - delay[claim]
        if age > 0:
            reports[origins[j], delay[claim]] += 1
            if life[claim] > age:
                starts[2 * age + OPEN] += 1
            else:
                starts[2 * life[claim] + CLOSED] += closed[claim] == 0
                closed[claim] += 1
    for run in range(1, len(starts)):
        starts[run] += starts[run - 1]
    claims, copies = np.zeros(starts[-1], np.int32), np.zeros(starts[-1], np.int32)
    for j in range(len(drawn)):
        age = periods - origins[j] - delay[unsigned(drawn[j])]
        if 0 < age < life[unsigned(drawn[j])]:
            at = starts[2 * age + OPEN] = starts[2 * age + OPEN] - 1
            claims[at], copies[at] = drawn[j], 1
    for k in range(len(life)):
        if closed[k]:
            at = starts[2 * life[k] + CLOSED] = starts[2 * life[k] + CLOSED] - 1
            claims[at], copies[at] = k, closed[k]
    return claims, copies, starts, reports


@kernel
def paid_before(
    age: int, pool: Ints, reported: Ints, offsets: Ints, period: Ints, amount: Floats
) -> Floats:
    """H(t) of each claim in the pool."""
    paid = np.zeros(len(pool), np.float64)
    for at in range(len(pool)):
        claim = pool[at]
        for entry in range(offsets[claim], offsets[claim + 1]):
            if period[entry] - reported[claim] >= age:
                break
            paid[at] += np.rint(amount[entry] * MILLIONTHS)
    return paid


@kernel
def assign_cells(
    age: int,
    place: Ints,
    rank: Ints,
    delay: Ints,
    claims: Ints,
    copies: Ints,
    starts: Ints,
    quantiles: int,
    groups: int,
    interval: Ints,
    cell: Ints,
    closed: Ints,
) -> None:
    """Fill in the `cell` (A.5) of each entry in the pool, and the `closed` claims of each cell.

    `interval` has a zero for each rank. It takes a histogram, which a running sum then replaces.
    """
    pool = 0
    for run in range(2 * age, len(starts) - 1):
        if run != 2 * age + CLOSED:
            for at in range(unsigned(starts[run]), unsigned(starts[run + 1])):
                cell[at] = rank[unsigned(place[unsigned(claims[at])])]
            # Short loops keep more loads from memory in flight.
            for at in range(unsigned(starts[run]), unsigned(starts[run + 1])):
                interval[unsigned(cell[at])] += copies[at]
                pool += copies[at]
    at_most, q, top = 0, 0, pool // quantiles
    for level in range(len(interval)):
        at_most += interval[level]
        while at_most > top:
            q += 1
            top = (q + 1) * pool // quantiles
        interval[level] = q
    for run in range(2 * age, len(starts) - 1):
        if run != 2 * age + CLOSED:
            for at in range(unsigned(starts[run]), unsigned(starts[run + 1])):
                cell[at] = interval[unsigned(cell[at])]
            if groups > 1:
                for at in range(unsigned(starts[run]), unsigned(starts[run + 1])):
                    cell[at] += min(delay[unsigned(claims[at])], groups - 1) * quantiles
            if run % 2 == CLOSED:
                for at in range(unsigned(starts[run]), unsigned(starts[run + 1])):
                    closed[unsigned(cell[at])] += copies[at]


@kernel
def merge_cells(closed: Ints, quantiles: int, merged: Ints) -> None:
    """Fill in the cell that each one joins (B.5)."""
    for first in range(0, len(closed), quantiles):
        target = first
        for own in range(first + quantiles - 1, first - 1, -1):
            if closed[own]:
                target = own
        for own in range(first, first + quantiles):
            if closed[own]:
                target = own
            merged[own] = target


@kernel
def tabulate(
    age: int,
    cell: Ints,
    table_of: Ints,
    claims: Ints,
    copies: Ints,
    starts: Ints,
    reported: Ints,
    offsets: Ints,
    period: Ints,
    amount: Floats,
    counts: Floats,
    sums: Floats,
) -> None:
    """Add to the counts (A.13), (A.17) and sums (A.16), (A.18) of the cells that have a table.

    Rows are lives of closed claims and ages of open ones. They and the payment periods are counted
    from `age`, and from 0.
    """
    for run in range(2 * age + 2, len(starts) - 1):
        state, row = unsigned(run % 2), unsigned(run // 2 - age - 1)
        for at in range(unsigned(starts[run]), unsigned(starts[run + 1])):
            if at + unsigned(2 * AHEAD) < unsigned(len(claims)):
                later = claims[at + unsigned(2 * AHEAD)]
                _prefetch(offsets, later)
                _prefetch(reported, later)
                end = offsets[unsigned(claims[at + unsigned(AHEAD)] + 1)]
                _prefetch(period, end - 1)
                _prefetch(amount, end - 1)
                _prefetch(amount, end - 7)
            table = unsigned(table_of[unsigned(cell[at])])
            if table >= unsigned(len(counts)):
                continue
            claim, weight = np.int64(np.uint32(claims[at])), np.float64(copies[at])
            counts[table, state, row] += weight
            now = reported[claim] + age
            for entry in range(offsets[claim + 1] - 1, offsets[claim] - 1, -1):
                h = period[unsigned(entry)] - now
                if h < 0:
                    break
                if unsigned(h) <= row:
                    paid = weight * np.rint(amount[unsigned(entry)] * MILLIONTHS)
                    sums[table, state, row, unsigned(h)] += paid


@kernel
def settle(counts: Floats, sums: Floats, horizon: int, flows: Floats) -> None:
    """Fill `flows` with a claim's expected payments, by table and future period."""
    work = np.zeros((4, counts.shape[2]), np.float64)
    for table in range(len(flows)):
        _settle(counts[table], sums[table], horizon, work, flows[table])


@kernel
def _settle(counts: Floats, sums: Floats, horizon: int, work: Floats, flows: Floats) -> None:
    """One cell's expected payments. Leaves `counts` and `sums` zero for the next."""
    chance, scale, even, size = work[0], work[1], work[2], work[3]
    at_risk, last = 0.0, 0
    for row in range(counts.shape[1] - 1):
        here = counts[CLOSED, row] + counts[OPEN, row]
        if here:
            at_risk += here
            # No life between the longest seen and n has any chance, so the next stands for n.
            last = min(row + 1, horizon)
    surviving = 1.0
    for row in range(last):
        closing = counts[CLOSED, row] / at_risk if at_risk else 0.0  # (A.14)
        chance[row] = surviving * closing  # (A.15)
        surviving *= 1 - closing
        at_risk -= counts[CLOSED, row] + counts[OPEN, row]
    chance[last] = surviving

    longer = 0.0
    for r in range(last, -1, -1):
        if counts[OPEN, r] and longer:
            for h in range(r + 1):
                scale[h] = size[h] = 0.0
            for row in range(r + 1, last + 1):
                if chance[row] and counts[CLOSED, row]:
                    weight = chance[row] / counts[CLOSED, row]
                    for h in range(r + 1):
                        scale[h] += weight * sums[CLOSED, row, h]
                        size[h] += weight * abs(sums[CLOSED, row, h])
            for h in range(r + 1):
                defined = abs(scale[h]) > CANCELLED * size[h]
                even[h] = 0.0 if defined else sums[OPEN, r, h] / longer  # (A.26)
                scale[h] = sums[OPEN, r, h] / scale[h] if defined else 0.0  # (A.24)
            for row in range(r + 1, last + 1):
                share = chance[row]
                if share:
                    weight = share / counts[CLOSED, row] if counts[CLOSED, row] > 0 else 0.0
                    for h in range(r + 1):  # (A.23), (A.25)
                        known = sums[CLOSED, row, h]
                        sums[CLOSED, row, h] = known + weight * scale[h] * known + share * even[h]
                    counts[CLOSED, row] += share / longer * counts[OPEN, r]  # (A.19)
        longer += chance[r]
        if r < len(flows):
            expected = 0.0
            for row in range(r, last + 1):
                if counts[CLOSED, row]:  # (A.27), (A.28)
                    expected += chance[row] * sums[CLOSED, row, r] / counts[CLOSED, row]
                sums[CLOSED, row, r] = sums[OPEN, row, r] = 0.0
            flows[r] = expected / MILLIONTHS
    for row in range(last + 1):
        counts[CLOSED, row] = counts[OPEN, row] = 0.0
