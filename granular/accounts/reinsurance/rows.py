"""The tables `ceded`, `net_cashflows` and `net_accounts`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import polars as pl

from granular.accounts.reinsurance.ceding import Ceded
from granular.accounts.reinsurance.gross import Gross
from granular.accounts.reinsurance.treaties import Treaty
from granular.accounts.years import added, range_columns, year_columns
from granular.core.arrays import Floats, ratio, sum_by, sum_money, summed_rows
from granular.core.periods import Calendar
from granular.core.ranges import with_total

VIEWS = ("gross", "ceded", "net")


def ceded_rows(gross: Gross, ceded: Ceded, treaties: Sequence[Treaty]) -> pl.DataFrame:
    origin, (starts, ends), frames = gross.cohorts.origin, gross.origin_days, []
    for at, treaty in enumerate(treaties):
        if not treaty.covers(gross.segment):
            continue
        to_date, reserve = sum_money(origin, ceded.paid[at], 0), sum_by(origin, ceded.reserve[at])
        has_case = not np.isnan(gross.losses.case).any()
        case = sum_by(origin, ceded.case[at]) if has_case else to_date * np.nan
        unearned = np.nan if gross.unearned is None else gross.unearned
        columns = {
            "treaty": treaty.name,
            "origin_start": starts,
            "origin_end": ends,
            "to_date": to_date,
            "reserve": reserve,
            "ultimate": to_date + reserve,
            "case_reserve": case,
            "unearned": unearned * sum_by(origin, ceded.on_unreported[at]),
        }
        optional = pl.col("case_reserve", "unearned")
        frames.append(pl.DataFrame(columns).with_columns(optional.fill_nan(None)))
    return pl.concat(frames) if frames else pl.DataFrame()


@dataclass(frozen=True)
class Net:
    """Arrays begin with gross and ceded, and end with the fiscal years, oldest first."""

    years: Calendar
    amounts: Floats
    """Between those: paid, the reserve, and the discounted reserve."""
    replicates: Floats | None
    cashflows: pl.DataFrame

    @classmethod
    def of(cls, gross: Gross, ceded: Ceded) -> Net:
        back = reduce(np.add, map(gross.timed, ceded.reserve, ceded.lateness))
        by_cohort = ceded.paid.sum(axis=0), ceded.reserve.sum(axis=0), back @ gross.present_values
        year, replicates = gross.cohorts.year, None
        if gross.replicates is not None and ceded.replicates is not None:
            assert gross.replicates.gross is not None
            both = gross.replicates.gross, ceded.replicates
            replicates = np.array([summed_rows(year, own).T for own in both])
        periods = np.arange(back.shape[1])
        cashflows = pl.DataFrame(
            {
                "period_start": gross.periods.starts(periods),
                "period_end": gross.periods.ends(periods),
                "gross": gross.cashflows.sum(axis=0),
                "ceded": back.sum(axis=0),
            }
        ).with_columns(net=pl.col("gross") - pl.col("ceded"))
        whole = gross.years.to_date, gross.years.reserve, gross.years.discounted
        amounts = np.array([whole, [sum_by(year, own) for own in by_cohort]])
        return cls(gross.years.calendar, amounts, replicates, cashflows)


def net_account_rows(segments: Sequence[Net], risk_percentile: float) -> pl.DataFrame:
    """Of one segment, or of several added up."""
    longest = max(segments, key=lambda own: own.amounts.shape[-1])

    def by_view(arrays: Sequence[Floats]) -> Floats:
        gross, ceded = with_total(added(arrays))
        return np.array([gross, ceded, gross - ceded])

    to_date, reserve, discounted = by_view([own.amounts for own in segments]).swapaxes(0, 1)
    columns = {
        "to_date": to_date,
        "reserve": reserve,
        "ultimate": to_date + reserve,
        "discounted": discounted,
    }
    if len(each := [n.replicates for n in segments if n.replicates is not None]) == len(segments):
        discounting = ratio(discounted, reserve, otherwise=1.0)
        columns |= range_columns(
            by_view(each).swapaxes(0, 1), reserve, discounting, risk_percentile
        )
        margin = columns["risk_adjustment"]
        margin[1] = margin[0] - margin[2]
    days = year_columns(longest.years, longest.amounts.shape[-1])
    return pl.concat(
        pl.DataFrame({"view": view, **days, **{name: own[at] for name, own in columns.items()}})
        for at, view in enumerate(VIEWS)
    )
