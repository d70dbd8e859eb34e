"""Which grain suits data that is known only on some days, as loss runs and triangles are."""

from collections.abc import Collection
from datetime import date

import numpy as np

from granular.core.book import Book
from granular.core.periods import Calendar, Grain


def fitting_grain(evaluations: Collection[date], as_of: date, finest: Grain) -> Grain | None:
    """The finest whose periods, counted back from `as_of`, end on evaluations without a gap.

    Failing that, the finest of which at least the latest period lies between two evaluations.
    """
    known = np.array(sorted(evaluations), "M8[D]")
    runs = {}
    for grain in (grain for grain in Grain if grain.days >= finest.days):
        calendar = Calendar(grain, as_of)
        ends = calendar.ends(np.arange(calendar.period_of(min(evaluations)), 1))
        if (is_known := np.isin(ends, known))[-2:].sum() == 2:
            runs[grain] = bool(is_known.all())
    return max(runs, key=runs.__getitem__, default=None)


def why_steps_are_missing(book: Book) -> str:
    """Cause and cure, for a book in which no origin shows some step of development."""
    triangle, grain = book.triangle, book.calendar.grain
    what = "triangle" if book.histories is None else "loss runs"
    origin, development = np.nonzero(triangle.known & (triangle.cumulative() != 0))
    days = set(book.calendar.ends(origin * triangle.step + development).tolist())
    if book.histories is not None:
        days = {day for _, day in book.histories.undated if day <= triangle.as_of}
    if len(days) < 2:
        return (
            f"Amounts are known only at {triangle.as_of}, which shows no development. Load the "
            f"{what} at an earlier date too, best a year before."
        )
    fitting = fitting_grain(days, triangle.as_of, grain)
    if fitting not in (grain, None):
        return (
            f"The evaluations are further apart than a {grain}, so they do not show every step of "
            f"development. Choose a coarser grain: set `grain = {fitting}`."
        )
    if fitting is None:
        before = Calendar(Grain.YEAR, triangle.as_of).end(-1)
        return (
            f"No earlier evaluation lies a whole number of periods before {triangle.as_of}, so no "
            f"step of development is seen. Load the {what} at {before}, with `grain = year`."
        )
    age = int(np.argmin(triangle.linked.any(axis=0)))
    return (
        f"No origin is known at both development {age} and {age + 1}, so that step is not seen. "
        f"Load the {what} at more dates."
    )
