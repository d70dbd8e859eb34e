"""What a break is, and what a user can say of one. Reading settings imports this."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from typing import ClassVar

from granular.core.periods import DAYS, day_number

SAME_BREAK_DAYS = 92
"""A user's date and a found one that are this close mean the same break."""


class Kind(StrEnum):
    """In the order in which they are looked for. Each is sought in what the earlier ones leave."""

    LARGE_CLAIM = "large_claim"
    CATASTROPHE = "catastrophe"
    MIGRATION = "migration"
    LINES = "lines"
    COUNTS = "counts"
    PAYMENTS = "payments"
    CLOSINGS = "closings"
    REPORTING = "reporting"
    SETTLEMENT = "settlement"
    CASE_LEVEL = "case_level"


@dataclass(frozen=True)
class Break:
    kind: Kind
    first: int
    last: int
    """Day numbers."""
    size: float
    story: str
    """What was seen, with its date and size."""
    is_confirmed: bool = False
    unreported: float | None = None
    """For a change in reporting, how many claims are then still to come."""
    label: float | None = None
    """For an event that a column names, its value there."""

    @property
    def began(self) -> date:
        return DAYS.end(self.first)


@dataclass(frozen=True)
class Allowance:
    """What the breaks leave to the fit, once the claims have been restated."""

    kinds: frozenset[Kind] = frozenset()
    since: int | None = None
    """Nothing is learnt from how claims stood before this day."""
    unreported: float | None = None
    """How many claims are still to come, where the pattern of reports cannot tell."""

    @property
    def trusts_counts(self) -> bool:
        """Whether reports and closings still mean what the methods that count them assume."""
        return not self.kinds & {Kind.COUNTS, Kind.PAYMENTS, Kind.CLOSINGS, Kind.REPORTING}

    @property
    def trusts_triangles(self) -> bool:
        """Whether the latest diagonals are like the earlier ones."""
        return not self.kinds & {Kind.PAYMENTS, Kind.REPORTING, Kind.SETTLEMENT}


@dataclass(frozen=True)
class Ruling:
    """A user's word on a break. One that is confirmed is allowed for even if it was not found."""

    __pydantic_config__: ClassVar = {"extra": "forbid", "coerce_numbers_to_str": True}

    kind: Kind
    on: date
    until: date | None = None
    segment: str | None = None
    """Unset, it holds for every segment."""
    dismiss: bool = False
    name: str = ""

    def __post_init__(self) -> None:
        if self.until is not None and self.until < self.on:
            raise ValueError(f"A break's `until`, {self.until}, is before its `on`, {self.on}.")

    @property
    def days(self) -> tuple[int, int]:
        return day_number(self.on), day_number(self.until or self.on)

    def is_about(self, found: Break) -> bool:
        first, last = self.days
        if self.kind is Kind.CATASTROPHE:
            return found.kind is self.kind and first <= found.last and found.first <= last
        return found.kind is self.kind and abs(found.first - first) <= SAME_BREAK_DAYS
