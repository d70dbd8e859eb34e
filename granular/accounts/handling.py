"""The paid-to-paid reserve for claims handling costs, and Kittel's (1981) refinement of it."""

from collections.abc import Collection

import numpy as np

from granular.accounts.options import AccountsOptions, HandlingBasis
from granular.accounts.year_ends import YearEnds
from granular.core.arrays import Floats
from granular.core.findings import Finding, NotApplicable, info

NO_HANDLING = "no_handling_reserve"
SPENT_ON_OPENING = 0.5
"""The share of a claim's handling costs that is spent once it is open."""


def handling_reserve(ratio: float, unpaid: Floats, on_open_claims: Floats) -> Floats:
    """Handling costs money even where recoveries are expected, so it is never negative."""
    return ratio * np.maximum(unpaid - SPENT_ON_OPENING * on_open_claims, 0)


def ratio_from_costs(
    segments: Collection[YearEnds], options: AccountsOptions
) -> tuple[float, Finding]:
    """The whole book's costs over its claims, in the listed years that are over and known."""
    is_kittel = options.handling_basis == HandlingBasis.KITTEL
    claims: dict[int, float] = {}
    for own in segments:
        totals = own.paid.sum(axis=0) + own.paid_on_older
        if is_kittel:  # The mean of paid and incurred.
            totals += own.case_reserves.sum(axis=0) / 2
        ends = own.calendar.ends(np.arange(len(own.days)))
        for end, amount in zip(ends, np.diff(totals, prepend=0.0), strict=True):
            if end <= own.days[-1]:
                claims[end.item().year] = claims.get(end.item().year, 0.0) + amount
    years = sorted(y for y in options.handling_costs if np.isfinite(claims.get(y, np.nan)))
    costs, base = sum(options.handling_costs[y] for y in years), sum(claims[y] for y in years)
    if base <= 0:
        needed = "payments and case reserves" if is_kittel else "payments"
        raise NotApplicable(
            f"`accounts.handling_costs` lists no year that is over and whose {needed} the data "
            "gives. List one, or set `accounts.handling_ratio` instead."
        )
    message = (
        f"Claims handling costs {costs / base:.2%} of claims: {costs:,.0f} against {base:,.0f} "
        f"{'as the mean of paid and incurred' if is_kittel else 'paid'} in "
        f"{', '.join(map(str, years))}."
    )
    return costs / base, info("handling_ratio", message, costs / base)
