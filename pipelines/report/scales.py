"""Places, in percent of a cell's width, for the small bars that stand in tables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from granular.accounts.movement import shown_steps


@dataclass(frozen=True)
class Scale:
    low: float
    high: float

    @classmethod
    def over(cls, values: Iterable[float | None]) -> "Scale":
        known = [value for value in values if value is not None]
        return cls(min(known, default=0.0), max(known, default=0.0))

    @classmethod
    def of_ranges(cls, rows: Iterable[Mapping[str, Any]], *also: float) -> "Scale":
        return cls.over([*also, *(row[name] for row in rows for name in ("p05", "reserve", "p95"))])

    def at(self, value: float) -> float:
        span = self.high - self.low
        return round(100 * (value - self.low) / span, 1) if span else 50.0

    def between(self, one: float, other: float) -> str:
        """As a style attribute."""
        left, right = sorted([self.at(one), self.at(other)])
        return f"left:{left}%;width:{right - left:.1f}%"


@dataclass(frozen=True)
class Step:
    label: str
    amount: float
    style: str


def steps(movement: Mapping[str, Any]) -> list[Step]:
    """A waterfall from the opening reserve to the closing one."""
    moves = shown_steps(movement)
    levels = list(accumulate((move.amount for move in moves), initial=movement["opening"]))
    scale = Scale.over(levels)
    return [
        Step(move.label, move.amount, scale.between(level, level + move.amount))
        for move, level in zip(moves, levels, strict=False)
    ]
