"""The ratios in which changes of settlement speed and of case reserving show (Friedland 2010)."""

from dataclasses import replace

import numpy as np
import polars as pl

from granular.core.arrays import Floats, ratio
from granular.core.book import Book
from granular.core.frames import frame
from granular.core.histories import Measure
from granular.core.triangle import Triangle

MOST_PERIODS = 240
_WIDTHS = {"day": (7, 28, 91), "week": (4, 13, 52), "month": (3, 12)}
"""How many periods of a larger triangle may be joined into one."""


def diagnostic_rows(book: Book) -> pl.DataFrame:
    """Rows of the table `diagnostic_triangles`: none for a lone triangle, which has no ratio."""
    width = _width(book.triangle)
    triangle = book.triangle if width == 1 else book.triangle.joined(width)
    origin, development = cells = np.nonzero(triangle.observed)

    def totals(own: Triangle | None) -> Floats:
        if own is None or own.values.shape != book.triangle.values.shape:
            return np.full(len(origin), np.nan)
        own = own if width == 1 else own.joined(width)
        return np.where(own.known, np.round(own.cumulative(), 6), np.nan)[cells]

    names = {"paid": Measure.PAID, "incurred": Measure.INCURRED, "reported": Measure.COUNT}
    parts = {n: totals(book.triangle_of(m) if book.has(m) else None) for n, m in names.items()}
    closings = replace(book).closings  # A copy, so that a large triangle is not kept.
    parts["closed"] = totals(closings if closings and closings.values.any() else None)
    if sum(not np.isnan(part).all() for part in parts.values()) < 2:
        return pl.DataFrame()
    (starts, ends), lead = book.origin_days(), -book.periods % width
    paid, incurred, reported, closed = parts.values()
    columns = {
        "origin_start": starts[np.maximum(origin * width - lead, 0)],
        "origin_end": ends[(origin + 1) * width - lead - 1],
        "development": development * width,
        "width": np.full(len(origin), width),
    }
    ratios = {
        "paid_to_incurred": _over(paid, incurred),
        "closure_rate": _over(closed, reported),
        "mean_case_reserve": _over(incurred - paid, reported - closed),
        "mean_paid": _over(paid, closed),
        "paid_per_reported": _over(paid, reported),
    }
    return frame(columns | parts | ratios, nan_to_null=True)


def _width(triangle: Triangle) -> int:
    if triangle.step > 1:
        return 1
    least = -(-triangle.developments // MOST_PERIODS)
    widths = (1, *_WIDTHS.get(triangle.calendar.grain, ()))
    return next((width for width in widths if width >= least), least)


def _over(top: Floats, bottom: Floats) -> Floats:
    return ratio(top, bottom, otherwise=np.nan)
