"""BICH in three steps: prepare once, run batches anywhere, summarise."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from granular.arrays import Floats
from granular.book import Book
from granular.development import Development
from granular.findings import Finding, NotApplicable, warning
from granular.forecast import Forecast
from granular.histories import Measure
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.methods.rdc import RDC, fit
from granular.triangle import Triangle
from granular.uncertainty.bich.history import History
from granular.uncertainty.bich.options import BichOptions
from granular.uncertainty.bich.sampler import Draws, Sampler
from granular.uncertainty.bich.transfer import doubts, origin_levels, pooled_level, transfer
from granular.uncertainty.ranges import Range

BATCH = 50
MOST_PERIODS = 600
"""A batch holds a square of this size for each replicate."""
STILL_MOVING = 0.05


@dataclass(frozen=True)
class Batch:
    number: int
    size: int


def batches(replicates: int) -> list[Batch]:
    starts = range(0, replicates, BATCH)
    return [Batch(start // BATCH, min(BATCH, replicates - start)) for start in starts]


@dataclass(frozen=True)
class Replicates:
    """One batch's results, by replicate and origin."""

    batch: Batch
    known: Floats
    """(3.7)."""
    outstanding: Floats
    """(3.8)."""
    reserves: tuple[Floats, ...]
    """(3.5), for each method in turn."""


@dataclass(frozen=True)
class BichResult:
    ranges: Mapping[str, Range]
    findings: tuple[Finding, ...]
    details: Mapping[str, pl.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True)
