"""RDC's inner loops. Equation numbers are those of Rosenlund (2012).

Money is counted in millionths, in which sums do not depend on the order of their terms.
"""

import numpy as np

from granular.core.arrays import MILLIONTHS, Floats, Ints
from granular.core.compiling import kernel

CLOSED, OPEN = 0, 1
CANCELLED = 1e-9
"""A sum this small beside its terms is zero but for rounding."""


def paid_before(age: int, pool: Ints, *entries: Ints | Floats) -> Floats:
    """H(t) of each claim in the pool, from `Lives.entries`."""
    paid = np.zeros(len(pool))
    _paid_before(age, pool, *entries, paid)
    return paid


@kernel
def _paid_before(
    age: int, pool: Ints, reported: Ints, offsets: Ints, period: Ints, amount: Floats, paid: Floats
) -> None:
    for at in range(len(pool)):
        claim = pool[at]
        for entry in range(offsets[claim], offsets[claim + 1]):
            if period[entry] - reported[claim] >= age:
                break
            paid[at] += np.rint(amount[entry] * MILLIONTHS)


@kernel
def tabulate(
    age: int,
    pool: Ints,
    starts: Ints,
    cell: Ints,
    table_of: Ints,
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
    for run in range(1, len(starts) - 1):
        row, state = divmod(run - 1, 2)
        for at in range(starts[run], starts[run + 1]):
            claim, table = pool[at], table_of[cell[at]]
            if not 0 <= table < len(counts):
                continue
            counts[table, state, row] += 1
            for entry in range(offsets[claim + 1] - 1, offsets[claim] - 1, -1):
                h = period[entry] - reported[claim] - age
                if h < 0:
                    break
                if h <= row:
                    sums[table, state, row, h] += np.rint(amount[entry] * MILLIONTHS)


def settle(counts: Floats, sums: Floats, horizon: int, flows: Floats) -> None:
    """Fill `flows` with a claim's expected payments, by table and future period."""
    work = np.zeros((4, counts.shape[2]))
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
