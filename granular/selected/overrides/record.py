"""What each override did, as rows of the table `overrides` and as findings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from granular.core.findings import Finding, info, warning
from granular.core.histories import Measure
from granular.selected.overrides.ageing import Aged, Status
from granular.selected.overrides.override import Override
from granular.selected.overrides.scope import Scope

_OPTIONAL = {"author": pl.String, "made_for": pl.Date, "claim_id": pl.String}


@dataclass(frozen=True)
class Applied:
    override: Override
    scope: Scope
    age: Aged
    before: float
    """The scope's reserve without it, in the book's measure."""
    change: float


def override_rows(applied: Sequence[Applied], published: Measure) -> pl.DataFrame:
    return pl.DataFrame([_row(own, published) for own in applied], schema_overrides=_OPTIONAL)


def findings_of(applied: Sequence[Applied], year_end: int) -> Iterator[Finding]:
    for own in applied:
        yield _finding(own)
        yield from own.scope.misfit(own.override, year_end)
        after = own.before + own.change
        if own.scope.book.measure is Measure.PAID and own.before >= 0 > round(after):
            message = (
                f"An override puts the ultimate {-after:,.0f} below what is paid. Check that its "
                f"amount is in whole units, and not in thousands: {own.override.reason}"
            )
            yield warning("override_below_paid", message, after, at_stake=own.change)
    yield from _clashes(applied)


def _row(applied: Applied, published: Measure) -> dict[str, object]:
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


def _finding(applied: Applied) -> Finding:
    override, age, change = applied.override, applied.age, applied.change
    if age.status is Status.LAPSED:
        message = (
            f"An override has lapsed. It {age.story}. Remove it, or renew "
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


def _clashes(applied: Sequence[Applied]) -> list[Finding]:
    def taken(measure: Measure) -> list[Scope]:
        own = (own for own in applied if own.override.add is None)
        return [each.scope for each in own if each.override.measure is measure]

    if not any(
        paid.claim == incurred.claim and paid.meets(incurred)
        for paid in taken(Measure.PAID)
        for incurred in taken(Measure.INCURRED)
    ):
        return []
    message = (
        "Some origins have overrides in both paid and incurred. Each measure keeps its own, so "
        "their ultimates may differ. Keep one, and it holds for both."
    )
    return [warning("overrides_clash", message)]
