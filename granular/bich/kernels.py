"""BICH's inner loops.

Each block of each replicate has its own random stream, so any loop order gives the same draws.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from granular.core.arrays import MILLIONTHS, Floats, Ints
from granular.core.compiling import helper, kernel
from granular.methods.rdc.ranking import LANES
from granular.methods.rdc.simd import TILE, add, load, store, transpose, zeros

Words = NDArray[np.uint64]

STRIP = 4
"""Developments summed at a time."""
LINE = 64
"""Tallies copied at a time. As bytes they fill a cache line."""
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
LOW = np.uint64(0xFFFFFFFF)


@helper
def _stream(seed: np.uint64, draws: int, size: int) -> tuple[Any, ...]:
    """For `_uniform`. The states after those of the draws are spare, to replace unfair ones."""
    bound = np.uint64(size)
    return seed, seed + np.uint64(draws) * GOLDEN, bound, (LOW + np.uint64(1)) % bound


@helper
def _uniform(stream: tuple[Any, ...]) -> tuple[np.uint64, tuple[Any, ...]]:
    """A number below the bound, each exactly as likely (Lemire 2019), and the stream after it.

    The generator is SplitMix64 (Steele, Lea and Flood 2014).
    """
    state, spare, bound, unfair = stream
    word = state
    while True:
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        product = ((word ^ (word >> np.uint64(31))) & LOW) * bound
        if (product & LOW) >= unfair:
            return product >> np.uint64(32), (state + GOLDEN, spare, bound, unfair)
        word, spare = spare, spare + GOLDEN


@kernel
def pick(edges: Ints, draws: Ints, seeds: Words, claims: Ints) -> None:
    """Fill in the claims of one replicate, which has so many `draws` from each block."""
    end = 0
    for block in range(len(seeds)):
        stream = _stream(seeds[block], draws[block], edges[block + 1] - edges[block])
        begin, end = end, end + draws[block]
        for at in range(begin, end):
            drawn, stream = _uniform(stream)
            claims[at] = edges[block] + np.int64(drawn)


@kernel
def lay_out(
    start: int, end: int, offsets: Ints, period: Ints, amount: Floats, tail: int, dense: Floats
) -> tuple[int, int]:
    """Put a block's millionths in `dense`, by strip, claim and development.

    Gives the first development, and the number of strips. Later amounts count as of `tail`.
    """
    first, last, size = tail, -1, end - start
    for entry in range(offsets[start], offsets[end]):
        column = min(period[entry], tail)
        first, last = min(first, column), max(last, column)
    strips = max(last - first, 0) // STRIP + 1
    for at in range(strips * size * STRIP):
        dense[at] = 0.0
    for claim in range(size):
        for entry in range(offsets[start + claim], offsets[start + claim + 1]):
            column = min(period[entry], tail) - first
            at = (column // STRIP * size + claim) * STRIP + column % STRIP
            dense[at] += np.rint(amount[entry] * MILLIONTHS)
    return first, strips


@kernel
def add_up(
    block: int,
    size: int,
    counts: Ints,
    draws: Ints,
    seeds: Words,
    dense: Floats,
    first: int,
    strips: int,
    picks: Ints,
    squares: Floats,
    ages: int,
    so_far: Ints,
    tallies: Ints,
) -> None:
    """Add a block's draws to `squares` (3.6), and count them as `Tally` describes.

    The block stays in the cache for all replicates. Zeros are added up to a strip beyond a row.
    """
    replicates, _, periods = counts.shape
    longest, lanes, step = tallies.shape
    for replicate in range(replicates):
        stream = _stream(seeds[replicate, block], draws[replicate, block], size)
        for origin in range(periods):
            copies = counts[replicate, block, origin]
            if copies:
                row, sums = (replicate * periods + origin) * (periods + 1) + first, zeros(STRIP)
                for at in range(copies):
                    drawn, stream = _uniform(stream)
                    picks[at] = drawn
                    so_far[drawn] += 1
                    sums += load(dense, np.int64(drawn) * STRIP, STRIP)
                add(squares, row, sums)
                for strip in range(1, strips):
                    sums = zeros(STRIP)
                    for at in range(copies):
                        sums += load(dense, (strip * size + picks[at]) * STRIP, STRIP)
                    add(squares, row + strip * STRIP, sums)
            h = ages - 1 - origin
            if 0 <= h < longest:
                for at in range(0, size, LINE):
                    store(tallies, (h * lanes + replicate) * step + at, load(so_far, at, LINE))
        for at in range(size):
            so_far[at] = 0


@kernel
def keep(claims: NDArray[Any], tallies: Ints, tile: Ints, width: int, seen: Ints) -> None:
    """Add a block's tallies to RDC's `Copies`, in which all replicates lie together."""
    longest, lanes, step = tallies.shape
    for first in range(0, len(claims), TILE):
        for h in range(longest):
            for lane in range(0, lanes, TILE):
                transpose(tile, lane, LANES, tallies, (h * lanes + lane) * step + first, step)
            alive = False
            for at in range(first, min(first + TILE, len(claims))):
                claim = claims[at]
                if h < claim.life:
                    add(seen, (claim.row + h) * width, load(tile, (at - first) * LANES, LANES))
                alive |= h + 1 < claim.life
            if not alive:
                break
