"""Connections through ADBC, SQLAlchemy and deltalake. Any call here may block for ever."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeAlias
from urllib.parse import parse_qsl, quote

import pyarrow as pa

from pipelines.platform import passwords, storage
from pipelines.platform.databases.urls import ADBC, DELTA, DUCKDB, SQLITE, file_of, kind_of
from pipelines.platform.errors import UsageError

BATCH_CELLS = 500_000

Column: TypeAlias = pa.ChunkedArray | Sequence[Any]


@dataclass(frozen=True)
class Result:
    names: list[str]
    type_codes: list[Any]
    """As the driver has them."""
    batches: Iterator[Sequence[Column]]


class Connection(ABC):
    """In one transaction, which closing takes back."""

    cursor: Any = None
    """Of ADBC alone, which can also write."""

    def __init__(self) -> None:
        self.opened = ExitStack()

    @abstractmethod
    def open(self, url: str, writes: bool) -> None: ...

    @abstractmethod
    def select(self, statement: str) -> Result: ...

    def execute(self, statement: str) -> None:
        raise NotImplementedError

    def commit(self) -> None:
        raise NotImplementedError

    def cancel(self) -> None:
        """From another thread, and only where the driver allows that."""
        if self.cursor:
            self.cursor.adbc_cancel()


def connection_for(url: str) -> Connection:
    """Not yet open. Its driver is imported here, where no limit counts the time for that."""
    if url.startswith(DELTA):
        return _Delta()
    if url.startswith((ADBC, SQLITE, DUCKDB, "postgresql://", "postgres://")):
        return _Adbc(url)
    return _SqlAlchemy(url)


@contextmanager
def _needing(extra: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise UsageError(
            f"It needs a driver. Install it: pip install 'granular-reserving[{extra}]'."
        ) from None


class _Adbc(Connection):
    def __init__(self, url: str) -> None:
        super().__init__()
        is_general = url.startswith(ADBC)
        self._name = url.removeprefix(ADBC).partition(":")[0] if is_general else kind_of(url)
        self._package = f"adbc_driver_{self._name}"
        with _needing("adbc" if is_general else self._name):
            self._manager = import_module("adbc_driver_manager.dbapi")
            if not is_general or find_spec(self._package):
                self._driver = import_module(f"{self._package}.dbapi")

    def open(self, url: str, writes: bool) -> None:
        self._connection = self.opened.enter_context(self._connect(url, writes))
        self.cursor = self.opened.enter_context(self._connection.cursor())

    def _connect(self, url: str, writes: bool) -> Any:
        if url.startswith((SQLITE, DUCKDB)):
            return self._open_file(url, writes)
        uri, options = passwords.restored(url).removeprefix(ADBC), {}
        if (rest := uri.partition("://")[2]).startswith("?") and url.startswith(ADBC):
            options = dict(parse_qsl(rest[1:]))
            uri = options.pop("uri", "")
        if hasattr(self, "_driver"):
            given = {"db_kwargs": options} if options else {}
            return self._driver.connect(*[uri] * bool(uri), **given)
        # The manager finds a driver that is no Python package by its manifest.
        return self._manager.connect(self._name, db_kwargs=options | ({"uri": uri} if uri else {}))

    def _open_file(self, url: str, writes: bool) -> Any:
        path = file_of(url)
        if not (path.parent.is_dir() and not path.is_dir() if writes else path.is_file()):
            raise UsageError(f"There is no database {path}.")
        if url.startswith(SQLITE):
            return self._driver.connect(f"file:{quote(str(path))}{'' if writes else '?mode=ro'}")
        return self._manager.connect(
            import_module(self._package).driver_path(),
            entrypoint="duckdb_adbc_init",
            db_kwargs={"path": str(path), "access_mode": "READ_ONLY"},
        )

    def execute(self, statement: str) -> None:
        self.cursor.execute(statement)

    def commit(self) -> None:
        self._connection.commit()

    def select(self, statement: str) -> Result:
        self.cursor.execute(statement)
        # The public reader turns a fault in mid-result into an OSError without its SQLSTATE.
        reader = self.cursor._results.reader
        return _of_arrow(reader.schema, iter(reader.read_next_batch, None))


class _SqlAlchemy(Connection):
    def __init__(self, url: str) -> None:
        from sqlalchemy import exc, make_url

        super().__init__()
        self._scheme = url.partition(":")[0]
        if self._scheme in ("mysql", "mariadb"):
            with _needing(self._scheme):
                import_module("pymysql")
            self._scheme = "mysql+pymysql"
        try:
            make_url(f"{self._scheme}://").get_dialect().import_dbapi()
        except (exc.NoSuchModuleError, ImportError) as error:
            raise UsageError(
                f"SQLAlchemy has no driver for {self._scheme}:// ({error}). Install its package."
            ) from None
        except AttributeError:
            pass  # An older dialect, which imports its driver on connecting.

    def open(self, url: str, writes: bool) -> None:
        from sqlalchemy import NullPool, create_engine

        address = f"{self._scheme}:{passwords.restored(url).partition(':')[2]}"
        connection = create_engine(address, poolclass=NullPool).connect()
        # Without parameters, a % or a : in a query is only itself.
        self._connection = connection.execution_options(no_parameters=True)
        self.opened.callback(self._hang_up, connection.connection.dbapi_connection)

    def _hang_up(self, driver: Any) -> None:
        """A rollback would first fetch all the rest of a result. So would PyMySQL's finalisers."""
        if hasattr(result := getattr(driver, "_result", None), "unbuffered_active"):
            result.unbuffered_active = False  # type: ignore[union-attr]
        self._connection.invalidate()
        self._connection.close()

    def execute(self, statement: str) -> None:
        self._connection.exec_driver_sql(statement).close()

    def select(self, statement: str) -> Result:
        streamed = {"stream_results": True, "max_row_buffer": 10_000}
        result = self._connection.exec_driver_sql(statement, execution_options=streamed)
        names, codes, *_ = zip(*result.cursor.description, strict=True)
        parts = result.partitions(BATCH_CELLS // len(names))
        return Result(list(names), list(codes), (list(zip(*rows, strict=True)) for rows in parts))


class _Delta(Connection):
    """Through deltalake's own SQL engine, which knows what the table's log says of its files."""

    def open(self, url: str, writes: bool) -> None:
        from deltalake import DeltaTable, QueryBuilder
        from deltalake.exceptions import TableNotFoundError

        self._location = storage.absolute(url.removeprefix(DELTA).removeprefix("//"))
        if (meant := storage.decoded(self._location)) != self._location:
            raise UsageError(f"deltalake takes that for {meant}. Write it so, or move the table.")
        with storage.storage_faults(self._location):
            try:
                options = storage.delta_options(self._location)
                table = DeltaTable(storage.delta_url(self._location), storage_options=options)
            except TableNotFoundError:
                raise UsageError(f"There is no Delta table at {self._location}.") from None
            self._engine = QueryBuilder().register("delta", table)

    def select(self, statement: str) -> Result:
        with storage.storage_faults(self._location):
            reader = pa.RecordBatchReader.from_stream(self._engine.execute(statement))
        return _of_arrow(reader.schema, self._batches(reader))

    def _batches(self, reader: pa.RecordBatchReader) -> Iterator[pa.RecordBatch]:
        with storage.storage_faults(self._location):
            yield from reader


def _of_arrow(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Result:
    def joined() -> Iterator[Sequence[Column]]:
        """Some drivers give a thousand rows at a time."""
        waiting, cells = [], 0
        for batch in batches:
            waiting.append(batch)
            if (cells := cells + batch.num_rows * batch.num_columns) >= BATCH_CELLS:
                yield pa.Table.from_batches(waiting).columns
                waiting, cells = [], 0
        if cells:
            yield pa.Table.from_batches(waiting).columns

    return Result(schema.names, schema.types, joined())
