"""Gather what the movement between two runs needs, valuing the later data again if need be."""

from __future__ import annotations

import json
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import date

import polars as pl
from distributed import Client

from granular.accounts.movement import BOOK, Bridge, Closing, Opening, movement, to_date_since
from granular.tables import Rows
from granular.valuation import Plan
from pipelines.cluster import connect, gather, submit
from pipelines.contracts import contract
from pipelines.errors import UsageError
from pipelines.exposure import stored_exposure
from pipelines.histories import Source
from pipelines.progress import log
from pipelines.publishing import Draft, Output, PublishedRun, read_runs, valuations
from pipelines.reserve.fan_out import FanOut
from pipelines.reserve.recorded import Recorded
from pipelines.settings import Settings, recorded_settings
from pipelines.storage import storage_faults
from pipelines.warehouse import Warehouse


class _ReservesOnly(Draft):
    def stage(self, rows: Rows) -> Output:
        return Output({name: rows[name] for name in rows.keys() & {"reserves"}})


def run_before(warehouse: Warehouse, as_of: date) -> PublishedRun | None:
    """The current valuation, unless it is of a later date."""
    runs = valuations(warehouse)
    if runs.is_empty() or runs["as_of"][-1] > as_of:
        return None
    return PublishedRun(warehouse, runs["run_id"][-1])


def moved_from(run: PublishedRun) -> PublishedRun | None:
    """The run against which this one published its movement, unless retention has dropped it."""
    earlier = run.table("movement")["from_run"].first()
    kept = earlier is not None and earlier in read_runs(run.warehouse)["run_id"]
    return PublishedRun(run.warehouse, str(earlier)) if kept else None


def movement_since(earlier: PublishedRun, fan_out: FanOut) -> pl.DataFrame:
    """Of a run that has fitted its methods, and still holds its books."""
    closing = Closing(_reserves(fan_out), _names(fan_out))
    later = _Later(fan_out.source, fan_out.plan, closing, fan_out)
    return _movement(earlier, later, fan_out.client)


def movement_between(
    earlier: PublishedRun, later: PublishedRun, here: Settings, client: Client | None = None
) -> pl.DataFrame:
    """Rows of the table `movement`. Of the settings `here`, only the cluster counts."""
    with storage_faults(later.warehouse.uri), ExitStack() as cluster:
        if (stored := later.table("movement").filter(from_run=earlier.run_id)).height:
            return stored
        then, now = (run.table("runs")["as_of"].item() for run in (earlier, later))
        if then > now:
            raise UsageError(
                f"Run {earlier.run_id} is valued at {then}, after run {later.run_id} ({now}). "
                "Name the earlier run first."
            )
        recorded = Recorded.of(later, here)
        client = client or cluster.enter_context(connect(recorded.settings))
        closing = Closing(later.table("reserves"), _books(later))
        rows = _movement(earlier, _Later(recorded.source, recorded.plan, closing), client)
    return Draft(later.warehouse, later.run_id, now).conformed("movement", rows)


@dataclass(frozen=True)
class _Later:
    source: Source
    plan: Plan
    closing: Closing
    fan_out: FanOut | None = None
    """Its books, if they are still on the workers."""


def _movement(earlier: PublishedRun, later: _Later, client: Client) -> pl.DataFrame:
    as_of = earlier.table("runs")["as_of"].item()
    opening = Opening(as_of, earlier.table("reserves"), earlier.table("cashflows"), _books(earlier))
    bridge = _bridge(earlier, opening.as_of, later, client)
    rows = movement(opening, bridge, later.closing, len(later.source.ledger.currencies) > 1)
    return rows.with_columns(from_run=pl.lit(earlier.run_id), from_as_of=opening.as_of)


def _books(run: PublishedRun) -> pl.DataFrame:
    refusals = pl.col("code").is_in(["method_not_applicable", "method_failed"])
    tables = run.table("reserves"), run.table("diagnostics").filter(refusals)
    return pl.concat([table.select(BOOK) for table in tables]).unique()


def _names(fan_out: FanOut) -> pl.DataFrame:
    names = [(subject.segment, subject.measure.value) for subject in fan_out.books]
    return pl.DataFrame(names, dict.fromkeys(BOOK, pl.String), orient="row")


def _bridge(earlier: PublishedRun, since: date, later: _Later, client: Client) -> Bridge:
    source, plan = _as_before(earlier, later)
    has_same_books = (
        source.segment_columns == later.source.segment_columns
        and (plan.grain, plan.first_origin) == (later.plan.grain, later.plan.first_origin)
        and plan.exposure is later.plan.exposure
        and set(plan.measures) <= set(later.plan.measures)
    )
    own = FanOut(client, source, plan, _ReservesOnly(earlier.warehouse, earlier.run_id, plan.as_of))
    if has_same_books and later.fan_out is not None:
        own.books = {s: b for s, b in later.fan_out.books.items() if s.measure in plan.measures}
    else:
        own.build_books()
    kept = [method for method in plan.methods if has_same_books and method in later.plan.methods]
    reserves = later.closing.reserves.filter(
        pl.col("method").is_in([method.name for method in kept]),
        pl.col("measure").is_in([measure.value for measure in plan.measures]),
    )
    if changed := tuple(method for method in plan.methods if method not in kept):
        log.info("Valuing again with the settings of run %s, for the movement", earlier.run_id)
        own.plan = replace(plan, methods=changed)
        own.fit_methods()
        reserves = pl.concat([reserves, _reserves(own)], how="diagonal_relaxed")
    sums = [submit(client, to_date_since, book, since) for book in own.books.values()]
    on_new = pl.Series(gather(client, sums, "Movement"), dtype=pl.Float64)
    return Bridge(plan.as_of, reserves, _names(own).with_columns(on_new=on_new))


def _as_before(earlier: PublishedRun, later: _Later) -> tuple[Source, Plan]:
    """The later ledger and date, with the earlier run's settings."""
    settings = recorded_settings(json.loads(earlier.table("runs")["settings"].item()))
    ledger = later.source.ledger
    source = Source(ledger, later.source.as_of, ledger.segment_columns(settings.segments))
    exposure = stored_exposure(earlier.table("exposures"))
    # A newer premium table is data, not a setting.
    if exposure is not None and source.segment_columns == later.source.segment_columns:
        exposure = later.plan.exposure or exposure
    return source, replace(settings.plan(source.as_of, exposure), replicates=0)


def _reserves(fan_out: FanOut) -> pl.DataFrame:
    frames = [output.rows["reserves"] for output in fan_out.outputs if "reserves" in output.rows]
    empty = pl.DataFrame(schema=contract("reserves").schema)
    return pl.concat([empty, *frames], how="diagonal_relaxed")
