"""What a batch of replicates drew, which is worked out one block of the history at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from granular.claims.lives import Lives
from granular.core.arrays import MILLIONTHS, Floats, Ints
from granular.core.dated_amounts import DatedAmounts
from granular.methods.rdc.ranking import LANES, Copies, Ranking, aligned_zeros


@dataclass(frozen=True)
class Draws:
    """A batch of replicates. Squares, reports and claims are three views of the same draws."""

    lives: Lives
    edges: Ints
    counts: Ints
    """By replicate, block and origin."""
    seeds: NDArray[np.uint64]
    """By replicate and block."""

    def __len__(self) -> int:
        return len(self.seeds)

    @cached_property
    def sizes(self) -> Ints:
        """The number of draws, by replicate and block."""
        return np.asarray(self.counts.sum(axis=2))

    def squares(self, count_into: tuple[Ranking, Copies] | None = None) -> Floats:
        """Amounts by replicate, origin and development. A last column holds the tail.

        Making a draw costs more than all that is done with it, so RDC's copies can be counted on
        the way. They must be empty, and have a lane for each replicate.
        """
        from granular.bich import kernels
        from granular.methods.rdc.simd import TILE

        periods, (_, offsets, period, amount) = self.counts.shape[2], self.lives.entries
        dense = aligned_zeros(((periods + kernels.STRIP) * np.diff(self.edges).max(),))
        picks = np.empty(self.sizes.max(), np.uint32)
        sums = np.zeros(len(self) * periods * (periods + 1) + kernels.STRIP)
        drawn = self.counts, self.sizes, self.seeds
        for block, (start, end) in enumerate(pairwise(self.edges.tolist())):
            columns = kernels.lay_out(start, end, offsets, period, amount, periods, dense)
            add_up = partial(
                kernels.add_up, block, end - start, *drawn, dense, *columns, picks, sums
            )
            if count_into is not None:
                ranking, copies = count_into
                claims, kind = ranking.claims[start:end], copies.seen.dtype
                ages, longest = periods - int(claims["delay"][0]), int(claims["life"].max())
                tally = Tally.none(len(claims), ages, longest, len(self), kind)
                add_up(*tally)
                kernels.keep(claims, tally.counts, np.zeros((TILE, LANES), kind), *copies)
            elif offsets[start] < offsets[end]:
                add_up(*Tally.none(end - start))
        sums /= MILLIONTHS
        return sums[: -kernels.STRIP].reshape(len(self), periods, periods + 1)

    def claims(self, replicate: int) -> tuple[Ints, Ints]:
        """The position in the history, and the origin, of each claim drawn (3.3)."""
        from granular.bich import kernels

        counts = self.counts[replicate]
        origins = np.indices(counts.shape, np.int32)[1].repeat(counts.ravel())
        claims = np.empty_like(origins)
        kernels.pick(self.edges, self.sizes[replicate], self.seeds[replicate], claims)
        return claims, origins

    def reports(self, replicate: int) -> Floats:
        """The values of a replicate's triangle of reported claims."""
        periods = self.counts.shape[2]
        by_delay = np.zeros((periods + 1, periods))
        delay = np.minimum(self.lives.delay[self.edges[:-1]], periods)
        np.add.at(by_delay, delay, self.counts[replicate].astype(float))
        return np.fliplr(np.triu(np.fliplr(by_delay[:-1].T)))

    @cached_property
    def new_amounts(self) -> Floats:
        """The part of `squares` that moves in its claim's report period."""
        moves = self.lives.amounts
        new = moves.period == moves.spread(self.lives.delay)
        offsets = np.append(0, np.cumsum(new))[moves.offsets]
        first = DatedAmounts(offsets, moves.period[new], moves.amount[new])
        return replace(self, lives=replace(self.lives, amounts=first)).squares()

    def of_replicates(self, part: slice) -> Draws:
        if len(self.seeds[part]) == len(self):
            return self
        return replace(self, counts=self.counts[part], seeds=self.seeds[part])

    def of_blocks(self, first: int, end: int) -> Draws:
        """Only the claims that were drawn from these blocks."""
        counts, seeds = self.counts[:, first:end].copy(), self.seeds[:, first:end].copy()
        return Draws(self.lives, self.edges[first : end + 1], counts, seeds)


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
        from granular.bich.kernels import LINE
        from granular.methods.rdc.simd import TILE

        # An odd number of cache lines keeps the replicates from competing for one place in it.
        step = (size // LINE + 1 | 1) * LINE
        shape = min(longest, ages), -(-books // TILE) * TILE, step
        counts = np.empty(shape, kind)
        counts[:, books:] = 0
        return cls(ages, np.zeros(step, kind), counts)
