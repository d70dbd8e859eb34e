"""Soon after a migration, only the costs and lives of closed claims are left to learn from."""

from dataclasses import replace

import numpy as np

from granular.core.arrays import ratio, sum_by
from granular.core.book import Book
from granular.core.dated_amounts import DatedAmounts
from granular.core.forecast import Forecast
from granular.selected.prepared_book import PreparedBook
from granular.selected.projection.snapshots import closings


def lacking_history(book: Book) -> float:
    """From 1 on the day of a migration to 0, once dated payments span a claim's mean life twice."""
    assert book.daily is not None
    claims, since = book.daily, max(last for _, last in book.daily.undated)
    life = np.mean(np.minimum(closings(claims), claims.latest) - claims.reported)
    return max(1 - (claims.as_of - since).days / (2 * float(life) + 1), 0)


def like_closed_claims(prepared: PreparedBook) -> Forecast:
    """Without dates of payments: each open claim's whole cost by its age, less what it was paid."""
    claims = prepared.book.daily
    assert claims is not None
    paid, is_open = claims.payments.totals(), claims.is_open
    lumps = DatedAmounts(np.arange(len(claims) + 1), closings(claims).astype(np.int32), paid)
    lumps = lumps.where(~is_open & (paid != 0))
    settled = replace(claims, payments=lumps, case_changes=None, undated=frozenset())
    other = replace(prepared, book=prepared.book.of_claims(settled))
    whole, origin = other.by_payments, prepared.book.claims.occurred
    assert whole.ibnr is not None and whole.rbns_reserves is not None
    so_far = sum_by(origin, paid * is_open, prepared.book.periods)
    left = max(1 - so_far.sum() / max(whole.rbns_reserves.sum(), 1e-9), 0)
    # Claims that are paid in parts have had more of their cost the older they are.
    own = np.maximum(whole.rbns_reserves - so_far, left * whole.rbns_reserves / 4)
    own *= left * whole.rbns_reserves.sum() / max(own.sum(), 1e-9)
    rbns = (whole.amounts - whole.ibnr) * ratio(own, whole.rbns_reserves)[:, None]
    return Forecast(rbns + whole.ibnr, whole.ibnr)
