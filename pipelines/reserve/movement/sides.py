"""The two runs of a movement: one that is published, and one that may still be under way."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from granular.accounts.movement.positions import BOOK, TABLES, Position
from granular.valuation.executor import Task
from granular.valuation.run import Valuation
from pipelines.reserve.histories import LedgerSource
from pipelines.settings import Settings, recorded_settings
from pipelines.warehouse.parts import Part
from pipelines.warehouse.publishing import PublishedRun


@dataclass(frozen=True)
class Earlier:
    run: PublishedRun
    settings: Settings
    ledger_version: int
    position: Position

    @classmethod
    def of(cls, run: PublishedRun) -> Earlier:
        settings, version = run.table("runs").select("settings", "ledger_version").row(0)
        return cls(run, recorded_settings(json.loads(settings)), version, stored_position(run))

    @property
    def as_of(self) -> date:
        return self.position.as_of


@dataclass(frozen=True)
class Estimates:
    """A run's `claim_estimates`, which may be too many for the driver."""

    files: Sequence[Part]
    rows: Sequence[pl.DataFrame] = ()

    @classmethod
    def of(cls, run: PublishedRun) -> Estimates:
        return cls(run.warehouse.files("claim_estimates", run_id=run.run_id))


@dataclass(frozen=True)
class Later:
    source: LedgerSource
    valuation: Valuation
    """It has no books if the run was published earlier."""
    estimates: Estimates
    claims_at: dict[date, dict[str, Task]]
    """Those of `source` at earlier dates, where they have been read."""


def stored_position(run: PublishedRun) -> Position:
    tables = {name: run.table(name) for name in TABLES}
    refusals = pl.col("code").is_in(["method_not_applicable", "method_failed"])
    naming = tables["reserves"], run.table("diagnostics").filter(refusals)
    books = pl.concat([table.select(BOOK) for table in naming]).unique()
    return Position.of(run.table("runs")["as_of"].item(), books, tables)


def book_names(valuation: Valuation) -> pl.DataFrame:
    names = [(key.segment, key.measure.value) for key in valuation.books]
    return pl.DataFrame(names, dict.fromkeys(BOOK, pl.String), orient="row")
