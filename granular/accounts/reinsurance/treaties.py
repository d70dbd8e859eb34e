"""The terms of each treaty, and the order in which they apply."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum
from itertools import groupby
from math import inf, isfinite
from typing import ClassVar, Literal, NamedTuple

from granular.core.periods import DAYS_A_YEAR, Calendar, Grain


class Kind(StrEnum):
    QUOTA_SHARE = "quota_share"
    EXCESS = "excess"
    STOP_LOSS = "stop_loss"


class Layer(NamedTuple):
    retention: float = 0.0
    width: float = inf


WHOLE = Layer()


@dataclass(frozen=True)
class Treaty:
    """Amounts are for 100% of the treaty, and `share` comes last."""

    __pydantic_config__: ClassVar = {"extra": "forbid", "coerce_numbers_to_str": True}

    name: str
    kind: Kind
    share: float | None = None
    retention: float | None = None
    limit: float | None = None
    per: Literal["claim", "event"] = "claim"
    start: date | None = None
    end: date | None = None
    segments: tuple[str, ...] | str | None = None
    aggregate_deductible: float | None = None
    aggregate_limit: float | None = None
    order: int | None = None

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise ValueError("A treaty needs a `name`.")
        if problem := self._missing() or self._out_of_range():
            raise ValueError(f"The treaty `{self.name}` {problem}.")

    def _missing(self) -> str | None:
        if self.kind is Kind.QUOTA_SHARE:
            if self.share is None or self.retention is not None:
                return "is a quota share. Give the `share` that it cedes, and no `retention`"
        elif self.retention is None:
            return "needs its `retention`"
        has_aggregates = (self.aggregate_deductible, self.aggregate_limit) != (None, None)
        if self.kind is Kind.STOP_LOSS and (has_aggregates or self.per == "event"):
            return "is a stop loss, whose `retention` and `limit` are for a year's claims together"
        return None

    def _out_of_range(self) -> str | None:
        if not 0 < self.placed <= 1:
            return f"has a `share` of {self.share:g}. Give it up to 1, such as 0.3 for 30%"
        for name in ("retention", "aggregate_deductible"):
            if not 0 <= (getattr(self, name) or 0) < inf:
                return f"needs an amount from 0 as its `{name}`"
        for name in ("limit", "aggregate_limit"):
            if (amount := getattr(self, name)) is not None and not (
                isfinite(amount) and amount > 0
            ):
                return f"needs an amount above 0 as its `{name}`. Leave it out for no limit"
        if self.start and self.end and self.end < self.start:
            return f"ends on {self.end}, before its start on {self.start}"
        if self.segments == ():
            return "lists no `segments`. Leave them out to cover all"
        return None

    @property
    def placed(self) -> float:
        return 1.0 if self.share is None else self.share

    @property
    def named_segments(self) -> tuple[str, ...]:
        return (self.segments,) if isinstance(self.segments, str) else self.segments or ()

    def covers(self, segment: str) -> bool:
        return self.segments is None or segment in self.named_segments

    def meets(self, other: Treaty) -> bool:
        """Whether some claim can fall under both."""
        both = self, other
        first = max(own.start or date.min for own in both)
        named = {"", *self.named_segments, *other.named_segments}
        is_in_time = all(first <= (own.end or date.max) for own in both)
        return is_in_time and any(self.covers(name) and other.covers(name) for name in named)

    @property
    def each_loss(self) -> Layer:
        return WHOLE if self.kind is Kind.STOP_LOSS else _layer(self.retention, self.limit)

    @property
    def each_year(self) -> Layer:
        if self.kind is Kind.STOP_LOSS:
            return _layer(self.retention, self.limit)
        return _layer(self.aggregate_deductible, self.aggregate_limit)

    @property
    def threshold(self) -> float:
        """Claims that stay below this are all treated alike, so their sum is enough."""
        return self.each_loss.retention or self.each_loss.width

    @property
    def needs_totals(self) -> bool:
        """Whether its mean depends on the spread of the small claims too."""
        return self.each_year != WHOLE and not self.each_loss.retention

    def years(self, first: date, last: date, year_end: int) -> list[date]:
        """The first day of each treaty year about these days, and the day after the last."""
        years = Calendar.fiscal(Grain.YEAR, year_end)
        if renewal := self.start - timedelta(1) if self.start else self.end:
            years = Calendar(Grain.YEAR, renewal)
        days = [*map(years.start, range(years.period_of(first) - 1, years.period_of(last) + 2))]
        if self.end:
            # Under half a year at the end is an extension, and brings no fresh aggregates.
            own = [d for d in days if (self.end - d).days > DAYS_A_YEAR / 2 or d == self.start]
            days = [*own, self.end + timedelta(1)]
        return [day for day in days if day >= (self.start or date.min)]


def _layer(retention: float | None, limit: float | None) -> Layer:
    return Layer(retention or 0.0, limit or inf)


def in_order(treaties: Sequence[Treaty]) -> list[list[Treaty]]:
    """Steps. The treaties of one step share the loss that the earlier steps leave."""
    for name, count in Counter(treaty.name for treaty in treaties).items():
        if count > 1:
            raise ValueError(f"{count} treaties are named `{name}`. Give each its own name.")
    if all(treaty.order is None for treaty in treaties):
        return _as_listed(treaties)
    if unordered := [treaty.name for treaty in treaties if treaty.order is None]:
        raise ValueError(
            f"The treaty `{unordered[0]}` has no `order`. Give one to all, or to none."
        )
    ordered = sorted(treaties, key=lambda treaty: treaty.order or 0)
    steps = [[*step] for _, step in groupby(ordered, lambda treaty: treaty.order)]
    for step in filter(_overlap, steps):
        raise ValueError(
            f"The treaties of `order = {step[0].order}` would cede over 100% of some losses. Mend "
            "their layers, or give a later `order` to one that takes what the others leave."
        )
    return steps


def _as_listed(treaties: Sequence[Treaty]) -> list[list[Treaty]]:
    """Each follows those that it meets, but layers that lie on one another make a tower."""
    steps: list[list[Treaty]] = []
    for treaty in treaties:
        met = [[other for other in step if treaty.meets(other)] for step in steps]
        at = max((at + 1 for at, own in enumerate(met) if own), default=0)
        if at and treaty.kind is not Kind.QUOTA_SHARE:
            is_alike = all((own.kind, own.per) == (treaty.kind, treaty.per) for own in met[at - 1])
            at -= is_alike and not _overlap([*met[at - 1], treaty])
        steps += [[]] * (at == len(steps))
        steps[at].append(treaty)
    return steps


def _overlap(step: Sequence[Treaty]) -> bool:
    """Whether together they could take over 100% of some part of some loss."""

    def layer(treaty: Treaty) -> Layer:
        return treaty.each_year if treaty.kind is Kind.STOP_LOSS else treaty.each_loss

    def meets(lowest: Treaty, other: Treaty, segment: str, day: date) -> bool:
        is_above = 0 <= layer(lowest).retention - layer(other).retention < layer(other).width
        is_in_force = (other.start or date.min) <= day <= (other.end or date.max)
        is_alike = len({(own.kind is Kind.STOP_LOSS, own.per) for own in (lowest, other)}) == 1
        return (is_above or not is_alike) and is_in_force and other.covers(segment)

    segments = {"", *(name for treaty in step for name in treaty.named_segments)}
    return any(
        sum(other.placed for other in step if meets(lowest, other, segment, day)) > 1 + 1e-9
        for lowest in step
        for segment in segments
        for day in {treaty.start or date.min for treaty in step}
    )
