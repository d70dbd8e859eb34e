"""Runs sent to a real PostgreSQL and to SQLite."""

import json
import shutil
import sqlite3
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from threading import Barrier
from uuid import uuid4

import fastexcel
import polars as pl
import pytest
from adbc_driver_postgresql import dbapi
from adbc_driver_sqlite import dbapi as adbc_sqlite

from flows.cli import main
from granular.core.contracts import contracts_tagged
from pipelines.export.database import send
from pipelines.export.views import views_of
from pipelines.ingest import ingest
from pipelines.platform.errors import DataRefused, PassingFault, UsageError
from pipelines.settings import load_settings
from pipelines.settings.export import Export
from pipelines.warehouse.booking import sign_off
from pipelines.warehouse.publishing import PublishedRun
from pipelines.warehouse.tables import Warehouse
from tests.pipelines.published import AS_OF, AWKWARD, publish, reserve_rows
from tests.support import granular, steady_lines


@dataclass
class Database:
    url: str
    schema: str

    @property
    def is_sqlite(self):
        return self.url.startswith("sqlite")

    @property
    def settings(self):
        return Export(sql_url=self.url, sql_schema=self.schema)

    @property
    def flags(self):
        return [f"--set=export.sql_url={self.url}", f"--set=export.sql_schema={self.schema}"]

    def ask(self, *statements):
        """The rows of the last statement, on a connection of its own."""
        if self.is_sqlite:
            connection = sqlite3.connect(self.url.removeprefix("sqlite:///"), isolation_level=None)
        else:
            connection = dbapi.connect(self.url, autocommit=True)
            statements = (f'SET search_path = "{self.schema}"', *statements)
        with closing(connection), closing(connection.cursor()) as cursor:
            for statement in statements:
                cursor.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def state(self):
        """Differs after any write, even of the same values."""
        if self.is_sqlite:
            return Path(self.url.removeprefix("sqlite:///")).read_bytes()
        relations = (
            "SELECT relname::text, xmin::text FROM pg_class"
            " WHERE relnamespace::regnamespace::text = quote_ident(current_schema())"
        )
        rows = [f"SELECT run_id, xmin::text FROM {name}" for name in ("runs", "reserves")]
        return sorted(self.ask(" UNION ALL ".join([relations, *rows])))


@pytest.fixture
def in_postgres(postgres):
    return Database(postgres.url, f"Book {uuid4().hex}")


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    if request.param == "sqlite":
        return Database(f"sqlite:///{tmp_path}/a book?.db", "granular")
    return request.getfixturevalue("in_postgres")


@pytest.fixture
def warehouse(tmp_path):
    return Warehouse.at(str(tmp_path / "warehouse"))


def dropping_views(table):
    return [f"DROP VIEW {view}" for view in views_of(table)]


def shown(database):
    """The runs of the latest_ and the booked_ views."""
    queries = (f"SELECT DISTINCT run_id FROM {role}_reserves" for role in ("latest", "booked"))
    return tuple(next((run_id for (run_id,) in database.ask(query)), None) for query in queries)


def test_tables_arrive_as_typed_and_twice_changes_nothing(database, warehouse):
    run = publish(warehouse, reserves=reserve_rows(dict.fromkeys(AWKWARD, -0.1)))
    assert send(run, database.settings).rows == len(AWKWARD) + 1
    rows = database.ask("SELECT segment, reserve, rbns, origin_end FROM latest_reserves")
    day = AS_OF.isoformat() if database.is_sqlite else AS_OF
    assert sorted(rows) == [(name, -0.1, None, day) for name in sorted(AWKWARD)]
    names = set(contracts_tagged("published")) - {"held_runs"}
    every = " UNION ".join(f"SELECT run_id FROM latest_{name}" for name in names)
    assert database.ask(every) == [(run.run_id,)]
    before = database.state()
    assert "already" in str(send(run, database.settings))
    assert database.state() == before


