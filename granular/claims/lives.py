"""Each claim's report delay, length of life and amounts: the W, L and Y of Rosenlund (2012)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from granular.core.arrays import Ints
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import Histories, Measure


@dataclass(frozen=True, eq=False)
class Lives:
    """`delay` is the paper's W - 1, and `life` its L.

    An open claim's life is the least it can be: one more than it has been observed.
    """

    reported: Ints
    delay: Ints
    life: Ints
    amounts: DatedAmounts

    @classmethod
    def of(cls, claims: Histories, measure: Measure) -> Self:
        life = np.minimum(claims.closed, claims.latest + 1) - claims.reported + 1
        delay = claims.reported - claims.occurred
        return cls(claims.reported, delay, life, claims.amounts(measure))

    @property
    def entries(self) -> tuple[NDArray[Any], ...]:
        moves = self.amounts
        return tuple(map(_frozen, (self.reported, moves.offsets, moves.period, moves.amount)))


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view: numba would compile again for each mix of writable and read-only."""
    view = array.view()
    view.flags.writeable = False
    return view
