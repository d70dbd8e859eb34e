"""BICH in three steps: prepare once, run batches anywhere, summarise."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from granular.bich import budget, calibration, refit
from granular.bich.draws import Draws
from granular.bich.options import BichOptions
from granular.bich.replicates import Batch, Replicates, batches
from granular.bich.resampled import Outline
from granular.bich.sampler import Sampler
from granular.bich.similarity import Similarity
from granular.bich.subsets import Subset
from granular.bich.summary import BichResult, Summary
from granular.bich.transfer import pooled_level
from granular.claims.finished import FinishedClaims
from granular.core.arrays import Floats, Ints
from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.forecast import Forecast
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.methods.rdc import RDC

__all__ = ["Batch", "BichResult", "Bootstrap", "Replicates", "batches"]

MOST_PERIODS = 600
"""A batch holds a square of this size for each replicate."""


class Stage(IntEnum):
    """Each has random streams of its own."""

    REPLICATES = 0
    SIMILARITY = 1
    SUBSET = 2
    COST = 3


@dataclass(frozen=True)
class Bootstrap:
    """All that a worker needs. Of the book it holds only the history and an outline."""

    history: FinishedClaims
    sampler: Sampler
    outline: Outline
    methods: tuple[Method, ...]
    seconds: tuple[float, ...]
    """The nominal cost of a replicate for each method. Zero where it has a short cut."""
    calibrated: tuple[RDC, ...]
    subset: Subset | None
    similarity: Similarity
    options: BichOptions
    entropy: int

    @classmethod
    def prepare(
        cls,
        book: Book,
        methods: Sequence[Method],
        options: BichOptions,
        seed: int,
        segment: str,
        history: FinishedClaims | None = None,
    ) -> Bootstrap:
        """Choose the history, unless one is given, and make the paper's first runs."""
        _check(book)
        history = history or FinishedClaims.select(book, options.history_until, options.background)
        if not len(history.lives.amounts.amount):
            raise NotApplicable(
                "Nothing was paid on the claims of BICH's history, so there is nothing to "
                "resample. Set a later `bich.history_until`."
            )
        entropy = int.from_bytes(hashlib.sha256(f"{seed}/{segment}".encode()).digest())
        shape, sampler = book.triangle, Sampler.of(history, book, options.match_reports)
        subset = None
        if options.reserve_bounds:
            rng = _stream(entropy, Stage.SUBSET)
            subset = Subset.around_the_mean(options.reserve_bounds, sampler, shape, rng)
        known = sampler.expected_square()[:, :-1].sum(axis=1, where=shape.observed)
        outline = Outline.of(book, pooled_level(shape.to_date, known[None]) or 1.0)
        settled = tuple(_settled(method, book) for method in methods)
        rdc = next((m for m in settled if isinstance(m, RDC) and refit.has_short_cut(m)), None)
        return cls(
            history,
            sampler,
            outline,
            settled,
            _seconds(settled, book, outline, sampler.draw(_stream(entropy, Stage.COST), 1)),
            () if rdc is None else calibration.grid(rdc, options, book.periods),
            subset,
            Similarity.test(book, history, sampler, _stream(entropy, Stage.SIMILARITY)),
            options,
            entropy,
        )

    def draws(self, batch: Batch) -> Draws:
        return self._draws_and_tries(batch)[0]

    def run(self, batch: Batch) -> Replicates:
        (draws, tries), shape = self._draws_and_tries(batch), self.outline.triangle
        methods = (*self.methods, *self.calibrated)
        squares, short_cuts = refit.short_cuts(methods, draws, shape)
        observed = np.pad(shape.observed, ((0, 0), (0, 1)))
        outstanding = squares.sum(axis=2, where=~observed)
        squares *= observed
        triangles = squares[:, :, :-1]
        reserves = [np.full(outstanding.shape, np.nan) if r is None else r for r in short_cuts]
        allowed = [self._allowed(seconds) for seconds in self.seconds]
        slow = [at for at, own in enumerate(short_cuts) if own is None]
        for replicate in range(batch.size):
            if due := [at for at in slow if batch.first + replicate < allowed[at]]:
                book = self.outline.book(draws, replicate, triangles[replicate].copy())
                for at in due:
                    reserves[at][replicate] = budget.reserves_or_nan(methods[at], book)
        claims = draws.counts.sum(axis=1, dtype=np.float64)
        return Replicates(batch, tries, claims, squares.sum(axis=2), outstanding, tuple(reserves))

    def summarise(
        self, forecasts: Mapping[str, Forecast], replicates: Sequence[Replicates]
    ) -> BichResult:
        if not replicates:
            raise NotApplicable("BICH ran no replicates. Set `replicates` above 0.")
        joined, numbers = Replicates.join(replicates)
        summary = Summary(self.history, self.sampler, self.outline, joined, self.subset is not None)
        summary.add_similarity(self.similarity)
        for at, method in enumerate(self.methods):
            due = numbers < self._allowed(self.seconds[at])
            if not due.all():
                summary.note_limit(method, int(due.sum()), self.seconds[at], self.options.effort)
            if due.any():
                summary.add_method(method, forecasts[method.name], joined.reserves[at], due)
        if self.options.calibrate_quantiles or self.options.calibrate_delay_caps:
            everyone = zip((*self.methods, *self.calibrated), joined.reserves, strict=True)
            summary.add_calibration(
                [(m, own) for m, own in everyone if isinstance(m, RDC) and refit.has_short_cut(m)]
            )
        return summary.result()

    def _allowed(self, seconds: float) -> int:
        return budget.replicates_allowed(seconds, self.options.effort)

    def _draws_and_tries(self, batch: Batch) -> tuple[Draws, Ints]:
        rng = _stream(self.entropy, Stage.REPLICATES, batch.number)
        if self.subset is None:
            return self.sampler.draw(rng, batch.size), np.ones(batch.size, np.int64)
        return self.subset.draw(self.sampler, rng, batch.size)


def _check(book: Book) -> None:
    if book.histories is None or book.triangle.step != 1:
        raise NotApplicable(
            "BICH needs individual claims, with origins and developments of the same grain."
        )
    if not 2 <= book.periods <= MOST_PERIODS:
        raise NotApplicable(
            f"BICH takes 2 to {MOST_PERIODS} periods, and the book spans {book.periods:,}. "
            f"Choose a {'finer' if book.periods < 2 else 'coarser'} grain."
        )


def _settled(method: Method, book: Book) -> Method:
    """RDC keeps the real book's q0 and w0, and chain ladder only this book's choices."""
    if isinstance(method, ChainLadder):
        return method.for_book(book.segment, book.measure)
    if not isinstance(method, RDC):
        return method
    quantiles, delay_cap = method.parameters(book)
    return replace(method, quantiles=quantiles, delay_cap=delay_cap)


def _seconds(
    methods: Sequence[Method], book: Book, outline: Outline, draws: Draws
) -> tuple[float, ...]:
    values: Floats = draws.squares()[0, :, :-1] * book.triangle.observed
    return tuple(
        0.0
        if refit.has_short_cut(method)
        else budget.refit_seconds(method, book, outline.book(draws, 0, values))
        for method in methods
    )


def _stream(entropy: int, stage: Stage, number: int = 0) -> np.random.Generator:
    seeds = np.random.SeedSequence(entropy, spawn_key=(int(stage), number))
    return np.random.Generator(np.random.PCG64(seeds))
