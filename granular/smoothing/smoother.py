"""The kernel smoother of a rate: values over exposure, cell by cell.

With u = (t − s) / h, the estimate at t comes from the sums A_p = Σ_s K(u) u^p exposure_s and
B_p = Σ_s K(u) u^p values_s. Narrow windows are summed directly and wide ones by FFT.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from granular.arrays import Floats, ratio
from granular.smoothing.kernels import Kernel, reach

WIDEST_DIRECT = 128
"""The reach, in cells, past which FFT is quicker than a matrix product."""


class Degree(StrEnum):
    LOCAL_CONSTANT = "local_constant"
    LOCAL_LINEAR = "local_linear"


class Side(StrEnum):
    """The cells that an estimate uses. One side leaves out the cell itself."""

    BOTH = "both"
    LEFT = "left"
    RIGHT = "right"


@dataclass(frozen=True)
class Smoothed:
    """A row for each bandwidth and a column for each cell."""

    rates: Floats
    self_weights: Floats
    """By how much a rate falls when one unit leaves its own cell's value."""


def smooth(
    values: Floats,
    exposure: Floats,
    bandwidths: Sequence[float] | Floats,
    kernel: Kernel = Kernel.EPANECHNIKOV,
    degree: Degree = Degree.LOCAL_LINEAR,
    side: Side = Side.BOTH,
) -> Smoothed:
    """Cells without positive exposure are left out. Bandwidths up to 1 give `values / exposure`.

    A window with one exposed cell gives that cell's rate, and one with none gives 0.
    """
    cells = len(values)
    data = np.where(exposure > 0, [exposure, values], 0.0)
    widths = np.asarray(bandwidths, dtype=np.float64)
    powers = 3 if degree == Degree.LOCAL_LINEAR else 1
    narrow = np.minimum(widths, cells) <= WIDEST_DIRECT
    sums = np.empty((2, powers, len(widths), cells))
    if narrow.any():
        taps = _narrow_taps(tuple(widths[narrow].tolist()), cells, kernel, side, powers)
        windows = np.ascontiguousarray(_windows(data, taps.shape[-1]))
        sums[:, :, narrow] = taps @ windows[:, None]
    for row in np.flatnonzero(~narrow):
        sums[:, :, row] = _wide_sums(data, _taps([widths[row]], cells, kernel, side, powers)[:, 0])
    rates, self_weights = _solve(sums[0], sums[1])
    return Smoothed(rates, self_weights if side is Side.BOTH else np.zeros_like(rates))


def _solve(exposure: Floats, values: Floats) -> tuple[Floats, Floats]:
    self_weights = ratio(np.ones(1), exposure[0])
    level = ratio(values[0], exposure[0])
    if len(exposure) == 1:
        return level, self_weights
    centre = exposure[1] * self_weights
    spread = exposure[2] - centre * exposure[1]
    # With one exposed cell the spread is zero but for rounding, and no slope can be fitted.
    lever = np.divide(centre, spread, out=np.zeros_like(level), where=spread > 1e-11 * exposure[2])
    return level - lever * (values[1] - level * exposure[1]), self_weights + lever * centre


def _taps(widths: Sequence[float], cells: int, kernel: Kernel, side: Side, powers: int) -> Floats:
    """K(u) u^p by power, bandwidth and the offset s − t."""
    furthest = reach(max(widths), cells)
    offsets = np.arange(-furthest, furthest + 1) / np.array(widths)[:, None]
    weights = kernel(offsets)
    if side is not Side.BOTH:
        weights *= offsets < 0 if side is Side.LEFT else offsets > 0
    return np.array([weights, weights * offsets, weights * offsets**2][:powers])


# A bootstrap asks for the same grid thousands of times.
_narrow_taps = lru_cache(maxsize=32)(_taps)


def _windows(data: Floats, length: int) -> Floats:
    """A view by series, offset and target, with zeros beyond the ends."""
    cells = data.shape[1]
    padded = np.zeros((len(data), cells + length - 1))
    padded[:, length // 2 : length // 2 + cells] = data
    return sliding_window_view(padded, cells, axis=1)


def _wide_sums(data: Floats, taps: Floats) -> Floats:
    """By FFT, and again directly wherever its rounding would show."""
    from scipy import fft

    cells, furthest = data.shape[1], taps.shape[1] // 2
    size = fft.next_fast_len(cells + furthest, real=True)
    spectrum = fft.rfft(data, size)[:, None] * fft.rfft(taps[:, ::-1], size)
    sums: Floats = fft.irfft(spectrum, size)[..., furthest : furthest + cells]

    used = np.flatnonzero(taps[0]) - furthest
    first = np.clip(np.arange(cells) + used[0], 0, cells)
    stop = np.clip(np.arange(cells) + used[-1] + 1, 0, cells)
    exposed_before = np.append(0, np.cumsum(data[0] > 0))
    empty = exposed_before[stop] == exposed_before[first]
    sums[..., empty] = 0.0

    exposure = sums[0]
    spread = exposure[0] if len(taps) == 1 else exposure[2] - ratio(exposure[1] ** 2, exposure[0])
    faint = np.minimum(spread, exposure[0]) < 1e-9 * exposure[0].max()
    for target in np.flatnonzero(faint & ~empty):
        start, end, shift = first[target], stop[target], furthest - target
        sums[..., target] = data[:, start:end] @ taps[:, start + shift : end + shift].T
    # A stretch in which nothing happened has a rate of exactly zero.
    moved_before = np.append(0, np.cumsum(data[1] != 0))
    sums[1][:, moved_before[stop] == moved_before[first]] = 0.0
    return sums
