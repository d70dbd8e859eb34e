"""A table of payments in each kind of database, with a warehouse to load it into."""

import json
import sqlite3
from contextlib import closing
from uuid import uuid4

import duckdb
import pytest

from pipelines.ingest import ingest
from tests.pipelines.deliveries import Desk

ALL_ARE_PAYMENTS = ("ingest.max_repeated_share=1", 'columns.evaluation_date=""')
COLUMNS = '"Claim No", loss_date, report_date, close_date, payment_date, amount, stamp'


def stamp(day):
    return f"'2021-01-{day:02} 10:00:00.000001'" if isinstance(day, int) else day or "NULL"


class Table:
    def __init__(self, folder, url, execute, stamp_type="timestamp(6)"):
        self.desk, self.url, self._execute = Desk(folder), url, execute
        self.name = f"Paid lines {uuid4().hex}"
        self.create(stamp_type)

    def create(self, stamp_type):
        self.execute(
            "DROP TABLE IF EXISTS {}",
            'CREATE TABLE {} ("Claim No" text, loss_date date, report_date timestamp NULL, '
            f"close_date date, payment_date date, amount numeric(20, 6), stamp {stamp_type} NULL)",
        )

    def execute(self, *statements):
        """{} stands for the table."""
        for statement in statements:
            self._execute(statement.replace("{}", f'"{self.name}"'))

    def add(self, *rows):
        """Each is a claim, an amount, and a day of January or a literal for the stamp."""
        values = (
            f"('{claim}', '2020-01-15', '2020-02-01 23:30:00', NULL, '2020-03-01', {amount}, "
            f"{stamp(day)})"
            for claim, amount, day in rows
        )
        self.execute(f"INSERT INTO {{}} ({COLUMNS}) VALUES {', '.join(values)}")

    def select(self, columns):
        return f'SELECT {columns} FROM "{self.name}"'

    def settings(self, *assignments, **query):
        query = {"url": self.url, **({} if "query" in query else {"table": self.name}), **query}
        keys = (f"ingest.sql.claims.{key}={json.dumps(value)}" for key, value in query.items())
        return self.desk.settings(*keys, *assignments)

    def load(self, *assignments, **query):
        (load,) = ingest(["sql:claims"], self.settings(*assignments, **query))
        return load

    def news(self, *assignments, **query):
        """The money that a load by the watermark brings. No guard against repeats helps it."""
        settings = self.settings(*ALL_ARE_PAYMENTS, *assignments, watermark="stamp", **query)
        (load,) = ingest(["sql:claims"], settings, accept="columns may change")
        return load.read.amount


@pytest.fixture
def in_postgres(tmp_path, postgres):
    return Table(tmp_path, postgres.url, postgres.execute)


@pytest.fixture
def in_postgres_by_sqlalchemy(tmp_path, postgres):
    return Table(tmp_path, postgres.url.replace(":", "+pg8000:", 1), postgres.execute)


@pytest.fixture
def in_mariadb(tmp_path, mariadb):
    return Table(tmp_path, mariadb.url, mariadb.execute)


@pytest.fixture
def in_sqlite(tmp_path):
    path = tmp_path / "claims #1?.db"
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        yield Table(tmp_path, f"sqlite:///{path}", connection.execute, "timestamp")


@pytest.fixture
def in_duckdb(tmp_path):
    def execute(statement):
        with duckdb.connect(tmp_path / "claims.duckdb") as connection:
            connection.execute(statement)

    return Table(tmp_path, f"duckdb:///{tmp_path}/claims.duckdb", execute)


@pytest.fixture(params=["in_sqlite", "in_postgres", "in_mariadb", "in_duckdb"])
def table(request):
    return request.getfixturevalue(request.param)
