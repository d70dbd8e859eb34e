"""Refuse triangles that cannot fit in memory before any is taken, and warn of those that may not.

What a cell takes depends on the methods and on the data, so only its bounds are known beforehand.
"""

import logging
from contextvars import ContextVar
from dataclasses import dataclass

import psutil

from granular.core.histories import Histories
from granular.core.periods import Grain

_FEW_CELLS = 100_000

allowed: ContextVar[int | None] = ContextVar("allowed", default=None)
"""The bytes that this process may use, where an executor knows better than the machine."""


class TooLarge(MemoryError):
    """The message says what is needed, and the cure."""


@dataclass(frozen=True)
class Need:
    """In bytes a cell."""

    least: int
    """Less than any such work takes, so that nothing that would fit is refused."""
    most: int

    def require(self, origins: int, developments: int, grain: Grain) -> None:
        if (cells := origins * developments) < _FEW_CELLS:
            return
        least, most, limit = self.least * cells, self.most * cells, available()
        if most <= limit:
            return
        needed = (
            f"at least {in_words(least)}"
            if least > limit
            else f"{in_words(least)} to {in_words(most)}"
        )
        message = (
            f"By {grain}, a segment has {origins:,} origins, and its triangles need {needed} of "
            f"memory however few its claims. The process may use {in_words(limit)}. Choose a "
            "coarser grain or a later `first_origin`, or use fewer workers with more memory each."
        )
        if least > limit:
            raise TooLarge(message)
        logging.getLogger("granular").warning("Memory may run out. %s", message)


RUN, SUMMING, LISTING = Need(24, 60), Need(8, 16), Need(16, 50)


def require_room_for(claims: Histories, origin_grain: Grain, grain: Grain) -> None:
    """For one triangle of them, which develops by `grain`."""
    first_day = claims.calendar.start(int(claims.occurred.min(initial=claims.latest)))
    days = (claims.as_of - first_day).days + 1
    origins, developments = (int(days / each.days) for each in (origin_grain, grain))
    SUMMING.require(origins, developments, grain)


def available() -> int:
    return allowed.get() or psutil.virtual_memory().total


def in_words(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
