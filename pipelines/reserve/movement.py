"""Gather what the movement between two runs needs, valuing the later data again if need be."""

import json
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import date

import polars as pl
from distributed import Client

from granular.accounts.movement.causes import (
    BOOK,
    Bridge,
    Closing,
    Opening,
    movement,
    to_date_since,
)
from granular.core.book import Book
from granular.core.contracts import contract
from granular.valuation.executor import Task
from granular.valuation.run import Valuation
from granular.valuation.steps import Plan
from granular.valuation.tables import Rows, merged
from pipelines.ingest.exposure import stored_exposure
from pipelines.ledger import Ledger
from pipelines.ledger.deliveries import all_deliveries
from pipelines.ledger.restatements import may_restate
from pipelines.platform.cluster import OnDask, connect
from pipelines.platform.errors import UsageError
from pipelines.platform.progress import log
from pipelines.platform.storage import storage_faults
from pipelines.reserve.histories import LedgerSource, NothingReported
from pipelines.reserve.recorded import Recorded
from pipelines.reserve.segments import add_books
from pipelines.settings import Settings, recorded_settings
from pipelines.warehouse.publishing import PendingRun, PublishedRun, read_runs, valuations
from pipelines.warehouse.tables import Warehouse


def run_before(warehouse: Warehouse, as_of: date, version: int) -> PublishedRun | None:
    """The current valuation of those that saw no later ledger, unless it is of a later date."""
    runs = valuations(warehouse, version)
    if runs.is_empty() or runs["as_of"][-1] > as_of:
        return None
    return PublishedRun(warehouse, runs["run_id"][-1])


def moved_from(run: PublishedRun) -> PublishedRun | None:
    """The run against which this one published its movement, unless retention has dropped it."""
    earlier = run.table("movement")["from_run"].first()
    kept = earlier is not None and earlier in read_runs(run.warehouse)["run_id"]
    return PublishedRun(run.warehouse, str(earlier)) if kept else None


def date_to_restate(earlier: PublishedRun, source: LedgerSource) -> date | None:
    """The earlier run's, if the movement will value it again. One reading then serves both."""
    since = earlier.table("runs")["as_of"].item()
    is_due = since < source.as_of and _may_be_restated(earlier, since, source.ledger)
    return since if is_due else None


def movement_since(
    earlier: PublishedRun,
    source: LedgerSource,
    valuation: Valuation,
    claims: dict[str, Task] | None,
) -> pl.DataFrame:
    """Of a valuation that has fitted its methods, and still holds its books."""
    closing = Closing(_reserves(valuation), _names(valuation))
    return _movement(earlier, _Later(source, valuation, closing, claims))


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
        valuation = Valuation(recorded.plan, OnDask(client))
        rows = _movement(earlier, _Later(recorded.source, valuation, closing))
    return PendingRun(later.warehouse, later.run_id, now).conformed("movement", rows)


@dataclass(frozen=True)
class _Later:
    source: LedgerSource
    valuation: Valuation
    """It has no books if the run was published earlier."""
    closing: Closing
    earlier_claims: dict[str, Task] | None = None
    """Those of `source` at the earlier date, if they have been read."""


def _movement(earlier: PublishedRun, later: _Later) -> pl.DataFrame:
    as_of = earlier.table("runs")["as_of"].item()
    opening = Opening(as_of, earlier.table("reserves"), earlier.table("cashflows"), _books(earlier))
    bridge = _bridge(earlier, opening.as_of, later)
    rows = movement(opening, bridge, later.closing, later.source.mixes_money)
    return rows.with_columns(from_run=pl.lit(earlier.run_id), from_as_of=opening.as_of)


def _books(run: PublishedRun) -> pl.DataFrame:
    refusals = pl.col("code").is_in(["method_not_applicable", "method_failed"])
    tables = run.table("reserves"), run.table("diagnostics").filter(refusals)
    return pl.concat([table.select(BOOK) for table in tables]).unique()


