"""The settings of the accounts. Reading settings imports this, so it imports nothing heavy."""

from dataclasses import dataclass, field
from enum import StrEnum
from math import inf


class HandlingBasis(StrEnum):
    """What a year's claims handling costs are divided by."""

    PAID = "paid"
    KITTEL = "kittel"


@dataclass(frozen=True)
class AccountsOptions:
    discount: float | dict[float, float] = 0.0
    """A yearly rate, or spot rates by term in years."""
    risk_percentile: float = 0.75
    cost_of_capital: float = 0.06
    capital_taper: float = 1.0
    """The capital for a year counts this share of what it would a year earlier."""
    handling_ratio: float | None = None
    handling_costs: dict[int, float] = field(default_factory=dict)
    """By financial year, named for the year in which it ends."""
    handling_basis: HandlingBasis = HandlingBasis.PAID

    def __post_init__(self) -> None:
        curve = self.curve
        if not curve or not all(-0.1 <= rate <= 1 for rate in curve.values()):
            raise ValueError("`discount` takes yearly rates, such as 0.03 for 3%.")
        if not all(0 <= term <= 200 for term in curve):
            raise ValueError("The terms of `discount` are in years, from 0 to 200.")
        if not 0.5 <= self.risk_percentile < 1:
            raise ValueError("`risk_percentile` must be from 0.5 and below 1, such as 0.75.")
        if not 0 <= self.cost_of_capital <= 0.5:
            raise ValueError("`cost_of_capital` is a yearly rate up to 0.5, such as 0.06 for 6%.")
        if not 0.5 <= self.capital_taper <= 1:
            raise ValueError("`capital_taper` must be from 0.5 to 1, such as 0.96. 1 is no taper.")
        self._check_handling()

    def _check_handling(self) -> None:
        if self.handling_ratio is not None and not 0 <= self.handling_ratio < 1:
            raise ValueError("`handling_ratio` is a share of claims, such as 0.05 for 5%.")
        if self.handling_ratio is not None and self.handling_costs:
            raise ValueError("Give either `handling_ratio` or `handling_costs`, and not both.")
        if not all(1900 < y < 2100 and 0 <= cost < inf for y, cost in self.handling_costs.items()):
            raise ValueError("`handling_costs` takes amounts by year, such as { 2024 = 350000 }.")
        if self.handling_basis != HandlingBasis.PAID and not self.handling_costs:
            raise ValueError("`handling_basis` says how `handling_costs` give a ratio. Set those.")

    @property
    def curve(self) -> dict[float, float]:
        return self.discount if isinstance(self.discount, dict) else {0.0: self.discount}
