"""All that the treaties need to know of one segment. It is small beside the segment's claims."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from granular.accounts.reinsurance.cohorts import Cohorts
from granular.accounts.reinsurance.losses import Losses
from granular.accounts.reinsurance.scenarios import Scenarios
from granular.accounts.years import Years
from granular.core.arrays import Floats, Ints
from granular.core.periods import Calendar, Dates


@dataclass(frozen=True)
class Gross:
    segment: str
    origin_days: tuple[Dates, Dates]
    years: Years
    periods: Calendar
    """Its period 0 is the first after the valuation date."""
    cashflows: Floats
    """By origin and future period."""
    present_values: Floats
    unearned: Floats | None
    """By origin, as a share of the reserve for unreported claims."""
    cohorts: Cohorts
    losses: Losses
    reserve: Floats
    """By cohort."""
    keys: Ints
    expected: Scenarios
    """Their mean is the reserve."""
    replicates: Scenarios | None

    def timed(self, reserve: Floats, lateness: Floats) -> Floats:
        """By cohort and future period. When a share x of the gross is paid, x ** lateness is."""
        whole = self.cashflows.sum(axis=1, keepdims=True)
        paid = np.ones(self.cashflows.shape)
        np.divide(self.cashflows.cumsum(axis=1), whole, out=paid, where=whole != 0)
        paid = paid[self.cohorts.origin]
        own = np.where((paid > 0) & (paid < 1), paid.clip(0, 1) ** lateness[:, None], paid)
        return reserve[:, None] * np.diff(own, prepend=0)


def days_of(segments: Sequence[Gross]) -> tuple[date, date]:
    """The first and the last day that their origins cover."""
    first = min(own.origin_days[0][0] for own in segments)
    return first.item(), max(own.origin_days[1][-1] for own in segments).item()
