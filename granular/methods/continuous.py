"""Continuous chain ladder (Verrall, Martínez-Miranda, Nielsen and Sperlich).

Chain ladder projects a histogram of the claims. These methods project a kernel density instead.
"""

from dataclasses import dataclass

from granular.core.arrays import Floats
from granular.methods.multiplicative import Multiplicative, by_sign
from granular.smoothing import surface
from granular.smoothing.effects import Effects
from granular.smoothing.kernels import Kernel, reach
from granular.smoothing.surface import Pair


@dataclass(frozen=True)
class ContinuousLL(Multiplicative):
    """With the local linear density."""

    name = "continuous_ll"
    curve = "surface"

    kernel: Kernel = Kernel.EPANECHNIKOV

    def density(self, values: Floats, pair: Pair) -> Floats:
        return surface.density(values, pair, self.kernel)

    def effects(self, values: Floats, pair: Pair) -> Effects:
        smoothed = by_sign(lambda part: self.density(part, pair), values)
        return Effects.chain_ladder(smoothed).carried_forward(reach(pair[0], len(values)))

    def cross_validation(self, values: Floats, squares: Floats, widths: Floats) -> Floats:
        return surface.cross_validation(values, squares, widths, self.kernel)


@dataclass(frozen=True)
class ContinuousMBC(ContinuousLL):
    """With multiplicative bias correction. Cross-validation scores the uncorrected density."""

    name = "continuous_mbc"

    def density(self, values: Floats, pair: Pair) -> Floats:
        return surface.bias_corrected(values, pair, self.kernel)
