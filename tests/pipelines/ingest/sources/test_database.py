"""Tables and queries of SQLite and of a real PostgreSQL."""

import json
import os
import sqlite3
import sys
import traceback
from contextlib import closing
from datetime import date
from decimal import Decimal
from uuid import uuid4

import pytest

from pipelines.ingest import ingest
from pipelines.platform.errors import DataRefused, GranularError, UsageError
from pipelines.platform.passwords import masked
from pipelines.settings import load_settings, recorded_settings
from tests.pipelines.deliveries import SNAPSHOT, Desk, tally


class Table:
    def __init__(self, folder, url, execute):
        self.desk, self.url, self.execute = Desk(folder), url, execute
        self.name = f"Paid lines {uuid4().hex}"
        execute(
            f'CREATE TABLE "{self.name}" ("Claim No" text, loss_date date, report_date timestamp, '
            "close_date date, payment_date date, amount numeric(20, 6), stamp timestamp)"
        )

    def add(self, *rows):
        values = (
            f"('{claim}', '2020-01-15', '2020-02-01 23:30:00', NULL, '2020-03-01', {amount}, "
            + (f"'2021-01-{day:02} 10:00:00.000001')" if day else "NULL)")
            for claim, amount, day in rows
        )
        self.execute(f'INSERT INTO "{self.name}" VALUES {", ".join(values)}')

    def settings(self, *assignments, **query):
        query = {"url": self.url, **({} if "query" in query else {"table": self.name}), **query}
        keys = (f"ingest.sql.claims.{key}={json.dumps(value)}" for key, value in query.items())
        return self.desk.settings(*keys, *assignments)

    def load(self, *assignments, **query):
        (load,) = ingest(["sql:claims"], self.settings(*assignments, **query))
        return load


@pytest.fixture
def in_postgres(tmp_path, postgres):
    return Table(tmp_path, postgres.url, postgres.execute)


@pytest.fixture
def in_sqlite(tmp_path):
    path = tmp_path / "claims #1?.db"
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        yield Table(tmp_path, f"sqlite:///{path}", connection.execute)


@pytest.fixture(params=["in_sqlite", "in_postgres"])
def table(request):
    return request.getfixturevalue(request.param)


def test_a_table_loads_once(table):
    table.add(("007", "1.234", 1), ("b", "-20", 1))
    table.load()
    assert table.desk.payments() == [("007", Decimal("1.234")), ("b", -20)]
    assert set(table.desk.lines()["report_date"]) == {date(2020, 2, 1)}
    assert table.load().already_loaded.lines == 2


def test_a_query_chooses_the_rows(table):
    table.add(("a", 1, 1), ("b", 2, 1))
    table.load(query=f'SELECT * FROM "{table.name}" WHERE amount > 1 -- large ones\n;')
    assert table.desk.payments() == [("b", 2)]


def test_rows_that_share_the_last_watermark_are_neither_missed_nor_repeated(table):
    def load():
        return tally(table.load("ingest.max_repeated_share=1", watermark="stamp").accepted)

    assert load() == (0, 0)
    table.add(("a", 1, 1), ("b", 2, 2), ("c", 4, 2))
    assert load() == (3, 7)
    assert load() == (0, 0)
    table.add(("d", 8, 2))
    assert load() == (1, 8)
    table.add(("d", 8, 2))
    assert load() == (1, 8)
    table.add(("e", 16, 2), ("f", 32, 3))
    assert load() == (2, 48)
    assert load() == (0, 0)
    assert table.desk.total() == 71


def test_rows_that_a_watermark_would_miss_are_refused(table):
    table.add(("a", 1, 1), ("b", 2, 5))
    table.load(watermark="stamp")
    table.add(("late", 4, 3))
    with pytest.raises(DataRefused, match=r"1 row\(s\) have appeared below.*snapshot"):
        table.load(watermark="stamp")
    table.load(SNAPSHOT, watermark="stamp")
    table.add(("c", 8, 6))
    table.load(watermark="stamp")
    assert table.desk.total() == 15
    table.add(("unmarked", 16, None))
    with pytest.raises(DataRefused, match="have no stamp"):
        table.load(watermark="stamp")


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


def test_postgres_keeps_every_digit(in_postgres):
    in_postgres.add(("a", "12345678901234.123456", 1))
    assert in_postgres.load().accepted.amount == Decimal("12345678901234.123456")


def test_an_absent_driver_is_named(in_sqlite, monkeypatch):
    monkeypatch.setitem(sys.modules, "adbc_driver_sqlite.dbapi", None)
    with pytest.raises(UsageError, match=r"granular-reserving\[sqlite\]"):
        in_sqlite.load()


def test_a_password_works_but_is_never_recorded(in_postgres, postgres, caplog):
    caplog.set_level("DEBUG")
    in_postgres.add(("a", 1, 1))
    settings = in_postgres.settings(url=postgres.url_with(postgres.password))
    (load,) = ingest(["sql:claims"], recorded_settings(settings.record()))
    assert load.accepted.lines == 1
    stored = [path.read_bytes() for path in in_postgres.desk.folder.rglob("*") if path.is_file()]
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


def test_no_fault_shows_the_password(in_postgres, postgres):
    url = postgres.url_with("hunter2")
    attempts = [
        lambda: in_postgres.load(url=url),
        lambda: in_postgres.load(url=postgres.url_with("%zzhunter2")),
        lambda: in_postgres.load(url=f"{url}?nonsense"),
        lambda: in_postgres.load(url=f"{url}?password=%zzhunter2"),
        lambda: in_postgres.load(url=url.replace("postgresql", "mysql")),
        lambda: in_postgres.load(url=url, query="SELECT 1", table="both"),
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
    ],
)
def test_masking_keeps_the_rest_of_a_url(url, shown):
    assert masked(url) == shown
