"""Drawing claims until as many are reported as in the book (Rosenlund 2012, section 3).

That is M_i draws from the claims reported in time, and a negative binomial number from the rest.
Multinomials share them out among blocks of the history, and kernels draw within each block.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from granular.bich.draws import Draws
from granular.claims.finished import FEWEST_CLAIMS, FinishedClaims
from granular.claims.lives import Lives
from granular.core.arrays import Bools, Floats, Ints
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, warning

BLOCK = 2048
"""Claims whose payments fit in the processor's cache."""


@dataclass(frozen=True)
class Quota:
    """Claims for one origin, from those of some blocks."""

    origin: int
    reported: int
    blocks: Ints
    in_time: float | None = None
    """If given, these are the unreported claims met on the way, and this is the others' share."""

    @property
    def expected(self) -> float:
        return self.reported * (1 if self.in_time is None else 1 / self.in_time - 1)

    def sizes(self, rng: np.random.Generator, replicates: int) -> Ints:
        if self.in_time is None:
            return np.full(replicates, self.reported)
        return rng.negative_binomial(self.reported, self.in_time, replicates)


@dataclass(frozen=True)
class Sampler:
    lives: Lives
    edges: Ints
    """Block b holds claims `edges[b]:edges[b + 1]`, which have one stratum and report delay."""
    stratum: Ints
    """Of each block."""
    reported: Ints
    """M_vi. The last row is drawn from the whole history, for want of a stratum of its own."""
    quotas: tuple[Quota, ...] = ()
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, history: FinishedClaims, book: Book, match_reports: bool = False) -> Sampler:
        claims, periods, strata = book.claims, book.periods, len(history.strata)
        edges = _edges(history)
        block_stratum = np.searchsorted(np.cumsum(history.sizes), edges[:-1], side="right")
        empty = cls(history.lives, edges, block_stratum, np.zeros((strata, periods), np.int64))
        drawable = empty.in_time_by_stratum(empty.sizes) > 0
        stratum = history.strata.numbers(claims)
        stratum = np.where(drawable[stratum, claims.occurred], stratum, strata - 1)
        row = stratum.astype(np.int64) * periods + claims.occurred
        reported = np.bincount(row, minlength=strata * periods).reshape(strata, periods)
        if unmatched := reported[~drawable].sum():
            raise NotApplicable(
                f"{unmatched:,} recent claim(s) were reported sooner than any claim of the "
                "history, so BICH has none like them to draw. Choose a coarser grain, or set a "
                "later `bich.history_until`."
            )
        sampler = replace(empty, reported=reported, findings=tuple(_thin(history, reported)))
        matched: tuple[Quota, ...] = ()
        free = reported.copy()
        if match_reports:
            cells, sizes = np.unique(
                row * periods + claims.reported - claims.occurred, return_counts=True
            )
            for cell, size in zip(cells.tolist(), sizes.tolist(), strict=True):
                own, origin, delay = map(int, np.unravel_index(cell, (strata, periods, periods)))
                blocks = np.flatnonzero(sampler._blocks_of(own) & (sampler.delay == delay))
                if len(blocks):
                    matched += (Quota(origin, size, blocks),)
                    free[own, origin] -= size
            sampler = replace(sampler, findings=(*sampler.findings, *_unmatched(int(free.sum()))))
        return replace(sampler, quotas=(*matched, *sampler._quotas(free)))

    @property
    def sizes(self) -> Ints:
        return np.diff(self.edges)

    @property
    def delay(self) -> Ints:
        return self.lives.delay[self.edges[:-1]]

    @property
    def periods(self) -> int:
        return self.reported.shape[1]

    @property
    def in_time(self) -> Bools:
        """Whether a block's claims (rows) would by now be reported, for each origin."""
        return self.delay[:, None] + np.arange(self.periods) < self.periods

    def in_time_by_stratum(self, sizes: Ints) -> Ints:
        """K_vi of a history with these sizes of blocks. The last row is all strata together."""
        counts = np.zeros(self.reported.shape, np.int64)
        np.add.at(counts, self.stratum, sizes[:, None] * self.in_time)
        counts[-1] = counts.sum(axis=0)
        return counts

    def unmatched(self) -> Sampler:
        """The same without the subsets of section 4.2."""
        return replace(self, quotas=tuple(self._quotas(self.reported)))

    def draw(self, rng: np.random.Generator, replicates: int) -> Draws:
        sizes = self.sizes
        by_origin = np.zeros((self.periods, len(sizes), replicates), np.int32)
        for quota in self.quotas:
            own = sizes[quota.blocks]
            shared_out = rng.multinomial(quota.sizes(rng, replicates), own / own.sum())
            by_origin[quota.origin, quota.blocks] += shared_out.T
        counts = np.ascontiguousarray(by_origin.T)
        seeds = rng.integers(0, 2**64, counts.shape[:2], np.uint64)
        return Draws(self.lives, self.edges, counts, seeds)

    def expected_square(self) -> Floats:
        """The exact mean of `Draws.squares`, by Wald's identity as in B.2."""
        sizes, moves, columns = self.sizes, self.lives.amounts, self.periods + 1
        block = np.repeat(np.arange(len(sizes)), np.diff(moves.offsets[self.edges]))
        cell = block * columns + np.minimum(moves.period, self.periods)
        sums = np.bincount(cell, moves.amount, len(sizes) * columns).reshape(-1, columns)
        square = np.zeros((self.periods, columns))
        for quota in self.quotas:
            mean_claim = sums[quota.blocks].sum(axis=0) / sizes[quota.blocks].sum()
            square[quota.origin] += quota.expected * mean_claim
        return square

    def _blocks_of(self, stratum: int) -> Bools:
        return (self.stratum == stratum) | (stratum == len(self.reported) - 1)

    def _quotas(self, free: Ints) -> Iterator[Quota]:
        """`free` counts the reported claims that may have any delay."""
        sizes, in_time = self.sizes, self.in_time
        for stratum, origin in np.argwhere(self.reported).tolist():
            own = self._blocks_of(stratum)
            early, late = own & in_time[:, origin], own & ~in_time[:, origin]
            if free[stratum, origin]:
                yield Quota(origin, int(free[stratum, origin]), np.flatnonzero(early))
            if late.any():
                share = sizes[early].sum() / sizes[own].sum()
                yield Quota(
                    origin, int(self.reported[stratum, origin]), np.flatnonzero(late), share
                )


