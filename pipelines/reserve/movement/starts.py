"""The earlier runs from which a run's movements start."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from pipelines.ledger import Ledger
from pipelines.ledger.deliveries import all_deliveries
from pipelines.ledger.restatements import may_restate
from pipelines.reserve.histories import LedgerSource
from pipelines.warehouse.booking import booked_before
from pipelines.warehouse.movements import DETAILS, TOTALS
from pipelines.warehouse.publishing import PublishedRun, read_runs, valuations
from pipelines.warehouse.tables import Warehouse


@dataclass(frozen=True)
class Starts:
    by_table: dict[str, PublishedRun] = field(default_factory=dict)
    """A table that has no start is not published."""

    @classmethod
    def of(cls, warehouse: Warehouse, as_of: date, version: int) -> Starts:
        """Of the valuations, only those count that saw no later ledger."""
        runs = valuations(warehouse, version)

        def last(rows: pl.DataFrame) -> PublishedRun | None:
            return PublishedRun(warehouse, rows["run_id"][-1]) if rows.height else None

        before = last(runs.tail(1).filter(pl.col("as_of") <= as_of))
        booked = booked_before(warehouse, as_of)
        earlier = last(runs.filter(pl.col("as_of") < as_of).sort("as_of", maintain_order=True))
        found = dict(zip(TOTALS, (before, booked), strict=True))
        found |= dict.fromkeys(DETAILS, booked or earlier or before)
        return cls({table: run for table, run in found.items() if run is not None})

    @classmethod
    def recorded(cls, run: PublishedRun) -> Starts:
        """Those from which the run was published, and which retention has not dropped since."""
        found = {table: moved_from(run, table) for table in TOTALS}
        found |= dict.fromkeys(DETAILS, moved_from(run, DETAILS[0]))
        return cls({table: start for table, start in found.items() if start is not None})

    def tables_by_run(self) -> list[tuple[PublishedRun, list[str]]]:
        runs = {run.run_id: run for run in self.by_table.values()}
        return [
            (run, [table for table, own in self.by_table.items() if own.run_id == run_id])
            for run_id, run in runs.items()
        ]

    def date_to_restate(self, source: LedgerSource) -> date | None:
        """One that a movement will value again. One reading of the ledger then serves both."""
        for run, _ in self.tables_by_run():
            since = run.table("runs")["as_of"].item()
            if since < source.as_of and may_be_restated(run, source.ledger):
                return since
        return None


def moved_from(run: PublishedRun, table: str = "movement") -> PublishedRun | None:
    """The run from which this one's table starts, unless retention has dropped it."""
    earlier = run.table(table)["from_run"].first()
    kept = earlier is not None and earlier in read_runs(run.warehouse)["run_id"]
    return PublishedRun(run.warehouse, str(earlier)) if kept else None


def may_be_restated(earlier: PublishedRun, ledger: Ledger) -> bool:
    version, as_of = earlier.table("runs").select("ledger_version", "as_of").row(0)
    first, last = sorted([version, ledger.version])
    return may_restate(all_deliveries(ledger.warehouse)[first:last], as_of)
