"""The methods that `selected` blends, and how far it trusts each before it sees the evidence."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from granular.arrays import Floats, padded_sum, ratio
from granular.book import Book
from granular.development import Development
from granular.findings import NotApplicable
from granular.forecast import Forecast
from granular.frequency import delay_groups, late_reports
from granular.histories import Measure
from granular.inflation.index import PriceIndex
from granular.inflation.options import Inflation, Prices
from granular.methods.adjusted import Adjusted
from granular.methods.bornhuetter_ferguson import BornhuetterFerguson
from granular.methods.cape_cod import CapeCod
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.methods.multi_state import MultiState
from granular.methods.rdc import RDC

PEER_CLAIMS = 10
"""The weight of the peers' cost per claim, as a number of claims."""


@dataclass(frozen=True)
class Bench:
    """A book, with what several candidates need of it."""

    book: Book
    prices: Prices
    large_claims: float | None

    @cached_property
    def index(self) -> PriceIndex:
        """The user's inflation, or else an estimate if the book allows one."""
        if self.prices.past not in (Inflation.NONE, Inflation.AUTO):
            return PriceIndex.of(self.book, self.prices)
        with suppress(NotApplicable):
            if not self.book.triangle.unknown_periods:
                return PriceIndex.of(self.book, replace(self.prices, past=Inflation.AUTO))
        return PriceIndex(np.zeros(self.book.periods), 0.0)

    @cached_property
    def deflated(self) -> Book:
        return self.index.deflate(self.book)

    @cached_property
    def tail(self) -> Floats:
        """By origin and future period, what `multi_state` pays past the triangle's last column."""
        with suppress(NotApplicable):
            return self.multi_state.beyond(self.book.triangle)
        return np.zeros((self.book.triangle.origins, 0))

    @cached_property
    def multi_state(self) -> Forecast:
        return self.real(MultiState())

    def real(self, method: Method, book: Book | None = None) -> Forecast:
        """Fitted in today's prices, and reinflated."""
        adjusted = Adjusted.of(method, Prices(), self.large_claims)
        return self.index.reinflate(self.book, adjusted.checked_forecast(book or self.deflated))

    def with_tail(self, forecast: Forecast) -> Forecast:
        """Methods that stop at the oldest age would all be too low by the same amount."""
        missing = padded_sum(self.tail, -forecast.beyond(self.book.triangle))
        return forecast.plus(self.book, missing) if self.tail.size else forecast


@dataclass(frozen=True)
class Candidate:
    name: str
    prior: float
    forecast: Callable[[Bench], Forecast]
    follows_claims: bool = False
    """Whether it reserves claim by claim, so that its errors are like RDC's."""


def candidates(book: Book) -> Iterator[Candidate]:
    if book.measure is Measure.COUNT:
        yield Candidate("multi_state", 0.7, lambda bench: bench.multi_state)
        yield Candidate("chain_ladder", 0.3, _chain_ladder)
    else:
        yield Candidate("multi_state", 0.6, lambda bench: bench.multi_state, follows_claims=True)
        yield Candidate("rdc", 0.25, _rdc, follows_claims=True)
        yield Candidate("cost_per_claim", 0.1, _cost_per_claim)
        yield Candidate("chain_ladder", 0.05, _chain_ladder)
    if book.exposure is not None:
        yield Candidate("cape_cod", 0.15, _on_exposure(CapeCod(decay=0.75)))
        if book.loss_ratios is not None:
            yield Candidate("bornhuetter_ferguson", 0.1, _on_exposure(BornhuetterFerguson()))
    if book.peers is not None and book.is_thin:
        yield Candidate("peers", 1.0, _like_peers)


def _rdc(bench: Bench) -> Forecast:
    return bench.with_tail(bench.real(RDC()))


def _chain_ladder(bench: Bench) -> Forecast:
    # Chain ladder carries steady inflation forward by itself.
    if bench.prices.past == Inflation.NONE and bench.large_claims is None:
        return bench.with_tail(ChainLadder().checked_forecast(bench.book))
    return bench.with_tail(bench.real(ChainLadder()))


def _cost_per_claim(bench: Bench) -> Forecast:
    """Cape Cod in today's prices, with the expected number of claims as the exposure."""
    counts = bench.book.counts
    claims = counts.to_date + late_reports(counts, delay_groups(counts)).sum(axis=1)
    book = replace(bench.deflated, exposure=claims)
    return bench.with_tail(bench.real(CapeCod(decay=0.75), book))


def _on_exposure(method: Method) -> Callable[[Bench], Forecast]:
    return lambda bench: bench.with_tail(method.checked_forecast(bench.book))


def _like_peers(bench: Bench) -> Forecast:
    """The whole book's payments for each reported claim, at this segment's level of cost."""
    book, peers = bench.book, bench.book.peers
    if peers is None:
        raise NotApplicable("There are no other segments.")
    counts, amounts = Development.fit(peers.counts), peers.amounts
    ultimates = counts.to_date * counts.to_ultimate[amounts.ages]
    dated = amounts.observed & ~np.isnan(amounts.increments())
    per_claim = ratio(amounts.values.sum(axis=0, where=dated), ultimates @ dated)
    if not per_claim.any():
        raise NotApplicable("No segment has anything to date.")
    claims = book.counts.to_date * counts.to_ultimate[book.triangle.ages]
    expected = np.outer(claims, per_claim)
    by_now = expected[:, : book.periods].sum(where=book.triangle.observed)
    prior = PEER_CLAIMS * np.abs(per_claim).sum()
    level = max(book.triangle.to_date.sum() + prior, 0) / (abs(by_now) + prior)
    return Forecast(book.triangle.by_future_period(level * expected))
