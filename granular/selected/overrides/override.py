"""One judgement, as the settings give it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from math import isfinite
from typing import Any, ClassVar

from granular.core.histories import Measure
from granular.core.periods import Calendar, Grain
from granular.core.spelling import suggestion
from granular.methods.method import Method

BLEND = "selected"
ROUNDING = 0.011
"""Weights may miss 1 by this much, as three times 0.33 does."""

_BASES = ("method", "weights", "reserve", "ultimate", "add")


@dataclass(frozen=True)
class Override:
    """Give one of `_BASES`. Amounts are totals for the origins meant, or for the claim."""

    # A mistyped `origin` must not turn into an override of the whole segment.
    __pydantic_config__: ClassVar = {"extra": "forbid", "coerce_numbers_to_str": True}

    reason: str
    segment: str = "all"
    origin: int | date | None = None
    """The origin that holds this day, or this fiscal year, or else all."""
    measure: Measure = Measure.PAID
    method: str | None = None
    reserve: float | None = None
    ultimate: float | None = None
    add: float | None = None
    weights: dict[str, float] | None = field(default=None, hash=False)
    """By a method's name, which may end in `:paid` or `:incurred`."""
    claim_id: str | None = None
    author: str | None = None
    as_of: date | None = None
    """The valuation date that it was made for. Without one it holds in full at every date."""
    until: date | None = None
    configured: Any = field(default=None, init=False, compare=False, repr=False)
    """By name, the methods that it weighs, with the run's settings."""

    def __post_init__(self) -> None:
        if not self.reason.strip():
            raise ValueError("An override needs a `reason`, which is published with it.")
        if sum(getattr(self, name) is not None for name in _BASES) != 1:
            raise ValueError(
                "An override needs just one of `method`, `weights`, `reserve`, `ultimate` and "
                "`add`."
            )
        for amount in (self.reserve, self.ultimate, self.add):
            if amount is not None and not isfinite(amount):
                raise ValueError(f"An override's amount must be a number, not {amount}.")
        if self.method == BLEND:
            raise ValueError("An override's `method` must be a named method, such as rdc.")
        if self.weights is not None:
            _check_weights(self.weights, self.measure)
        if self.claim_id is not None and (
            self.mix or self.origin is not None or self.measure is Measure.COUNT
        ):
            raise ValueError(
                "An override with `claim_id` takes the claim's `ultimate`, `reserve` or `add`, in "
                "money, and no `origin`."
            )
        if self.as_of and self.until and self.until < self.as_of:
            raise ValueError(f"An override for {self.as_of} cannot last `until` {self.until}.")

    @property
    def basis(self) -> str:
        given = next(name for name in _BASES if getattr(self, name) is not None)
        return "claim" if self.claim_id is not None else self.method or given

    @property
    def mix(self) -> list[tuple[str, Measure, float]]:
        """Each method, its measure and its share. Empty for an amount."""
        weights = {self.method: 1.0} if self.method else self.weights or {}
        return [
            (key.partition(":")[0], Measure(key.partition(":")[2] or self.measure), share)
            for key, weight in weights.items()
            if (share := weight / sum(weights.values()))
        ]

    @property
    def last_day(self) -> date | None:
        """An addition runs off by itself. All else would stay for ever, so it has a year."""
        if self.until or self.as_of is None or self.add is not None:
            return self.until
        return Calendar(Grain.YEAR, self.as_of).end(1) - timedelta(days=1)

    def using(self, configured: Callable[[str], Method]) -> Override:
        methods = {name: configured(name) for name, _, _ in self.mix if name != BLEND}
        bound = replace(self)
        object.__setattr__(bound, "configured", methods)
        return bound

    def is_made(self, today: date) -> bool:
        return self.as_of is None or self.as_of <= today

    def is_for(self, segment: str, measure: Measure) -> bool:
        """Paid and incurred have one ultimate, so an override of either holds for both.

        A claim is looked for in every segment, since a later delivery may move it.
        """
        is_here = self.segment == segment or self.claim_id is not None
        return is_here and (self.measure is Measure.COUNT) == (measure is Measure.COUNT)


def _check_weights(weights: Mapping[str, float], measure: Measure) -> None:
    known = ["count"] if measure is Measure.COUNT else ["paid", "incurred"]
    for key, weight in weights.items():
        if ":" in key and (own := key.partition(":")[2]) not in known:
            raise ValueError(f"`{key}` in `weights` names no measure. {suggestion(own, known)}")
        if not 0 <= weight <= 1:
            raise ValueError(f"The weight of `{key}` must be from 0 to 1, such as 0.4 for 40%.")
    if abs((total := sum(weights.values())) - 1) > ROUNDING:
        raise ValueError(
            f"An override's `weights` add up to {total:g}, not 1. Give the rest to `{BLEND}` to "
            "keep that much of the blend."
        )
