"""What the steps of upkeep have in common: they plan, and leave the doing to the caller."""

from collections.abc import Callable
from dataclasses import dataclass

from granular.core.contracts import contracts_tagged
from pipelines.platform.errors import DataRefused
from pipelines.warehouse.publishing import LISTS_OF_RUNS
from pipelines.warehouse.tables import Warehouse

OF_LINES = ("ledger", "quarantine")


@dataclass(frozen=True)
class UpkeepTask:
    description: str
    do: Callable[[], bool] | None = None
    """Returns False if another process came first, and nothing changed. None for a mere remark."""


def tables_of_runs() -> list[str]:
    return [name for name in contracts_tagged("published") if name not in LISTS_OF_RUNS]


def damaged(warehouse: Warehouse, sign: str) -> DataRefused:
    return DataRefused(
        f"The warehouse {warehouse.uri} is damaged: {sign}. Upkeep stops, since files that look "
        "unused may be the only copies. Restore it from a backup."
    )