def test_views_show_the_current_valuation_whatever_is_sent_last(database, warehouse):
    current = publish(warehouse, record={"ledger_version": 2})
    slow = publish(warehouse, record={"ledger_version": 1})
    scores = pl.DataFrame({"cut": [1], "valued_at": [date(2022, 12, 31)]}).with_columns(
        **{name: pl.lit("x") for name in ("segment", "measure", "method")},
        predicted=1.0,
        actual=2.0,
    )
    later = publish(
        warehouse, record={"purpose": "backtest", "ledger_version": 3}, backtests=scores
    )
    assert PublishedRun.open(warehouse) == current
    latest = [send(run, database.settings).latest for run in (later, current, slow)]
    assert latest == [None, current.run_id, current.run_id]
    assert database.ask("SELECT DISTINCT run_id FROM latest_reserves") == [(current.run_id,)]
    assert database.ask("SELECT run_id, cut FROM latest_backtests") == [(later.run_id, 1)]
    assert database.ask("SELECT COUNT(*) FROM reserves") == [(6,)]


def test_booked_views_show_the_last_signature_of_the_latest_date(database, warehouse):
    send(publish(warehouse, record={"purpose": "draft"}), database.settings)
    assert shown(database) == (None, None)
    september, december = (publish(warehouse, as_of=day) for day in (date(2023, 9, 30), AS_OF))
    restated, tonight = publish(warehouse), publish(warehouse, as_of=date(2024, 1, 9))
    for run in december, september:
        sign_off(run, "Chief actuary", "The close")
    send(tonight, database.settings)
    assert shown(database) == (tonight.run_id, december.run_id)
    flags = ["--by=Chief actuary", "--reason=A late payment", f"--warehouse={warehouse.uri}"]
    assert main(["sign-off", restated.run_id, *flags, *database.flags]) == 0
    assert shown(database) == (tonight.run_id, restated.run_id)
    signed = "SELECT run_id, restates FROM sign_offs JOIN runs USING (run_id) ORDER BY sign_off"
    assert database.ask(signed) == [
        (december.run_id, None),
        (september.run_id, None),
        (restated.run_id, december.run_id),
    ]
    before = database.state()
    send(tonight, database.settings)
    assert database.state() == before


def test_views_follow_a_warehouse_that_is_restored(database, warehouse, tmp_path, caplog):
    sign_off(kept := publish(warehouse), "Chief actuary", "The close")
    backup = shutil.copytree(warehouse.uri, tmp_path / "backup")
    lost = publish(warehouse, record={"ledger_version": 5}, as_of=date(2024, 3, 31))
    sign_off(lost, "Chief actuary", "The next close")
    send(lost, database.settings)
    assert shown(database) == (lost.run_id, lost.run_id)

    shutil.rmtree(warehouse.uri)
    shutil.copytree(backup, warehouse.uri)
    send(publish(warehouse, record={"purpose": "backfill"}), database.settings)
    assert shown(database) == (kept.run_id, kept.run_id)
    assert database.ask("SELECT run_id FROM sign_offs") == [(kept.run_id,)]
    assert f"sign-off of run {lost.run_id} by Chief actuary" in caplog.text
    send(tonight := publish(warehouse, record={"ledger_version": 2}), database.settings)
    assert shown(database) == (tonight.run_id, kept.run_id)


def test_a_database_from_before_sign_offs_gains_them(database, warehouse):
    send(publish(warehouse, record={"ledger_version": 2}), database.settings)
    ranking = "SELECT run_id FROM runs ORDER BY ledger_version DESC LIMIT 1"
    tables = set(contracts_tagged("published")) - {"held_runs"}
    database.ask(
        *(statement for name in tables for statement in dropping_views(name)),
        *(
            f"CREATE VIEW latest_{t} AS SELECT * FROM {t} WHERE run_id = ({ranking})"
            for t in tables
        ),
        "DROP TABLE granular_shown",
        "DROP TABLE sign_offs",
        "UPDATE runs SET run_id = 'lost in a restore', ledger_version = 9",
        "CREATE VIEW booked_reserves AS SELECT 1 AS of_a_user",
    )
    sign_off(run := publish(warehouse, record={"ledger_version": 3}), "Chief actuary", "The close")
    with pytest.raises(UsageError, match="its own `booked_reserves`"):
        send(run, database.settings)
    database.ask("DROP VIEW booked_reserves")
    send(run, database.settings)
    assert shown(database) == (run.run_id, run.run_id)


