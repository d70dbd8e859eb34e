"""The kernel smoother of a rate: values over exposure, cell by cell.

With u = (s − t) / h, the estimate at t comes from the sums A_p = Σ_s K(u) u^p exposure_s and
B_p = Σ_s K(u) u^p values_s. Narrow windows are summed directly and wide ones by FFT.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache

import numpy as np

from granular.core.arrays import Floats, ratio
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
    exposed, summed = _sums(values, exposure, bandwidths, kernel, degree, side)
    self_weights, levers = _coefficients(exposed)
    rates = self_weights * summed[0]
    if degree == Degree.LOCAL_LINEAR:
        rates -= levers * summed[1]
    return Smoothed(rates, self_weights if side is Side.BOTH else np.zeros_like(rates))


def variance(
    noise: Floats, exposure: Floats, bandwidth: float, kernel: Kernel, degree: Degree
) -> Floats:
    """Of the smoothed rate, where `noise` is the variance of each cell's value.

    For counts, away from the ends, this tends to R(K) rate / (h exposure): Propositions 2.2, 2.3
    and 3.4 of Hiabu (2016). The sum is kept because the limit is too small near the ends.
    """
    exposed, _ = _sums(noise, exposure, [bandwidth], kernel, degree, Side.BOTH)
    (self_weights,), (levers,) = _coefficients(exposed)
    taps = _taps([bandwidth], len(noise), kernel, Side.BOTH, 3)[:, 0]
    padded = np.pad(np.where(exposure > 0, noise, 0.0), taps.shape[1] // 2)
    level, cross, slope = (np.correlate(padded, taps[0] * row) for row in taps)
    total = self_weights**2 * level - 2 * self_weights * levers * cross + levers**2 * slope
    return np.maximum(total, 0.0)


def _sums(
    values: Floats,
    exposure: Floats,
    bandwidths: Sequence[float] | Floats,
    kernel: Kernel,
    degree: Degree,
    side: Side,
) -> Floats:
    """A and B, each by power, bandwidth and target."""
    cells = len(values)
    data = np.where(exposure > 0, [exposure, values], 0.0)
    widths = np.asarray(bandwidths, dtype=np.float64)
    powers = 3 if degree == Degree.LOCAL_LINEAR else 1
    narrow = np.minimum(widths, cells) <= WIDEST_DIRECT
    sums = np.empty((2, powers, len(widths), cells))
    if narrow.any():
        taps = _narrow_taps(tuple(widths[narrow].tolist()), cells, kernel, side, powers)
        sums[:, :, narrow] = taps @ _windows(data, taps.shape[-1])[:, None]
    for row in np.flatnonzero(~narrow):
        sums[:, :, row] = _wide_sums(data, _taps([widths[row]], cells, kernel, side, powers)[:, 0])
    return sums


def _coefficients(exposure: Floats) -> tuple[Floats, Floats]:
    """The self-weight and the lever: a value at offset u counts K(u) (self-weight − lever u)."""
    inverse = np.divide(1.0, exposure[0], out=np.zeros_like(exposure[0]), where=exposure[0] > 0)
    levers = np.zeros_like(inverse)
    if len(exposure) == 1:
        return inverse, levers
    centre = exposure[1] * inverse
    spread = exposure[2] - centre * exposure[1]
    # With one exposed cell the spread is zero but for rounding, and no slope can be fitted.
    np.divide(centre, spread, out=levers, where=spread > 1e-11 * exposure[2])
    return inverse + levers * centre, levers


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
    """By series, offset and target, with zeros beyond the ends."""
    cells = data.shape[1]
    padded = np.zeros((len(data), cells + length - 1))
    padded[:, length // 2 : length // 2 + cells] = data
    return padded.take(np.arange(length)[:, None] + np.arange(cells), axis=1)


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
