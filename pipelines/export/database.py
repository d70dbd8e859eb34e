"""Send a published run's tables to a database, in one transaction.

Every table keeps all runs that were sent, and its views show the current one and the booked one.
"""

import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import polars as pl

from granular.core.contracts import contract
from pipelines.export import views
from pipelines.export.dialects import Dialect
from pipelines.export.tables import table_names
from pipelines.export.views import SHOWN, Candidates, Role, views_of
from pipelines.platform.databases import DatabaseFault, Waits, connected, quoted
from pipelines.platform.errors import DataRefused, GranularError, PassingFault, UsageError
from pipelines.platform.progress import log
from pipelines.settings.export import Export
from pipelines.warehouse.booking import SIGN_OFFS, sign_offs
from pipelines.warehouse.publishing import PublishedRun

OWNER = "granular_warehouse"
"""A table of one row, which names the warehouse whose runs are here."""

_ELSEWHERE = "another `export.sql_schema`, or for SQLite another file."

Catalogue = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True)
class Sent:
    run_id: str
    url: str
    rows: int
    """Those written. None are if the run was there already."""
    latest: str | None
    booked: str | None
    """The runs that the views show now."""

    def __str__(self) -> str:
        done = f"Run {self.run_id} was already in {self.url}."
        if self.rows:
            done = f"Sent {self.rows:,} row(s) of run {self.run_id} to {self.url}."
        latest = "No valuation is there yet for the latest_ views to show."
        if self.latest is not None:
            latest = f"The latest_ views show {self._named(self.latest)}."
        booked = f" The booked_ views show {self._named(self.booked)}." if self.booked else ""
        return f"{done} {latest}{booked}"

    def _named(self, run_id: str) -> str:
        return "it" if run_id == self.run_id else f"run {run_id}"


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
            rows, shown = _write(database, run)
    except GranularError as error:
        raise type(error)(
            f"Run {run.run_id} is published in the warehouse, but sending it to {url} failed. "
            f"{error}\nSend it with the same settings: granular export --sql --run {run.run_id} "
            f"--warehouse {shlex.quote(run.warehouse.uri)}"
        ) from None
    return Sent(run.run_id, url, rows, shown.get(Role.LATEST), shown.get(Role.BOOKED))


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


def _write(database: Dialect, run: PublishedRun) -> tuple[int, dict[Role, str]]:
    """The warehouse is read under the database's lock, so a slow export undoes no later one."""
    warehouse, names = run.warehouse, table_names(run)
    changed = _prepare(database, run, names)
    rows = _write_run(database, run, names, changed)
    shown, candidates = views.read_shown(database), Candidates.of(warehouse)
    signed = sign_offs(warehouse)
    sent = {run_id for (run_id,) in database.ask(f"SELECT run_id FROM {database.name('runs')}")}
    needed = {*signed["run_id"], *candidates.replacements(shown)}
    for run_id in sorted(needed - sent):
        _write_run(database, PublishedRun(warehouse, run_id), names)
    _write_sign_offs(database, signed, SIGN_OFFS in changed)
    if (showing := candidates.among(sent | needed)) != shown:
        views.show(database, showing)
    return rows, showing


def _prepare(database: Dialect, run: PublishedRun, names: Sequence[str]) -> set[str]:
    """Make all tables and views. Gives the tables that are new, or have new columns."""
    catalogue = database.catalogue()
    _take_ownership(database, catalogue, run)
    if is_first := SHOWN not in catalogue:
        views.begin_showing(database, catalogue)
    changed = {n for n in (*names, SIGN_OFFS) if _migrate_table(database, n, catalogue.get(n))}
    for name in names:
        for view in views_of(name):
            if is_first or name in changed or view not in catalogue:
                views.make_view(database, view, name)
    return changed


def _write_sign_offs(database: Dialect, signed: pl.DataFrame, has_changed: bool) -> None:
    columns = ["sign_off", "run_id", "signed_by", "reason"]
    there = set(database.ask(f"SELECT {', '.join(columns)} FROM {database.name(SIGN_OFFS)}"))
    here = set(signed.select(columns).rows())
    for _, run_id, by, reason in sorted(there - here):
        log.warning(
            "The warehouse no longer has the sign-off of run %s by %s (%s), as happens after a "
            "restore. It is taken out of the database too. Sign off again if it should stand.",
            *(run_id, by, reason),
        )
    if has_changed or here != there:
        database.replace_rows(SIGN_OFFS, signed.cast({pl.Int32: pl.Int64}))


def _write_run(
    database: Dialect, run: PublishedRun, names: Sequence[str], changed: Collection[str] = ()
) -> int:
    written = 0
    for name in names:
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
                    f"is as it was. Name {_ELSEWHERE}"
                )
    ours = {*table_names(run), *(f"latest_{name}" for name in table_names(run))}
    # An export by a release without sign-offs has left these names free for others.
    newer = {SIGN_OFFS, *(view for name in table_names(run) for view in views_of(name))} - ours
    wanted = (set() if OWNER in catalogue else ours) | (set() if SHOWN in catalogue else newer)
    if taken := sorted(wanted & catalogue.keys()):
        raise UsageError(
            f"The database has its own `{taken[0]}`, which no export made, and is as it was. "
            f"Rename that, or else name {_ELSEWHERE}"
        )
    if OWNER not in catalogue:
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