class Bootstrap:
    """All that a worker needs. Of the book it holds only the history and the triangle."""

    history: History
    sampler: Sampler
    triangle: Triangle
    measure: Measure
    methods: tuple[Method, ...]
    entropy: int

    @classmethod
    def prepare(
        cls, book: Book, methods: Sequence[Method], options: BichOptions, seed: int, segment: str
    ) -> Bootstrap:
        if book.histories is None or book.triangle.step != 1:
            raise NotApplicable(
                "BICH needs individual claims, with origins and developments of the same grain."
            )
        if not 2 <= book.periods <= MOST_PERIODS:
            raise NotApplicable(
                f"BICH takes 2 to {MOST_PERIODS} periods, and the book spans {book.periods:,}. "
                f"Choose a {'finer' if book.periods < 2 else 'coarser'} grain."
            )
        history = History.select(book, options.history_until)
        if not len(history.lives.movements.amount):
            raise NotApplicable(
                "Nothing was paid on the claims of BICH's history, so there is nothing to "
                "resample. Set a later `bich.history_until`."
            )
        settled = tuple(RDC(*m.parameters(book)) if type(m) is RDC else m for m in methods)
        entropy = int.from_bytes(hashlib.sha256(f"{seed}/{segment}".encode()).digest())
        sampler = Sampler.of(history.lives, book)
        return cls(history, sampler, book.triangle, book.measure, settled, entropy)

    def draws(self, batch: Batch) -> Draws:
        stream = np.random.SeedSequence(self.entropy, spawn_key=(batch.number,))
        return self.sampler.draw(np.random.Generator(np.random.PCG64(stream)), batch.size)

    def run(self, batch: Batch) -> Replicates:
        draws = self.draws(batch)
        squares = draws.squares()
        observed = np.pad(self.triangle.observed, ((0, 0), (0, 1)))
        outstanding = squares.sum(axis=2, where=~observed)
        squares *= observed
        reserves = tuple(
            np.array(list(self._reserves(method, draws, squares[:, :, :-1])))
            for method in self.methods
        )
        return Replicates(batch, squares.sum(axis=2), outstanding, reserves)

    def _reserves(self, method: Method, draws: Draws, triangles: Floats) -> Iterator[Floats]:
        """Each replicate's reserves. The short cuts give what the method's `forecast` would."""
        shape, lives = self.triangle, self.history.lives
        if type(method) is ChainLadder:
            for values in triangles:
                development = Development.fit(replace(shape, values=values))
                yield development.to_date * (development.to_ultimate[shape.ages] - 1)
        elif type(method) is RDC:
            pools = list(lives.pools(shape.developments))
            for replicate in range(len(draws)):
                sample = fit.Sample.observe(lives, *draws.claims(replicate), shape)
                yield fit.reserves(sample, pools, int(method.quantiles), int(method.delay_cap))
        else:
            for replicate in range(len(draws)):
                try:
                    yield method.forecast(draws.book(replicate, shape, self.measure)).reserves
                except NotApplicable:
                    yield np.full(shape.origins, np.nan)

    def summarise(
        self, forecasts: Mapping[str, Forecast], replicates: Sequence[Replicates]
    ) -> BichResult:
        if not replicates:
            raise NotApplicable("BICH ran no replicates. Set `replicates` above 0.")
        parts = sorted(replicates, key=lambda part: part.batch.number)
        known = np.concatenate([part.known for part in parts])
        outstanding = np.concatenate([part.outstanding for part in parts])
        to_date = self.triangle.to_date
        pooled = pooled_level(to_date, known)
        findings = [*self.history.findings, *self._doubts(pooled, len(known))]
        by_origin = origin_levels(to_date, known, pooled or 1.0)
        ranges = {}
        for at, method in enumerate(self.methods):
            predicted = np.concatenate([part.reserves[at] for part in parts])
            if failed := int(np.sum(~np.isfinite(predicted).all(axis=1))):
                message = (
                    f"The method gave no reserve on {failed:,} resampled book(s), so it has no "
                    "BICH range. Pool segments or choose a coarser grain."
                )
                own = [warning("bich_method_failed", message, failed)]
            else:
                reserves = forecasts[method.name].reserves
                level = (pooled or 1.0) if isinstance(method, RDC) else by_origin
                predicted, actual = predicted * level, outstanding * level
                ranges[method.name] = transfer(reserves, predicted, actual)
                own = [
                    *doubts(float(reserves.sum()), predicted.sum(axis=1), actual.sum(axis=1)),
                    *self._still_developing(reserves),
                ]
            findings += [replace(finding, method=method.name) for finding in own]
        return BichResult(ranges, tuple(findings))

    def _doubts(self, level: float | None, replicates: int) -> Iterator[Finding]:
        if level is None:
            message = (
                "The book's total to date is zero, or differs in sign from its history's, so "
                "errors stay in the history's prices. Treat the range with care."
            )
            yield warning("bich_no_price_level", message)
        elif not 0.5 <= level <= 2:
            message = (
                f"The book has {level:.2f} times the amount to date that its history would give. "
                "BICH takes all of that for a change in prices: check that it is."
            )
            yield warning("bich_price_level", message, level)
        if replicates < 200:
            message = f"{replicates} replicate(s) cannot show a 99.5th percentile. Use 2,000."
            yield warning("bich_few_replicates", message, replicates)
        sampler = self.sampler
        late = sampler.edges[sampler.in_time] < 0.95 * sampler.edges[-1]
        if empty := int(np.sum(late & (sampler.reported == 0))):
            message = (
                f"{empty} recent origin(s) have no reported claim, so BICH draws none for them "
                "and the range leaves them out. A coarser grain avoids this."
            )
            yield warning("bich_empty_origin", message, empty)

    def _still_developing(self, reserves: Floats) -> Iterator[Finding]:
        """Few claims may be open and yet hold much money, which no replicate can then show."""
        history = self.history
        moving = max(abs(float(reserves[: history.origins].sum())), abs(history.latest))
        if history.total and (share := moving / abs(history.total)) > STILL_MOVING:
            message = (
                f"The history is still developing: its reserve, or its latest period, is "
                f"{share:.1%} of its amount to date. Replicates lack what is still to come, so "
                "the range may be too narrow. Set an earlier `bich.history_until`."
            )
            yield warning("bich_history_developing", message, share)
