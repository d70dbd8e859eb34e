"""The movement between two runs: where it starts, what it needs, and its tables."""

from pipelines.reserve.movement.between import movement_between, movement_tables, movement_to_report
from pipelines.reserve.movement.of_a_run import add_movements
from pipelines.reserve.movement.starts import Starts, moved_from

__all__ = [
    "Starts",
    "add_movements",
    "moved_from",
    "movement_between",
    "movement_tables",
    "movement_to_report",
]
