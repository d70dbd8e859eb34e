"""The statements that read one table or query.

No watermark is ever written into a statement, so its type and the session's formats do not matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from pipelines.ingest.sources.database.dialects import Dialect
from pipelines.ingest.sources.database.texts import as_text, fingerprints
from pipelines.ingest.sources.header_row import column_names
from pipelines.ingest.sources.source import Unreadable
from pipelines.platform.databases import Session
from pipelines.platform.errors import UsageError, suggestion
from pipelines.settings.formats import ChangedRows, Query


@dataclass(frozen=True)
class SourceSettings:
    """What tells rows apart, once the connection is closed."""

    name: str
    """Such as `ingest.sql.payments`."""
    changed_rows: ChangedRows


@dataclass(frozen=True)
class Batch:
    values: pl.DataFrame
    """As text, which is empty for a null."""
    numeric: list[bool]
    """For each column, whether all its values here are numbers."""


class Extract:
    def __init__(self, session: Session, query: Query, setting: str) -> None:
        self.dialect, self.source = (
            Dialect.of(query.url),
            SourceSettings(setting, query.changed_rows),
        )
        self._session = session
        for statement in self.dialect.setup:
            session.execute(statement)
        table = ".".join(map(self.dialect.quoted, (query.table or "delta").split(".")))
        self._query = (query.query or f"SELECT * FROM {table}").strip().rstrip(";")
        self._rows = f"({self._query}\n) granular_rows"
        empty = session.select(f"SELECT * FROM {self._rows} WHERE 1 = 0")
        list(empty.batches)
        self.names, self._type_codes = empty.names, empty.type_codes
        self.header = column_names(self.names)
        self.mark_at = None if query.watermark is None else self._place_of(query.watermark)

    def batches(self, start: int = 0) -> Iterator[Batch]:
        """In the order of the watermark, from the value with this place in the `census` on."""
        statement = f"SELECT {self._selection(range(len(self.names)))} FROM {self._rows}"
        if self.mark_at is not None:
            if start and self.dialect.nth_row:
                first = f"SELECT {self._mark} {self._by_mark} {self.dialect.nth_row.format(start)}"
                statement += f" WHERE {self._mark} >= ({first})"
            statement += f" ORDER BY {self._mark}"
        for columns in self._session.select(statement).batches:
            texts, numeric = zip(*map(as_text, columns), strict=True)
            values = pl.DataFrame(dict(zip(self.header, texts, strict=False)))
            yield Batch(values, self._numbers_in(texts[-1]) if self.dialect.is_text else [*numeric])

    def census(self) -> pl.DataFrame:
        """The fingerprint of each value of the watermark, in order, and how many rows have it."""
        assert self.mark_at is not None
        statement = f"SELECT COUNT(*) AS n, {self._selection([self.mark_at])} {self._by_mark}"
        found = [pl.DataFrame(schema={"mark": pl.Int64, "rows": pl.Int64})]
        for counts, values, *types in self._session.select(statement).batches:
            text, is_number = as_text(values)
            if types:
                (is_number,) = self._numbers_in(as_text(types[0])[0])
            marks = fingerprints(text, is_number and self.dialect.is_typed)
            found.append(pl.DataFrame({"mark": marks, "rows": as_text(counts)[0].cast(pl.Int64)}))
        return pl.concat(found)

    def count(self, condition: str) -> int:
        """Of the rows whose watermark meets a condition such as `IS NULL`."""
        statement = f"SELECT COUNT(*) AS n FROM {self._rows} WHERE {self._mark} {condition}"
        [(counts,)] = self._session.select(statement).batches
        return int(as_text(counts)[0].item())

    def refuse_unmarked(self) -> None:
        """A row without a watermark may be a draft, or an old row. Only the user knows."""
        if self.mark_at is not None and (rows := self.count("IS NULL")):
            name = self.names[self.mark_at]
            raise Unreadable(
                f"{rows:,} row(s) have no {name}. Fill it, or give `{self.source.name}.query` that "
                f"leaves them for later (WHERE {name} IS NOT NULL) or gives them a fixed value."
            )

    def _place_of(self, wanted: str) -> int:
        if wanted in self.names:
            return self.names.index(wanted)
        raise UsageError(f"The watermark `{wanted}` is no column. {suggestion(wanted, self.names)}")

    @property
    def _mark(self) -> str:
        assert self.mark_at is not None
        return self._column(self.mark_at)

    @property
    def _by_mark(self) -> str:
        mark = self._mark
        return f"FROM {self._rows} WHERE {mark} IS NOT NULL GROUP BY {mark} ORDER BY {mark}"

    def _column(self, at: int) -> str:
        return f"granular_rows.{self.dialect.quoted(self.names[at])}"

    def _selection(self, places: range | list[int]) -> str:
        """Where the database writes text, a last column has a letter for the type of each value."""
        values = [f"{self._value(at)} AS granular_{at}" for at in places]
        if is_text := self.dialect.is_text:
            tests = (is_text.format(self._column(at)) for at in places)
            letters = [f"CASE WHEN {test} THEN 't' ELSE 'n' END" for test in tests]
            values.append(f"{_concatenated(letters)} AS granular_types")
        return ", ".join(values)

    def _value(self, at: int) -> str:
        column = self._column(at)
        if not self.dialect.is_text:
            form = self.dialect.texts.get(self._type_codes[at]) if self.dialect.texts else None
            return form.format(column) if form else column
        # Never null: the driver of SQLite would take a column of nulls for one of numbers.
        text = f"COALESCE(CAST({column} AS TEXT), '')"
        if at == self.mark_at and not self.dialect.is_typed:  # A uuid, which is no UTF-8.
            return f"CASE WHEN typeof({column}) = 'blob' THEN hex({column}) ELSE {text} END"
        return text

    @staticmethod
    def _numbers_in(types: pl.Series) -> list[bool]:
        return ["t" not in letters for letters in zip(*types.unique(), strict=True)]


def _concatenated(parts: list[str]) -> str:
    """As a balanced tree, since SQLite limits the depth of an expression."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return f"({_concatenated(parts[:half])} || {_concatenated(parts[half:])})"