def test_several_at_once_write_a_run_once(database, warehouse):
    run, start = publish(warehouse), Barrier(3)

    def sent(_):
        start.wait()
        return send(run, database.settings).rows

    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(sent, range(3))) == [0, 0, 3]
    assert database.ask("SELECT COUNT(*), SUM(reserve) FROM reserves") == [(2, 20.25)]


def test_a_later_release_adds_its_columns_and_tables(database, warehouse):
    send(publish(warehouse), database.settings)
    database.ask(
        *dropping_views("gates"),
        "DROP TABLE gates",
        *dropping_views("reserves"),
        "ALTER TABLE reserves DROP COLUMN to_date",
        "ALTER TABLE reserves ADD COLUMN of_a_newer_release text",
        "CREATE VIEW latest_reserves AS SELECT * FROM reserves"
        " WHERE run_id = (SELECT run_id FROM latest_runs)",
        "CREATE VIEW of_a_user AS SELECT SUM(reserve) AS total FROM latest_reserves",
    )
    send(publish(warehouse, reserves=reserve_rows({"a": 7.0})), database.settings)
    assert database.ask("SELECT to_date, reserve FROM latest_reserves") == [(1000.0, 7.0)]
    assert database.ask("SELECT COUNT(*), COUNT(to_date) FROM reserves") == [(3, 1)]
    assert database.ask("SELECT COUNT(*) FROM latest_gates") == [(0,)]
    assert database.ask("SELECT total FROM of_a_user") == [(7.0,)]


def test_a_failure_at_the_last_table_leaves_the_database_as_it_was(database, warehouse):
    send(publish(warehouse), database.settings)
    database.ask(
        *dropping_views("gates"), "DROP TABLE gates", "CREATE UNIQUE INDEX one ON runs (seed)"
    )
    before, run = database.state(), publish(warehouse)
    with pytest.raises(UsageError, match=r"is published in the warehouse.*as it was") as fault:
        send(run, database.settings)
    assert f"granular export --sql --run {run.run_id}" in str(fault.value)
    assert database.state() == before
    database.ask("DROP INDEX one")
    assert send(run, database.settings).latest == run.run_id


def test_lost_rows_are_sent_again_and_none_are_taken_away(database, warehouse):
    send(run := publish(warehouse), database.settings)
    database.ask("DELETE FROM reserves WHERE segment = 'home'")
    send(run, database.settings)
    shutil.rmtree(warehouse.locate("reserves"))
    send(run, database.settings)
    assert database.ask("SELECT COUNT(*), SUM(reserve) FROM reserves") == [(2, 20.25)]


def test_what_does_not_belong_is_refused(database, warehouse, tmp_path):
    if not database.is_sqlite:
        database.ask(f'CREATE SCHEMA "{database.schema}"')
    database.ask("CREATE TABLE reserves (theirs text)")
    with pytest.raises(UsageError, match="its own `reserves`"):
        send(run := publish(warehouse), database.settings)
    database.ask("DROP TABLE reserves")
    send(run, database.settings)
    with pytest.raises(UsageError, match="another warehouse"):
        send(publish(Warehouse.at(str(tmp_path / "other"))), database.settings)
    with pytest.raises(DataRefused, match="failed a gate"):
        send(publish(warehouse, held=True), database.settings)
    database.ask(
        *dropping_views("reserves"),
        "ALTER TABLE reserves DROP COLUMN reserve",
        "ALTER TABLE reserves ADD COLUMN reserve bigint",
    )
    with pytest.raises(UsageError, match=r"reserves\.reserve is bigint"):
        send(publish(warehouse), database.settings)


def test_postgresql_takes_a_name_with_a_nul(in_postgres, warehouse):
    send(publish(warehouse, reserves=reserve_rows({"a\0b": 1.0})), in_postgres.settings)
    assert in_postgres.ask("SELECT segment FROM reserves") == [("a␀b",)]


