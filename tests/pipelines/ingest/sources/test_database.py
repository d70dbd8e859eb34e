"""Tables and queries of SQLite, DuckDB, and a real PostgreSQL and MariaDB."""

import os
import sys
import traceback
from datetime import date
from decimal import Decimal
from urllib.parse import quote_plus

import pytest

from pipelines.ingest import ingest
from pipelines.platform.databases import Waits, connected
from pipelines.platform.errors import GranularError, UsageError
from pipelines.platform.passwords import masked, put_aside, restored, scrubbed
from pipelines.settings import load_settings, recorded_settings
from tests.pipelines.deliveries import tally


def test_a_table_loads_once(table):
    exact = "1.234" if table.url.startswith("sqlite") else "12345678901234.123456"
    table.add(("007", exact, 1), ("bé", "-20", 1))
    table.load("ingest.decimal_mark=comma")
    assert table.desk.payments() == [("007", Decimal(exact)), ("bé", -20)]
    assert set(table.desk.lines()["report_date"]) == {date(2020, 2, 1)}
    assert table.load().already_loaded.lines == 2


def test_a_query_chooses_the_rows(table):
    table.add(("a", 1, 1), ("b", 2, 1))
    rows = table.select("*").replace('"', "`" if table.url.startswith("maria") else '"')
    table.load(query=f"{rows} WHERE amount > 1 AND 'a:b' LIKE '%:b' -- large ones\n;")
    assert table.desk.payments() == [("b", 2)]


@pytest.mark.parametrize("scheme", ["postgresql+pg8000", "adbc+postgresql"])
def test_any_driver_of_sqlalchemy_or_adbc_reads_the_same(in_postgres, scheme):
    in_postgres.add(("a", "12345678901234.123456", 1))
    url = in_postgres.url.replace("postgresql", scheme)
    assert in_postgres.news(url=url) == Decimal("12345678901234.123456")
    assert in_postgres.news() == 0


@pytest.mark.parametrize("scheme", ["postgresql+pg8000", "adbc+postgresql"])
def test_a_database_that_is_not_known_by_name_needs_only_plain_sql(
    in_postgres, scheme, monkeypatch
):
    monkeypatch.setattr("pipelines.ingest.sources.database.dialects._DIALECTS", {})
    url = in_postgres.url.replace("postgresql", scheme)
    in_postgres.add(("a", "12345678901234.123456", 1), ("b", 2, 5), ("c", 4, 6), ("d", 8, 7))
    assert in_postgres.news(url=url) == Decimal("12345678901248.123456")
    in_postgres.add(("late", 16, 6))
    assert in_postgres.news(url=url) == 16


def test_an_adbc_driver_takes_options(in_postgres):
    in_postgres.add(("a", 1, 1))
    url = f"adbc+postgresql://?uri={quote_plus(in_postgres.url)}"
    assert "W0rd" not in str(in_postgres.settings(url=url).record())
    assert in_postgres.load(url=url).accepted.lines == 1


def test_the_same_rows_in_another_order_are_the_same_delivery(in_duckdb):
    in_duckdb.add(("a", 1, 1), ("b", 2, 1))
    in_duckdb.load()
    load = in_duckdb.load(query=in_duckdb.select("*") + " ORDER BY amount DESC")
    assert load.already_loaded.lines == 2


def test_a_result_of_mariadb_comes_in_batches(mariadb):
    """The table would never end."""
    with connected(put_aside(mariadb.url), Waits(30, 30, "")) as session:
        endless = session.select("SELECT seq, 1, 2, 3, 4, 5, 6, 7 FROM seq_1_to_1000000000000")
        assert next(endless.batches)[0][:3] == (1, 2, 3)


def test_a_row_limit_of_the_session_cuts_nothing_off(in_mariadb):
    in_mariadb.add(("a", 1, 1), ("b", 2, 1))
    assert in_mariadb.news(url=f"{in_mariadb.url}?init_command=SET+sql_select_limit=1") == 3


def test_wrong_names_are_explained(table):
    with pytest.raises(UsageError, match="Did you mean `stamp`"):
        table.load(watermark="stmp")
    with pytest.raises(UsageError, match=r"nowhere.*ingest\.sql\.claims"):
        table.load(table="nowhere")
    with pytest.raises(UsageError, match="Did you mean `claims`"):
        ingest(["sql:claim"], table.settings())


def test_a_column_of_sqlite_may_change_its_type_far_down(in_sqlite):
    in_sqlite.add(*((f"c{at}", 1, 1) for at in range(3_000)), ("x", 0.5, 1), ("y", "'lots'", 1))
    in_sqlite.execute(f"UPDATE \"{in_sqlite.name}\" SET close_date = '2020-04-01' WHERE amount < 1")
    load = in_sqlite.load()
    assert (tally(load.accepted), load.quarantined.lines) == ((3_001, Decimal("3000.5")), 1)
    assert in_sqlite.desk.lines()["close_date"].drop_nulls().to_list() == [date(2020, 4, 1)]


