"""A segment's payments and reserve, in the pieces that its treaties can tell apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np

from granular.accounts.reinsurance.cohorts import Cohorts
from granular.accounts.reinsurance.outcomes import (
    LOTS,
    ClaimOutcomes,
    Outcomes,
    lognormal_table,
    table_of,
)
from granular.accounts.years import Years
from granular.core.arrays import Bools, Floats, Ints, ratio, sum_by, sum_money
from granular.core.book import Book
from granular.core.forecast import Forecast
from granular.core.histories import Measure

MOST_STRETCH = 2.0
"""In a range, what hits all claims alike may multiply their further cost by up to this."""
EVENT_DEVIATION = 0.3
"""Of the logarithm of what an event's small claims will still cost together."""


@dataclass(frozen=True)
class Losses:
    """A row is a claim that may reach a layer, or the sum of smaller ones in a cohort or event.

    The first rows hold each cohort's rest, which is in no other row.
    """

    cohort: Ints
    paid: Floats
    case: Floats
    """NaN without case reserves."""
    further: Outcomes
    event: Floats
    """NaN for none."""
    is_claim: Bools
    is_unreported: Bools

    @classmethod
    def of_triangle(cls, book: Book, forecast: Forecast, cohorts: Cohorts) -> Losses:
        has_case = book.has(Measure.INCURRED)
        held = book.incurred.to_date - book.paid.to_date if has_case else forecast.reserves * np.nan
        paid, case, reserve = map(cohorts.by_days, (book.paid.to_date, held, forecast.reserves))
        return cls.rows(np.arange(len(cohorts)), Outcomes.certain(reserve), paid, case)

    @classmethod
    def of_claims(
        cls,
        book: Book,
        forecast: Forecast,
        years: Years,
        cohorts: Cohorts,
        outcomes: ClaimOutcomes,
        threshold: float,
        event: Floats,
    ) -> Losses:
        daily, size = book.daily, len(cohorts)
        assert daily is not None
        cohort, paid = cohorts.of_days(daily.occurred), daily.payments.totals()
        case = paid * np.nan if daily.case_changes is None else daily.case_changes.totals()
        further = outcomes.reported
        is_large = paid + np.fmax(MOST_STRETCH * further.highest.clip(0), case) >= threshold
        large, is_in_event = np.flatnonzero(is_large), ~np.isnan(event)
        of_events = is_in_event * (0 if (late := forecast.ibnr_of_events) is None else late)
        known = sum_by(cohort, further.mean + of_events, size)
        unreported = cohorts.filled(known, years.by_origin)
        late_claims = [*_late_claims(unreported, cohorts, outcomes.unreported, threshold)]
        for own in late_claims:
            unreported -= sum_by(own.cohort, own.further.mean, size)

        # Smaller claims are summed: first those of each cohort, then those of each event in one.
        pairs, pair = np.unique(np.c_[cohort, event][is_in_event], axis=0, return_inverse=True)
        group, groups = cohort.copy(), size + len(pairs)
        group[is_in_event] = size + pair.ravel()
        sums = cls.rows(
            np.append(np.arange(size), pairs[:, 0].astype(np.int64)),
            Outcomes(
                sum_by(group, further.mean * ~is_large + of_events, groups),
                (np.arange(groups) >= size).astype(np.int64),
                np.array([np.ones(LOTS), lognormal_table(EVENT_DEVIATION)]),
            ),
            sum_money(group, paid * ~is_large, groups),
            sum_money(group, case * ~is_large, groups),
            np.append(np.full(size, np.nan), pairs[:, 1]),
        )
        return cls.concat(
            [
                sums,
                cls.rows(np.arange(size), Outcomes.certain(unreported), is_unreported=True),
                cls.rows(
                    cohort[large], further.take(large), paid[large], case[large], event[large], True
                ),
                *late_claims,
            ]
        )

    @classmethod
    def rows(
        cls,
        cohort: Ints,
        further: Outcomes,
        paid: Floats | float = 0.0,
        case: Floats | float = 0.0,
        event: Floats | float = np.nan,
        is_claim: bool = False,
        is_unreported: bool = False,
    ) -> Losses:
        paid, case, event = (np.broadcast_to(own, len(cohort)) for own in (paid, case, event))
        flags = (np.full(len(cohort), own) for own in (is_claim, is_unreported))
        return cls(cohort, paid, case, further, event, *flags)

    @classmethod
    def concat(cls, parts: Sequence[Losses]) -> Losses:
        names = [field.name for field in fields(cls) if field.name != "further"]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(further=Outcomes.concat([part.further for part in parts]), **arrays)

    def __len__(self) -> int:
        return len(self.cohort)


def _late_claims(
    reserve: Floats, cohorts: Cohorts, each: Outcomes, threshold: float
) -> Iterator[Losses]:
    """As many unreported claims as the reserve pays for. A cohort's last has only some chance."""
    each = each.take(cohorts.origin)
    counts = ratio(reserve.clip(0), each.mean.clip(0)) * (MOST_STRETCH * each.highest >= threshold)
    whole, chance = np.divmod(counts, 1)
    certain = np.repeat(np.arange(len(cohorts)), whole.astype(np.int64))
    yield Losses.rows(certain, each.take(certain), is_claim=True, is_unreported=True)
    if len(own := np.flatnonzero(chance > 1 / LOTS)):
        tables = [
            table_of(np.append(0, table), np.append(1 - likely, np.full(LOTS, likely / LOTS)))
            for table, likely in zip(each.tables[each.table[own]], chance[own], strict=True)
        ]
        further = Outcomes(
            (each.mean * chance)[own], np.arange(len(own)), np.array(tables) / chance[own, None]
        )
        yield Losses.rows(own, further, is_claim=True, is_unreported=True)
