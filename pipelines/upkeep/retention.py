"""Let old runs and replaced lines go. Their rows are only unlisted; other steps free the space."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial

import polars as pl
from deltalake import DeltaTable

from pipelines.ledger.deliveries import Delivery, deliveries_in, holders, in_force
from pipelines.platform import storage
from pipelines.platform.errors import UsageError, suggestion
from pipelines.report import report_location
from pipelines.settings.operations import Upkeep
from pipelines.upkeep.compaction import rewrite_list
from pipelines.upkeep.tasks import UpkeepTask
from pipelines.warehouse.booking import sign_offs
from pipelines.warehouse.movements import DETAILS, TOTALS
from pipelines.warehouse.parts import files_of
from pipelines.warehouse.publishing import (
    LISTS_OF_RUNS,
    PublishedRun,
    Purpose,
    read_runs,
    stand_ins,
    valuations,
)
from pipelines.warehouse.tables import Warehouse

_DATED_BY = {"runs": "published_at", "held_runs": "held_at"}
_IS_DRAFT = pl.col("purpose") == Purpose.DRAFT.value


def of_runs(warehouse: Warehouse, settings: Upkeep, now: datetime) -> Iterator[UpkeepTask]:
    if settings.keep_runs_days is None and settings.keep_drafts_days is None:
        return
    # Opened before the sign-offs are read, so that a later signature makes the drop fail.
    tables = {name: table for name in LISTS_OF_RUNS if (table := warehouse.table(name))}
    listed = {name: warehouse.rows_of(name, files_of(table)) for name, table in tables.items()}
    known = [run_id for rows in listed.values() for run_id in rows["run_id"]]
    for wrong in set(settings.keep_runs) - set(known):
        advice = suggestion(wrong, known[-20:]) if known else "Take it out."
        raise UsageError(f"`upkeep.keep_runs` names `{wrong}`, which is no run. {advice}")
    kept = set(settings.keep_runs)
    for name, rows in listed.items():
        kept |= set(rows.filter(_is_young(pl.col(_DATED_BY[name]), settings, now))["run_id"])
    if not (kept := kept | _always_kept(warehouse, settings)) >= set(known):
        # Reproducing a run's movements takes the runs that they start from.
        starts = [
            warehouse.read(name).select("run_id", "from_run") for name in (*TOTALS, DETAILS[0])
        ]
        kept |= set(pl.concat(starts).filter(pl.col("run_id").is_in(kept))["from_run"])
    for name, rows in listed.items():
        if old := sorted(set(rows["run_id"]) - kept):
            what = f"{name}: drop {len(old):,} run(s), from {old[0]} to {old[-1]}"
            yield UpkeepTask(what, partial(_drop, warehouse, tables[name], old))


def of_deliveries(warehouse: Warehouse, settings: Upkeep, now: datetime) -> Iterator[UpkeepTask]:
    if settings.keep_replaced_days is None or (table := warehouse.table("deliveries")) is None:
        return
    # A run under way may be valuing a version that was current within the grace.
    cutoff = now - timedelta(max(settings.keep_replaced_days, settings.grace_days))
    deliveries = deliveries_in(warehouse, table)
    versions = {len(deliveries), *(d.number - 1 for d in deliveries if d.loaded_at >= cutoff)}
    versions |= {v for name in LISTS_OF_RUNS for v in warehouse.read(name)["ledger_version"]}
    if old := _in_none_of(versions, deliveries):
        what = f"deliveries: release the lines of {', '.join(map(str, old))}"
        yield UpkeepTask(what, partial(_release, warehouse, table, old, now))


def _is_young(made: pl.Expr, settings: Upkeep, now: datetime) -> pl.Expr:
    def within(days: float | None) -> pl.Expr:
        return pl.lit(True) if days is None else made >= now - timedelta(days)

    of_runs, of_drafts = settings.keep_runs_days, settings.keep_drafts_days
    of_drafts = of_runs if of_drafts is None else of_drafts
    return pl.when(_IS_DRAFT).then(within(of_drafts)).otherwise(within(of_runs))


def _always_kept(warehouse: Warehouse, settings: Upkeep) -> set[str]:
    """The runs that stay at any age: all that `show` falls back on, signed ones and month ends."""
    runs, day = read_runs(warehouse), pl.col("as_of")
    current = valuations(warehouse)
    kept = [
        (current if current.height else stand_ins(warehouse)).tail(1),
        runs.filter(purpose=Purpose.BACKTEST.value).tail(1),
        runs.filter(day == day.dt.month_end(), ~_IS_DRAFT, pl.lit(settings.keep_month_ends)),
        sign_offs(warehouse),
    ]
    return {run_id for rows in kept for run_id in rows["run_id"]}


def _in_none_of(versions: set[int], deliveries: Sequence[Delivery]) -> list[int]:
    unneeded = {d.number for d in deliveries if not d.withdraws and not d.deleted_at}
    for version in sorted(versions, reverse=True):
        if unneeded:
            unneeded -= holders(in_force(deliveries[:version]), deliveries).keys()
    return sorted(unneeded)


def _drop(warehouse: Warehouse, table: DeltaTable, old: Sequence[str]) -> bool:
    # Reports go first: a listed run's can be made again, and an unlisted run's would stay for good.
    for run_id in old:
        storage.remove_file(report_location(PublishedRun(warehouse, run_id)))
    return rewrite_list(warehouse, table, lambda rows: rows.filter(~pl.col("run_id").is_in(old)))


def _release(warehouse: Warehouse, table: DeltaTable, old: Sequence[int], now: datetime) -> bool:
    since = pl.when(pl.col("delivery").is_in(old)).then(now).otherwise("deleted_at")
    return rewrite_list(warehouse, table, lambda rows: rows.with_columns(deleted_at=since))
