"""Where a valuation may find the results of an earlier one. These classes keep nothing."""

from __future__ import annotations

from math import inf
from typing import Any


class Slot:
    """The place for the result of one step on just these inputs."""

    key = ""

    def load(self) -> Any:
        """The result, or None if it has to be computed."""

    def save(self, result: Any, seconds: float = inf) -> None:
        """`seconds` is what the result cost, from which the store judges whether it is worth it."""

    def of_batch(self, number: int) -> Slot:
        """For a batch of the step's replicates, which is needed only until the step is done."""
        return self


class Store:
    def slot(self, *inputs: Any) -> Slot:
        """`inputs` are the step's name and all its arguments."""
        return Slot()


NO_STORE = Store()
