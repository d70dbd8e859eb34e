"""The standardised residuals of Mack's model, in which to look for what chain ladder misses."""

import numpy as np
import polars as pl

from granular.core.arrays import Bools
from granular.core.book import Book
from granular.core.development import Development, sizes
from granular.core.frames import frame
from granular.core.triangle import Triangle, binned
from granular.methods.chain_ladder.choices import Choices, LeftOut
from granular.methods.chain_ladder.mack import observed_variances
from granular.methods.chain_ladder.options import Average

MOST_PERIODS = 60
"""A finer triangle's cells are mostly empty, and its residuals show little else."""
ROUNDING = 1e-9
"""A factor whose steps all lie this close to it, for their size, has no spread to measure by."""
_PLAIN = Choices()


def residual_rows(book: Book, choices: Choices = _PLAIN) -> pl.DataFrame:
    """A row for each chosen step from a positive amount, where other origins have made it too."""
    fine = book.triangle
    width = -(-book.periods // MOST_PERIODS) if fine.step == 1 else 1
    lead = -book.periods % width
    development = choices.development(fine) if width == 1 else _joined(fine, choices, width)
    triangle = development.triangle
    before, actual = triangle.cumulative()[:, :-1], triangle.values[:, 1:]
    expected = before * (development.factors - 1)
    spread = sizes(np.maximum(before, 0), 2 - development.power)
    deviations = np.sqrt(observed_variances(development)[0] * spread)
    origin, age = cells = np.nonzero(development.used & (deviations > ROUNDING * np.abs(before)))
    period = origin * triangle.step + age + 1
    return frame(
        {
            "origin_start": book.origin_days()[0][np.maximum(origin * width - lead, 0)],
            "development": (age + 1) * width,
            "period_end": book.calendar.ends((period + 1) * width - lead - 1),
            "width": np.full(len(age), width),
            "actual": actual[cells],
            "expected": expected[cells],
            "residual": (actual - expected)[cells] / deviations[cells],
        }
    )


def _joined(fine: Triangle, choices: Choices, width: int) -> Development:
    """A joined step is left out if it holds an excluded one, or only ones that are too old.

    Factors set by hand, and highs and lows, belong to single steps and have no counterpart here.
    """
    triangle, power = fine.joined(width), Average(choices.average).power
    if not choices.leaves_out:
        return Development.fit(triangle, power=power)

    def holds(steps: Bools) -> Bools:
        return binned(np.pad(steps, ((0, 0), (1, 0))).astype(float), width)[:, 1:] > 0

    left_out = choices.chosen(fine).left_out
    is_recent = holds(fine.linked & (left_out != LeftOut.OLDER))
    used = triangle.linked & is_recent & ~holds(left_out == LeftOut.EXCLUDED)
    return Development.fit(triangle, used, power)
