"""The two-dimensional local linear density on a triangle, and its bias correction.

Verrall, Martínez-Miranda, Nielsen and Sperlich, in expected cell values. Around each cell a plane
is fitted to the observed cells, zeros included, with weights K(u) K(v). As the weights are a
product, each sum Σ K(u) K(v) u^a v^b Z is Z between two banded matrices.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from granular.core.arrays import Floats, ratio
from granular.smoothing.effects import observed
from granular.smoothing.kernels import Kernel

Pair = tuple[float, float]
"""Half-widths across origins and across delays."""

RIDGE = 1e-9
"""Keeps a slope at zero where the window's cells lie on one line."""

LARGEST_REMEMBERED = 64
"""The size up to which a grid's weights are kept, for the bootstrap's refits."""


def local_linear(values: Floats, pair: Pair, kernel: Kernel) -> Floats:
    """May be negative next to an edge. Bandwidths up to 1 return `values`."""
    mask = observed(len(values)).astype(np.float64)
    return _fit(mask, values, pair, kernel) * mask


def density(values: Floats, pair: Pair, kernel: Kernel) -> Floats:
    """`local_linear`, cut off at zero."""
    return np.maximum(local_linear(values, pair, kernel), 0.0)


def bias_corrected(values: Floats, pair: Pair, kernel: Kernel) -> Floats:
    """`density` times a local linear estimate of the ratio of the truth to it.

    The slides leave the ratio's weights open. The squared pilot makes this a least-squares fit of
    pilot × plane to the values, which never divides by a small pilot.
    """
    pilot = density(values, pair, kernel)
    return np.maximum(pilot * _fit(pilot**2, pilot * values, pair, kernel), 0.0)


def cross_validation(values: Floats, squares: Floats, widths: Floats, kernel: Kernel) -> Floats:
    """Least-squares scores of `local_linear`, by origin bandwidth and delay bandwidth.

    One claim or payment is left out at a time. `squares` holds each cell's sum of their squares.
    """
    size, grid = len(values), tuple(widths.tolist())
    bands = _bands(grid, size, kernel)
    planes: Iterable[Floats] = (
        _remembered(grid, size, kernel) if size <= LARGEST_REMEMBERED else _grid(grid, size, kernel)
    )
    scores = np.empty((len(grid), len(grid)))
    for row, plane in enumerate(planes):
        fitted = _apply(plane, values, bands[:, row], bands).reshape(len(grid), -1)
        own_part = plane[0].reshape(len(grid), -1) @ squares.ravel()
        scores[row] = np.vecdot(fitted, fitted) - 2 * (fitted @ values.ravel() - own_part)
    return scores


def _fit(weights: Floats, values: Floats, pair: Pair, kernel: Kernel) -> Floats:
    bands = _bands(pair, len(values), kernel)
    origin, delay = bands[:, 0], bands[:, 1]
    plane = _plane(weights, origin, delay)
    fitted = _apply(plane, values, origin, delay)
    # Where a plane passes through zero the ridge leaves a trace, which must not become a divisor.
    trace = 1e3 * RIDGE * np.abs(plane[0] * (origin[0].T @ values @ delay[0]))
    return np.where(np.abs(fitted) > trace, fitted, 0.0)


@lru_cache(maxsize=4)
def _bands(widths: Sequence[float], size: int, kernel: Kernel) -> Floats:
    """K(u) u^p by power, bandwidth, source cell and target cell."""
    cells = np.arange(size)
    offsets = (cells[:, None] - cells) / np.array(widths)[:, None, None]
    weights = kernel(offsets)
    return np.array([weights, weights * offsets, weights * offsets**2])


def _grid(widths: Sequence[float], size: int, kernel: Kernel) -> Iterator[Floats]:
    bands, mask = _bands(widths, size, kernel), observed(size).astype(np.float64)
    return (_plane(mask, bands[:, row], bands) * mask for row in range(len(widths)))


@lru_cache(maxsize=2)
def _remembered(widths: Sequence[float], size: int, kernel: Kernel) -> tuple[Floats, ...]:
    return tuple(_grid(widths, size, kernel))


def _plane(weights: Floats, origin: Floats, delay: Floats) -> Floats:
    """The first row of each cell's inverse normal matrix. Its first entry is the self-weight."""
    down = origin.transpose(0, 2, 1) @ weights
    share = ratio(np.ones(1), down[0] @ delay[0])
    u, v = down[1] @ delay[0] * share, down[0] @ delay[1] * share
    uu = down[2] @ delay[0] * share - u * u + RIDGE
    vv = down[0] @ delay[2] * share - v * v + RIDGE
    uv = down[1] @ delay[1] * share - u * v
    scale = ratio(share, uu * vv - uv * uv)
    by_u, by_v = (uv * v - vv * u) * scale, (uv * u - uu * v) * scale
    return np.array([share - by_u * u - by_v * v, by_u, by_v])


def _apply(plane: Floats, values: Floats, origin: Floats, delay: Floats) -> Floats:
    level, slope = origin[:2].transpose(0, 2, 1) @ values
    fitted: Floats = plane[0] * (level @ delay[0])
    fitted += plane[1] * (slope @ delay[0])
    fitted += plane[2] * (level @ delay[1])
    return fitted
