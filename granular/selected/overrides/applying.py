"""From the blend to the reserve with all its overrides, and the record of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import reduce
from typing import TypeVar

import numpy as np
import polars as pl

from granular.core.arrays import Bools, Floats, padded_sum, ratio, sum_by
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.selected.overrides.ageing import Aged, Status, aged
from granular.selected.overrides.override import BLEND, Override
from granular.selected.overrides.scope import Scope

F = TypeVar("F", bound=Forecast)

_OPTIONAL = {"author": pl.String, "made_for": pl.Date, "claim_id": pl.String}


@dataclass(frozen=True)
class _Applied:
    override: Override
    scope: Scope
    age: Aged
    before: float
    """The scope's reserve without it, in the book's measure."""
    change: float


def overridden(
    book: Book, blend: F, overrides: Sequence[Override], published: Measure, year_end: int
) -> F:
    """Origins are replaced first, then single claims, and additions come on top of both.

    Where two clash, that in the measure that is `published` holds, and else the later one.
    """
    own = [
        override
        for override in overrides
        if override.is_for(book.segment, book.measure) and override.is_made(book.triangle.as_of)
    ]
    own.sort(key=lambda override: override.as_of or date.min)
    own.sort(key=lambda o: (o.add is not None, o.claim_id is not None, o.measure is published))
    result, applied = blend, []
    is_free = np.ones(0 if book.daily is None else len(book.daily), bool)
    for override in own:
        if (scope := Scope.of(override, book, year_end)) is None:
            continue
        before, whole = _reserve_of(scope, result), result.reserve
        age = aged(override, scope, before)
        if age.status is not Status.LAPSED:
            result = _changed(result, override, scope, age.amount, is_free)
            if scope.claim is not None:
                is_free[scope.claim] = False
        applied.append(_Applied(override, scope, age, before, result.reserve - whole))
    if not applied:
        return blend
    findings = [*map(_finding, applied), *_clashes(applied)]
    findings += [doubt for own in applied for doubt in own.scope.misfit(own.override, year_end)]
    rows = pl.DataFrame([_row(own, published) for own in applied], schema_overrides=_OPTIONAL)
    return replace(
        result,
        findings=(*result.findings, *findings),
        details={**result.details, "overrides": rows},
        judgement=result.reserves - blend.reserves,
    )


def _reserve_of(scope: Scope, forecast: Forecast) -> float:
    if scope.claim is None:
        return float(scope.shares(forecast) @ forecast.reserves)
    assert forecast.claim_reserves is not None
    return float(forecast.claim_reserves @ scope.claims[scope.book.claims.is_open])


def _changed(blend: F, override: Override, scope: Scope, amount: float, is_free: Bools) -> F:
    """Claims that are not `is_free` have an override of their own, and keep it."""
    if scope.claim is not None:
        change = amount if override.add is not None else amount - _reserve_of(scope, blend)
        further = _scaled(blend, scope.by_days, change).amounts
        changed = replace(blend, amounts=blend.amounts + further)
        return _on_claims(scope.book, blend, changed, scope.claims)
    shares = scope.shares(blend)
    other = _mixed(scope.book, blend, override) if override.mix else _scaled(blend, shares, amount)
    kept = np.ones(len(shares)) if override.add is not None else 1 - shares
    changed = _weighed(blend, [(blend, kept), (other, shares)])
    if blend.claim_reserves is None:
        return changed
    return _on_claims(scope.book, blend, changed, scope.claims & is_free)


def _mixed(book: Book, blend: Forecast, override: Override) -> Forecast:
    parts = []
    for name, measure, weight in override.mix:
        forecast = blend if name == BLEND else _by_method(book, blend, override, name, measure)
        parts.append((forecast, np.full(len(blend.amounts), weight)))
    return _weighed(blend, parts)


def _by_method(
    book: Book, blend: Forecast, override: Override, name: str, measure: Measure
) -> Forecast:
    """In the book's measure. A forecast in another gives ultimates, and the blend the timing."""
    if not book.has(measure):
        raise NotApplicable(
            f"An override is in {measure}, which the segment does not have. Mend its `measure` in "
            "`selected.overrides`."
        )
    own = book.in_measure(measure)
    forecast: Forecast = override.configured[name].checked_forecast(own)
    if own is book:
        return forecast
    timing = _timing(blend, blend.amounts.max(axis=1) <= 0)
    unpaid = forecast.reserves + own.triangle.to_date - book.triangle.to_date
    return _weighed(timing, [(timing, unpaid / timing.reserves)])


