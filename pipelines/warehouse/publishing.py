"""Publish a run whole or not at all, and read published runs.

A run's rows go into their own `run_id` partition of each table. The row in `runs` is committed
last, and readers go through `runs`, so a run that dies on the way leaves nothing that counts.
"""

from __future__ import annotations

import json
import secrets
from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from enum import StrEnum
from typing import Any

import polars as pl

from granular.core.contracts import contract, contracts_tagged
from granular.valuation import headlines
from granular.valuation.tables import Rows, merged
from pipelines.platform.errors import DataRefused, UsageError, suggestion
from pipelines.platform.progress import log
from pipelines.warehouse.parts import Part
from pipelines.warehouse.tables import Warehouse

ROWS_WORTH_A_FILE = 20_000
LISTS_OF_RUNS = ("runs", "held_runs")
_COMMITS_AT_ONCE = 4
_NUMBERS = (
    "reserves",
    "uncertainty",
    "cashflows",
    "claim_estimates",
    "claim_reserves",
    "triangles",
    "parts",
    "ceded",
    "net_accounts",
    "net_cashflows",
)
_GROWING = {"claim_estimates", "claim_reserves", "diagnostic_triangles", "link_ratios", "triangles"}

_Place = tuple[str, str | None]
"""A table and a segment."""


class Purpose(StrEnum):
    """Only a valuation replaces the current run."""

    VALUATION = "valuation"
    BACKFILL = "backfill"
    BACKTEST = "backtest"
    DRAFT = "draft"

    @property
    def follows_on(self) -> bool:
        """Whether such a run is set against earlier valuations, in its movement and by the gate."""
        return self in (Purpose.VALUATION, Purpose.DRAFT)


@dataclass(frozen=True)
class Output:
    """Results on their way to the driver: small tables as rows, large ones as written files."""

    rows: Rows
    parts: tuple[Part, ...] = ()
    not_finite_in_parts: Counter[_Place] = field(default_factory=Counter)

    @classmethod
    def join(cls, outputs: Iterable[Output]) -> Output:
        each = list(outputs)
        parts = tuple(part for output in each for part in output.parts)
        not_finite = sum((output.not_finite_in_parts for output in each), Counter[_Place]())
        return cls(merged(output.rows for output in each), parts, not_finite)

    def not_finite(self) -> dict[str, dict[str | None, int]]:
        """For each table of numbers, how many are NaN or infinite in each segment that has any."""
        present = {*self.rows, *(part.table for part in self.parts)}
        counts = self.not_finite_in_parts + _count_not_finite(self.rows)
        return {
            name: {segment: count for (table, segment), count in counts.items() if table == name}
            for name in _NUMBERS
            if name in present
        }


