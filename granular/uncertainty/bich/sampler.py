"""Drawing claims until as many are reported as in the book (Rosenlund 2012, section 3).

That is M_i draws from the claims reported in time, and a negative binomial number from the rest.
Multinomials share them out among blocks of the history, and kernels draw within each block.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from granular.arrays import MILLIONTHS, Floats, Ints
from granular.book import Book
from granular.findings import NotApplicable
from granular.histories import Histories, Measure
from granular.methods.rdc.fit import Lives
from granular.triangle import Triangle

BLOCK = 2048
"""Claims whose payments fit in the processor's cache."""


@dataclass(frozen=True)
class Sampler:
    lives: Lives
    edges: Ints
    """Block b holds claims `edges[b]:edges[b + 1]`, which have one report delay."""
    reported: Ints
    """M_i."""
    in_time: Ints
    """For each origin, the number of blocks whose claims would have been reported by now."""

    @classmethod
    def of(cls, lives: Lives, book: Book) -> Sampler:
        periods = book.periods
        bounds = np.searchsorted(lives.delay, np.arange(periods + 1))
        starts = [np.arange(bounds[delay], bounds[delay + 1], BLOCK) for delay in range(periods)]
        edges = np.append(np.concatenate(starts), len(lives.delay))
        reported = np.bincount(book.claims.occurred, minlength=periods)
        in_time = np.searchsorted(edges, bounds[:0:-1])
        if unmatched := reported[in_time == 0].sum():
            raise NotApplicable(
                f"{unmatched:,} recent claim(s) were reported sooner than any claim of the "
                "history, so BICH has none like them to draw. Choose a coarser grain, or set a "
                "later `bich.history_until`."
            )
        return cls(lives, edges, reported, in_time)

    def draw(self, rng: np.random.Generator, replicates: int) -> Draws:
        sizes = np.diff(self.edges)
        counts = np.zeros((replicates, len(sizes), len(self.reported)), np.int32)
        for origin in np.flatnonzero(self.reported):
            wanted, split = self.reported[origin], self.in_time[origin]
            early, late = sizes[:split], sizes[split:]
            counts[:, :split, origin] = rng.multinomial(wanted, early / early.sum(), replicates)
            if len(late):
                unreported = rng.negative_binomial(wanted, early.sum() / sizes.sum(), replicates)
                counts[:, split:, origin] = rng.multinomial(unreported, late / late.sum())
        seeds = rng.integers(0, 2**64, counts.shape[:2], np.uint64)
        return Draws(self.lives, self.edges, counts, seeds)


@dataclass(frozen=True)
class Draws:
    """A batch of replicates. Squares, claims and books are three views of the same draws."""

    lives: Lives
    edges: Ints
    counts: Ints
    """By replicate, block and origin."""
    seeds: NDArray[np.uint64]
    """By replicate and block."""

    def __len__(self) -> int:
        return len(self.seeds)

    def squares(self) -> Floats:
        """Amounts by replicate, origin and development. A last column holds the tail."""
        from granular.uncertainty.bich import kernels

        periods = self.counts.shape[2]
        squares = np.zeros((len(self), periods, periods + 1))
        picks = np.empty(self.counts.sum(axis=2).max(), np.int32)
        kernels.add_up(self.edges, self.counts, self.seeds, *self.lives.entries[1:], picks, squares)
        squares /= MILLIONTHS
        return squares

    def claims(self, replicate: int) -> tuple[Ints, Ints]:
        """The position in the history, and the origin, of each claim drawn (3.3)."""
        from granular.uncertainty.bich import kernels

        claims, origins = np.empty((2, self.counts[replicate].sum()), np.int32)
        kernels.pick(self.edges, self.counts[replicate], self.seeds[replicate], claims, origins)
        return claims, origins

    def book(self, replicate: int, shape: Triangle, measure: Measure) -> Book:
        """What would be known of one replicate on the valuation date of `shape`."""
        drawn, origins = self.claims(replicate)
        moves = self.lives.movements.take(drawn)
        moves.period[:] += moves.spread(origins)
        reported = origins + self.lives.delay[drawn]
        closed = reported + self.lives.life[drawn] - 1
        claims = Histories(shape.calendar, shape.as_of, origins, reported, closed, moves)
        known = claims.until(claims.latest)
        return Book(Triangle.from_histories(known, measure), measure, known)
