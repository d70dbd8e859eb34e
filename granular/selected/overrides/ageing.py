"""What is left of a judgement at a valuation date."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from granular.core.histories import Measure
from granular.selected.overrides.override import Override
from granular.selected.overrides.scope import Scope


class Status(StrEnum):
    APPLIED = "applied"
    RUNNING_OFF = "running_off"
    LAPSED = "lapsed"


@dataclass(frozen=True)
class Aged:
    status: Status
    story: str = ""
    """What became of it, as the end of a sentence that begins with `It`."""
    amount: float = 0.0
    """What it adds, or else the reserve that it sets, in the book's measure."""


def aged(override: Override, scope: Scope, blend: float) -> Aged:
    """`blend` is the scope's reserve without the override."""
    measure, today = scope.book.measure, scope.book.triangle.as_of
    made = override.as_of or today
    if override.last_day and today > override.last_day:
        return Aged(Status.LAPSED, f"held until {override.last_day}")
    if scope.closed_after(made):
        return Aged(Status.LAPSED, "was for a claim that has closed since")
    status = Status.APPLIED if made == today else Status.RUNNING_OFF
    if override.mix:
        return Aged(status, f"holds until {override.last_day}")
    then = scope.to_date(measure, made)
    since = scope.to_date(measure, today) - then
    if override.add is not None:
        return _run_off(override.add, max(blend, 0), max(since, 0), status)
    known = scope.to_date(override.measure, made)
    first = (override.ultimate or 0.0) if override.reserve is None else known + override.reserve
    first -= then
    is_used_up = (first < 0) != (first - since < 0)
    if is_used_up and measure is not Measure.INCURRED:
        return Aged(Status.LAPSED, f"left {first:,.0f}, and {since:,.0f} has come since")
    story = f"left {first:,.0f}, of which {since:,.0f} has come since, and holds until"
    return Aged(status, f"{story} {override.last_day}", first - since)


def _run_off(load: float, reserve: float, paid: float, status: Status) -> Aged:
    """Nothing that is learnt later can make a load larger than it was."""
    share = paid / (reserve + paid) if paid else 0.0
    # A load on a year that is all but paid must outlive a small payment.
    left = load - min(share * load, paid)
    if load and not left:
        return Aged(Status.LAPSED, "has run off, since nothing is left to pay")
    return Aged(status, f"was {load:+,.0f}, and {paid:,.0f} has come since", left)
