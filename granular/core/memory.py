"""Refuse a book that cannot fit in memory, before any of it is taken."""

from contextvars import ContextVar

import psutil

from granular.core.periods import Grain

BYTES_PER_CELL = 24
"""Less than any run takes, so that nothing that would fit is refused."""

allowed: ContextVar[int | None] = ContextVar("allowed", default=None)
"""The bytes that this process may use, where an executor knows better than the machine."""


class TooLarge(MemoryError):
    """The message says what is needed, and the cure."""


def require_room(periods: int, grain: Grain) -> None:
    needed = BYTES_PER_CELL * periods**2
    limit = allowed.get() or psutil.virtual_memory().total
    if needed > limit:
        raise TooLarge(
            f"By {grain}, a segment has {periods:,} origins, and its triangles need at least "
            f"{_size(needed)} of memory however few its claims. The process may use "
            f"{_size(limit)}. Choose a coarser grain or a later `first_origin`, or use fewer "
            "workers with more memory each."
        )


def _size(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
