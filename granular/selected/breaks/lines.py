"""A change in how the same money is booked. The reserve does not feel it, but other figures do."""

from collections.abc import Iterator

import numpy as np

from granular.core.histories import Histories
from granular.selected.breaks.kinds import Break, Kind
from granular.selected.breaks.months import Months, Series, unusual_runs

MATERIAL = 0.15
"""A break concerns at least this share of the payments."""


def in_lines(booked: Histories, months: Months) -> Iterator[Break]:
    """From the claims as they were booked, and the months of the same claims as money."""
    days = months.claims.payments.period
    month = months.calendar.periods_of(days)
    paid = months.tally(month) * months.is_dated
    lines = months.tally(months.calendar.periods_of(booked.payments.period)) * months.is_dated
    busiest = np.zeros(months.count)
    each, counts = np.unique(days, return_counts=True)
    np.maximum.at(busiest, months.calendar.periods_of(each), counts)
    tests = {
        "lines were splits, reversals or zeros": lines - paid,
        "payments fell on their month's busiest day": busiest * months.is_dated,
    }
    for what, actual in tests.items():
        for run in unusual_runs(Series(actual, paid)):
            excess = run.actual - run.expected
            if abs(excess) >= MATERIAL * paid[run.months].sum() and run.end - run.first >= 6:
                story = (
                    f"{months.span(run)}, {run.actual:,.0f} {what}, against a usual "
                    f"{run.expected:,.0f}. The booking of payments seems to have changed"
                )
                yield Break(Kind.LINES, *months.days(run), excess, story)
                return
