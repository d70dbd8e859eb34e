"""Steps on small tables, in which a loop or a library's checks would cost more than the sums."""

from collections.abc import Iterator

import numpy as np

from granular.core.arrays import Floats, Ints

MOST_CELLS = 1 << 16


def blocks(rows: int, columns: int) -> Iterator[slice]:
    """Runs of rows to work on at once. A small table is one, and a large one is never copied."""
    step = max(MOST_CELLS // max(columns, 1), 1)
    return (slice(first, min(first + step, rows)) for first in range(0, rows, step))


def windows(values: Floats, width: int) -> Floats:
    """A view whose row i holds `width` values from the i-th on. It is only to be read."""
    shape = len(values) - width + 1, width
    return np.ndarray(shape, values.dtype, values, strides=2 * values.strides)


def spread_over_time(amounts: Floats, pattern: Floats) -> Floats:
    """Each column's amounts, paid out by the pattern from that column's period on."""
    periods, starts = amounts.shape[1], np.flatnonzero(amounts.any(axis=0))
    padded = np.concatenate([np.zeros(periods), pattern, np.zeros(periods)])
    return amounts[:, starts] @ windows(padded, periods + len(pattern))[periods - starts]


def solve_positive(matrix: Floats, right: Floats) -> Floats:
    """For a positive definite matrix."""
    from scipy.linalg.lapack import dposv

    _, solution, fault = dposv(matrix, right)
    if fault or not np.isfinite(solution).all():
        raise np.linalg.LinAlgError("the equations have no finite solution")
    return np.asarray(solution)


def quantile(values: Floats | Ints, level: float) -> float:
    """As `np.quantile`, of finite values."""
    below, share = divmod(level * (len(values) - 1), 1)
    places = [int(below), min(int(below) + 1, len(values) - 1)]
    low, high = np.partition(values, places)[places].tolist()
    return float(low + (high - low) * share)
