"""The methods that `selected` blends, and how far it trusts each before it sees the evidence."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from granular.adjustments.frequency import late_reports, ultimate_claims
from granular.adjustments.inflation.options import Inflation
from granular.adjustments.reopenings import with_reopenings
from granular.core.arrays import ratio
from granular.core.book import Book
from granular.core.credibility import Step
from granular.core.development import Development
from granular.core.findings import NotApplicable
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.methods.bornhuetter_ferguson import BornhuetterFerguson
from granular.methods.cape_cod import CapeCod
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.methods.rdc import RDC
from granular.selected.breaks.kinds import Kind
from granular.selected.closed_claims import lacking_history, like_closed_claims
from granular.selected.prepared_book import PreparedBook

ENOUGH_PAYMENTS = 200
PEER_CLAIMS = 10
"""The weight of the peers' cost per claim, as a number of claims."""
CASE_SHARE = 0.9
"""Of the blend, for case reserves that are fully trusted."""
DOUBTED = 0.1
"""What is left of a candidate's prior weight where a break or an attribute is lost on it."""
HALF_FITTED = 300
"""A book that is worth only so many equal claims halves the weight of the regression."""
TELLING = 0.1
"""Attributes that explain this share of the error are lost in full on those that ignore them."""


class Basis(Enum):
    CLAIMS = auto()
    """Payments and closings, claim by claim."""
    TRIANGLE = auto()
    CASE_RESERVES = auto()


@dataclass(frozen=True)
class Candidate:
    name: str
    prior: float
    forecast: Callable[[PreparedBook], Forecast]
    basis: Basis = Basis.TRIANGLE


def has_little_past(book: Book) -> bool:
    """A book with years of payments has a past, even if its claims are never closed."""
    if not book.is_thin:
        return False
    paid = int(np.count_nonzero(book.claims.payments.amount))
    return paid < ENOUGH_PAYMENTS or book.periods < 3 * max(book.calendar.grain.per_year, 1)


def candidates(prepared: PreparedBook) -> list[Candidate]:
    book = prepared.book
    if book.histories is None:
        return [*_of_triangles(book), *_on_loss_ratios(book)]
    if book.measure is Measure.COUNT:
        own = [
            Candidate("multi_state", 0.3, lambda prepared: prepared.multi_state),
            Candidate("neighbours", 0.5, _like_neighbours),
            Candidate("chain_ladder", 0.2, _chain_ladder),
        ]
        return [*own, *_from_outside(book)]
    own = [*_of_payments(prepared), *_from_outside(book)]
    share = CASE_SHARE * prepared.trust
    if not share:
        return own
    by_case = [each for each in _of_case_reserves(prepared) if each.prior]
    scale = share / (1 - share) * sum(c.prior for c in own) / sum(c.prior for c in by_case)
    return [*own, *(replace(each, prior=scale * each.prior) for each in by_case)]


def _of_payments(prepared: PreparedBook) -> Iterator[Candidate]:
    allowance, gain = prepared.allowance, sum(max(w.gain, 0) * w.use for w in prepared.worths)
    blind = DOUBTED ** min(gain / TELLING, 1)
    costs = prepared.book.claims.payments.totals()
    alike = float(np.abs(costs).sum() ** 2 / (costs @ costs + 1e-9)) + 1
    prior = 0.55 * alike / (alike + HALF_FITTED)
    yield Candidate("claim_projection", prior, lambda own: own.by_payments, Basis.CLAIMS)
    if Kind.MIGRATION in allowance.kinds and (lacking := lacking_history(prepared.book)):
        yield Candidate("closed_claims", lacking, like_closed_claims, Basis.CLAIMS)
    if allowance.trusts_counts:
        yield Candidate("multi_state", 0.25 * blind, lambda own: own.multi_state, Basis.CLAIMS)
        yield Candidate("rdc", 0.15 * blind, _rdc, Basis.CLAIMS)
    blind *= 1 if allowance.trusts_triangles else DOUBTED
    yield Candidate("cost_per_claim", 0.1 * blind, _cost_per_claim)
    yield Candidate("chain_ladder", 0.05 * blind, _chain_ladder)


