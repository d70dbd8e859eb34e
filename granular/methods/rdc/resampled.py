"""RDC on books that are made of copies of one history's claims, many books at a time.

The history is ranked once by what its claims had paid at each age. In any such book a quantile
interval is then a run of that order, and one sweep serves all the books and all the settings.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from granular.core.arrays import MILLIONTHS, Floats
from granular.methods.rdc.ranking import LANES, Copies, Ranking, Work

TABLE_ENTRIES = 1 << 16
"""The room for the sums of cells that are set aside. They stay in the cache."""
CELL = np.dtype([(name, "i8") for name in ("setting", "lane", "age", "start", "end", "delays")])
"""The claims of `order[start:end]` whose delay is below `delays`."""


def reserves(ranking: Ranking, copies: Copies, settings: Sequence[tuple[int, int]]) -> Floats:
    """By setting (q0, w0), book, age and report delay. At age 0, the cost of one claim."""
    from granular.methods.rdc import sweep

    longest, delays, width = ranking.longest, ranking.delays, copies.width
    # Later delays than the history's have no claim, and so need no group.
    wanted = np.array([(quantiles, min(cap, delays)) for quantiles, cap in settings], np.int64)
    groups, figures = int(wanted[:, 1].max()), sweep.PERIODS + 3 * longest + delays
    # Each cell that is set aside has an interval, and a claim that outlives the book, of its own.
    cells = np.minimum(wanted[:, 0], ranking.outliving).sum() * longest * width
    work = Work(
        ranking.periods,
        wanted,
        pools=np.zeros((longest + 1, LANES)),
        ranks=np.zeros(LANES),
        tops=np.empty((len(wanted) + 1, LANES)),
        totals=_aligned_zeros((groups, figures, LANES)),
        marks=np.empty((len(wanted), LANES, groups, 2, figures)),
        reserves=np.zeros((len(wanted), width, longest, delays)),
        set_aside=np.empty(cells, CELL),
        used=np.zeros(1, np.int64),
    )
    sweep.accumulate(ranking, copies, (np.arange(LANES) < width).astype(float), work.pools)
    sweep.sweep(ranking, copies, work)
    found = work.reserves / MILLIONTHS
    _by_recursion(ranking, copies, work.set_aside[: work.used[0]], found)
    return found


def _by_recursion(ranking: Ranking, copies: Copies, cells: NDArray[Any], found: Floats) -> None:
    """Add the reserves of `cells`, which come by rising age, to `found`."""
    from granular.methods.rdc import kernels, sweep

    ages = cells["age"]
    for age in np.unique(ages).tolist():
        span = ranking.periods - age
        first, end = np.searchsorted(ages, [age, age + 1])
        step = max(TABLE_ENTRIES // (2 * (span + 1) * span), 1)
        for part in np.split(cells[first:end], range(step, end - first, step)):
            counts, flows = np.zeros((len(part), 2, span + 1)), np.zeros((len(part), span))
            sums, claims = np.zeros((*counts.shape, span)), np.zeros((len(part), ranking.delays))
            sweep.tabulate(ranking, copies, part, counts, sums, claims)
            kernels.settle(counts, sums, span - 1, flows)
            if not age:
                claims[:] = np.arange(ranking.delays) < part["delays"][:, None]
            own = claims * flows.sum(axis=1, keepdims=True)
            np.add.at(found[:, :, age], (part["setting"], part["lane"]), own)


def _aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """An array that begins with a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size].reshape(shape)
