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
UNPAID_AGES, UNPAID_DELAYS, FEWEST_UNPAID = 24, 8, 500
"""The limits within which it pays to add the claims that have paid nothing in one step."""
CLAIM = np.dtype(
    [("row", "u4"), ("first", "u4"), ("end", "u4"), ("delay", "u2"), ("life", "u2")], align=True
)
"""All that a sweep needs of a claim, in one load: its first row, and its range of amounts."""


class Unpaid(NamedTuple):
    """Where in the order to find claims that have no amount before some age.

    At that age they all share an interval, and their sums are known from the sweep of age 0.
    """

    first_ones: int
    """The pool of age 0 begins with them, up to here."""
    ties: int
    """From here to `start`, the age's pool has other claims whose H(t) is zero."""
    start: int
    end: int


class Ranking(NamedTuple):
    """A history whose claims all occurred in period 0, for books of `periods` periods.

    A claim has a row for each period of its life that such a book can show. The pool of age t is
    `order[bounds[t]:bounds[t + 1]]`, by rising H(t); `~k` there is claim k, tied with the last
    or among the `Unpaid`.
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
    unpaid: Ints
    """A row of `Unpaid` for each of the first ages from 1."""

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
        pools = _pools(lives, ages, longest)

        claims = np.zeros(len(shown), CLAIM)
        claims["row"][1:] = np.cumsum(shown[:-1], dtype=np.uint32)
        claims["first"], claims["end"] = offsets[:-1], offsets[1:]
        claims["delay"] = np.minimum(lives.delay, periods)
        claims["life"] = np.minimum(lives.life, periods + 1)
        return cls(periods, rows, longest, delays, outliving, claims, period, amount, *pools)


def _pools(lives: Lives, ages: Ints, longest: int) -> tuple[Ints, Ints, Ints]:
    """A ranking's last three fields, from the number of ages at which each claim is in the pool."""
    from granular.methods.rdc import kernels

    sizes = len(ages) - np.cumsum(np.bincount(ages))
    bounds = np.append(0, np.cumsum(sizes[:longest]))
    order, until = np.empty(bounds[-1], np.int32), _unpaid_until(lives, ages, longest)
    pool = np.flatnonzero(ages).astype(np.int32)
    order[: len(pool)] = pool[np.argsort(~until[pool], kind="stable")]
    unpaid = np.zeros((until.max(), len(Unpaid._fields)), np.int64)
    for age in range(1, longest):
        ranked, pool = order[bounds[age] : bounds[age + 1]], pool[ages[pool] > age]
        is_unpaid = until[pool] >= age
        others, count = pool[~is_unpaid], int(is_unpaid.sum())
        paid = kernels.paid_before(age, others, *lives.entries)
        others = others[np.argsort(paid)]
        paid.sort()
        np.invert(others[1:], out=others[1:], where=paid[1:] == paid[:-1])
        ties, start = np.searchsorted(paid, 0), np.searchsorted(paid, 0, side="right")
        np.concatenate([others[:start], ~pool[is_unpaid], others[start:]], out=ranked)
        if count:
            unpaid[age - 1] = count, *(bounds[age] + [ties, start, start + count])
    return order, bounds, unpaid


def _unpaid_until(lives: Lives, ages: Ints, longest: int) -> Ints:
    """The last age at which each claim is among the `Unpaid`, or 0."""
    moves, until = (
        lives.amounts,
        np.minimum(ages, min(longest, UNPAID_AGES + 1)).astype(np.int16) - 1,
    )
    paying = moves.sizes > 0
    first = moves.period[moves.offsets[:-1][paying]] - lives.delay[paying]
    until[paying] = np.minimum(until[paying], first)
    until[(until < 0) | (lives.delay >= UNPAID_DELAYS)] = 0
    at_least = np.cumsum(np.bincount(until)[::-1])[::-1]
    return np.minimum(until, int(np.sum(at_least[1:] >= FEWEST_UNPAID))).astype(np.uint8)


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