def _edges(history: FinishedClaims) -> Ints:
    changes = np.flatnonzero(np.diff(history.lives.delay)) + 1
    bounds = np.unique([0, *changes, *np.cumsum(history.sizes)])
    starts = [np.arange(first, last, BLOCK) for first, last in pairwise(bounds)]
    return np.append(np.concatenate(starts), bounds[-1])


def _thin(history: FinishedClaims, reported: Ints) -> Iterator[Finding]:
    strata = history.strata
    used = zip(strata.names, history.sizes, reported.sum(axis=1), strict=False)
    if thin := [
        f"{name} ({size})" for name, size, wanted in used if wanted and size < FEWEST_CLAIMS
    ]:
        message = (
            f"{len(thin)} value(s) of the background have under {FEWEST_CLAIMS} claims in the "
            f"history, so the range may be too narrow: {', '.join(thin[:5])}. Load older claims, "
            "or choose a coarser `bich.background`."
        )
        yield warning("bich_background_thin", message, len(thin))
    if strata.background and (strays := int(reported[-1].sum())):
        message = (
            f"The history has too few claims with the background of {strays:,} of the book's, so "
            "those are drawn from all of it. Load older claims, or choose a coarser "
            "`bich.background`."
        )
        yield warning("bich_background_unmatched", message, strays)


def _unmatched(claims: int) -> Iterator[Finding]:
    if claims:
        message = (
            f"{claims:,} claim(s) have a report delay that the history lacks, so they are drawn "
            "with any delay in spite of `bich.match_reports`."
        )
        yield warning("bich_reports_unmatched", message, claims)
