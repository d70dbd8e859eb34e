"""What the steps of upkeep have in common: they plan, and leave the doing to the caller."""

from collections.abc import Callable
from dataclasses import dataclass

from pipelines.platform.errors import DataRefused
from pipelines.warehouse.tables import Warehouse


@dataclass(frozen=True)
class UpkeepTask:
    description: str
    do: Callable[[], bool] | None = None
    """Returns False if another process came first, and nothing changed. None for a mere remark."""


def damaged(warehouse: Warehouse, sign: str) -> DataRefused:
    return DataRefused(
        f"The warehouse {warehouse.uri} is damaged: {sign}. Upkeep stops, since files that look "
        "unused may be the only copies. Restore it from a backup."
    )
