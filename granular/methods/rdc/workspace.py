"""The arrays that `sweep` writes to. Each book is one lane."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from granular.core.arrays import Floats, Ints
from granular.methods.rdc.kernels import OPEN
from granular.methods.rdc.ranking import LANES, UNPAID_DELAYS, Ranking, aligned_zeros

CELL = np.dtype([("start", "i8"), ("end", "i8"), ("has_closed", "?")], align=True)
"""The claims of `order[start:end]` in one delay group. The current interval begins at `end`."""
SET_ASIDE = np.dtype(
    [(name, "i8") for name in ("setting", "lane", "age", "start", "end", "delays")]
)
"""The claims of `order[start:end]` whose delay is below `delays`."""
MARK = np.dtype(
    [(name, "i4") for name in ("closed", "open", "cell_closed", "cell_open")]
    + [("paid", "f8"), ("cell_paid", "f8")]
)
"""For one later period: the totals where the current interval begins, and the cell's own sums."""
WAITING = np.dtype([("start", "i4"), ("end", "i4")])
"""For one delay: the total of open claims at both ends of the cell."""


class Totals(NamedTuple):
    """Running totals along the order of one age, so that an interval's sums are a difference."""

    claims: Ints
    """By delay group, later period, state at that period's end, and lane."""
    paid: Floats
    """By delay group, later period and lane."""
    waiting: Ints
    """The open claims of this age, by delay and lane."""
    rank: Ints
    """Of the claim that the sweep has reached, by lane."""

    @classmethod
    def none(cls, ranking: Ranking, groups: int) -> Self:
        return cls(
            claims=aligned_zeros((groups, ranking.longest, 2, LANES), np.int32),
            paid=aligned_zeros((groups, ranking.longest, LANES)),
            waiting=aligned_zeros((ranking.delays, LANES), np.int32),
            rank=aligned_zeros((LANES,), np.int32),
        )

    def at_age(self, age: int, into: "Totals") -> None:
        """From totals of age 0 with one delay in each group, the same claims' at a later age."""
        pooled = self.claims[:, age - 1, OPEN]
        into.rank[:] = pooled.sum(axis=0)
        into.waiting[: len(pooled)] = pooled - self.claims[:, age].sum(axis=1)
        last = len(into.paid) - 1
        for own, later in (self.claims, into.claims), (self.paid, into.paid):
            later[:last, :-age] = own[:last, age:]
            later[last, :-age] = own[last:, age:].sum(axis=0)


class Work(NamedTuple):
    """The cell that each setting and book has reached, and the reserves of those before."""

    periods: int
    settings: Ints
    """Rows of q0 and w0."""
    pool: Ints
    """Its size at this age, by lane."""
    tops: Ints
    """The highest rank in the current interval, by setting and lane. A last row has the least."""
    cells: NDArray[Any]
    """By setting, lane and delay group."""
    marks: NDArray[Any]
    """By setting, lane, delay group and later period."""
    waiting: NDArray[Any]
    """By setting, lane and delay."""
    reserves: Floats
    """By setting, lane, age and delay, in millionths."""
    set_aside: NDArray[Any]
    used: Ints
    """The number of cells in `set_aside`."""

    @classmethod
    def of(cls, ranking: Ranking, width: int, settings: Sequence[tuple[int, int]]) -> Self:
        longest, delays = ranking.longest, ranking.delays
        # Later delays than the history's have no claim, and so need no group.
        wanted = np.array([(quantiles, min(cap, delays)) for quantiles, cap in settings], np.int64)
        books, groups = (len(wanted), width), wanted[:, 1].max()
        if len(ranking.unpaid):
            groups = max(groups, min(delays, UNPAID_DELAYS))
        # Each cell set aside has an interval, and a claim that outlives the book, of its own.
        most = np.minimum(wanted[:, 0], ranking.outliving).sum() * longest * width
        return cls(
            ranking.periods,
            wanted,
            pool=np.zeros(LANES, np.int64),
            tops=np.zeros((len(wanted) + 1, LANES), np.int32),
            cells=np.zeros((*books, groups), CELL),
            marks=np.zeros((*books, groups, longest), MARK),
            waiting=np.zeros((*books, delays), WAITING),
            reserves=np.zeros((*books, longest, delays)),
            set_aside=np.empty(most, SET_ASIDE),
            used=np.zeros(1, np.int64),
        )

    @property
    def groups(self) -> int:
        """The delay groups that the settings tell apart. At age 0 there may be more."""
        return int(self.settings[:, 1].max())

    def begin(self, start: int) -> None:
        """For an age whose pool begins at this place in the order."""
        for records in self.cells, self.marks, self.waiting:
            records.view(np.uint8).fill(0)
        self.cells["start"] = self.cells["end"] = start
        self.tops.fill(np.iinfo(np.int32).max)
        self.tops[:, : self.cells.shape[1]] = 0
