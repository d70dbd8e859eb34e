"""Compute a published run again, and compare. It writes no table and reuses no result."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from distributed import Client

from granular.core.contracts import contract, contracts_tagged
from granular.valuation.headlines import SELECTED
from pipelines.platform import release
from pipelines.platform.storage import storage_faults
from pipelines.reserve.movement import Starts
from pipelines.reserve.recorded import Recorded
from pipelines.reserve.run import Run
from pipelines.settings import Settings
from pipelines.warehouse.movements import DETAILS, TOTALS
from pipelines.warehouse.publishing import LISTS_OF_RUNS, DryRun, PublishedRun, Purpose

PRECISION = 1e-9
"""Another processor may round differently."""

_ABOUT_THE_NIGHT = (*LISTS_OF_RUNS, "gates", "diagnostics")
_OF_SELECTED = ("ceded", "net_accounts", "net_cashflows")
"""They have no column for the method."""


@dataclass(frozen=True)
class Comparison:
    table: str
    rows: int
    agrees: bool
    verdict: str
    is_improved: bool = False
    """Whether a later release's `selected` gives other numbers, as it may."""


def reproduce(run: PublishedRun, here: Settings, client: Client | None = None) -> list[Comparison]:
    """Of the settings `here`, only the cluster counts."""
    record = run.table("runs").row(0, named=True)
    purpose, starts = Purpose(record["purpose"]), Starts.recorded(run)
    with storage_faults(run.warehouse.uri):
        recorded = Recorded.of(run, here)
        pending = DryRun(run.warehouse, run.run_id, recorded.plan.as_of)
        afresh = recorded.settings.model_copy(update={"reuse": False})
        again = Run(afresh, recorded.source, recorded.plan, pending, purpose, record["known_at"])
        with again.fanned_out(client) as fan_out:
            again.compute(fan_out, starts)
    rows, comparisons = fan_out.output().rows, []
    for name in contracts_tagged("published"):
        if name in _ABOUT_THE_NIGHT or name in {*TOTALS, *DETAILS} - starts.by_table.keys():
            continue
        then = run.table(name)
        now = pending.conformed(name, rows[name]) if name in rows else then.clear()
        if record["code_digest"] != release.CODE and then.height:
            comparisons.append(across_releases(name, then, now))
        elif record["code_digest"] == release.CODE and (then.height or now.height):
            comparisons.append(compare(name, then, now))
    return comparisons


def across_releases(name: str, then: pl.DataFrame, now: pl.DataFrame) -> Comparison:
    """A later release may have further columns, further estimators, and a better `selected`."""
    if name == "uncertainty":
        now = now.filter(pl.col("estimator").is_in(then["estimator"].implode()))
    filled = [column.name for column in then if column.count()]
    then, now = then.select(filled), now.select(filled)
    whole = compare(name, then, now)
    if name in _OF_SELECTED and not whole.agrees:
        return Comparison(name, then.height, True, "`selected` differs", is_improved=True)
    if whole.agrees or "method" not in filled:
        return whole
    named = compare(
        name, *(rows.filter(pl.col("method").ne_missing(SELECTED)) for rows in (then, now))
    )
    verdict = f"{named.verdict}, but for `selected`" if named.rows else "`selected` differs"
    return Comparison(name, then.height, True, verdict, is_improved=True) if named.agrees else named


def compare(name: str, then: pl.DataFrame, now: pl.DataFrame) -> Comparison:
    if then.height != now.height:
        return Comparison(name, then.height, False, f"has {now.height:,} row(s) now")
    numbers = [column for column in contract(name).names_of("number") if column in then]
    order = [*(column for column in then.columns if column not in numbers), *numbers]
    then, now = then.sort(order), now.sort(order)
    if then.equals(now):
        return Comparison(name, then.height, True, "identical")
    for column in order:
        old, new = then[column], now[column]
        same = old.eq_missing(new).to_numpy()
        if column in numbers:
            # What should be zero is the rounding left by far larger amounts.
            dust = 1e-14 * np.abs(np.nan_to_num(old.to_numpy(), posinf=0, neginf=0)).max()
            same = same | np.isclose(new.to_numpy(), old.to_numpy(), PRECISION, dust)
        if not same.all():
            at = int(np.argmin(same))
            verdict = f"`{column}` differs in {np.sum(~same):,} row(s): {old[at]} is now {new[at]}"
            return Comparison(name, then.height, False, verdict)
    return Comparison(name, then.height, True, "equal but for rounding")
