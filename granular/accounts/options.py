"""The settings of the accounts. Reading settings imports this, so it imports nothing heavy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AccountsOptions:
    discount: float | dict[float, float] = 0.0
    """A yearly rate, or spot rates by term in years."""
    risk_percentile: float = 0.75

    def __post_init__(self) -> None:
        curve = self.curve
        if not curve or not all(-0.1 <= rate <= 1 for rate in curve.values()):
            raise ValueError("`discount` takes yearly rates, such as 0.03 for 3%.")
        if not all(0 <= term <= 200 for term in curve):
            raise ValueError("The terms of `discount` are in years, from 0 to 200.")
        if not 0.5 <= self.risk_percentile < 1:
            raise ValueError("`risk_percentile` must be from 0.5 and below 1, such as 0.75.")

    @property
    def curve(self) -> dict[float, float]:
        return self.discount if isinstance(self.discount, dict) else {0.0: self.discount}
