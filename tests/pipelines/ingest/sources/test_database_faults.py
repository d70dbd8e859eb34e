"""A database that fails or falls silent, as a source and as the target of an export."""

import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from adbc_driver_postgresql import dbapi

from pipelines.export.database import send
from pipelines.ledger.deliveries import all_deliveries
from pipelines.platform.databases.faults import fault_of
from pipelines.platform.errors import PassingFault, UsageError
from pipelines.settings.export import Export
from tests.pipelines.published import publish
from tests.relay import Relay
from tests.support import granular

SERVERS = {
    "in_postgres": "postgres",
    "in_postgres_by_sqlalchemy": "postgres",
    "in_mariadb": "mariadb",
}
RAISE = r"raise `ingest\.sql\.claims\.{}_seconds`"


@pytest.fixture(params=SERVERS)
def served(request):
    """A table of some 300 kB, and a function that puts a relay before its server."""
    table, server = map(request.getfixturevalue, (request.param, SERVERS[request.param]))
    table.add(*((f"c{n}", 1, 1) for n in range(3_000)))

    @contextmanager
    def relayed(**fault):
        with Relay(server, **fault) as relay:
            yield table.url.replace(f":{server.port}/", f":{relay.port}/")
        assert relay.has_struck

    return table, relayed


def test_silence_ends_in_time_and_a_retry_loads_all(served):
    table, relayed = served
    with relayed(after_bytes=0) as url, pytest.raises(PassingFault, match=RAISE.format("connect")):
        table.news(url=url, connect_seconds=2)
    stalled = pytest.raises(PassingFault, match=RAISE.format("timeout"))
    # The driver reads the catalogue as it connects, and other tests make that grow.
    with relayed(after_bytes=200_000, since_words=table.name.encode()) as url, stalled:
        table.news(url=url, timeout_seconds=4)
    assert not all_deliveries(table.desk.warehouse)
    assert table.news() == 3_000


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("after_bytes", [0, 200_000])
def test_a_lost_connection_is_passing_and_never_a_short_result(served, after_bytes):
    table, relayed = served
    with relayed(after_bytes=after_bytes, hangs_up=True) as url, pytest.raises(PassingFault):
        table.news(url=url)


@pytest.mark.system
def test_the_command_exits_although_its_driver_still_waits(in_postgres, postgres):
    with Relay(postgres, at_words=b"granular_rows") as relay:
        keys = {"url": relay.url, "table": in_postgres.name, "timeout_seconds": 1}
        flags = [f"--set=ingest.sql.claims.{key}={value}" for key, value in keys.items()]
        done = granular(
            "ingest", "sql:claims", f"--warehouse={in_postgres.desk.warehouse.uri}", *flags
        )
    assert done.returncode == 1
    assert done.stderr.endswith("raise `ingest.sql.claims.timeout_seconds`.\n")


def test_a_lock_of_postgresql_is_waited_for_only_so_long(in_postgres, postgres):
    with dbapi.connect(postgres.url) as other, other.cursor() as cursor:
        cursor.execute(f'LOCK "{in_postgres.name}"')
        with pytest.raises(PassingFault, match=RAISE.format("timeout")):
            in_postgres.load(timeout_seconds=0.5)


def test_a_lock_of_mariadb_likewise(in_mariadb, mariadb):
    with mariadb.connect() as other, other.cursor() as cursor:
        cursor.execute(f'LOCK TABLES "{in_mariadb.name}" WRITE')
        with pytest.raises(PassingFault, match=RAISE.format("timeout")):
            in_mariadb.load(timeout_seconds=1)


@pytest.mark.parametrize(("name", "module"), [("in_sqlite", "sqlite3"), ("in_duckdb", "duckdb")])
def test_a_file_that_another_process_writes_is_a_passing_fault(name, module, request):
    table = request.getfixturevalue(name)
    begin = "BEGIN EXCLUSIVE" if module == "sqlite3" else "BEGIN"
    path = table.url.partition(":///")[2]
    hold = (
        f"import {module}; c = {module}.connect({path!r}); c.execute('{begin}'); input('held\\n')"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], **pipes) as writer:
        assert writer.stdout.readline() == b"held\n"
        with pytest.raises(PassingFault, match=RAISE.format("timeout")):
            table.load(timeout_seconds=0.2)
        writer.communicate(b"\n")


