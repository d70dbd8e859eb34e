"""From the blend to the reserve with all its overrides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import TypeVar

import numpy as np

from granular.core.arrays import Bools, Floats, padded_sum, ratio, sum_by
from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.forecast import Forecast, Load
from granular.core.histories import Measure
from granular.selected.overrides.ageing import Aged, Status, aged
from granular.selected.overrides.override import BLEND, Override
from granular.selected.overrides.record import Applied, findings_of, override_rows
from granular.selected.overrides.scope import Scope, in_force

F = TypeVar("F", bound=Forecast)


def overridden(
    book: Book, blend: F, overrides: Sequence[Override], published: Measure, year_end: int
) -> F:
    scopes, findings = in_force(book, overrides, published, year_end)
    result, applied, loads = blend, list[Applied](), list[Load]()
    is_free = np.ones(0 if book.daily is None else len(book.daily), bool)
    states: list[tuple[Scope, Forecast]] = []
    for at, (override, scope) in enumerate(scopes):
        # Overrides of other days may have changed an origin that these days share with them.
        base = next((state for own, state in reversed(states) if own.meets(scope)), blend)
        before = _reserve_of(scope, base)
        age, change = aged(override, scope, before), 0.0
        if age.status is not Status.LAPSED and _is_replaced(override, scope, scopes[at + 1 :]):
            age = Aged(Status.LAPSED, "is replaced by another for the same claims")
        if age.status is not Status.LAPSED:
            further = _further(override, scope, age.amount, base, blend)
            result, rest = _plus(result, further, scope, is_free)
            change = further.reserve
            loads.append(Load(rest, *scope.days, scope.claim))
            states.append((scope, result))
            if scope.claim is not None:
                is_free[scope.claim] = False
        applied.append(Applied(override, scope, age, before, change))
    result = replace(
        result, findings=(*result.findings, *findings, *findings_of(applied, year_end))
    )
    if not applied:
        return result
    return replace(
        result,
        details={**result.details, "overrides": override_rows(applied, published)},
        judgement=result.reserves - blend.reserves,
        loads=tuple(loads),
    )


def _is_replaced(override: Override, scope: Scope, later: Sequence[tuple[Override, Scope]]) -> bool:
    return override.add is None and any(
        other.add is None
        and its_scope.holds(scope)
        and aged(other, its_scope, 0.0).status is not Status.LAPSED
        for other, its_scope in later
    )


def _reserve_of(scope: Scope, forecast: Forecast) -> float:
    if scope.claim is None:
        return float(scope.shares(forecast) @ forecast.reserves)
    assert forecast.claim_reserves is not None
    return float(forecast.claim_reserves @ scope.claims[scope.book.claims.is_open])


def _further(
    override: Override, scope: Scope, amount: float, base: Forecast, blend: Forecast
) -> Forecast:
    """What the override adds to `base`. `blend` is without any override."""
    if scope.claim is not None:
        change = amount if override.add is not None else amount - _reserve_of(scope, base)
        amounts = _scaled(base, scope.by_days, change).amounts
        return Forecast(amounts, 0 * amounts)
    shares = scope.shares(base)
    if override.add is not None:
        return _weighed(base, [(_scaled(base, shares, amount), shares)])
    if not override.mix:
        return _weighed(base, [(_scaled(base, shares, amount), shares), (base, -shares)])
    own, parts = scope.shares(blend), [(base, -shares)]
    for name, measure, weight in override.mix:
        other = blend if name == BLEND else _by_method(scope.book, blend, override, name, measure)
        parts.append((other, weight * own))
    return _weighed(base, parts)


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


def _plus(blend: F, further: Forecast, scope: Scope, is_free: Bools) -> tuple[F, Floats]:
    """The sum, and by origin the part of `further` that no open claim takes.

    The scope's open claims share the further RBNS, but for those with an override of their own.
    """
    whole = np.ones(len(blend.amounts))
    total = _weighed(blend, [(blend, whole), (further, whole)])
    if blend.claim_reserves is None:
        return total, further.reserves
    assert further.ibnr is not None and total.ibnr is not None
    claims, rbns = scope.book.claims, further.amounts - further.ibnr
    takes = scope.claims if scope.claim is not None else scope.claims & is_free
    size = (np.abs(blend.claim_reserves) + 1e-9) * takes[claims.is_open]
    origin = claims.occurred[claims.is_open]
    sizes = sum_by(origin, size, len(whole))
    each = size * ratio(rbns.sum(axis=1), sizes)[origin]
    ibnr = padded_sum(total.ibnr, rbns * (sizes == 0)[:, None])
    total = replace(total, ibnr=ibnr, claim_reserves=blend.claim_reserves + each)
    return total, further.reserves - sum_by(origin, each, len(whole))
