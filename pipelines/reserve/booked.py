"""What a run or a signature means for the runs that are booked already."""

from collections.abc import Iterator
from datetime import date
from math import isclose

import polars as pl

from granular.core.findings import Finding, info, warning
from granular.valuation.headlines import lead_method, mixes_money
from pipelines.warehouse.booking import SignOff, booked, booked_at, booked_before
from pipelines.warehouse.publishing import PublishedRun
from pipelines.warehouse.tables import Warehouse

HALF_A_CENT = 0.005


def restatement(warehouse: Warehouse, as_of: date, reserves: pl.DataFrame) -> Iterator[Finding]:
    """For a new run, if its date has been signed off."""
    if (signed := booked_at(warehouse, as_of)) is None:
        return
    change, amount = _change(PublishedRun(warehouse, signed.run_id), reserves)
    whose = f"run {signed.run_id}, which {signed.signed_by} signed off for {as_of}"
    if change is None:
        message = f"This run restates nothing: its reserves are those of {whose}."
        yield info("restates_nothing", message)
    else:
        message = (
            f"This run is a restatement of {whose}: {change}. That run stays booked unless you "
            "sign off this one."
        )
        yield warning("restatement", message, amount, at_stake=amount)


def consequences(run: PublishedRun, signed: SignOff) -> Iterator[str]:
    """What whoever has just signed off this run should know."""
    warehouse = run.warehouse
    if signed.restates is not None:
        change, _ = _change(PublishedRun(warehouse, signed.restates), run.table("reserves"))
        change = change or "the reserves are the same"
        yield f"This is a restatement of run {signed.restates}, which is kept: {change}."
    if reason := run.table("runs")["override"].item():
        yield f"The run failed a gate, and was published by override: {reason}"
    for own in [own for own in booked(warehouse) if own.as_of >= signed.as_of][:2]:
        before = booked_before(warehouse, own.as_of)
        start = PublishedRun(warehouse, own.run_id).table("movement_since_booked")["from_run"]
        if before is not None and before.run_id not in start:
            yield (
                f"The run booked for {own.as_of} has no stored movement from the one booked before "
                f"it. To see that: granular movement {before.run_id} {own.run_id}"
            )


def _change(then: PublishedRun, reserves: pl.DataFrame) -> tuple[str | None, float | None]:
    """Of the booked run's leading reserve: in words unless there is none, and in money."""
    headlines = then.headlines()
    measure = headlines["measure"][0]
    view = {"measure": measure, "method": lead_method(headlines.filter(measure=measure))}
    name = f"the {measure} reserve by {view['method']}"
    old, new = (
        dict(rows.filter(**view).group_by("segment").agg(pl.col("reserve").sum()).iter_rows())
        for rows in (then.table("reserves"), reserves)
    )
    if not new:
        return f"{name} is booked, and this run has none", None
    moved = sum(
        not isclose(old.get(segment, 0), new.get(segment, 0), abs_tol=HALF_A_CENT)
        for segment in {*old, *new}
    )
    if not moved:
        return None, 0.0
    if mixes_money(then.table("diagnostics")):
        return f"{name} changes in {moved:,} segment(s)", None
    before, after = sum(old.values()), sum(new.values())
    return f"{name} goes from {before:z,.0f} to {after:z,.0f}", after - before
