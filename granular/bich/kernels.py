"""BICH's inner loops.

Each block of each replicate has its own random stream, so any loop order gives the same draws.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from granular.core.arrays import MILLIONTHS, Floats, Ints
from granular.core.compiling import compiler
from granular.methods.rdc.simd import load, repeat, store

Words = NDArray[np.uint64]

LANES = 8
"""Developments summed at a time. They fill a cache line."""
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
LOW = np.uint64(0xFFFFFFFF)

kernel = compiler()


@kernel
def _mix(word: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood 2014)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def _uniform(seed: np.uint64, size: int, out: Ints) -> None:
    """Fill `out` with numbers below `size`, each exactly as likely (Lemire 2019)."""
    bound = np.uint64(size)
    unfair = (LOW + np.uint64(1)) % bound
    # The first loop has no branch, so it becomes vector instructions. Rejections are rare.
    rejected = 0
    for at in range(len(out)):
        product = (_mix(seed + np.uint64(at) * GOLDEN) & LOW) * bound
        fair = (product & LOW) >= unfair
        out[at] = np.int32(product >> np.uint64(32)) if fair else np.int32(-1)
        rejected += not fair
    if rejected:
        state = seed + np.uint64(len(out)) * GOLDEN
        for at in range(len(out)):
            while out[at] < 0:
                product = (_mix(state) & LOW) * bound
                state += GOLDEN
                if (product & LOW) >= unfair:
                    out[at] = np.int32(product >> np.uint64(32))


@kernel
def pick(edges: Ints, counts: Ints, seeds: Words, claims: Ints, origins: Ints) -> None:
    """Fill in the claim and the origin of each draw of one replicate."""
    at = 0
    for block in range(len(seeds)):
        _uniform(
            seeds[block], edges[block + 1] - edges[block], claims[at : at + counts[block].sum()]
        )
        for origin in range(counts.shape[1]):
            for _ in range(counts[block, origin]):
                claims[at] += edges[block]
                origins[at] = origin
                at += 1


@kernel
def add_up(
    edges: Ints,
    counts: Ints,
    seeds: Words,
    offsets: Ints,
    period: Ints,
    amount: Floats,
    picks: Ints,
    squares: Floats,
) -> None:
    """Add the drawn millionths to `squares` (3.6), whose last column takes all later ones.

    A block is laid out densely once, and stays in the cache for all replicates of the batch.
    """
    tail, largest = squares.shape[2] - 1, 0
    for block in range(len(edges) - 1):
        largest = max(largest, edges[block + 1] - edges[block])
    # A row that begins with a cache line takes one load, not two.
    room = np.empty(((tail // LANES + 1) * largest + 1) * LANES)
    dense, sums = room[-np.int64(room.ctypes.data) % 64 // 8 :], np.empty(LANES)
    for block in range(len(edges) - 1):
        start, size = edges[block], edges[block + 1] - edges[block]
        first, last = tail, 0
        for entry in range(offsets[start], offsets[start + size]):
            first, last = min(first, period[entry]), max(last, min(period[entry], tail))
        if first > last:
            continue
        strips = (last - first) // LANES + 1
        for row in range(strips * size):
            store(dense, row * LANES, repeat(0.0, LANES))
        for claim in range(size):
            for entry in range(offsets[start + claim], offsets[start + claim + 1]):
                column = min(period[entry], tail) - first
                at = (column // LANES * size + claim) * LANES + column % LANES
                dense[np.uint64(at)] += np.rint(amount[entry] * MILLIONTHS)
        for replicate in range(len(seeds)):
            _uniform(seeds[replicate, block], size, picks[: counts[replicate, block].sum()])
            for strip in range(strips):
                column, end = first + strip * LANES, 0
                for origin in range(counts.shape[2]):
                    begin, end = end, end + counts[replicate, block, origin]
                    if begin < end:
                        store(sums, 0, _sum_rows(dense, strip * size, picks, begin, end))
                        for lane in range(min(LANES, tail + 1 - column)):
                            squares[replicate, origin, column + lane] += sums[lane]


@njit(inline="always")
def _sum_rows(dense: Floats, first: int, picks: Ints, begin: int, end: int) -> Any:
    # With two sums, an addition need not wait for the one before.
    even = odd = repeat(0.0, LANES)
    for at in range(begin, end - 1, 2):
        even += load(dense, (first + picks[np.uint64(at)]) * LANES, LANES)
        odd += load(dense, (first + picks[np.uint64(at + 1)]) * LANES, LANES)
    if (end - begin) % 2:
        even += load(dense, (first + picks[end - 1]) * LANES, LANES)
    return even + odd


@kernel
def tally(
    edges: Ints,
    counts: Ints,
    seeds: Words,
    claims: NDArray[Any],
    picks: Ints,
    width: int,
    seen: Ints,
) -> None:
    """Count the draws into RDC's `Copies`, by claim, periods seen and replicate."""
    periods = counts.shape[2]
    for block in range(len(edges) - 1):
        own = claims[edges[block] : edges[block + 1]]
        ages = periods - own[0].delay
        for replicate in range(len(seeds)):
            _uniform(seeds[replicate, block], len(own), picks[: counts[replicate, block].sum()])
            end = 0
            for origin in range(ages):
                begin, end = end, end + counts[replicate, block, origin]
                for at in range(begin, end):
                    claim = own[np.uint32(picks[np.uint64(at)])]
                    row = claim.row + min(claim.life, ages - origin) - 1
                    seen[np.uint64(row * width + replicate)] += 1