def test_a_query_that_was_given_up_is_cancelled(in_postgres, postgres):
    with pytest.raises(PassingFault):
        in_postgres.load(query="SELECT pg_sleep(600)::text AS slept", timeout_seconds=0.5)
    with dbapi.connect(postgres.url, autocommit=True) as other, other.cursor() as cursor:
        for _ in range(100):
            cursor.execute("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'")
            if not cursor.fetchall():
                return
            time.sleep(0.1)
    pytest.fail("The query is still running.")


def test_the_users_own_words_make_no_fault_passing(table):
    for query in "SELECT termination_date", "SELECT * FROM refused_too_many_timeout":
        with pytest.raises(UsageError, match=r"Cannot read sql:claims"):
            table.load(query=query)


def test_a_fault_in_mid_result_is_sorted_by_its_sqlstate(in_postgres):
    rows = "SELECT CASE WHEN n = 9000 THEN {} END AS x FROM generate_series(1, 9999) AS n"
    with pytest.raises(UsageError, match="connection refused"):
        in_postgres.load(query=rows.format("('connection refused ' || n)::int"))
    with pytest.raises(PassingFault):
        in_postgres.load(query=rows.format("pg_terminate_backend(pg_backend_pid())"))


def test_a_wrong_password_or_database_is_no_passing_fault(in_postgres, postgres, mariadb):
    wrong = [postgres.url_with("x"), mariadb.url_with("x"), f"{postgres.url}_timeout"]
    for url in *wrong, f"{mariadb.url}_timeout", wrong[0].replace(":", "+pg8000:", 1):
        with pytest.raises(UsageError):
            in_postgres.load(url=url)


@pytest.mark.parametrize(
    ("state", "is_passing"),
    [("57P03", True), ("40001", True), ("08006", True), ("53300", True), ("42501", False)],
)
def test_a_failover_is_passing_in_any_language(in_postgres, state, is_passing):
    in_postgres.execute(
        "CREATE FUNCTION {}() RETURNS int LANGUAGE plpgsql AS "
        f"$$ BEGIN RAISE 'nicht jetzt' USING ERRCODE = '{state}'; END $$"
    )
    with pytest.raises(PassingFault if is_passing else UsageError, match="nicht jetzt"):
        in_postgres.load(query=f'SELECT "{in_postgres.name}"() AS x')


@pytest.mark.parametrize(("state", "is_passing"), [("08S01", True), ("42S22", False)])
def test_odbc_gives_the_sqlstate_as_its_first_argument(state, is_passing):
    error = Exception(state, "Invalid column name 'timeout'")
    assert fault_of(error, "mssql+pyodbc://db", "", writes=False).is_passing == is_passing


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"after_bytes": 0}, r"as it was.*`export\.sql_connect_seconds`"),
        ({"at_words": b"COPY"}, r"as it was.*`export\.sql_timeout_seconds`"),
        ({"at_words": b"COPY", "hangs_up": True}, "as it was"),
        ({"at_words": b"COMMIT\0"}, r"not confirmed.*`export\.sql_timeout_seconds`"),
    ],
)
def test_an_export_ends_in_time_and_a_retry_sends_the_run_once(
    in_postgres, postgres, fault, message
):
    run, schema = publish(in_postgres.desk.warehouse), in_postgres.name
    limits = {"sql_timeout_seconds": 2, "sql_connect_seconds": 30 if "at_words" in fault else 2}
    with Relay(postgres, **fault) as relay, pytest.raises(PassingFault, match=message):
        send(run, Export(sql_url=relay.url, sql_schema=schema, **limits))
    assert send(run, Export(sql_url=postgres.url, sql_schema=schema)).rows == 3


def test_an_export_to_a_standby_may_be_retried(in_postgres, postgres):
    standby = f"{postgres.url}?options=-c%20default_transaction_read_only%3Don"
    with pytest.raises(PassingFault, match="read-only"):
        send(
            publish(in_postgres.desk.warehouse),
            Export(sql_url=standby, sql_schema=in_postgres.name),
        )