@dataclass(frozen=True)
class PendingRun:
    """A run that is not published yet."""

    warehouse: Warehouse
    run_id: str
    as_of: date

    @classmethod
    def begin(cls, warehouse: Warehouse, as_of: date) -> PendingRun:
        return cls(warehouse, f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{secrets.token_hex(3)}", as_of)

    def stage(self, rows: Rows) -> tuple[Rows, Output]:
        """Write the tables that grow with the book, so that only the others reach the driver."""
        large = {name for name in _GROWING & rows.keys() if rows[name].height >= ROWS_WORTH_A_FILE}
        parts = tuple(self._write(name, rows[name]) for name in large)
        not_finite = _count_not_finite({name: rows[name] for name in large})
        return {name: rows[name] for name in rows.keys() - large}, Output({}, parts, not_finite)

    def commit_tables(self, output: Output) -> None:
        """Side by side, since most of a commit is waiting for the disk or the store."""

        def commit(name: str) -> None:
            own = [self._write(name, output.rows[name])] if name in output.rows else []
            self.warehouse.commit(name, [*(p for p in output.parts if p.table == name), *own])

        names = [name for name in contracts_tagged("published") if name not in LISTS_OF_RUNS]
        assert output.rows.keys() <= set(names)
        self.warehouse.identity(create=True)
        pool = ThreadPoolExecutor(_COMMITS_AT_ONCE)
        try:
            list(pool.map(commit, names))
        finally:
            pool.shutdown(cancel_futures=True)

    def publish(self, record: Mapping[str, Any]) -> None:
        """Commit the row in `runs`, which makes the run count."""
        row = pl.DataFrame([{**record, "published_at": datetime.now(UTC)}])
        self.warehouse.commit("runs", [self._write("runs", row)])

    def hold(self, record: Mapping[str, Any]) -> None:
        """Commit a row in `held_runs` instead, through which the evidence can be read."""
        row = pl.DataFrame([{**record, "held_at": datetime.now(UTC)}])
        self.warehouse.commit("held_runs", [self._write("held_runs", row)])

    def conformed(self, table: str, frame: pl.DataFrame) -> pl.DataFrame:
        labelled = frame.with_columns(run_id=pl.lit(self.run_id), as_of=self.as_of)
        return contract(table).conform(labelled)

    def _write(self, table: str, frame: pl.DataFrame) -> Part:
        partition = dict.fromkeys(contract(table).partition_by, self.run_id)
        return self.warehouse.write_part(table, self.conformed(table, frame), partition)


class DryRun(PendingRun):
    """A run that is only compared, so it writes nothing."""

    def stage(self, rows: Rows) -> tuple[Rows, Output]:
        return rows, Output({})


@dataclass(frozen=True)
class PublishedRun:
    warehouse: Warehouse
    run_id: str
    held: bool = False

    @classmethod
    def open(
        cls, warehouse: Warehouse, run_id: str | None = None, table: str | None = None
    ) -> PublishedRun:
        """The run of that id, published or held. Without an id, the current run for `table`."""
        if run_id is None:
            return cls(warehouse, _current(warehouse, table))
        known = read_runs(warehouse)["run_id"].to_list()
        if run_id in known:
            return cls(warehouse, run_id)
        if run_id in read_held_runs(warehouse)["run_id"]:
            log.warning("Run %s failed a gate and is not published. This is its evidence.", run_id)
            return cls(warehouse, run_id, held=True)
        advice = suggestion(run_id, known[-20:]) if known else "None has been published."
        raise UsageError(f"There is no run `{run_id}` in {warehouse.uri}. {advice}")

    def table(self, name: str) -> pl.DataFrame:
        if name in LISTS_OF_RUNS:
            listed = self.warehouse.read("held_runs" if self.held else name)
            return listed.filter(pl.col("run_id") == self.run_id)
        rows = self.warehouse.read(name, run_id=self.run_id)
        return rows.sort(contract(name).key or rows.columns, nulls_last=True)

    def headlines(self) -> pl.DataFrame:
        settings = json.loads(self.table("runs")["settings"].item())
        tables = map(self.table, ("reserves", "uncertainty", "diagnostics"))
        return headlines.totals(settings["measures"], settings["methods"], *tables)


def _count_not_finite(rows: Mapping[str, pl.DataFrame]) -> Counter[_Place]:
    """A null is a stated gap, and does not count."""
    counts = Counter[_Place]()
    for name in rows.keys() & _NUMBERS:
        for column in rows[name].select(pl.selectors.float()):
            if (is_wrong := ~column.is_finite()).any():
                segments = rows[name]["segment"].filter(is_wrong)
                counts.update((name, segment) for segment in segments)
    return counts


def read_runs(warehouse: Warehouse) -> pl.DataFrame:
    """All published runs, oldest first."""
    return warehouse.read("runs").sort("published_at", "run_id")


def read_held_runs(warehouse: Warehouse) -> pl.DataFrame:
    """The runs that failed a gate, oldest first."""
    return warehouse.read("held_runs").sort("held_at", "run_id")


def valuations(warehouse: Warehouse, version: int | None = None) -> pl.DataFrame:
    """The last is the current run. A slow run does not replace one that saw a later delivery."""
    runs = read_runs(warehouse).filter(purpose=Purpose.VALUATION.value)
    if version is not None:
        runs = runs.filter(pl.col("ledger_version") <= version)
    return runs.sort("ledger_version", maintain_order=True)


def stand_ins(warehouse: Warehouse) -> pl.DataFrame:
    """The last is shown while there is no valuation."""
    runs = read_runs(warehouse).filter(pl.col("purpose") != Purpose.DRAFT.value)
    return runs.sort("as_of", maintain_order=True)


def _current(warehouse: Warehouse, table: str | None) -> str:
    if table == "backtests":
        runs = read_runs(warehouse).filter(purpose=Purpose.BACKTEST.value)
        if runs.is_empty():
            raise DataRefused(f"{warehouse.uri} has no back-test yet. Run `granular backtest`.")
    elif (runs := valuations(warehouse)).is_empty():
        runs = stand_ins(warehouse)
    if runs.is_empty() and (drafts := read_runs(warehouse)["run_id"]).len():
        raise DataRefused(
            f"{warehouse.uri} has only drafts, and a draft is never the current run. Name one by "
            f"its id, such as {drafts[-1]}, or run `granular reserve` without --draft."
        )
    if runs.is_empty():
        held = read_held_runs(warehouse).height
        advice = "Start with `granular run FILE`, or name another place with --warehouse."
        if held:
            advice = f"{held} failed a gate: see `granular show held_runs`."
        raise DataRefused(f"No run has been published in {warehouse.uri}. {advice}")
    return runs["run_id"][-1]
