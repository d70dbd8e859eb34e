"""What a reserving method gives back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from granular.arrays import Floats
from granular.findings import Finding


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
