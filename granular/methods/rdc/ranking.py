"""The arrays that `resampled` prepares and `sweep` works on."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from granular.claims.lives import Lives
from granular.core.arrays import Floats, Ints
from granular.core.findings import NotApplicable

LANES = 64
"""The books of one sweep."""
ROOM = 1_200_000_000
"""Bytes for a ranking and its `Copies`. Where `LANES` books need more, a sweep takes fewer."""
CLAIM = np.dtype(
    [("row", "u4"), ("first", "u4"), ("end", "u4"), ("delay", "u2"), ("life", "u2")], align=True
)
"""All that a sweep needs of a claim, in one load: its first row, and its range of amounts."""


class Ranking(NamedTuple):
    """A history whose claims all occurred in period 0, for books of `periods` periods.

    A claim has a row for each period of its life that such a book can show. The pool of age t is
    `order[bounds[t]:bounds[t + 1]]`, by rising H(t); `~k` there is claim k, tied with the last.
    """

    periods: int
    rows: int
    longest: int
    delays: int
    outliving: int
    """The claims that can be open and as old as the book."""
    claims: NDArray[Any]
    period: Ints
    amount: Floats
    order: Ints
    bounds: Ints

    @classmethod
    def of(cls, lives: Lives, periods: int) -> Self:
        _, offsets, period, amount = lives.entries
        shown = np.clip(periods - lives.delay, 0, lives.life)
        rows, longest = int(shown.sum()), int(shown.max())
        if max(rows, len(amount)) >= 2**32:
            raise NotApplicable("BICH's history is too large for RDC. Choose a coarser grain.")
        delays = int(lives.delay.max(initial=0, where=shown > 0)) + 1
        outliving = int(np.sum((shown == periods) & (lives.life > periods)))
        # Sorting takes the most memory, so it comes first.
        ages = np.minimum(lives.life, shown + (shown > 0)).astype(np.uint16)
        shown = shown.astype(np.uint16)
        order, bounds = _pools(lives, ages, longest)

        claims = np.zeros(len(shown), CLAIM)
        claims["row"][1:] = np.cumsum(shown[:-1], dtype=np.uint32)
        claims["first"], claims["end"] = offsets[:-1], offsets[1:]
        claims["delay"] = np.minimum(lives.delay, periods)
        claims["life"] = np.minimum(lives.life, periods + 1)
        return cls(periods, rows, longest, delays, outliving, claims, period, amount, order, bounds)


def _pools(lives: Lives, ages: Ints, longest: int) -> tuple[Ints, Ints]:
    """A ranking's order and bounds, from the number of ages at which each claim is in the pool."""
    from granular.methods.rdc import kernels

    sizes = len(ages) - np.cumsum(np.bincount(ages))
    bounds = np.append(0, np.cumsum(sizes[:longest]))
    order = np.empty(bounds[-1], np.int32)
    pool = np.arange(len(ages), dtype=np.int32)
    for age in range(longest):
        ranked = order[bounds[age] : bounds[age + 1]]
        ranked[:] = pool = pool[ages[pool] > age]
        if age:
            paid = kernels.paid_before(age, pool, *lives.entries)
            ranked[:] = pool[np.argsort(paid)]
            paid.sort()
            np.invert(ranked[1:], out=ranked[1:], where=paid[1:] == paid[:-1])
    return order, bounds


class Copies(NamedTuple):
    """How many copies of each claim `width` books hold.

    `seen[(claim.row + h) * width + book]` counts those that the book shows for h + 1 periods or
    more.
    """

    width: int
    seen: NDArray[np.unsignedinteger[Any]]

    @classmethod
    def none(cls, ranking: Ranking, books: int, mean: float) -> Self:
        """Room for up to `books`, in which no claim expects more than `mean` random copies."""
        # With a mean of 64, the chance of more than 255 copies is below 1e-70.
        kind = np.dtype(np.uint8 if mean <= 64 else np.uint32)
        room = ROOM - ranking.claims.nbytes - ranking.order.nbytes
        most = min(max(room // max(ranking.rows * kind.itemsize, 1), 1), LANES)
        sweeps = -(-books // most)
        width = -(-books // sweeps)
        return cls(width, aligned_zeros((ranking.rows * width + LANES,), kind))


def aligned_zeros(shape: tuple[int, ...], kind: DTypeLike = np.float64) -> NDArray[Any]:
    """An array that begins with a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    room = np.zeros(size + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(kind).reshape(shape)
