"""RDC on books that are made of copies of one history's claims, many books at a time.

The history is ranked once by what its claims had paid at each age. In any such book a quantile
interval is then a run of that order, and one sweep serves all the books and all the settings.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from granular.claims.lives import Lives
from granular.core.arrays import MILLIONTHS, Floats
from granular.core.dated_amounts import DatedAmounts
from granular.methods.rdc.ranking import Copies, Ranking

TABLE_ENTRIES = 1 << 16
"""The room for the sums of cells that are set aside. They stay in the cache."""
PATIENCE = 60.0
"""Seconds to wait for another process's machine code, before compiling it here too."""


def reserves(ranking: Ranking, copies: Copies, settings: Sequence[tuple[int, int]]) -> Floats:
    """By setting (q0, w0), book, age and report delay. At age 0, the cost of one claim."""
    compile_ahead(PATIENCE)
    return _reserves(ranking, copies, settings)


def compile_ahead(patience: float = 0.0) -> None:
    """Compile the sweep, unless another process is still doing so after `patience` seconds.

    It takes as long as all other kernels together and is needed last. So on a first run one worker
    compiles it while the others compile the rest, and each finds the others' code in the cache.
    """
    from granular.core.compiling import sole_compiler
    from granular.methods.rdc import sweep

    with sole_compiler(sweep.sweep, patience) as has_turn:
        if has_turn:
            one = np.zeros(1, np.int32)
            ranking = Ranking.of(Lives(one, one, one + 1, DatedAmounts.none(1)), periods=1)
            _reserves(ranking, Copies.none(ranking, books=1, mean=1), [(1, 1)])


def _reserves(ranking: Ranking, copies: Copies, settings: Sequence[tuple[int, int]]) -> Floats:
    from granular.methods.rdc.ages import swept

    work = swept(ranking, copies, settings)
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
