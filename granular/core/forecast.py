"""What a reserving method gives back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from granular.core.arrays import Floats, padded_sum, ratio
from granular.core.book import Book
from granular.core.findings import Finding
from granular.core.triangle import Triangle


class Load(NamedTuple):
    """Amounts by origin that belong to certain days of those origins."""

    amounts: Floats
    first: date
    last: date
    claim: int | None
    """The closed claim that they are for, if any."""


@dataclass(frozen=True)
class Forecast:
    """Expected future amounts by origin (rows) and future period (columns).

    Column 0 is the first period after the valuation date. There are as many columns as needed.
    """

    amounts: Floats
    ibnr: Floats | None = None
    """The part of `amounts` on claims not yet reported, where the method can tell."""
    claim_reserves: Floats | None = None
    """For each open claim, in the order of the book's claims. Sums to the RBNS."""
    findings: tuple[Finding, ...] = ()
    details: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """Rows for further published tables, by table name, without the columns that all rows share."""
    in_todays_prices: Floats | None = None
    """The reserves by origin before future inflation was added, if any was."""
    ibnr_of_events: Floats | None = field(default=None, kw_only=True)
    """For each of the book's claims, its share of the IBNR of a catastrophe that it is part of."""
    judgement: Floats | None = field(default=None, kw_only=True)
    """By origin, the part of the reserve that overrides put there."""
    loads: tuple[Load, ...] = field(default=(), kw_only=True)
    """The parts of `judgement` that are on no open claim."""

    @property
    def reserves(self) -> Floats:
        """By origin."""
        return self.amounts.sum(axis=1)

    @property
    def reserve(self) -> float:
        return float(self.amounts.sum())

    @property
    def ibnr_reserves(self) -> Floats | None:
        return None if self.ibnr is None else self.ibnr.sum(axis=1)

    @property
    def rbns_reserves(self) -> Floats | None:
        return None if self.ibnr is None else (self.amounts - self.ibnr).sum(axis=1)

    @property
    def cashflows(self) -> Floats:
        """By future period."""
        return self.amounts.sum(axis=0)

    @property
    def is_finite(self) -> bool:
        parts = (self.amounts, self.ibnr, self.claim_reserves)
        return all(np.isfinite(part).all() for part in parts if part is not None)

    def ibnr_shares(self) -> Floats:
        """By origin, from 0 to 1. An origin without a reserve has no open claim to put one on."""
        ibnr = np.zeros(self.amounts.shape) if self.ibnr is None else self.ibnr
        reported, late = np.abs(self.amounts - ibnr).sum(axis=1), np.abs(ibnr).sum(axis=1)
        return ratio(late, reported + late, otherwise=1.0)

    def beyond(self, triangle: Triangle) -> Floats:
        """`amounts`, where they fall after the triangle's last development, and else zero."""
        development = triangle.ages[:, None] + 1 + np.arange(self.amounts.shape[1])
        return np.where(development >= triangle.developments, self.amounts, 0.0)

    def shortened(self, at_least: int) -> Forecast:
        """With the last millionth of the cash flows paid in one sum, not over decades."""
        remaining = np.cumsum(np.abs(self.amounts).sum(axis=0)[::-1])[::-1]
        width = max(int(np.sum(remaining > 1e-6 * remaining[0])), at_least, 1)

        def cut(amounts: Floats) -> Floats:
            return np.column_stack([amounts[:, : width - 1], amounts[:, width - 1 :].sum(axis=1)])

        ibnr = None if self.ibnr is None else cut(self.ibnr)
        return replace(self, amounts=cut(self.amounts), ibnr=ibnr)

    def restated(self, book: Book, amounts: Floats, ibnr: Floats | None) -> Forecast:
        """With other amounts. Each open claim gets its share of the change in its origin's RBNS."""
        new = replace(self, amounts=amounts, ibnr=ibnr)
        before, after = self.rbns_reserves, new.rbns_reserves
        if self.claim_reserves is None or before is None or after is None:
            return new
        origin = book.claims.occurred[book.claims.is_open]
        size = np.abs(self.claim_reserves) + 1e-9
        share = size / np.bincount(origin, size, len(before))[origin]
        return replace(new, claim_reserves=self.claim_reserves + share * (after - before)[origin])

    def plus(self, book: Book, further: Floats) -> Forecast:
        """With further amounts, split into RBNS and IBNR as each origin's reserve is."""
        if self.ibnr is None:
            return replace(self, amounts=padded_sum(self.amounts, further))
        ibnr = padded_sum(self.ibnr, further * self.ibnr_shares()[:, None])
        return self.restated(book, padded_sum(self.amounts, further), ibnr)

    def noting(self, *findings: Finding) -> Forecast:
        return replace(self, findings=self.findings + findings)
