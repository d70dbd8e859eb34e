"""The warehouse: Delta tables in a folder or an object store, each laid out by its contract.

Any process may write Parquet files into a table. They count only once a commit lists them.
docs/reference/storage.md describes the format, and how it may change.
"""

import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Self
from uuid import uuid4

import polars as pl
from deltalake import DeltaTable, Field, Schema
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError
from deltalake.schema import PrimitiveType
from deltalake.transaction import (
    AddAction,
    CommitProperties,
    PostCommitHookProperties,
    RemoveAction,
    Transaction,
)

from granular.core.contracts import contract
from pipelines.platform import storage
from pipelines.platform.errors import (
    DataRefused,
    GranularError,
    PassingFault,
    UsageError,
    redacted,
)
from pipelines.warehouse.parts import MERGED, Part, columns_of, files_of, name_of, owner_of

FORMAT_VERSION = 2
FORMAT_FILE = "_granular.json"

LOG = "_delta_log"
LAST_CHECKPOINT = f"{LOG}/_last_checkpoint"
LISTS = {"deliveries": "batch", "runs": "run_id", "held_runs": "run_id"}
"""The tables whose row completes a load or a run, and the column that names it."""

_COMMIT_ATTEMPTS = 30
_GIVEN_UP = "granular.given_up:"
# Trimming the log means listing it, which is left to upkeep.
_AFTER_COMMIT = PostCommitHookProperties(cleanup_expired_logs=False)
# Spark writes times in nanoseconds, without a zone.
_AS_OTHERS_WRITE = pl.ScanCastOptions(datetime_cast=["nanosecond-downcast", "convert-timezone"])


