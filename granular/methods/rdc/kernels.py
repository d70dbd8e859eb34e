"""RDC's inner loops. Equation numbers are those of Rosenlund (2012).

They take any number of copies of each claim, so a book and a bootstrap replicate share them.
Money is counted in millionths, in which sums do not depend on the order of their terms.
"""

import numpy as np
from numba import njit

from granular.arrays import MILLIONTHS, Bools, Floats, Ints

CLOSED, OPEN = 0, 1
CANCELLED = 1e-9
"""A sum this small beside its terms is zero but for rounding."""

kernel = njit(cache=True, nogil=True, error_model="numpy")


@kernel
def observe(
    drawn: Ints, origins: Ints, delay: Ints, life: Ints, periods: int
) -> tuple[Ints, Ints, Floats]:
    """What is known now if claim `drawn[j]` occurred in `origins[j]`. See `Sample`."""
    copies = np.zeros((len(life) + 1, 2), np.int32)
    reports = np.zeros((periods, periods), np.float64)
    for j in range(len(drawn)):
        claim = drawn[j]
        age = periods - origins[j] - delay[claim]
        if age > 0:
            reports[origins[j], delay[claim]] += 1
            copies[claim, CLOSED if life[claim] <= age else OPEN] += 1
    for claim in range(len(life)):
        copies[claim + 1, OPEN] += copies[claim, OPEN]
    open_ages = np.zeros(copies[len(life), OPEN], np.int32)
    for j in range(len(drawn)):
        claim = drawn[j]
        age = periods - origins[j] - delay[claim]
        if 0 < age < life[claim]:
            copies[claim, OPEN] -= 1
            open_ages[copies[claim, OPEN]] = age
    return copies, open_ages, reports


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
    ranked: Ints,
    ends_tie: Bools,
    group: Ints,
    copies: Ints,
    open_ages: Ints,
    quantiles: int,
    groups: int,
) -> tuple[Ints, Ints, Ints]:
    """Each ranked claim's cell (A.5), or -1 if no claim needs that cell's reserve.

    Also the number of closed claims by cell, and each ranked claim's open copies of this age.
    """
    cell = np.zeros(len(ranked), np.int32)
    state = np.zeros((len(ranked), 2), np.int32)
    pool = 0
    for at in range(len(ranked)):
        claim = ranked[at]
        weight = state[at, CLOSED] = copies[claim, CLOSED]
        for copy in range(copies[claim, OPEN], copies[claim + 1, OPEN]):
            weight += open_ages[copy] >= age
            state[at, OPEN] += open_ages[copy] == age
        cell[at] = weight
        pool += weight

    closed = np.zeros(quantiles * groups, np.int64)
    waiting = np.zeros(quantiles * groups, np.int64)
    interval, at_most = quantiles - 1, pool
    below = pool
    for at in range(len(ranked) - 1, -1, -1):
        if ends_tie[at]:
            at_most = below
        while interval > 0 and quantiles * at_most <= interval * pool:
            interval -= 1
        weight = cell[at]
        below -= weight
        own = group[at] * quantiles + interval
        closed[own] += state[at, CLOSED]
        waiting[own] += state[at, OPEN]
        cell[at] = own if weight else -1

    merged = np.zeros(quantiles * groups, np.int32)  # (B.5)
    for first in range(0, quantiles * groups, quantiles):
        target = first
        for own in range(first + quantiles - 1, first - 1, -1):
            if closed[own]:
                target = own
        for own in range(first, first + quantiles):
            if closed[own]:
                target = own
            merged[own] = target
            if target != own:
                waiting[target] += waiting[own]
                waiting[own] = 0
    for at in range(len(ranked)):
        if cell[at] >= 0:
            own = merged[cell[at]]
            cell[at] = own if age == 0 or waiting[own] else -1
    return cell, closed, state[:, OPEN]


@kernel
def expected_payments(
    age: int,
    ranked: Ints,
    group: Ints,
    cell: Ints,
    life: Ints,
    reported: Ints,
    offsets: Ints,
    period: Ints,
    amount: Floats,
    copies: Ints,
    open_ages: Ints,
    periods: int,
    groups: int,
    flows: Floats,
) -> None:
    """Fill `flows` with a claim's expected payments, by cell and future period.

    In rank order a delay group meets its cells one after the other, so it needs one table only.
    Lives and payment periods are counted from `age`, and from 0.
    """
    span = flows.shape[1]
    counts = np.zeros((groups, 2, span + 1), np.float64)  # (A.13), (A.17)
    sums = np.zeros((groups, 2, span + 1, span), np.float64)  # (A.16), (A.18)
    work = np.zeros((4, span + 1), np.float64)
    current = np.zeros(groups, np.int64)  # The cell in hand, plus 1.
    for at in range(len(ranked) + groups):
        if at < len(ranked):
            own, w = np.int64(cell[at]), np.int64(group[at])
            if own < 0:
                continue
        else:
            own, w = np.int64(-1), np.int64(at - len(ranked))
        if current[w] != own + 1:
            if current[w]:
                _settle(counts[w], sums[w], periods - age - 1, work, flows[current[w] - 1])
            current[w] = own + 1
        if own < 0:
            continue
        claim = ranked[at]
        now = reported[claim] + age
        first, last = offsets[claim], offsets[claim + 1] - 1
        weight = copies[claim, CLOSED]
        if weight:
            row = life[claim] - age - 1
            counts[w, CLOSED, row] += weight
            entry = last
            while entry >= first and period[entry] >= now:
                paid = weight * np.rint(amount[entry] * MILLIONTHS)
                sums[w, CLOSED, row, np.uint64(period[entry] - now)] += paid
                entry -= 1
        for copy in range(copies[claim, OPEN], copies[claim + 1, OPEN]):
            row = open_ages[copy] - age - 1
            if row >= 0:
                counts[w, OPEN, row] += 1
                for entry in range(first, last + 1):
                    if 0 <= period[entry] - now <= row:
                        paid = np.rint(amount[entry] * MILLIONTHS)
                        sums[w, OPEN, row, np.uint64(period[entry] - now)] += paid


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
