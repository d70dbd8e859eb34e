"""A book of claims, blended as its breaks leave it, and what each break is worth."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from granular.adjustments.frequency import ultimate_claims
from granular.claims.money import as_money
from granular.core.arrays import Floats, padded_sum, ratio, sum_by
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Histories
from granular.selected.blend import Blend, blended
from granular.selected.breaks.kinds import Break, Kind, Ruling
from granular.selected.breaks.restating import Restated
from granular.selected.events import Event, Ordinary
from granular.selected.prepared_book import PreparedBook

FREAK_CLAIM = "selected_freak_claim"
MOST_EFFECTS = 6
"""Each effect costs a further fit, so only those of the latest breaks are worked out."""
DOUBT, MOST_DOUBT = 0.2, 0.08
"""The standard deviation that a break adds: of its effect, and at most of the reserve."""

_REMEDIES = {
    Kind.LARGE_CLAIM: "It is scaled down for the fit. Check what it may still cost",
    Kind.LINES: "Only each claim's money is used, and not its lines",
    Kind.MIGRATION: "Nothing is learnt from the dates of payments up to then",
    Kind.CATASTROPHE: "Its claims are reserved apart",
    Kind.COUNTS: "A claim is counted from its first payment",
    Kind.PAYMENTS: "The latest diagonals are given little weight",
    Kind.CLOSINGS: "The closings of that time are not relied on",
    Kind.REPORTING: "The latest diagonals are given little weight",
    Kind.SETTLEMENT: "The blend follows the open claims, and hardly the triangle",
    Kind.CASE_LEVEL: "Case reserves are brought back to one level",
}


def reserved(
    prepared: PreparedBook,
    rulings: Sequence[Ruling],
    event_column: str | None,
    third_largest: float,
) -> Blend:
    assert prepared.book.daily is not None
    start = Restated.of(prepared.book.daily, event_column, third_largest)
    restated = start.searched(rulings)
    fitted = _ordinary(prepared, restated)
    blend = _allowing(prepared.book, fitted, restated, is_tested=True)
    if not restated.breaks:
        return blend
    effects = [*_effects(prepared, fitted, start, restated)]
    own = [
        abs(e or 0)
        for b, e in zip(restated.breaks, effects, strict=True)
        if b.kind is not Kind.CATASTROPHE
    ]
    doubts = np.minimum(DOUBT * np.array(own), MOST_DOUBT * abs(blend.reserve))
    assert blend.risk is not None
    risk = replace(blend.risk, doubt=float(np.linalg.norm([blend.risk.doubt, *doubts])))
    findings = map(_finding, restated.breaks, effects)
    return replace(blend, findings=(*findings, *blend.findings), risk=risk)


def _ordinary(prepared: PreparedBook, restated: Restated) -> PreparedBook:
    book = prepared.book
    ordinary = book.of_claims(restated.claims)
    if restated.allowance.kinds - {Kind.LINES} and book.peers is not None:
        # The other segments' triangles are as they came, and may have the same break.
        ordinary = replace(ordinary, peers=replace(book.peers, steps={}))
    return replace(prepared, book=ordinary, allowance=restated.allowance)


def _allowing(book: Book, prepared: PreparedBook, restated: Restated, is_tested: bool) -> Blend:
    """`prepared` has the book's ordinary claims."""
    blend, ordinary = blended(prepared, is_tested), prepared.book
    assert blend.risk is not None
    by_claim = np.zeros(len(book.claims))
    by_claim[restated.positions] = (
        ordinary.claims.is_open if blend.by_claim is None else blend.by_claim
    )
    if blend.by_claim is None and blend.rbns_reserves is not None:
        origin = book.claims.occurred
        by_claim *= ratio(blend.rbns_reserves, sum_by(origin, by_claim, book.periods))[origin]
    blend = replace(blend, by_claim=by_claim)
    if restated.has(Kind.COUNTS):
        blend = _with_unpaid_claims(book, restated, blend)
    usual = _usual(prepared, blend) if restated.events else None
    late = np.zeros(len(by_claim))
    for positions in restated.events:
        assert usual is not None and book.daily is not None
        claims = as_money(book.daily.take(positions))
        forecast, doubt = Event(_deflated(prepared, claims), usual).forecast(book)
        each = np.zeros(len(by_claim))
        each[positions] = forecast.by_claim
        further = prepared.index.reinflate(book, forecast)
        late[positions] = (0 if further.ibnr is None else further.ibnr.sum()) / len(positions)
        blend = replace(_plus(blend, further, each, doubt), ibnr_of_events=late)
    if restated.scaled_off is not None:
        blend = _with_freak_claims(book, blend, restated.scaled_off)
    return blend


