"""A Poisson model with smoothing splines for both effects, after England and Verrall (2001)."""

from dataclasses import dataclass

import numpy as np

from granular.core.arrays import Floats, ratio
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, warning
from granular.methods.multiplicative import Multiplicative
from granular.smoothing.effects import Effects
from granular.smoothing.pairs import search
from granular.smoothing.splines import Splines
from granular.smoothing.surface import Pair

MOST_IGNORED = 0.01
"""The net recoveries that may be left out of the fit, as a share of the triangle's total."""


@dataclass(frozen=True)
class GAM(Multiplicative):
    name = "gam"
    curve = "effects"

    def effects(self, values: Floats, pair: Pair) -> Effects:
        values = _without_net_recoveries(values)
        if max(pair) <= 1:
            return Effects.chain_ladder(values)
        return Splines.fit(values, penalty_weights(values, pair)).effects()

    def cross_validation(self, values: Floats, squares: Floats, widths: Floats) -> Floats:
        last = None

        def score(pair: Pair) -> float:
            nonlocal last
            fit = Splines.fit(values, penalty_weights(values, pair), last)
            fit.effects()  # Refuses a fit that leaves the reserve undetermined.
            last = fit
            return fit.cross_validation(squares)

        return search(score, widths)

    def prepared(self, values: Floats) -> tuple[Floats, list[Finding]]:
        kept = _without_net_recoveries(values)
        if not (ignored := float((kept - values).sum())):
            return values, []
        if ignored > MOST_IGNORED * values.sum():
            raise NotApplicable(
                f"Some origins or developments have negative totals, {-ignored:,.2f} in all, and "
                "the GAM's means are positive. Use a coarser grain, continuous_ll or chain ladder."
            )
        message = (
            f"Some origins or developments have negative totals, {-ignored:,.2f} in all. The GAM "
            "takes them as zero, so the reserve may be too high."
        )
        return kept, [warning("negative_cells", message, ignored)]

    def refit_seconds(self, book: Book) -> float:
        size = min(book.periods, self.max_periods)
        fits = 25 if isinstance(self.bandwidth, str) else 1
        return 2e-3 + fits * (1e-3 + 5e-7 * size**2)


def penalty_weights(values: Floats, pair: Pair) -> Pair:
    """The weights at which a period of average volume is smoothed over about these half-widths.

    A spline's reach grows as the fourth root of weight over volume. Stating it in periods makes
    the setting independent of the currency and of the size of the book.
    """
    volume = float(values.sum()) / len(values)
    return volume * (max(pair[0] - 1, 0) / 2) ** 4, volume * (max(pair[1] - 1, 0) / 2) ** 4


def _without_net_recoveries(values: Floats) -> Floats:
    """Shrinks the negative cells of each row and column with a negative total until it is zero."""
    if values.min() >= 0:
        return values
    for axis in (0, 1):
        negative = np.minimum(values, 0.0)
        shortfall = np.minimum(values.sum(axis, keepdims=True), 0.0)
        values = values - negative * ratio(shortfall, negative.sum(axis, keepdims=True))
    return values
