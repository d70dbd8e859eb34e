"""From draws to amounts by origin and development, one block of the history at a time.

Making a draw costs more than all that is done with it, so RDC's copies are counted on the way.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from granular.bich import kernels
from granular.core.arrays import MILLIONTHS, Floats, Ints
from granular.methods.rdc.ranking import LANES, Copies, Ranking, aligned_zeros
from granular.methods.rdc.simd import TILE

if TYPE_CHECKING:
    from granular.bich.sampler import Draws


class Tally(NamedTuple):
    """How often each claim of a block was drawn, in the layout that is quickest to count in."""

    ages: int
    """The periods that a book can show of these claims, in its first origin."""
    so_far: Ints
    """By claim, in the origins that one replicate has drawn so far."""
    counts: Ints
    """By h, replicate and claim: `so_far` after the last origin that shows h + 1 periods."""

    @classmethod
    def none(
        cls, size: int, ages: int = 0, longest: int = 0, books: int = 0, kind: DTypeLike = np.uint8
    ) -> Self:
        # An odd number of cache lines keeps the replicates from competing for one place in it.
        step = (size // kernels.LINE + 1 | 1) * kernels.LINE
        shape = min(longest, ages), -(-books // TILE) * TILE, step
        counts = np.empty(shape, kind)
        counts[:, books:] = 0
        return cls(ages, np.zeros(step, kind), counts)


def squares(draws: Draws, count_into: tuple[Ranking, Copies] | None = None) -> Floats:
    """As `Draws.squares`. The `Copies` must be empty, and have a lane for each replicate."""
    periods, (_, offsets, period, amount) = draws.counts.shape[2], draws.lives.entries
    dense = aligned_zeros(((periods + kernels.STRIP) * np.diff(draws.edges).max(),))
    picks = np.empty(draws.sizes.max(), np.uint32)
    sums = np.zeros(len(draws) * periods * (periods + 1) + kernels.STRIP)
    drawn = draws.counts, draws.sizes, draws.seeds
    for block, (start, end) in enumerate(pairwise(draws.edges.tolist())):
        columns = kernels.lay_out(start, end, offsets, period, amount, periods, dense)
        add_up = partial(kernels.add_up, block, end - start, *drawn, dense, *columns, picks, sums)
        if count_into is not None:
            ranking, copies = count_into
            claims, kind = ranking.claims[start:end], copies.seen.dtype
            ages, longest = periods - int(claims["delay"][0]), int(claims["life"].max())
            tally = Tally.none(len(claims), ages, longest, len(draws), kind)
            add_up(*tally)
            kernels.keep(claims, tally.counts, np.zeros((TILE, LANES), kind), *copies)
        elif offsets[start] < offsets[end]:
            add_up(*Tally.none(end - start))
    sums /= MILLIONTHS
    return sums[: -kernels.STRIP].reshape(len(draws), periods, periods + 1)
