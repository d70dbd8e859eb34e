"""Chain ladder's own origin and delay effects, each smoothed by local regression."""

from dataclasses import dataclass

import numpy as np

from granular.core.arrays import Floats, ratio
from granular.methods.multiplicative import Multiplicative, by_sign
from granular.smoothing.effects import Effects
from granular.smoothing.kernels import Kernel
from granular.smoothing.smoother import smooth
from granular.smoothing.surface import Pair


@dataclass(frozen=True)
class Sieve(Multiplicative):
    name = "sieve"
    curve = "effects"

    kernel: Kernel = Kernel.EPANECHNIKOV

    def effects(self, values: Floats, pair: Pair) -> Effects:
        raw = Effects.chain_ladder(values)
        by_origin, by_delay = _exposures(raw)
        return Effects(
            self._smoothed(raw.ultimates, by_origin, pair[0]),
            self._smoothed(raw.pattern, by_delay, pair[1]),
            raw.undefined,
        )

    def cross_validation(self, values: Floats, squares: Floats, widths: Floats) -> Floats:
        """The sum of a score for each effect, as each is smoothed without regard to the other."""
        raw = Effects.chain_ladder(values)
        by_origin, by_delay = _exposures(raw)
        origin = self._scores(raw.ultimates, by_origin, squares.sum(axis=1), widths)
        delay = self._scores(raw.pattern, by_delay, squares.sum(axis=0), widths)
        return origin[:, None] + delay

    def _smoothed(self, effect: Floats, exposure: Floats, width: float) -> Floats:
        known = (exposure != 0).astype(np.float64)
        return by_sign(
            lambda part: np.maximum(smooth(part, known, [width], self.kernel).rates[0], 0.0), effect
        )

    def _scores(self, effect: Floats, exposure: Floats, squares: Floats, widths: Floats) -> Floats:
        """Least squares weighted by exposure, leaving out one claim or payment at a time."""
        fit = smooth(effect, (exposure != 0).astype(np.float64), widths, self.kernel)
        weights = np.abs(exposure)
        scores = (fit.rates * (fit.rates - 2 * effect)) @ weights
        scores += 2 * fit.self_weights @ ratio(squares, weights)
        return scores / (effect**2 @ weights or 1.0)


def _exposures(raw: Effects) -> tuple[Floats, Floats]:
    """What each row's and each column's total was divided by. Zero leaves an effect unknown."""
    return raw.developed, np.cumsum(raw.ultimates)[::-1]
