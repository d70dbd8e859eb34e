"""Books whose grain is too fine for a method that works on every cell."""

import numpy as np

from granular.core.arrays import Floats, ratio
from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.periods import Grain
from granular.core.triangle import binned
from granular.smoothing.effects import by_future_period


def refuse_finer(book: Book, most_periods: int, what: str) -> None:
    """Name the finest grain that works, if the book has more periods than `what` can take."""
    if book.periods <= most_periods:
        return
    days = book.periods * book.calendar.grain.days
    fitting = [grain for grain in Grain if days / grain.days + 1 <= most_periods]
    cure = f"Use grain = {fitting[0]} or coarser" if fitting else "Set a later first_origin"
    raise NotApplicable(
        f"The book has {book.periods:,} periods, and {what} takes at most {most_periods}. {cure}."
    )


def whole_bins(values: Floats, width: int) -> Floats:
    """`binned`, without the oldest origins that fill no bin: a part bin would bias the pattern."""
    if width == 1:
        return values
    size = len(values) // width * width
    return binned(values[-size:, :size], width)


def unbinned(future: Floats, values: Floats, width: int) -> Floats:
    """A forecast for `whole_bins(values, width)`, by the origins and future periods of `values`.

    Each amount is shared among its fine cells by the mean size of a cell at their delays.
    """
    size = len(values)
    mean = np.abs(values.sum(axis=0)) / np.arange(size, 0, -1)
    # The floor shares an amount evenly where nothing has yet happened at any of its delays.
    weights = by_future_period(mean + 1e-9 * (mean.max() or 1.0))
    fine = np.zeros((size, size - 1))
    columns = future.shape[1] * width
    for origin in range(1, len(future)):
        stop = size - (len(future) - 1 - origin) * width
        block = weights[stop - width : stop, :columns].reshape(width, -1, width)
        shared = block * ratio(future[origin], block.sum(axis=(0, 2)))[:, None]
        fine[stop - width : stop, :columns] = shared.reshape(width, columns)
    return fine
