"""What the steps of upkeep have in common: they plan, and leave the doing to the caller."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class UpkeepTask:
    description: str
    do: Callable[[], bool] | None = None
    """Returns False if another process came first, and nothing changed. None for a mere remark."""