@dataclass(frozen=True)
class Warehouse:
    uri: str
    """An absolute path or an address, so that workers find the same place."""

    @classmethod
    def at(cls, location: str) -> Self:
        warehouse = cls(storage.absolute(location))
        if not storage.is_remote(warehouse.uri) and Path(warehouse.uri).is_file():
            raise UsageError(
                f"The warehouse {warehouse.uri} is a file. Name a folder with --warehouse."
            )
        storage.delta_url(warehouse.uri)  # Refuses an unfit name before anything is written.
        if (found := warehouse.format_version()) is not None and found > FORMAT_VERSION:
            raise UsageError(
                f"The warehouse {warehouse.uri} has format {found}, and this release reads up to "
                f"format {FORMAT_VERSION}. Upgrade granular-reserving."
            )
        return warehouse

    def locate(self, *names: str) -> str:
        """The location of a table or a file in it."""
        return "/".join([self.uri, *names])

    def format_version(self) -> int | None:
        """None before anything was committed."""
        return self._stamp()[0]

    def identity(self, create: bool = False) -> str | None:
        """A random name, by which processes can tell that they see the same warehouse."""
        if create and self.format_version() is None:
            storage.require_safe_commits(self.uri)
            self.stamp()
        return self._stamp()[1]

    def stamp(self) -> None:
        """From now on, a release that knows only earlier formats refuses the warehouse."""
        stamp = {"format_version": FORMAT_VERSION, "identity": self._stamp()[1] or uuid4().hex}
        storage.write_bytes(self.locate(FORMAT_FILE), json.dumps(stamp).encode())

    def table(self, name: str) -> DeltaTable | None:
        """The table's latest version, or None before anything was committed to it."""
        if not storage.is_remote(self.uri) and not Path(self.locate(name)).exists():
            return None
        with self._faults(name):
            try:
                table = self._open(name)
            except TableNotFoundError:
                return None
            _refuse_hidden_changes(table, self.locate(name))
        return table

    def write_part(
        self,
        table: str,
        rows: pl.DataFrame,
        partition: Mapping[str, str],
        *,
        merged: bool = False,
        keys: tuple[int, int] | None = None,
        encode: Callable[[pl.DataFrame, io.BytesIO], object] = pl.DataFrame.write_parquet,
    ) -> Part:
        """Write rows that already have the table's types. `partition` never holds users' text."""
        path = f"{uuid4().hex}.parquet"
        if merged or table in LISTS:
            path = f"{MERGED if merged else rows[LISTS[table]][-1]}.{path}"
        else:
            path = "/".join([*(f"{column}={value}" for column, value in partition.items()), path])
        content = io.BytesIO()
        encode(rows.drop(partition, strict=False), content)
        written = content.getbuffer()
        storage.write_bytes(self.locate(table, path), written)
        return Part(table, path, len(written), rows.height, partition, keys, self.uri)

    def create(self, name: str, texts: Mapping[str, str] | None = None) -> DeltaTable:
        """The table, made empty if it is not there yet, with every column of its contract.

        `texts` gives further columns of text that it must have, each with its comment.
        """
        layout = contract(name)
        fields = Schema.from_arrow(layout.schema.to_frame().to_arrow().schema).fields
        for column, comment in (texts or {}).items():
            fields.append(Field(column, PrimitiveType("string"), metadata={"comment": comment}))
        for _ in range(_COMMIT_ATTEMPTS):
            table = self.table(name) or self._first_version(name, Schema(fields))
            known = {column.name for column in table.schema().fields}
            if not (added := [column for column in fields if column.name not in known]):
                return table
            # Another engine would drop a column that the log does not name.
            with self._faults(name), suppress(CommitFailedError):
                table.alter.add_columns(added)
                self._sync_version(name, table.version())
        raise self._busy(name)

    def _first_version(self, name: str, schema: Schema) -> DeltaTable:
        layout = contract(name)
        self.identity(create=True)
        with self._faults(name):
            try:
                table = DeltaTable.create(
                    storage.delta_url(self.locate(name)),
                    schema,
                    "ignore",
                    partition_by=layout.partition_by or None,
                    storage_options=storage.delta_options(self.uri),
                )
            except DeltaError:
                if (made := self.table(name)) is None:
                    raise
                table = made
            self._sync(name, f"{LOG}/{0:020}.json", LOG, ".", "..")
        return table

    def commit(
        self, name: str, parts: Sequence[Part], texts: Mapping[str, str] | None = None
    ) -> None:
        """Add files to a table, all of them or none."""
        for _ in range(_COMMIT_ATTEMPTS):
            table = self.create(name, texts)
            if not parts or self.commit_next(table, *parts):
                return
        raise self._busy(name)

    def commit_next(self, table: DeltaTable, *parts: Part, instead_of: Sequence[Part] = ()) -> bool:
        """Add files as the very next version of `table`. False if another process came first."""
        name, table = parts[0].table, self._signed_anew(table)
        for owner in (owner_of(part.path) for part in parts if name in LISTS):
            with self._faults(name):
                is_given_up = table.transaction_version(_GIVEN_UP + owner) is not None
            if is_given_up:
                raise PassingFault(
                    "This load or run outlasted `upkeep.grace_days`, so upkeep gave it up and "
                    "deleted its files. Nothing of it counts. Run it again."
                )
        return self.replace(table, instead_of, parts, changes_rows=True)

    def replace(
        self, table: DeltaTable, old: Sequence[Part], new: Sequence[Part], changes_rows: bool
    ) -> bool:
        """Like `commit_next`. The old files stay in storage, for those who still read them."""
        removals = (part.removal(changes_rows) for part in old)
        return self._write_next(table, [*removals, *(part.addition(changes_rows) for part in new)])

    def give_up(self, table: DeltaTable, owners: Iterable[str]) -> bool:
        """Like `commit_next`. These loads or runs can then never complete in this table."""
        return self._write_next(table, [], [Transaction(_GIVEN_UP + name, 1) for name in owners])

    def checkpoint(self, table: DeltaTable) -> None:
        """Sum up the log, and delete the entries before a checkpoint that are over 30 days old."""
        name, table = name_of(table), self._signed_anew(table)
        with self._faults(name):
            table.create_checkpoint()
            self._sync_version(name, table.version())
            table.cleanup_metadata()

    def discard(self, partition: Mapping[str, str], *tables: str) -> None:
        """Delete a partition that no commit lists."""
        folders = [f"{column}={value}" for column, value in partition.items()]
        for table in tables if folders else ():
            storage.remove_folder(self.locate(table, *folders))

    def delete(self, parts: Iterable[Part]) -> None:
        """Files that were written, and will not be committed."""
        for part in parts:
            storage.remove_file(self.locate(part.table, part.path))

    def read(self, name: str, **partition: str) -> pl.DataFrame:
        """A table's committed rows, or those of one partition."""
        return self.rows_of(name, self.files(name, **partition))

    def files(self, name: str, **partition: str) -> list[Part]:
        parts = [] if (table := self.table(name)) is None else files_of(table)
        return [part for part in parts if partition.items() <= part.partition.items()]

    def rows_of(self, name: str, parts: Sequence[Part]) -> pl.DataFrame:
        """In the contract's columns. One that is newer than a file is null in its rows."""
        schema = contract(name).schema
        frames = [schema.to_frame()]
        with self._faults(name):
            for partition, alike in groupby(parts, lambda part: part.partition):
                rows = self.scan(list(alike), schema)
                values = {column: pl.lit(value) for column, value in partition.items()}
                frames.append(rows.with_columns(**values).collect())
        return pl.concat(frames)

    def all_rows(self, table: DeltaTable) -> pl.DataFrame:
        """Of a table without partitions, with the columns of later releases too."""
        with self._faults(name_of(table)):
            return self.scan(files_of(table), columns_of(table)).collect()

    def scan(self, parts: Sequence[Part], schema: pl.Schema) -> pl.LazyFrame:
        """These columns of some files. A column that a file lacks is null."""
        if not parts:
            return pl.LazyFrame(schema=schema)
        scans = [
            pl.scan_parquet(
                ["/".join([root, part.table, part.path]) for part in there],
                schema=schema,
                glob=False,
                hive_partitioning=False,
                missing_columns="insert",
                extra_columns="ignore",
                cast_options=_AS_OTHERS_WRITE,
                **storage.polars_options(root),
            )
            for root, there in groupby(parts, lambda part: part.root or self.uri)
        ]
        return pl.concat(scans)

    def _open(self, name: str, version: int | None = None) -> DeltaTable:
        url = storage.delta_url(self.locate(name))
        return DeltaTable(url, version, storage_options=storage.delta_options(self.uri))

    def _signed_anew(self, table: DeltaTable) -> DeltaTable:
        """The same version. An open table keeps its keys, and a long load may outlast them."""
        if table._storage_options == storage.delta_options(self.uri):
            return table
        with self._faults(name_of(table)):
            return self._open(name_of(table), table.version())

    def _stamp(self) -> tuple[int | None, str | None]:
        if (content := storage.read_bytes(self.locate(FORMAT_FILE))) is None:
            return None, None
        try:
            stamp = json.loads(content)
            return int(stamp["format_version"]), stamp.get("identity")
        except (ValueError, KeyError, TypeError):
            raise GranularError(
                f"{self.locate(FORMAT_FILE)} is damaged. Restore it from a backup."
            ) from None

    def _busy(self, name: str) -> PassingFault:
        return PassingFault(f"Other processes kept writing to {self.locate(name)}. Run again.")

    def _write_next(
        self,
        table: DeltaTable,
        actions: list[AddAction | RemoveAction],
        marks: list[Transaction] | None = None,
    ) -> bool:
        """deltalake's own retry would write a commit again whose answer was only lost."""
        table = self._signed_anew(table)
        name, version, token = name_of(table), table.version() + 1, uuid4().hex
        how = CommitProperties({"granular": token}, max_commit_retries=0, app_transactions=marks)
        columns = table.metadata().partition_columns
        with self._faults(name):
            try:
                table.create_write_transaction(
                    actions,
                    "append",
                    table.schema(),
                    columns,
                    commit_properties=how,
                    post_commithook_properties=_AFTER_COMMIT,
                )
            except (DeltaError, OSError) as error:
                # A commit can land and still fail: its answer is lost, or its checkpoint fails.
                entry = storage.read_bytes(self.locate(name, LOG, f"{version:020}.json"))
                is_conflict = isinstance(error, CommitFailedError)
                if entry is None and (not is_conflict or storage.storage_fault(error, self.uri)):
                    raise
                if token.encode() not in (entry or b""):
                    return False
            self._sync_version(name, version)
        return True

    def _sync_version(self, name: str, version: int) -> None:
        stem = f"{LOG}/{version:020}"
        self._sync(name, f"{stem}.json", f"{stem}.checkpoint.parquet", LAST_CHECKPOINT, LOG)

    def _sync(self, name: str, *paths: str) -> None:
        """deltalake leaves a local commit in the page cache, where a later one may pass it."""
        for path in () if storage.is_remote(self.uri) else paths:
            with suppress(FileNotFoundError):
                storage.sync(Path(self.locate(name, path)))

    @contextmanager
    def _faults(self, name: str) -> Iterator[None]:
        try:
            with storage.storage_faults(self.locate(name)):
                yield
        except DeltaError as error:
            raise GranularError(
                f"The table {self.locate(name)} cannot be used ({redacted(str(error))}). If its "
                "log is damaged, restore it from a backup."
            ) from None


def _refuse_hidden_changes(table: DeltaTable, location: str) -> None:
    """With these features of Delta, a file no longer says by itself what its rows are."""
    protocol = table.protocol()
    is_mapped = table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none"
    if is_mapped or "deletionVectors" in (protocol.reader_features or ()):
        raise DataRefused(
            f"Another engine has turned on column mapping or deletion vectors in {location}, and "
            "may have changed rows with them. Restore the table from a backup, or drop the feature."
        )
