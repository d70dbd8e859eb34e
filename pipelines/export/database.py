"""Send a published run's tables to a database, in one transaction.

Every table keeps all runs that were sent, and the view `latest_TABLE` shows the current one.
"""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import polars as pl

from granular.core.contracts import contract
from pipelines.export.dialects import Dialect
from pipelines.export.tables import table_names
from pipelines.platform.databases import DatabaseFault, Waits, connected, quoted
from pipelines.platform.errors import DataRefused, GranularError, PassingFault, UsageError
from pipelines.settings.export import Export
from pipelines.warehouse.publishing import PublishedRun, Purpose

OWNER = "granular_warehouse"
"""A table of one row, which names the warehouse whose runs are here."""

_ELSEWHERE = "Name another `export.sql_schema`, or for SQLite another file."

Catalogue = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True)
class Sent:
    run_id: str
    url: str
    rows: int
    """Those written. None are if the run was there already."""
    latest: str | None
    """The run that the views show now."""

    def __str__(self) -> str:
        done = f"Run {self.run_id} was already in {self.url}."
        if self.rows:
            done = f"Sent {self.rows:,} row(s) of run {self.run_id} to {self.url}."
        if self.latest is None:
            return f"{done} No valuation is there yet for the latest_ views to show."
        shown = "it" if self.latest == self.run_id else f"run {self.latest}"
        return f"{done} The latest_ views show {shown}."


def send(run: PublishedRun, settings: Export) -> Sent:
    if (url := settings.sql_url) is None:
        raise UsageError(
            "No database is named. Set `export.sql_url` to postgresql://HOST/DATABASE or "
            "sqlite:///PATH."
        )
    if run.held:
        raise DataRefused(
            f"Run {run.run_id} failed a gate, and only published runs go to a database. "
            "`granular export --out FILE` writes its evidence."
        )
    try:
        with _transaction(url, settings) as database:
            rows = _write(database, run)
            latest = database.ask(f"SELECT run_id FROM {database.name('latest_runs')}")
    except GranularError as error:
        raise type(error)(
            f"Run {run.run_id} is published in the warehouse, but sending it to {url} failed. "
            f"{error}\nSend it with the same settings: granular export --sql --run {run.run_id} "
            f"--warehouse {shlex.quote(run.warehouse.uri)}"
        ) from None
    return Sent(run.run_id, url, rows, latest[0][0] if latest else None)


@contextmanager
def _transaction(url: str, settings: Export) -> Iterator[Dialect]:
    """Closing a connection takes back all that it has not committed."""
    waits = Waits(settings.sql_connect_seconds, settings.sql_timeout_seconds, "export.sql_")
    state = "The database is as it was"
    try:
        with connected(url, waits, writes=True) as session:
            database = Dialect.of(url)(session.cursor, settings.sql_schema)
            database.lock()
            yield database
            state = "The commit was not confirmed, so the database has all of the run or none"
            session.commit()
    except DatabaseFault as fault:
        if fault.is_passing:
            raise PassingFault(f"{state}. It does not answer ({fault}).{fault.advice}") from None
        cause = str(fault).rstrip(".")
        raise UsageError(f"{state}. It says: {cause}. Check `export.sql_url` and rights.") from None


def _write(database: Dialect, run: PublishedRun) -> int:
    catalogue, names = database.catalogue(), table_names(run)
    _take_ownership(database, catalogue, run)
    changed = {name for name in names if _migrate_table(database, name, catalogue.get(name))}
    written = 0
    for name in names:
        if name in changed or f"latest_{name}" not in catalogue:
            _make_view(database, name)
        rows = run.table(name).cast({pl.Int32: pl.Int64})
        of_run = f"FROM {database.name(name)} WHERE run_id = $1"
        [(present,)] = database.ask(f"SELECT COUNT(*) {of_run}", run.run_id)
        # A run never changes, so rows that are all there, with all their columns, are right.
        # So are rows that the warehouse no longer keeps.
        if present > rows.height or (present == rows.height and name not in changed):
            continue
        if present:
            database.cursor.execute(f"DELETE {of_run}", (run.run_id,))
        if rows.height:
            database.append(name, rows)
            written += rows.height
    return written


def _take_ownership(database: Dialect, catalogue: Catalogue, run: PublishedRun) -> None:
    """Which run is current can be told only among the runs of one warehouse."""
    identity = run.warehouse.identity()
    if OWNER in catalogue:
        for known, uri in database.ask(f"SELECT identity, uri FROM {database.name(OWNER)}"):
            if known != identity:
                raise UsageError(
                    f"The database holds the runs of another warehouse, which was at {uri}, and "
                    f"is as it was. {_ELSEWHERE}"
                )
        return
    wanted = {prefix + name for name in table_names(run) for prefix in ("", "latest_")}
    if taken := sorted(wanted & catalogue.keys()):
        raise UsageError(
            f"The database has its own `{taken[0]}`, which no export made, and is as it was. "
            f"{_ELSEWHERE}"
        )
    database.execute(f"CREATE TABLE {database.name(OWNER)} (identity text, uri text)")
    database.append(OWNER, pl.DataFrame({"identity": [identity], "uri": [run.warehouse.uri]}))


def _migrate_table(database: Dialect, name: str, found: Mapping[str, str] | None) -> bool:
    """Create the table or add the columns that it lacks, and say whether there were any."""
    layout, table = contract(name), database.name(name)
    schema = layout.schema.to_frame().cast({pl.Int32: pl.Int64}).schema
    types = {column: database.types[kind.base_type()] for column, kind in schema.items()}
    new = {c: f"{quoted(c)} {kind}" for c, kind in types.items() if c not in (found or {})}
    if found is None:
        database.execute(f"CREATE TABLE {table} ({', '.join(new.values())})")
        database.execute(f"CREATE INDEX {quoted(f'{name}_by_run')} ON {table} (run_id)")
    else:
        for column, kind in types.items():
            # Rows travel as bytes, which a column of another type could take and misread.
            if found.get(column, kind) != kind:
                raise UsageError(
                    f"The database is as it was. Its column {name}.{column} is {found[column]}. "
                    f"Change it to {kind}."
                )
        for definition in new.values():
            database.execute(f"ALTER TABLE {table} ADD COLUMN {definition}")
    for field in layout.fields:
        if field["name"] in new:
            database.describe(name, field["name"], field.get("description", ""))
    return bool(new)


def _make_view(database: Dialect, name: str) -> None:
    """The order is that of `publishing.valuations`, so it does not matter which run came first."""
    purpose, order = Purpose.VALUATION, "ledger_version DESC, published_at DESC, run_id DESC"
    if name == "backtests":
        purpose, order = Purpose.BACKTEST, "published_at DESC, run_id DESC"
    database.execute(
        f"{database.replace_view} {database.name(f'latest_{name}')} AS"
        f" SELECT * FROM {database.name(name)} WHERE run_id = (SELECT run_id"
        f" FROM {database.name('runs')} WHERE purpose = '{purpose}' ORDER BY {order} LIMIT 1)"
    )
