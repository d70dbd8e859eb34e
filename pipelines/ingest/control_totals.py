"""Check a file's total rows against its lines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

_HALF_A_CENT = 5_000


@dataclass(frozen=True)
class TotalRow:
    """Amounts are in millionths."""

    line: int
    stated: int
    above: int
    """The sum of all lines above it, without other total rows."""


def disagreements(totals: Sequence[TotalRow], whole: int) -> Iterator[str]:
    """A total may stand below or above its lines, or be one of some that add up to the whole."""
    marks = np.unique([0.0, float(whole), *(float(total.above) for total in totals)])
    # Beyond 2**53 millionths, floats are coarser than a cent.
    slack = _HALF_A_CENT + 4 * np.spacing(np.abs(marks).max())

    def is_mark(value: int) -> bool:
        at = np.searchsorted(marks, value - slack)
        return bool(at < len(marks) and marks[at] <= value + slack)

    def fits(total: TotalRow) -> bool:
        if abs(total.stated - whole) <= _HALF_A_CENT:
            return True
        return is_mark(total.above - total.stated) or is_mark(total.above + total.stated)

    odd = [total for total in totals if not fits(total)]
    parts = [total for total in totals if abs(total.stated - whole) > _HALF_A_CENT]
    if any(abs(sum(t.stated for t in ts) - whole) <= _HALF_A_CENT * len(ts) for ts in (odd, parts)):
        return
    for total in odd:
        stated, found = (Decimal(f"{value}e-6") for value in (total.stated, whole))
        yield (
            f"The total on line {total.line} says {stated:,.2f}, but the lines add up to "
            f"{found:,.2f}, and no group of them between totals does to that."
        )
