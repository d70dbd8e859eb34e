"""Publish a run whole or not at all, and read published runs.

A run's rows go into their own `run_id` partition of each table. The row in `runs` is committed
last, and readers go through `runs`, so a run that dies on the way leaves nothing that counts.
"""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any

import polars as pl

from granular.tables import Rows, merged
from pipelines.contracts import contract, contracts_tagged
from pipelines.errors import DataRefused, UsageError, suggestion
from pipelines.warehouse import Part, Warehouse

ROWS_WORTH_A_FILE = 20_000


@dataclass(frozen=True)
class Output:
    """Results on their way to the driver: small tables as rows, large ones as written files."""

    rows: Rows
    parts: tuple[Part, ...] = ()

    @classmethod
    def join(cls, outputs: Iterable[Output]) -> Output:
        each = list(outputs)
        parts = tuple(part for output in each for part in output.parts)
        return cls(merged(output.rows for output in each), parts)


@dataclass(frozen=True)
class Draft:
    """A run that is not published yet."""

    warehouse: Warehouse
    run_id: str
    as_of: date

    @classmethod
    def begin(cls, warehouse: Warehouse, as_of: date) -> Draft:
        return cls(warehouse, f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{secrets.token_hex(3)}", as_of)

    def stage(self, rows: Rows) -> Output:
        """Write the tables that grow with the book, so that they never reach the driver."""
        large = {name for name in ("claim_reserves", "triangles") if name in rows}
        large = {name for name in large if rows[name].height >= ROWS_WORTH_A_FILE}
        parts = tuple(self._write(name, rows[name]) for name in large)
        return Output({name: rows[name] for name in rows.keys() - large}, parts)

    def commit_tables(self, output: Output) -> None:
        parts = [*output.parts, *(self._write(*item) for item in output.rows.items())]
        for name in contracts_tagged("published"):
            if name != "runs":
                self.warehouse.commit(name, [part for part in parts if part.table == name])

    def publish(self, record: Mapping[str, Any]) -> None:
        """Commit the row in `runs`, which makes the run count."""
        row = pl.DataFrame([{**record, "published_at": datetime.now(UTC)}])
        self.warehouse.commit("runs", [self._write("runs", row)])

    def _write(self, table: str, frame: pl.DataFrame) -> Part:
        layout = contract(table)
        frame = layout.conform(frame.with_columns(run_id=pl.lit(self.run_id), as_of=self.as_of))
        partition = dict.fromkeys(layout.partition_by, self.run_id)
        return self.warehouse.write_part(table, frame, partition)


@dataclass(frozen=True)
class PublishedRun:
    warehouse: Warehouse
    run_id: str

    @classmethod
    def open(cls, warehouse: Warehouse, run_id: str | None = None) -> PublishedRun:
        """The run of that id, or else the one published last."""
        published = read_runs(warehouse)["run_id"].to_list()
        if not published:
            raise DataRefused(
                f"No run has been published in {warehouse.uri}. Start with `granular run FILE`, "
                "or name another place with --warehouse."
            )
        if run_id is not None and run_id not in published:
            raise UsageError(f"There is no run `{run_id}`. {suggestion(run_id, published[-20:])}")
        return cls(warehouse, run_id or published[-1])

    def table(self, name: str) -> pl.DataFrame:
        if name == "runs":
            return read_runs(self.warehouse).filter(pl.col("run_id") == self.run_id)
        rows = self.warehouse.read(name, run_id=self.run_id)
        return rows.sort(contract(name).key or rows.columns, nulls_last=True)


def read_runs(warehouse: Warehouse) -> pl.DataFrame:
    """All published runs, oldest first."""
    return warehouse.read("runs").sort("published_at", "run_id")
