"""What to say when the warehouse's tables contradict one another."""

from pipelines.platform.errors import DataRefused
from pipelines.warehouse.tables import Warehouse


def damaged(warehouse: Warehouse, sign: str) -> DataRefused:
    return DataRefused(
        f"The warehouse {warehouse.uri} is damaged: {sign}. Files that look unused may be the only "
        "copies, so delete none. If another engine changed it, undo that with Delta's RESTORE. "
        "Otherwise restore it from a backup."
    )
