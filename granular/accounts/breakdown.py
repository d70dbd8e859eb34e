"""A method's ultimate as finance splits it: paid, case reserves and IBNR in the wide sense."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from granular.accounts.handling import NO_HANDLING, handling_reserve
from granular.accounts.year_ends import YearEnds
from granular.accounts.years import Years, added
from granular.core.arrays import Floats, ratio
from granular.core.findings import Finding, warning
from granular.core.frames import frame
from granular.core.histories import Measure
from granular.core.ranges import with_total


def breakdown_rows(
    segments: Sequence[tuple[Years, YearEnds]], measure: Measure, handling_ratio: float | None
) -> pl.DataFrame:
    """Further columns for `account_rows`. What one segment lacks, their sum lacks too."""
    each = [_amounts(years, known, measure, handling_ratio) for years, known in segments]
    sums = added([with_total(np.array([*own.values()])) for own in each])
    columns = dict(zip(each[0], sums, strict=True))
    columns["loss_ratio"] = ratio(columns.pop("ultimate"), columns["premium"], otherwise=np.nan)
    return frame(columns, nan_to_null=True)


def gap_findings(accounts: pl.DataFrame) -> Iterator[Finding]:
    """Why one segment's rows lack what the settings ask for."""
    if accounts["discounted"].has_nulls():
        yield warning(
            "no_discounting",
            "The incurred reserve is not discounted, since the data does not show when claims are "
            "paid. Load a paid triangle that has every age.",
        )
    if "handling_reserve" in accounts and accounts["handling_reserve"].has_nulls():
        yield warning(
            NO_HANDLING,
            "No reserve for claims handling, since nothing tells open claims from unreported "
            "ones. Load both payments and case reserves, or use a method that gives an RBNS.",
        )


def _amounts(
    years: Years, known: YearEnds, measure: Measure, handling_ratio: float | None
) -> dict[str, Floats]:
    paid, held = known.paid[:, -1], known.case_reserves[:, -1]
    unpaid, wide_ibnr = years.reserve, years.reserve - held
    if measure is Measure.INCURRED:
        unpaid = years.reserve + (years.to_date - paid)
        wide_ibnr = np.where(np.isnan(paid), years.reserve, unpaid - held)
    amounts = {
        "ultimate": years.to_date + years.reserve,
        "paid": paid,
        "case_reserve": held,
        "unpaid": unpaid,
        "wide_ibnr": wide_ibnr,
        "discounted_unpaid": years.discounted + (unpaid - years.reserve),
        "premium": known.premium,
    }
    if handling_ratio is not None:
        if np.isnan(held).any() and years.rbns is not None:
            held = years.rbns
        amounts["handling_reserve"] = handling_reserve(handling_ratio, unpaid, held)
    return amounts
