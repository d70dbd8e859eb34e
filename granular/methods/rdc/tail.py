"""A tail for RDC, shared among the claims that can still pay it."""

import numpy as np

from granular.adjustments.tails import Tail
from granular.core.arrays import Floats, padded_sum, ratio
from granular.core.book import Book
from granular.core.forecast import Forecast
from granular.core.histories import Measure


def with_claims_tail(
    book: Book, forecast: Forecast, tail: Tail, within: Floats, unreported: Floats
) -> Forecast:
    """With the tail in place of what RDC pays after the triangle's last column.

    `within` is each open claim's reserve up to that column, and `unreported` the number of claims
    that each origin still expects. Open and unreported claims take equal shares.
    """
    triangle, late = book.triangle, Forecast(np.asarray(forecast.ibnr))
    amounts, ibnr = (part.amounts - part.beyond(triangle) for part in (forecast, late))
    further = tail.cashflows(triangle, triangle.to_date + amounts.sum(axis=1))
    origin = book.claims.occurred[book.claims.is_open]
    waiting = np.bincount(origin, minlength=triangle.origins)
    # A claim is counted once, so the tail of a count is all still to be reported.
    share = ratio(np.array(float(book.measure is not Measure.COUNT)), waiting + unreported)
    return Forecast(
        padded_sum(amounts, further),
        padded_sum(ibnr, further * np.clip(1 - share * waiting, 0, 1)[:, None]),
        within + (share * further.sum(axis=1))[origin],
        forecast.findings,
    )
