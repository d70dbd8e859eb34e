"""The methods that `selected` blends, and how far it trusts each before it sees the evidence."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from granular.adjustments.frequency import late_reports, ultimate_claims
from granular.adjustments.inflation.options import Inflation
from granular.adjustments.reopenings import with_reopenings
from granular.core.arrays import ratio
from granular.core.book import Book
from granular.core.development import Development
from granular.core.findings import NotApplicable
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.methods.bornhuetter_ferguson import BornhuetterFerguson
from granular.methods.cape_cod import CapeCod
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.methods.rdc import RDC
from granular.selected.prepared_book import PreparedBook

ENOUGH_PAYMENTS = 200
PEER_CLAIMS = 10
"""The weight of the peers' cost per claim, as a number of claims."""


@dataclass(frozen=True)
class Candidate:
    name: str
    prior: float
    forecast: Callable[[PreparedBook], Forecast]
    follows_claims: bool = False
    """Whether it reserves claim by claim, so that its errors are like RDC's."""


def has_little_past(book: Book) -> bool:
    """A book with years of payments has a past, even if its claims are never closed."""
    if not book.is_thin:
        return False
    paid = int(np.count_nonzero(book.claims.payments.amount))
    return paid < ENOUGH_PAYMENTS or book.periods < 3 * max(book.calendar.grain.per_year, 1)


def candidates(book: Book) -> Iterator[Candidate]:
    if book.measure is Measure.COUNT:
        yield Candidate("multi_state", 0.3, lambda prepared: prepared.multi_state)
        yield Candidate("neighbours", 0.5, _like_neighbours)
        yield Candidate("chain_ladder", 0.2, _chain_ladder)
    else:
        yield Candidate(
            "multi_state", 0.6, lambda prepared: prepared.multi_state, follows_claims=True
        )
        yield Candidate("rdc", 0.25, _rdc, follows_claims=True)
        yield Candidate("cost_per_claim", 0.1, _cost_per_claim)
        yield Candidate("chain_ladder", 0.05, _chain_ladder)
    if book.exposure is not None:
        yield Candidate("cape_cod", 0.15, _on_exposure(CapeCod(decay=0.75)))
        if book.loss_ratios is not None:
            yield Candidate("bornhuetter_ferguson", 0.1, _on_exposure(BornhuetterFerguson()))
    if book.peers is not None and has_little_past(book):
        yield Candidate("peers", 1.0, _like_peers)


def _like_neighbours(prepared: PreparedBook) -> Forecast:
    """One pattern for all delays. In waves it is steadier than a trend for each group of them."""
    reports = prepared.book.triangle
    if reports.step != 1 or reports.developments < 2 or not reports.values.any():
        raise NotApplicable("It needs reports in two periods or more, all of the same grain.")
    late = reports.by_future_period(late_reports(reports, np.zeros(reports.developments, np.int64)))
    return Forecast(late, late)


class _ReopeningRDC(RDC):
    def forecast(self, book: Book) -> Forecast:
        return with_reopenings(book, super().forecast)


def _rdc(prepared: PreparedBook) -> Forecast:
    return prepared.with_tail(prepared.real(_ReopeningRDC()))


def _chain_ladder(prepared: PreparedBook) -> Forecast:
    # Chain ladder carries steady inflation forward by itself.
    if prepared.prices.past == Inflation.NONE and prepared.threshold is None:
        return prepared.with_tail(ChainLadder().checked_forecast(prepared.book))
    return prepared.with_tail(prepared.real(ChainLadder()))


class _CostPerClaim(CapeCod):
    """Cape Cod with the expected number of claims as the exposure."""

    def forecast(self, book: Book) -> Forecast:
        claims = ultimate_claims(book.counts)
        # Unlike a premium, the number of claims knows when they began.
        return super().forecast(replace(book, exposure=claims, first_occurrence=None))


def _cost_per_claim(prepared: PreparedBook) -> Forecast:
    return prepared.with_tail(prepared.real(_CostPerClaim(decay=0.75)))


def _on_exposure(method: Method) -> Callable[[PreparedBook], Forecast]:
    return lambda prepared: prepared.with_tail(method.checked_forecast(prepared.book))


def _like_peers(prepared: PreparedBook) -> Forecast:
    """The whole book's payments for each reported claim, at this segment's level of cost."""
    book, peers = prepared.book, prepared.book.peers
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
