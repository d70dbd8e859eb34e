"""Array types, and sums of money that do not depend on the order of their terms."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

MILLIONTHS = 1e6
"""Amounts have six decimals. Counted in millionths they add exactly in float64 up to 9e9."""

CHUNK = 1 << 22
"""Rows handled at a time where a temporary copy of a whole large book would cost gigabytes."""


def sum_by(bins: Ints, values: Floats | Bools, size: int = 0) -> Floats:
    return np.bincount(bins, values, size).astype(np.float64, copy=False)


def sum_money(bins: Ints | Bools, amounts: Floats, size: int) -> Floats:
    """Totals by bin, in which a payment and its reversal cancel to exactly zero."""
    return np.bincount(bins, in_millionths(amounts), size) / MILLIONTHS


def in_millionths(amounts: Floats) -> Floats:
    return np.rint(scaled := amounts * MILLIONTHS, out=scaled)


def summed_rows(bins: Ints, rows: Floats, size: int = 0) -> Floats:
    """As `sum_by`, for the rows of a table."""
    from scipy.sparse import csc_array

    shape = max(size, int(bins.max(initial=-1)) + 1), len(bins)
    return csc_array((np.ones(len(bins)), bins, np.arange(len(bins) + 1)), shape) @ rows


def sorted_with_order(numbers: Ints) -> tuple[Ints, Ints]:
    """Numbers from 0 up in ascending order, and where each stood. Equal ones keep their order."""
    bits = len(numbers).bit_length()
    if int(numbers.max(initial=0)).bit_length() + bits > 63:
        order = numbers.argsort(kind="stable")
        return numbers[order], order
    # Sorting numbers that carry their position is faster than argsort.
    packed = numbers.astype(np.int64, copy=False) << bits
    packed |= np.arange(len(numbers))
    packed.sort()
    order = packed & ((1 << bits) - 1)
    packed >>= bits
    return packed, order


def inverse(order: Ints, values: Ints) -> Ints:
    """Undoes a sorting: each value goes back to the position that `order` gives for it."""
    unsorted = np.empty_like(values)
    unsorted[order] = values
    return unsorted


def ratio(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """`top / bottom`, and `otherwise` wherever `bottom` is zero."""
    result = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=result, where=bottom != 0)


def padded_sum(one: Floats, other: Floats) -> Floats:
    """The sum of two tables with the same rows, where one may have fewer columns."""
    wide, narrow = (one, other) if one.shape[1] >= other.shape[1] else (other, one)
    total = wide.copy()
    total[:, : narrow.shape[1]] += narrow
    return total