def _names(valuation: Valuation) -> pl.DataFrame:
    names = [(key.segment, key.measure.value) for key in valuation.books]
    return pl.DataFrame(names, dict.fromkeys(BOOK, pl.String), orient="row")


def _bridge(earlier: PublishedRun, since: date, later: _Later) -> Bridge:
    source, plan = _as_before(earlier, later, later.source.as_of)
    now, cluster = later.valuation, later.valuation.executor
    has_same_books = (
        source.segment_columns == later.source.segment_columns
        and plan.origin is now.plan.origin
        and (plan.grain, plan.first_origin) == (now.plan.grain, now.plan.first_origin)
        and plan.exposure is now.plan.exposure
        and set(plan.measures) <= set(now.plan.measures)
    )
    own = Valuation(plan, cluster, source.mixes_money)
    if has_same_books and now.books:
        own.books = {key: book for key, book in now.books.items() if key.measure in plan.measures}
    else:
        add_books(own, source)
    kept = [method for method in plan.methods if has_same_books and method in now.plan.methods]
    reserves = later.closing.reserves.filter(
        pl.col("method").is_in([method.name for method in kept]),
        pl.col("measure").is_in([measure.value for measure in plan.measures]),
    )
    if changed := tuple(method for method in plan.methods if method not in kept):
        log.info("Valuing again with the settings of run %s, for the movement", earlier.run_id)
        own.plan = replace(plan, methods=changed)
        own.fit_methods(_reserves_only)
        reserves = pl.concat([reserves, _reserves(own)], how="diagonal_relaxed")
    sums = [cluster.submit(to_date_since, book, since) for book in own.books.values()]
    on_new = pl.Series(cluster.gather(sums, "Movement"), dtype=pl.Float64)
    restated = None
    if _may_be_restated(earlier, since, source.ledger):
        is_same_day = since == plan.as_of
        restated = (
            Closing(reserves, _names(own)) if is_same_day else _restated(earlier, since, later)
        )
    return Bridge(plan.as_of, reserves, _names(own).with_columns(on_new=on_new), restated)


def _may_be_restated(earlier: PublishedRun, since: date, ledger: Ledger) -> bool:
    first, last = sorted([earlier.table("runs")["ledger_version"].item(), ledger.version])
    return may_restate(all_deliveries(ledger.warehouse)[first:last], since)


def _restated(earlier: PublishedRun, since: date, later: _Later) -> Closing:
    """The earlier run, as it would have been with the later ledger."""
    log.info("Valuing %s again, to tell restatements from experience", since)
    source, plan = _as_before(earlier, later, since)
    own = Valuation(plan, later.valuation.executor, source.mixes_money)
    claims = later.earlier_claims if source.labelling == later.source.labelling else None
    with suppress(NothingReported):
        add_books(own, source, claims)
    own.fit_methods(_reserves_only)
    return Closing(_reserves(own), _names(own))


def _as_before(earlier: PublishedRun, later: _Later, as_of: date) -> tuple[LedgerSource, Plan]:
    """The later ledger, with the earlier run's settings."""
    settings = recorded_settings(json.loads(earlier.table("runs")["settings"].item()))
    settings = settings.model_copy(update={"as_of": as_of, "parts": False})
    source = LedgerSource.of(later.source.ledger, settings)
    settings = source.fitted(settings)
    exposure = stored_exposure(earlier.table("exposures"))
    # A newer premium table is data, not a setting.
    is_alike = source.segment_columns == later.source.segment_columns
    if exposure is not None and is_alike and source.origin is later.source.origin:
        exposure = later.valuation.plan.exposure or exposure
    return source, replace(settings.plan(source.as_of, exposure), replicates=0)


def _reserves_only(book: Book, parts: Sequence[Rows]) -> tuple[Rows, None]:
    return merged({"reserves": rows["reserves"]} for rows in parts if "reserves" in rows), None


def _reserves(valuation: Valuation) -> pl.DataFrame:
    empty = {"reserves": pl.DataFrame(schema=contract("reserves").schema)}
    return merged([empty, *(fitted.rows for fitted, *_ in valuation.results.values())])["reserves"]
