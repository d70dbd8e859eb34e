"""The settings of the back-test. Reading settings imports this, so it imports nothing heavy."""

from dataclasses import dataclass
from typing import Literal

MOST_MULTIPLE = 50.0
"""A reserve of more times the amount to date is withheld."""


@dataclass(frozen=True)
class BacktestOptions:
    cuts: int | tuple[int, ...] | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        if self.cuts != "auto" and min(self.cuts_for(0), default=0) < 1:
            raise ValueError("`cuts` must be numbers of periods from 1, such as [1, 4], or `auto`.")

    def cuts_for(self, periods: int) -> list[int]:
        """How many periods to go back, for a book of this length."""
        if self.cuts == "auto":
            return sorted({max(round(share * periods), 1) for share in (0.05, 0.1, 0.2, 0.3)})
        return [self.cuts] if isinstance(self.cuts, int) else sorted(set(self.cuts))
