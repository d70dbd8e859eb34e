"""The views `latest_TABLE` and `booked_TABLE`, and the run that each shows.

The database outlives a restore of the warehouse, and then holds runs that no longer count. So the
views do not rank its runs. They read a small table, which each export sets from the warehouse.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum

import polars as pl

from pipelines.export.dialects import Dialect
from pipelines.warehouse.booking import booked
from pipelines.warehouse.publishing import Purpose, read_runs, valuations
from pipelines.warehouse.tables import Warehouse

SHOWN = "granular_shown"
"""A row for each role that a run has."""


class Role(StrEnum):
    LATEST = "latest"
    BACKTEST = "backtest"
    BOOKED = "booked"


@dataclass(frozen=True)
class Candidates:
    """For each role, the runs that the warehouse has for it. The last comes first in rank."""

    runs: Mapping[Role, list[str]]

    @classmethod
    def of(cls, warehouse: Warehouse) -> Candidates:
        tests = read_runs(warehouse).filter(purpose=Purpose.BACKTEST.value)
        return cls(
            {
                Role.LATEST: valuations(warehouse)["run_id"].to_list(),
                Role.BACKTEST: tests["run_id"].to_list(),
                Role.BOOKED: [signed.run_id for signed in booked(warehouse)],
            }
        )

    def replacements(self, shown: Mapping[Role, str]) -> Iterator[str]:
        """For each run that is shown and that the warehouse no longer has, the one that it has."""
        for role, run_id in shown.items():
            if run_id not in self.runs[role]:
                yield from self.runs[role][-1:]

    def among(self, sent: Collection[str]) -> dict[Role, str]:
        return {role: run for role, runs in self.runs.items() for run in runs if run in sent}


def views_of(table: str) -> dict[str, Role]:
    if table == "backtests":
        return {f"latest_{table}": Role.BACKTEST}
    return {f"latest_{table}": Role.LATEST, f"booked_{table}": Role.BOOKED}


def make_view(database: Dialect, view: str, table: str) -> None:
    database.replace_view(
        view,
        f"SELECT * FROM {database.name(table)} WHERE run_id ="
        f" (SELECT run_id FROM {database.name(SHOWN)} WHERE role = '{views_of(table)[view]}')",
    )


def begin_showing(database: Dialect, catalogue: Collection[str]) -> None:
    """Create the table, with the runs that an earlier release's views show."""
    database.execute(f"CREATE TABLE {database.name(SHOWN)} (role text, run_id text)")
    for role, view in (Role.LATEST, "latest_runs"), (Role.BACKTEST, "latest_backtests"):
        if view in catalogue:
            database.execute(
                f"INSERT INTO {database.name(SHOWN)}"
                f" SELECT '{role}', run_id FROM {database.name(view)} LIMIT 1"
            )


def read_shown(database: Dialect) -> dict[Role, str]:
    rows = database.ask(f"SELECT role, run_id FROM {database.name(SHOWN)}")
    return {Role(role): run_id for role, run_id in rows}


def show(database: Dialect, runs: Mapping[Role, str]) -> None:
    rows = [(role.value, run_id) for role, run_id in runs.items()]
    database.replace_rows(SHOWN, pl.DataFrame(rows, ["role", "run_id"], orient="row"))
