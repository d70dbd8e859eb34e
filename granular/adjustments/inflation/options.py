"""The setting `inflation`. Reading settings imports this, so it imports nothing heavy."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from itertools import pairwise
from math import isfinite
from typing import Any

MOST_JUMP = 100
"""Neighbouring levels further apart than this factor betray a thousands separator."""


class Inflation(StrEnum):
    NONE = "none"
    AUTO = "auto"


InflationSetting = Inflation | float | dict[date, float]
"""A word, a steady yearly rate, or the levels of an index by date."""


def years_as_dates(setting: Any) -> Any:
    """In an index, a year stands for its middle."""
    if not isinstance(setting, Mapping):
        return setting
    return {
        date(int(when), 7, 1) if re.fullmatch(r"[12]\d{3}", str(when)) else when: level
        for when, level in setting.items()
    }


def largest_jump(levels: Sequence[float]) -> float:
    return max((max(a / b, b / a) for a, b in pairwise(levels) if a > 0 and b > 0), default=1.0)


def checked_index(days: Sequence[date], levels: Sequence[float]) -> dict[date, float]:
    index: dict[date, float] = {}
    for day, level in zip(days, levels, strict=True):
        if not isfinite(level) or index.setdefault(day, level) != level:
            raise ValueError(f"The index needs one finite level for {day}.")
    for (_, before), (day, level) in pairwise(sorted(index.items())):
        if largest_jump([before, level]) > MOST_JUMP:
            raise ValueError(
                f"The index goes from {before:g} to {level:g} at {day}. Check its decimal marks, "
                "and that all levels have one base."
            )
    return index


@dataclass(frozen=True)
class Prices:
    past: InflationSetting = Inflation.NONE
    future: float | None = None
    """A yearly rate. None continues the latest rate of the past."""

    def __post_init__(self) -> None:
        for name, rate in (("inflation", self.past), ("future_inflation", self.future)):
            if isinstance(rate, int | float) and not -0.5 <= rate <= 1:
                raise ValueError(f"`{name}` is a yearly rate, such as 0.03 for 3%; not {rate}.")
        if isinstance(self.past, dict) and (len(self.past) < 2 or min(self.past.values()) <= 0):
            raise ValueError("An `inflation` index needs two dates or more, with levels above 0.")
        if self.past == Inflation.NONE and self.future is not None:
            raise ValueError(
                "`future_inflation` needs `inflation` too: a method that carries past inflation "
                "forward would count it twice. Set `inflation` to auto, a rate or an index."
            )
