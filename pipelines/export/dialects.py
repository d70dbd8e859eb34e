"""What SQLite and PostgreSQL do differently: locking, types and catalogues."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import polars as pl

from pipelines.platform.databases import SQLITE, quoted

_LOCK = int.from_bytes(b"granular")


@dataclass(frozen=True)
class Dialect(ABC):
    """A cursor in an open transaction."""

    cursor: Any
    schema: str

    types: ClassVar[dict[type[pl.DataType], str]]

    @staticmethod
    def of(url: str) -> type[Dialect]:
        return Sqlite if url.startswith(SQLITE) else Postgres

    @abstractmethod
    def lock(self) -> None:
        """Keep other exports out until the transaction ends."""

    @abstractmethod
    def catalogue(self) -> dict[str, dict[str, str]]:
        """The types of the columns of each table and view."""

    @abstractmethod
    def name(self, table: str) -> str: ...

    @abstractmethod
    def append(self, table: str, rows: pl.DataFrame) -> None: ...

    @abstractmethod
    def describe(self, table: str, column: str, text: str) -> None: ...

    @abstractmethod
    def replace_view(self, view: str, query: str) -> None:
        """Grants and users' own views on it stay."""

    def replace_rows(self, table: str, rows: pl.DataFrame) -> None:
        self.execute(f"DELETE FROM {self.name(table)}")
        if rows.height:
            self.append(table, rows)

    def execute(self, statement: str) -> None:
        self.cursor.execute(statement)

    def ask(self, query: str, *values: str) -> list[tuple[Any, ...]]:
        """The values are $1, $2 and so on."""
        self.cursor.execute(query, values or None)
        return self.cursor.fetchall()

    def _by_table(self, query: str, *values: str) -> dict[str, dict[str, str]]:
        tables: dict[str, dict[str, str]] = {}
        for table, column, kind in self.ask(query, *values):
            tables.setdefault(table, {})[column] = kind.lower()
        return tables


class Sqlite(Dialect):
    types: ClassVar = {
        pl.String: "text",
        pl.Boolean: "boolean",
        pl.Date: "date",
        pl.Datetime: "timestamp",
        pl.Int64: "integer",
        pl.Float64: "real",
    }

    def lock(self) -> None:
        # The driver's own transaction would read first, and then fail instead of waiting to write.
        self.execute("ROLLBACK")
        self.execute("BEGIN IMMEDIATE")

    def catalogue(self) -> dict[str, dict[str, str]]:
        # Views are not looked into, since a broken one of somebody else's would fail the query.
        return self._by_table(
            "SELECT lower(t.name), c.name, c.type"
            " FROM (SELECT name FROM sqlite_master WHERE type = 'table' LIMIT -1) AS t,"
            " pragma_table_info(t.name) AS c"
            " UNION ALL SELECT lower(name), '', '' FROM sqlite_master WHERE type = 'view'"
        )

    def name(self, table: str) -> str:
        return quoted(table)

    def append(self, table: str, rows: pl.DataFrame) -> None:
        self.cursor.adbc_ingest(table, rows.to_arrow(), mode="append")

    def describe(self, table: str, column: str, text: str) -> None:
        """SQLite has no comments."""

    def replace_view(self, view: str, query: str) -> None:
        self.execute(f"DROP VIEW IF EXISTS {self.name(view)}")
        self.execute(f"CREATE VIEW {self.name(view)} AS {query}")


class Postgres(Dialect):
    types: ClassVar = {
        pl.String: "text",
        pl.Boolean: "boolean",
        pl.Date: "date",
        pl.Datetime: "timestamp with time zone",
        pl.Int64: "bigint",
        pl.Float64: "double precision",
    }

    def lock(self) -> None:
        # At a stricter level, an export that waited would not see what the other one wrote.
        self.execute("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
        self.execute("SET LOCAL standard_conforming_strings = on")
        self.execute("SET LOCAL client_encoding = 'UTF8'")
        self.execute("SET LOCAL client_min_messages = warning")
        self.ask(f"SELECT 1 FROM pg_advisory_xact_lock({_LOCK})")
        # IF NOT EXISTS would need the right to create schemas even where this one is there.
        if not self.ask("SELECT 1 FROM pg_namespace WHERE nspname::text = $1", self.schema):
            self.execute(f"CREATE SCHEMA {quoted(self.schema)}")

    def catalogue(self) -> dict[str, dict[str, str]]:
        return self._by_table(
            "SELECT relname::text, attname::text, format_type(atttypid, atttypmod)"
            " FROM pg_attribute JOIN pg_class AS t ON t.oid = attrelid"
            " JOIN pg_namespace AS s ON s.oid = relnamespace"
            " WHERE nspname::text = $1 AND attnum > 0 AND NOT attisdropped",
            self.schema,
        )

    def name(self, table: str) -> str:
        return f"{quoted(self.schema)}.{quoted(table)}"

    def append(self, table: str, rows: pl.DataFrame) -> None:
        # PostgreSQL's text cannot hold the character NUL, so its printed sign stands in.
        rows = rows.with_columns(pl.col(pl.String).str.replace_all("\0", "␀", literal=True))
        self.cursor.adbc_ingest(table, rows.to_arrow(), mode="append", db_schema_name=self.schema)

    def describe(self, table: str, column: str, text: str) -> None:
        literal = "'" + text.replace("'", "''") + "'"
        self.execute(f"COMMENT ON COLUMN {self.name(table)}.{quoted(column)} IS {literal}")

    def replace_view(self, view: str, query: str) -> None:
        self.execute(f"CREATE OR REPLACE VIEW {self.name(view)} AS {query}")