def _scaled(blend: Forecast, shares: Floats, amount: float) -> Forecast:
    """The blend in the origins meant, scaled so that these shares of them make the amount."""
    meant = shares > 0
    timing = _timing(blend, meant & ~(blend.amounts[meant] > 0).any())
    return _weighed(timing, [(timing, meant * amount / (shares @ timing.reserves))])


def _timing(blend: Forecast, is_empty: Bools) -> Forecast:
    """Where the blend expects nothing it has no timing to lend, so all is paid at once."""
    flows = np.maximum(blend.amounts, 0)
    flows[is_empty, 0] = 1.0
    return Forecast(flows, None if blend.ibnr is None else np.clip(blend.ibnr, 0, flows))


def _weighed(blend: F, parts: Sequence[tuple[Forecast, Floats]]) -> F:
    """The sum of forecasts, each with a factor by origin. One without IBNR splits as the blend."""

    def late(part: Forecast) -> Floats:
        return part.amounts * blend.ibnr_shares()[:, None] if part.ibnr is None else part.ibnr

    amounts = reduce(padded_sum, (part.amounts * factor[:, None] for part, factor in parts))
    ibnr = reduce(padded_sum, (late(part) * factor[:, None] for part, factor in parts))
    return replace(blend, amounts=amounts, ibnr=None if blend.ibnr is None else ibnr)


def _on_claims(book: Book, before: Forecast, after: F, claims: Bools) -> F:
    """These claims share each origin's change of RBNS. Where none is open, it is IBNR."""
    assert before.claim_reserves is not None and before.ibnr is not None and after.ibnr is not None
    is_open = book.claims.is_open
    origin, size = book.claims.occurred[is_open], np.abs(before.claim_reserves) + 1e-9
    whole = sum_by(origin, size * claims[is_open], len(after.amounts))
    change = padded_sum(after.amounts - after.ibnr, before.ibnr - before.amounts)
    each = size * claims[is_open] * ratio(change.sum(axis=1), whole)[origin]
    ibnr = after.ibnr + change * (whole == 0)[:, None]
    return replace(after, ibnr=ibnr, claim_reserves=before.claim_reserves + each)


def _row(applied: _Applied, published: Measure) -> dict[str, object]:
    override, scope, today = applied.override, applied.scope, applied.scope.book.triangle.as_of
    held = scope.to_date(published, today) - scope.to_date(scope.book.measure, today)
    return {
        "origin_start": scope.first,
        "origin_end": scope.last,
        "basis": override.basis,
        "reserve_before": applied.before - held,
        "reserve": applied.before + applied.change - held,
        "reason": override.reason,
        "author": override.author,
        "made_for": override.as_of,
        "claim_id": override.claim_id,
        "status": applied.age.status.value,
    }


def _finding(applied: _Applied) -> Finding:
    override, age, change = applied.override, applied.age, applied.change
    if age.status is Status.LAPSED:
        message = (
            f"An override has lapsed, and the blend is back. It {age.story}. Remove it, or renew "
            f"it with a new `as_of`: {override.reason}"
        )
        return warning("override_lapsed", message)
    if age.status is Status.APPLIED:
        message = f"An override changes the reserve by {change:+z,.0f}: {override.reason}"
        return info("override", message, change)
    message = (
        f"An override made for {override.as_of} is running off, and now changes the reserve by "
        f"{change:+z,.0f}. It {age.story}: {override.reason}"
    )
    return info("override_running_off", message, change)


def _clashes(applied: Sequence[_Applied]) -> list[Finding]:
    def taken(measure: Measure) -> list[_Applied]:
        return [
            own
            for own in applied
            if own.override.measure is measure
            and own.override.add is None
            and own.age.status is not Status.LAPSED
        ]

    if not any(
        paid.scope.overlaps(incurred.scope)
        for paid in taken(Measure.PAID)
        for incurred in taken(Measure.INCURRED)
    ):
        return []
    message = (
        "Some origins have overrides in both paid and incurred. Each measure keeps its own, so "
        "their ultimates may differ. Keep one, and it holds for both."
    )
    return [warning("overrides_clash", message)]
