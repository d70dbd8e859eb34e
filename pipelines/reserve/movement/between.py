"""The movement between any two published runs."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING

import polars as pl

from granular.core.contracts import contract
from granular.valuation.run import Valuation
from granular.valuation.tables import Rows
from pipelines.platform.errors import UsageError
from pipelines.platform.executors import executor_for
from pipelines.platform.storage import storage_faults
from pipelines.reserve.movement.sides import Estimates, Later, stored_position
from pipelines.reserve.movement.tables import Movement
from pipelines.reserve.recorded import Recorded
from pipelines.settings import Settings
from pipelines.warehouse.booking import booked_before
from pipelines.warehouse.movements import DETAILS, TOTALS, stored_movement
from pipelines.warehouse.publishing import PendingRun, PublishedRun

if TYPE_CHECKING:
    from distributed import Client


def movement_to_report(run: PublishedRun, start: PublishedRun | None, here: Settings) -> Rows:
    """Without a start it is from the booked run, which may have been signed after `run`."""
    start = start or booked_before(run.warehouse, run.table("runs")["as_of"].item())
    return stored_movement(run) if start is None else movement_tables(start, run, here)


def movement_between(
    earlier: PublishedRun, later: PublishedRun, here: Settings, client: Client | None = None
) -> pl.DataFrame:
    """Rows of the table `movement`. Of the settings `here`, only the cluster counts."""
    return movement_tables(earlier, later, here, client, ["movement"])["movement"]


def movement_tables(
    earlier: PublishedRun,
    later: PublishedRun,
    here: Settings,
    client: Client | None = None,
    names: Sequence[str] = ("movement", *DETAILS),
) -> Rows:
    """As `stored_movement` gives them. They are computed unless `later` has published them."""
    with storage_faults(later.warehouse.uri), ExitStack() as cluster:
        if (stored := _stored(earlier, later)).keys() >= set(names):
            return {name: stored[name] for name in names}
        then, now = (run.table("runs")["as_of"].item() for run in (earlier, later))
        if then > now:
            raise UsageError(
                f"Run {earlier.run_id} is valued at {then}, after run {later.run_id} ({now}). "
                "Name the earlier run first."
            )
        recorded = Recorded.of(later, here)
        executor = cluster.enter_context(executor_for(recorded.settings, client))
        valuation = Valuation(recorded.plan, executor)
        side = Later(recorded.source, valuation, Estimates.of(later), claims_at={})
        found = Movement.gather(earlier, side, names_claims="movement_by_claim" in names)
        closing, labels = stored_position(later), PendingRun(later.warehouse, later.run_id, now)
    rows = {name: labels.conformed(name, found.table(name, closing)) for name in names}
    return {name: own.sort(contract(name).key, nulls_last=True) for name, own in rows.items()}


def _stored(earlier: PublishedRun, later: PublishedRun) -> Rows:
    tables = stored_movement(later)
    if earlier.run_id in tables[DETAILS[0]]["from_run"]:
        return tables
    totals = (later.table(name).filter(from_run=earlier.run_id) for name in TOTALS)
    return next(({"movement": rows} for rows in totals if rows.height), {})