def test_a_locked_database_is_a_passing_fault(warehouse, tmp_path):
    hasty = Export(sql_url=f"sqlite:///{tmp_path}/a.db", sql_schema="x", sql_timeout_seconds=0.5)
    # Within one process, only the same copy of SQLite sees a lock.
    with adbc_sqlite.connect(str(tmp_path / "a.db")) as other, other.cursor() as cursor:
        cursor.execute("CREATE TABLE uncommitted (a text)")
        with pytest.raises(PassingFault, match=r"raise `export\.sql_timeout_seconds`"):
            send(publish(warehouse), hasty)


def test_no_fault_shows_a_password(postgres, warehouse):
    wrong = Database(postgres.url_with("wr@ng/Hunter2"), "granular")
    with pytest.raises(UsageError, match="authentication failed") as fault:
        send(publish(warehouse), wrong.settings)
    assert "Hunter2" not in "".join(traceback.format_exception(fault.value))
    url = wrong.url
    for given in f"={url}", f".sql_url=x{url}", f".sql_url=['{url}']", f".sql_schema={url}":
        with pytest.raises(UsageError, match="export") as fault:
            load_settings(None, [f"export{given}"])
        assert "Hunter2" not in str(fault.value)


@pytest.fixture
def loaded(settings_with, tmp_path):
    """The flags of a run on a small ledger."""
    books = [steady_lines(date(2020, 1, 1), AS_OF, segment=name) for name in ("=home", "motor")]
    pl.concat(books).write_csv(tmp_path / "lines.csv")
    ingest([str(tmp_path / "lines.csv")], settings := settings_with())
    run = [f"--as-of={AS_OF}", "--methods=chain_ladder", "--replicates=0", "--grain=year"]
    return [f"--warehouse={settings.warehouse}", *run]


def test_the_database_and_the_workbook_give_a_real_runs_totals(
    loaded, warehouse, client, in_postgres, tmp_path, capsys
):
    cluster, place = f"--scheduler={client.scheduler.address}", loaded[0]
    nowhere = f"--set=export.sql_url=sqlite:///{tmp_path}/absent/a.db"
    assert main(["reserve", *loaded, cluster, nowhere]) == 2
    assert "is published in the warehouse" in capsys.readouterr().err
    assert main(["reserve", *loaded, cluster, *in_postgres.flags]) == 0
    run = PublishedRun.open(warehouse)
    reserves = run.table("reserves")
    total = pytest.approx(reserves["reserve"].sum(), rel=1e-12)
    assert in_postgres.ask("SELECT SUM(reserve) FROM latest_reserves") == [(total,)]
    assert "movement" in run.table("gates")["gate"], "another database is no other valuation"

    assert main(["export", place, f"--out={tmp_path}/run.xlsx"]) == 0
    book = fastexcel.read_excel(tmp_path / "run.xlsx")
    summary = book.load_sheet("Summary", header_row=None, dtypes="string").to_polars().rows()
    header = next(row for row in summary if row[0] == "Segment")
    whole = next(row for row in summary if row[0] == "whole book")
    assert float(whole[header.index("Reserve")]) == total
    triangles = book.load_sheet("paid cumulative", header_row=2).to_polars().drop_nulls("segment")
    latest = triangles.select(pl.coalesce("3", "2", "1", "0")).to_series()
    assert latest.to_list() == reserves["to_date"].to_list()

    in_postgres.ask("DELETE FROM reserves")
    assert main(["reproduce", run.run_id, place, cluster, *in_postgres.flags]) == 0
    assert in_postgres.ask("SELECT COUNT(*) FROM reserves") == [(0,)]
    recorded = json.loads(run.table("runs")["settings"].item())["export"]["sql_url"]
    assert ":***@" in recorded
    assert "W0rd" not in str(capsys.readouterr())


@pytest.mark.system
def test_the_nightly_flow_sends_its_run_and_prefect_sees_no_password(
    loaded, warehouse, in_postgres, prefect_home
):
    done = granular("run", *loaded, "--workers=1", *in_postgres.flags)
    assert done.returncode == 0, done.stderr
    assert in_postgres.ask("SELECT run_id FROM latest_runs") == [
        (PublishedRun.open(warehouse).run_id,)
    ]
    kept = b"".join(path.read_bytes() for path in prefect_home.rglob("*") if path.is_file())
    assert b"The latest_ views show it" in kept
    assert b"W0rd" not in kept + (done.stdout + done.stderr).encode()