def _of_case_reserves(prepared: PreparedBook) -> Iterator[Candidate]:
    learning, basis = prepared.projection.learning, Basis.CASE_RESERVES
    ladder = 0.15 * learning * (1 if prepared.allowance.trusts_triangles else DOUBTED)
    ladder *= prepared.projection.has_all_case_reserves
    yield Candidate(
        "case_development",
        0.6 * learning,
        lambda own: own.projected(own.projection.by_case_development()),
        basis,
    )
    yield Candidate(
        "case_projection",
        0.25 * learning,
        lambda own: own.projected(own.projection.by_case_reserves()),
        basis,
    )
    yield Candidate("incurred_ladder", ladder, _ladder(Measure.INCURRED), basis)
    yield Candidate(
        "case_reserves",
        max(0.9 - learning, 0),
        lambda own: own.projected(own.projection.at_face_value(), is_nominal=True),
        basis,
    )


def _from_outside(book: Book) -> Iterator[Candidate]:
    if book.exposure is not None:
        yield Candidate("cape_cod", 0.15, _on_exposure(CapeCod(decay=0.75)))
    yield from _on_loss_ratios(book)
    if book.peers is not None and has_little_past(book):
        yield Candidate("peers", 1.0, _like_peers)


def _on_loss_ratios(book: Book) -> Iterator[Candidate]:
    if book.exposure is not None and book.loss_ratios is not None:
        yield Candidate("bornhuetter_ferguson", 0.1, _on_exposure(BornhuetterFerguson()))


def _of_triangles(book: Book) -> Iterator[Candidate]:
    own, case = book.measure, Basis.CASE_RESERVES
    has_counts = own is not Measure.COUNT and book.has(Measure.COUNT)
    has_both = own is Measure.PAID and book.has(Measure.INCURRED)
    yield Candidate("chain_ladder", 0.1, _ladder(own))
    if book.exposure is not None:
        yield Candidate("cape_cod", 0.1, _cape_cod(own))
    if has_counts:
        yield Candidate("cost_per_claim", 0.1, _cape_cod(own, by_claims=True))
    if has_both:
        yield Candidate("case_development", 0.2, lambda p: p.triangles.case_development(), case)
        yield Candidate("incurred_ladder", 0.1, _ladder(Measure.INCURRED), case)
    if has_both and (book.exposure is not None or has_counts):
        forecast = _cape_cod(Measure.INCURRED, by_claims=book.exposure is None)
        yield Candidate("incurred_cape_cod", 0.2, forecast, case)


def _ladder(measure: Measure) -> Callable[[PreparedBook], Forecast]:
    return lambda prepared: prepared.finished(prepared.triangles.ladder(measure), measure)


def _cape_cod(measure: Measure, by_claims: bool = False) -> Callable[[PreparedBook], Forecast]:
    def forecast(prepared: PreparedBook) -> Forecast:
        claims = prepared.triangles.claims() if by_claims else None
        return prepared.finished(prepared.triangles.cape_cod(measure, claims), measure)

    return forecast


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
    book = prepared.book
    if prepared.prices.past != Inflation.NONE or prepared.large_claims is not None:
        return prepared.with_tail(prepared.real(ChainLadder()))
    # Chain ladder carries steady inflation forward by itself.
    if book.measure is Measure.PAID and book.peers and Step.PAID in book.peers.steps:
        return prepared.with_tail(prepared.triangles.ladder(Measure.PAID))
    return prepared.with_tail(ChainLadder().checked_forecast(book))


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
    if peers is None or peers.amounts is None or peers.counts is None:
        raise NotApplicable("There are no other segments.")
    counts = Development.fit(peers.counts)
    amounts = peers.counts if book.measure is Measure.COUNT else peers.amounts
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
