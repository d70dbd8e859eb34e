"""Whether a reserve is one that the book's own amounts can bear."""

from collections.abc import Iterator

import numpy as np

from granular.core.arrays import Floats
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.triangle import Triangle
from granular.validation.options import MOST_MULTIPLE

_UNUSUAL = 1 / 5
"""From this share of the limit, a reserve is published with a warning."""
ONE_ORIGIN = 2
"""A single origin may go this much further beyond the largest, since the book may have grown."""


def plausibility_findings(
    book: Book, forecast: Forecast, limit: float = MOST_MULTIPLE
) -> list[Finding]:
    """Raises `NotApplicable` for a reserve that must be withheld."""
    # A reserve that the user has set is not judged, nor one for a book that has nothing to go by.
    if not limit or "overrides" in forecast.details or not book.triangle.values.any():
        return []
    reserves, to_date = forecast.reserves, book.triangle.to_date
    is_negative, least = reserves.sum() * to_date.sum() < 0, np.inf
    for sizes in (sizes for sizes in _yardsticks(book) if sizes.any()):
        whole = abs(reserves.sum()) / sizes.sum()
        multiple = max(whole, np.abs(reserves).max() / sizes.max() / ONE_ORIGIN)
        # More cannot come back than was ever paid.
        least = min(least, np.inf if is_negative and whole > 1 else multiple)
        if least <= _UNUSUAL * limit:
            return []
    at = int(np.argmax(np.abs(reserves)))
    message = (
        f"A reserve of {reserves.sum():,.0f} is out of proportion to the {to_date.sum():,.0f} to "
        f"date, and the origin {book.origin_days()[0][at]} alone gets {reserves[at]:,.0f} on "
        f"{to_date[at]:,.0f}. Look for missing or wrong dates and for lines in quarantine, or set "
        "a `first_origin` after the thinnest years."
    )
    if least > limit:
        raise NotApplicable(f"{message} It is withheld, unless you set `max_reserve_multiple = 0`.")
    return [warning("reserve_out_of_proportion", message, float(least))]


def _yardsticks(book: Book) -> Iterator[Floats]:
    """What shows the size of each origin. Any one of them may bear the reserve out."""
    yield _peaks(book.triangle)
    if book.peers is not None and book.is_thin:
        theirs = book.peers.counts if book.measure is Measure.COUNT else book.peers.amounts
        yield from [] if theirs is None else [_peaks(theirs)]
    if book.measure is Measure.COUNT:
        return
    if book.exposure is not None:
        yield book.exposure
    if book.has(Measure.INCURRED):
        yield _peaks(book.incurred)


def _peaks(triangle: Triangle) -> Floats:
    return np.abs(triangle.cumulative()).max(axis=1)
