"""The settings of the back-test. Reading settings imports this, so it imports nothing heavy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BacktestOptions:
    pass
