"""RDC on books that are made of copies of one history's claims, many books at a time.

The history is ranked once by what its claims had paid at each age. In any such book a quantile
interval is then a run of that order, and one sweep serves all the books and all the settings.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from granular.arrays import Floats, Ints
from granular.findings import NotApplicable
from granular.methods.rdc.fit import Lives

LANES = 16
"""The books of one sweep."""
COPIES_BYTES = 1 << 29
"""The room for `Copies`. Where `LANES` books need more, a sweep takes fewer."""
CLAIM = np.dtype(
    [("row", "u4"), ("first", "u4"), ("end", "u4"), ("delay", "u2"), ("life", "u2")], align=True
)
"""All that a sweep needs of a claim, in one load: its first row, and its range of movements."""


class Ranking(NamedTuple):
    """A history whose claims all occurred in period 0, for books of `periods` periods.

    A claim has a row for each period of its life that such a book can show. The pool of age t is
    `order[bounds[t]:bounds[t + 1]]`, by rising H(t); `~k` there is claim k, tied with the last.
    """

    periods: int
    rows: int
    longest: int
    delays: int
    claims: NDArray[Any]
    period: Ints
    amount: Floats
    order: Ints
    bounds: Ints

    @classmethod
    def of(cls, lives: Lives, periods: int) -> Ranking:
        from granular.methods.rdc import kernels

        claims, moves = np.empty(len(lives.life), CLAIM), lives.movements
        shown = np.clip(periods - lives.delay, 0, lives.life)
        rows, longest = int(shown.sum()), int(shown.max())
        if max(rows, len(moves.amount)) >= 2**32:
            raise NotApplicable("BICH's history is too large for RDC. Choose a coarser grain.")
        claims["row"] = np.cumsum(shown, dtype=np.uint32) - shown.astype(np.uint32)
        claims["first"], claims["end"] = moves.offsets[:-1], moves.offsets[1:]
        claims["delay"] = np.minimum(lives.delay, periods)
        claims["life"] = np.minimum(lives.life, periods + 1)
        delays = int(lives.delay.max(initial=0, where=shown > 0)) + 1

        # The number of ages at which each claim is in the pool.
        ages = np.minimum(lives.life, shown + (shown > 0), out=shown)
        sizes = len(ages) - np.cumsum(np.bincount(ages))
        bounds = np.append(0, np.cumsum(sizes[:longest]))
        order = np.empty(bounds[-1], np.int32)
        pool = np.arange(len(ages), dtype=np.int32)
        for age in range(longest):
            ranked = order[bounds[age] : bounds[age + 1]]
            ranked[:] = pool = pool[ages[pool] > age]
            if age:
                paid = kernels.paid_before(age, pool, *lives.entries)
                np.take(pool, np.argsort(paid), out=ranked)
                paid.sort()
                np.invert(ranked[1:], out=ranked[1:], where=paid[1:] == paid[:-1])
        entries = lives.entries[2:]
        return cls(periods, rows, longest, delays, claims, *entries, order, bounds)


class Copies(NamedTuple):
    """How many copies of each claim `width` books hold.

    `seen[(claim.row + h) * width + book]` counts those that the book shows for h + 1 periods. To
    begin with these are the copies shown for just so long; `reserves` adds those shown for longer.
    """

    width: int
    seen: NDArray[np.unsignedinteger[Any]]

    @classmethod
    def none(cls, ranking: Ranking, books: int, mean: float) -> Copies:
        """Room for up to `books`, in which no claim expects more than `mean` random copies."""
        # With a mean of 64, the chance of more than 255 copies is below 1e-70.
        kind = np.dtype(np.uint8 if mean <= 64 else np.uint32)
        most = min(max(COPIES_BYTES // max(ranking.rows * kind.itemsize, 1), 1), LANES)
        sweeps = -(-books // most)
        width = most if most == LANES else -(-books // sweeps)
        return cls(width, aligned_zeros((ranking.rows * width + LANES,), kind))


class Work(NamedTuple):
    """What a sweep writes to. See `sweep` for the figures in `totals` and `marks`."""

    pools: Floats
    """Sizes, by age and lane."""
    totals: Floats
    """By delay group, figure and lane."""
    marks: Floats
    """By setting, lane, delay group, mark and figure."""
    tops: Floats
    """The highest rank in the current interval, by setting and lane. A last row has the least."""
    ranks: Floats
    counts: Floats
    sums: Floats
    scratch: Floats
    flows: Floats
    reserves: Floats


def reserves(ranking: Ranking, copies: Copies, settings: Sequence[tuple[int, int]]) -> Floats:
    """By setting (q0, w0), book, age and report delay. At age 0, the cost of one claim."""
    from granular.methods.rdc import sweep

    longest, delays = ranking.longest, ranking.delays
    # Later delays than the history's have no claim, and so need no group.
    wanted = np.array([(quantiles, min(cap, delays)) for quantiles, cap in settings], np.int64)
    groups, figures = int(wanted[:, 1].max()), sweep.PERIODS + 3 * longest + delays
    work = Work(
        pools=np.zeros((longest + 1, LANES)),
        totals=aligned_zeros((groups, figures, LANES), np.dtype(float)),
        marks=np.empty((len(wanted), copies.width, groups, 2, figures)),
        tops=np.empty((len(wanted) + 1, LANES)),
        ranks=(np.arange(LANES) < copies.width).astype(float),
        counts=np.zeros((2, longest + 1)),
        sums=np.zeros((2, longest + 1, longest)),
        scratch=np.zeros((4, longest + 1)),
        flows=np.zeros(longest),
        reserves=np.zeros((len(wanted), copies.width, longest, delays)),
    )
    sweep.accumulate(ranking, copies, work.ranks, work.pools)
    sweep.sweep(ranking, copies, wanted, work)
    return work.reserves


def aligned_zeros(shape: tuple[int, ...], kind: np.dtype[Any]) -> NDArray[Any]:
    """An array that begins with a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * kind.itemsize
    room = np.zeros(size + 64, np.uint8)
    start = -room.ctypes.data % 64
    return room[start : start + size].view(kind).reshape(shape)
