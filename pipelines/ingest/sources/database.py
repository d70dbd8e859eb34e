"""A table or query of SQLite or PostgreSQL, streamed through ADBC into a temporary Arrow file.

The database writes each value as text. That keeps decimals exact, and lets a column of SQLite hold
values of several types.
"""

import base64
import hashlib
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import polars as pl
import pyarrow as pa

from pipelines.ingest.sources.arrow_file import ArrowFile
from pipelines.ingest.sources.header_row import column_names
from pipelines.ingest.sources.source import Unreadable, Watermark
from pipelines.platform import passwords
from pipelines.platform.databases import (
    SQLITE,
    cause_of,
    driver_for,
    is_passing,
    quoted,
    sqlite_path,
)
from pipelines.platform.errors import PassingFault, UsageError, suggestion
from pipelines.settings.formats import Query

_MARK_BYTES = 12


class Database(ArrowFile):
    def __init__(self, name: str, query: Query, after: Watermark | None, spool: Path) -> None:
        with _connected(name, query) as cursor:
            extract = _Extract(cursor, query, after)
            digest = extract.copy_to(spool)
        super().__init__(spool)
        self.digest, self.watermark, self._numeric = digest, extract.watermark, extract.numeric
        if extract.since is not None:
            self.notes = [f"Rows from {query.watermark} = {extract.since['value']} on."]

    def is_numeric(self, column: str) -> bool:
        return self._numeric[self.header.index(column)]


@contextmanager
def _connected(name: str, query: Query) -> Iterator[Any]:
    """A cursor in one transaction that only reads."""
    driver = driver_for(query.url, f"sql:{name}")
    if query.url.startswith(SQLITE):
        path = sqlite_path(query.url)
        if not path.is_file():
            raise UsageError(f"There is no database {path}. Check `ingest.sql.{name}.url`.")
        address, setup = f"file:{quote(str(path))}?mode=ro", []
    else:
        address = passwords.restored(query.url)
        setup = [
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
            "SET LOCAL datestyle = ISO",
            "SET LOCAL extra_float_digits = 3",
            "SET LOCAL standard_conforming_strings = on",
        ]
    try:
        with driver.connect(address) as connection, connection.cursor() as cursor:
            for statement in setup:
                cursor.execute(statement)
            yield cursor
        return
    except (driver.Error, pa.ArrowException, OSError) as error:
        cause = cause_of(error, query.url)
    # Raised out here, so that no traceback carries the driver's own message along.
    if is_passing(cause):
        raise PassingFault(f"{query.url} does not answer ({cause}). Run again once it does.")
    raise UsageError(f"Cannot read sql:{name} ({cause}). Check `ingest.sql.{name}`.")