def _plus(blend: Blend, further: Forecast, by_claim: Floats, doubt: float) -> Blend:
    assert blend.risk is not None and blend.by_claim is not None
    ibnr = blend.ibnr
    if ibnr is not None:
        ibnr = padded_sum(ibnr, 0 * further.amounts if further.ibnr is None else further.ibnr)
    selection = blend.details["selection"].with_columns(pl.col("reserve") + further.reserve)
    return replace(
        blend,
        details={"selection": selection},
        amounts=padded_sum(blend.amounts, further.amounts),
        ibnr=ibnr,
        by_claim=blend.by_claim + by_claim,
        risk=replace(blend.risk, doubt=float(np.hypot(blend.risk.doubt, doubt))),
    )


def _deflated(prepared: PreparedBook, claims: Histories) -> Histories:
    """Case reserves stay as they are, so that each is released to nothing."""
    moves = claims.payments
    scale = np.exp(-prepared.index.past)[prepared.book.calendar.periods_of(moves.period)]
    return replace(claims, payments=replace(moves, amount=moves.amount * scale))


def _usual(prepared: PreparedBook, blend: Blend) -> Ordinary:
    assert prepared.book.daily is not None
    claims = _deflated(prepared, prepared.book.daily)
    rbns = blend.reserves if blend.rbns_reserves is None else blend.rbns_reserves
    cost = float(claims.payments.amount.sum() + rbns.sum()) / len(claims)
    if cost <= 0:
        raise NotApplicable("The ordinary claims cost nothing, so an event has no yardstick.")
    is_informed = prepared.trust > 0.5 and prepared.projection.has_all_case_reserves
    return Ordinary(claims, cost, is_informed)


def _with_freak_claims(book: Book, blend: Blend, shares: Floats) -> Blend:
    """With the shares of them that were scaled off. Only a handler knows what is still to come."""
    assert book.daily is not None
    shares, held = shares * book.claims.is_open, book.daily.case_changes
    amounts = shares * (0 if held is None else held.totals().clip(0))
    unknown = np.where(amounts > 0, amounts, shares * book.daily.payments.totals())
    flows = np.maximum(blend.cashflows, 0) + 1e-9
    by_origin = sum_by(book.claims.occurred, amounts, book.periods)
    further = Forecast(np.outer(by_origin, flows / flows.sum()))
    return _plus(blend, further, amounts, 0.5 * float(np.linalg.norm(unknown)))


def _with_unpaid_claims(book: Book, restated: Restated, blend: Blend) -> Blend:
    """The fit took them as unreported. They get their share of its IBNR back."""
    if blend.ibnr is None or blend.by_claim is None:
        return blend
    is_waiting, origin = book.claims.is_open.copy(), book.claims.occurred
    is_waiting[np.concatenate([restated.positions, *restated.events])] = False
    waiting = sum_by(origin, is_waiting, book.periods)
    late = ultimate_claims(book.counts) - book.counts.to_date
    share = ratio(waiting, waiting + late)
    each = ratio(share * blend.ibnr.sum(axis=1), waiting)[origin] * is_waiting
    return replace(blend, ibnr=blend.ibnr * (1 - share)[:, None], by_claim=blend.by_claim + each)


def _effects(
    prepared: PreparedBook, fitted: PreparedBook, start: Restated, restated: Restated
) -> Iterator[float | None]:
    """By how much allowing for each break moves the reserve, given all the others."""
    latest = sorted(restated.breaks, key=lambda found: -found.last)[:MOST_EFFECTS]
    whole = _allowing(prepared.book, fitted, restated, is_tested=False).reserve
    for found in restated.breaks:
        effect = 0.0 if found.kind is Kind.LINES else None
        if effect is None and found in latest:
            others = start.allowing(other for other in restated.breaks if other is not found)
            with suppress(NotApplicable, ArithmeticError):
                without = _ordinary(prepared, others)
                effect = whole - _allowing(prepared.book, without, others, is_tested=False).reserve
        yield effect


def _finding(found: Break, effect: float | None) -> Finding:
    message = f"{found.story}. {_REMEDIES[found.kind]}."
    if effect is not None:
        message += f" Allowing for it changes the reserve by {effect:+z,.0f}."
    if not found.is_confirmed:
        ruling = f'{{kind = "{found.kind}", on = {found.began}}}'
        message += f" To confirm it, add {ruling} to `selected.breaks`, or with `dismiss = true`."
    code = FREAK_CLAIM if found.kind is Kind.LARGE_CLAIM else f"break_{found.kind}"
    return (info if found.is_confirmed else warning)(code, message, found.size, at_stake=effect)