def test_an_absent_driver_is_named(in_sqlite, monkeypatch):
    for module in "adbc_driver_sqlite.dbapi", "pymysql", "adbc_driver_duckdb.dbapi":
        monkeypatch.setitem(sys.modules, module, None)
    for url, advice in {
        in_sqlite.url: r"granular-reserving\[sqlite\]",
        "duckdb:///claims.duckdb": r"granular-reserving\[duckdb\]",
        "mariadb://127.0.0.1/claims": r"granular-reserving\[mariadb\]",
        "nosuchsql://127.0.0.1/claims": "SQLAlchemy has no driver for nosuchsql",
        "adbc+nosuchsql://127.0.0.1/claims": "nosuchsql",
    }.items():
        with pytest.raises(UsageError, match=advice):
            in_sqlite.load(url=url)


@pytest.mark.parametrize("name", ["postgres", "mariadb"])
def test_a_password_works_but_is_never_recorded(name, request, caplog):
    server, table = request.getfixturevalue(name), request.getfixturevalue(f"in_{name}")
    caplog.set_level("DEBUG")
    table.add(("a", 1, 1))
    settings = table.settings(url=server.url_with(server.password))
    (load,) = ingest(["sql:claims"], recorded_settings(settings.record()))
    assert load.accepted.lines == 1
    stored = [path.read_bytes() for path in table.desk.folder.rglob("*") if path.is_file()]
    for text in (repr(settings), str(settings.record()), load.report(), caplog.text, str(stored)):
        assert "W0rd" not in text


def test_recorded_settings_take_the_password_from_the_environment(
    in_postgres,
    postgres,
    monkeypatch,
):
    in_postgres.add(("a", 1, 1))
    record = in_postgres.settings().record()
    for name in [name for name in os.environ if name.startswith("_GRANULAR_URL_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PGPASSWORD", postgres.password)
    assert ingest(["sql:claims"], recorded_settings(record))[0].accepted.lines == 1


def test_no_fault_shows_the_password(in_postgres, postgres, mariadb):
    url = postgres.url_with("hunter2")
    attempts = [
        lambda: in_postgres.load(url=url),
        lambda: in_postgres.load(url=postgres.url_with("%zzhunter2")),
        lambda: in_postgres.load(url=f"{url}?nonsense"),
        lambda: in_postgres.load(url=f"{url}?password=%zzhunter2"),
        lambda: in_postgres.load(url=url.replace("postgresql", "nosuchsql")),
        lambda: in_postgres.load(url=url, query="SELECT 1", table="both"),
        lambda: in_postgres.load(url=url.replace(":", "+pg8000:", 1)),
        lambda: in_postgres.load(url=mariadb.url_with("h@/hunter2")),
        lambda: in_postgres.load(url=mariadb.url_with("hunter2") + "?nonsense=1"),
        lambda: in_postgres.load(url=url, timeout_seconds=url),
        lambda: in_postgres.load(url=url, timeout_seconds=0),
        lambda: in_postgres.load(url=url, changed_rows="ignore"),
        lambda: in_postgres.load(uri=url),
        lambda: load_settings(None, [f"ingest.sql={url}"]),
        lambda: load_settings(None, [f"ingest.sql.url={url}"]),
        lambda: ingest([url], in_postgres.settings()),
    ]
    for attempt in attempts:
        with pytest.raises(GranularError) as fault:
            attempt()
        assert "hunter2" not in "".join(
            traceback.format_exception(fault.value.with_traceback(None))
        )


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("postgresql://ann:p@ss/w?rd@db:5432/x", "postgresql://ann:***@db:5432/x"),
        (
            "postgresql://db:5432/x?password=a@b&user=u",
            "postgresql://db:5432/x?password=***&user=u",
        ),
        ("postgresql://ann@db:5432/x", "postgresql://ann@db:5432/x"),
        ("postgresql://db:5432/x?user=ann@db", "postgresql://db:5432/x?user=ann@db"),
        ("databricks://token:dapi1@db?http_path=/a", "databricks://token:***@db?http_path=/a"),
        ("snowflake://ann@db/x?token=a.b&role=r", "snowflake://ann@db/x?token=***&role=r"),
        ("adbc+x://?adbc.x.auth_token=a&b=c", "adbc+x://?adbc.x.auth_token=***&b=c"),
        ("adbc+x://?uri=x://ann:a@db/y", "adbc+x://?uri=x://ann:***@db/y"),
    ],
)
def test_masking_keeps_the_rest_of_a_url(url, shown):
    assert masked(url) == shown


@pytest.mark.parametrize("password", ["hunter2", "{a;hunter2}", "my hunter2&"])
def test_a_password_in_an_odbc_string_is_masked_and_the_server_is_not(password):
    odbc = f"UID=ann;PWD={password};Server=db1"
    url = f"mssql+pyodbc:///?odbc_connect={quote_plus(odbc)}"
    safe = put_aside(url)
    assert "hunter2" not in safe + scrubbed(odbc, safe)
    assert safe.endswith("Server%3Ddb1")
    assert restored(safe) == url
