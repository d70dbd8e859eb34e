"""The kernels of all smoothing methods. A bandwidth is a half-width in periods."""

from enum import StrEnum
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from granular.core.arrays import Floats


class Kernel(StrEnum):
    """(1 − u²)^power on |u| < 1."""

    EPANECHNIKOV = "epanechnikov"
    QUARTIC = "quartic"
    SEXTIC = "sextic"

    @property
    def power(self) -> int:
        return {Kernel.EPANECHNIKOV: 1, Kernel.QUARTIC: 2, Kernel.SEXTIC: 6}[self]

    def __call__(self, u: Floats) -> Floats:
        """Scaled to 1 at the centre, since a constant cancels in every estimator."""
        return np.maximum(1.0 - u * u, 0.0) ** self.power

    def taps(self, bandwidth: float, periods: int) -> tuple[Floats, Floats]:
        """The offsets u = d / bandwidth at which two of `periods` cells meet, and their weights."""
        cells = reach(bandwidth, periods)
        offsets = np.arange(-cells, cells + 1, dtype=np.float64) / bandwidth
        return offsets, self(offsets)

    @property
    def rescaling(self) -> float:
        """Do-validation's ρ: the best bandwidth over the best for a one-sided kernel."""
        return _rescaling(self.power)


def reach(bandwidth: float, periods: int) -> int:
    """How many cells on either side of the centre have a weight."""
    return max(int(np.ceil(min(bandwidth, periods))) - 1, 0)


@cache
def _rescaling(power: int) -> float:
    def moment(function: Polynomial, order: int = 0) -> float:
        return float((function * Polynomial.basis(order)).integ()(1.0))

    shape = Polynomial([1.0, 0.0, -1.0]) ** power
    half = shape / moment(shape)
    first, second = moment(half, 1), moment(half, 2)
    # Hiabu et al. (2016) print the one-sided kernel itself, but their values of ρ are those of its
    # local linear equivalent.
    equivalent = half * Polynomial([second, -first]) / (second - first**2)
    roughness_ratio = moment(half**2) / 2 / moment(equivalent**2)
    return float((roughness_ratio * (moment(equivalent, 2) / second) ** 2) ** 0.2)