class _Extract:
    """One pass over the rows that are new.

    More rows may come to share the watermark's last value. So the next pass starts at that value,
    not above it, and knows the rows that it has seen there by their hashes.
    """

    def __init__(self, cursor: Any, query: Query, after: Watermark | None) -> None:
        self.cursor, self.is_sqlite = cursor, query.url.startswith(SQLITE)
        table = ".".join(map(quoted, (query.table or "").split(".")))
        rows = (query.query or f"SELECT * FROM {table}").strip().rstrip(";")
        self.rows = f"({rows}\n) AS granular_rows"
        self.names = self._ask(f"SELECT * FROM {self.rows} LIMIT 0").column_names
        self.column = self._watermark_column(query.watermark)
        if after and self.column and after["column"] != self.column:
            raise UsageError(
                f"The watermark was `{after['column']}`, and is now `{self.column}`. Load all "
                "rows anew with `ingest.mode = snapshot`."
            )
        self.since = self.watermark = after if self.column else None
        self.numeric = [True] * len(self.names)

    def copy_to(self, spool: Path) -> str:
        """Returns a digest of the new rows, and of where they start."""
        below = self._rows_below(self.since) if self.since else 0
        packed = base64.b64decode(self.since["seen"]) if self.since else b""
        seen = Counter(packed[at : at + _MARK_BYTES] for at in range(0, len(packed), _MARK_BYTES))
        digest, last = hashlib.sha256(repr((self.names, self.since)).encode()), []
        header = column_names(self.names)
        schema = pa.schema([(name, pa.large_string()) for name in header])
        self.cursor.execute(self._select())
        with spool.open("wb") as file, pa.ipc.new_stream(file, schema) as writer:
            for batch in self.cursor.fetch_record_batch():
                frame = pl.DataFrame(batch)
                if frame.is_empty():
                    continue
                values = frame[:, : len(header)]
                self._note_types(frame["types"])
                if self.column:
                    self._refuse_unmarked(frame["mark"])
                    below += frame.height - int(frame["is_last"].sum())
                    last += _hashes(values.filter(frame["is_last"] == 1))
                    values = values.filter(_unseen(values, frame["is_first"] == 1, seen))
                    self.watermark = {"column": self.column, "value": frame["mark"][-1]}
                digest.update(values.write_csv(include_header=False).encode())
                writer.write_table(values.to_arrow().rename_columns(header).cast(schema))
        if last and self.watermark:
            marks = base64.b64encode(b"".join(sorted(last))).decode()
            self.watermark |= {"below": below, "seen": marks}
        return digest.hexdigest()

    def _select(self) -> str:
        names = list(map(quoted, self.names))
        # Never null: the driver of SQLite would take a column of nulls for one of numbers.
        columns = [f"COALESCE(CAST({name} AS TEXT), '') AS c{at}" for at, name in enumerate(names)]
        is_text = (
            "typeof({}) = 'text'"
            if self.is_sqlite
            else "pg_typeof({}) NOT IN ('numeric', 'real', 'double precision')"
        )
        types = (f"CASE WHEN {is_text.format(name)} THEN 't' ELSE 'n' END" for name in names)
        columns.append(f"{_concatenated(list(types))} AS types")
        if not self.column:
            return f"SELECT {', '.join(columns)} FROM {self.rows}"
        column = f"granular_rows.{quoted(self.column)}"
        start = _literal(self.since["value"]) if self.since else "NULL"
        columns += [
            f"{'quote' if self.is_sqlite else 'quote_nullable'}({column}) AS mark",
            f"CASE WHEN {column} = {start} THEN 1 ELSE 0 END AS is_first",
            f"CASE WHEN {column} = MAX({column}) OVER () THEN 1 ELSE 0 END AS is_last",
        ]
        where = f"WHERE {column} >= {start} OR {column} IS NULL" if self.since else ""
        return f"SELECT {', '.join(columns)} FROM {self.rows} {where} ORDER BY {column}"

    def _ask(self, statement: str) -> pa.Table:
        self.cursor.execute(statement)
        return self.cursor.fetch_arrow_table()

    def _watermark_column(self, wanted: str | None) -> str | None:
        if wanted is None or wanted in self.names:
            return wanted
        raise UsageError(f"The watermark `{wanted}` is no column. {suggestion(wanted, self.names)}")

    def _note_types(self, types: pl.Series) -> None:
        for row in types.unique():
            self.numeric = [was and now == "n" for was, now in zip(self.numeric, row, strict=True)]

    def _rows_below(self, since: Watermark) -> int:
        """More than last time means rows that were committed late, which no pass would reach."""
        below = f"{quoted(since['column'])} < {_literal(since['value'])}"
        count = self._ask(f"SELECT COUNT(*) FROM {self.rows} WHERE {below}")[0][0].as_py()
        if count > since["below"]:
            raise Unreadable(
                f"{count - since['below']:,} row(s) have appeared below the last watermark, "
                f"{since['column']} = {since['value']}, and would be missed. Load all rows anew "
                "with `ingest.mode = snapshot`, and choose a column that only grows."
            )
        return count

    def _refuse_unmarked(self, marks: pl.Series) -> None:
        if (marks == "NULL").any():
            raise Unreadable(
                f"Some rows have no {self.column}, so a later load would miss them. Fill it, or "
                "choose another watermark."
            )


def _concatenated(parts: list[str]) -> str:
    """As a balanced tree, since SQLite limits the depth of an expression."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return f"({_concatenated(parts[:half])} || {_concatenated(parts[half:])})"


def _literal(text: str) -> str:
    """The database quoted this value itself, but it has lain in the warehouse since."""
    literals = r"-?\d+(\.\d+)?(e[-+]?\d+)?|X?'([^']|'')*'"
    if not re.fullmatch(literals, text) and not re.fullmatch(r"E'([^'\\]|''|\\\\)*'", text):
        raise Unreadable("Its recorded watermark is damaged. Load it anew as a snapshot.")
    return text


def _hashes(rows: pl.DataFrame) -> list[bytes]:
    texts = ("\0".join(row).encode() for row in rows.iter_rows())
    return [hashlib.blake2b(text, digest_size=_MARK_BYTES).digest() for text in texts]


def _unseen(rows: pl.DataFrame, at_start: pl.Series, seen: Counter[bytes]) -> pl.Series:
    """Each row that was seen is left out once, so a further equal row still counts."""
    old = []
    for at, mark in zip(at_start.arg_true(), _hashes(rows.filter(at_start)), strict=True):
        if seen[mark]:
            seen[mark] -= 1
            old.append(at)
    return ~pl.int_range(rows.height, eager=True).is_in(old)
