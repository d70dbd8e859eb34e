"""The warehouse: Delta tables in a folder or on S3, each laid out by its contract.

Any process may write Parquet files into a table. They count only once a commit lists them.
"""

from __future__ import annotations

import io
import json
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse
from uuid import uuid4

import polars as pl
from deltalake import DeltaTable, Schema
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError
from deltalake.transaction import AddAction, CommitProperties

from pipelines import storage
from pipelines.contracts import contract
from pipelines.errors import GranularError, PassingFault, UsageError, redacted

FORMAT_VERSION = 1
FORMAT_FILE = "_granular.json"

_COMMIT_ATTEMPTS = 5


@dataclass(frozen=True)
class Part:
    """A Parquet file that has been written, and waits for a commit."""

    table: str
    path: str
    size: int
    rows: int
    partition: Mapping[str, str] = field(default_factory=dict)

    def action(self) -> AddAction:
        stats = json.dumps({"numRecords": self.rows})
        now = int(time.time() * 1000)
        return AddAction(self.path, self.size, dict(self.partition), now, True, stats)


@dataclass(frozen=True)
class Warehouse:
    uri: str
    """An absolute path or an s3:// URI, so that workers find the same place."""

    @classmethod
    def at(cls, location: str) -> Warehouse:
        warehouse = cls(absolute(location))
        if not storage.is_s3(warehouse.uri) and Path(warehouse.uri).is_file():
            raise UsageError(
                f"The warehouse {warehouse.uri} is a file. Name a folder with --warehouse."
            )
        if (found := warehouse.format_version()) is not None and found > FORMAT_VERSION:
            raise UsageError(
                f"The warehouse {warehouse.uri} has format {found}, and this release reads up to "
                f"format {FORMAT_VERSION}. Upgrade granular-reserving."
            )
        return warehouse

    def locate(self, *names: str) -> str:
        """A place that Polars can read, in a folder or on S3."""
        return "/".join([self.uri, *names])

    def format_version(self) -> int | None:
        """None before anything was committed."""
        return self._stamp()[0]

    def identity(self, create: bool = False) -> str | None:
        """A random name, by which processes can tell that they see the same warehouse."""
        if create and self.format_version() is None:
            stamp = {"format_version": FORMAT_VERSION, "identity": uuid4().hex}
            storage.write_bytes(self.locate(FORMAT_FILE), json.dumps(stamp).encode())
        return self._stamp()[1]

    def table(self, name: str) -> DeltaTable | None:
        """The table's latest version, or None before anything was committed to it."""
        if not storage.is_s3(self.uri) and not Path(self.locate(name)).exists():
            return None
        with self._faults(name):
            try:
                options = storage.delta_options(self.uri)
                return DeltaTable(self.locate(name), storage_options=options)
            except TableNotFoundError:
                return None

    def write_part(
        self, table: str, rows: pl.DataFrame, partition: Mapping[str, str], **parquet: Any
    ) -> Part:
        """Write rows that already have the table's types. `partition` never holds users' text."""
        folders = [f"{column}={value}" for column, value in partition.items()]
        path = "/".join([*folders, f"{uuid4().hex}.parquet"])
        content = io.BytesIO()
        rows.drop(partition, strict=False).write_parquet(content, **parquet)
        written = content.getbuffer()
        storage.write_bytes(self.locate(table, path), written)
        return Part(table, path, len(written), rows.height, partition)

    def create(self, name: str) -> DeltaTable:
        """The table, made empty from its contract if it is not there yet."""
        if (table := self.table(name)) is not None:
            return table
        self.identity(create=True)
        layout = contract(name)
        with self._faults(name):
            try:
                table = DeltaTable.create(
                    self.locate(name),
                    Schema.from_arrow(layout.schema.to_frame().to_arrow().schema),
                    "ignore",
                    partition_by=layout.partition_by or None,
                    storage_options=storage.delta_options(self.uri),
                )
            except DeltaError:
                if (table := self.table(name)) is None:
                    raise
            self._sync_log(name, since=0)
        return table

    def commit(self, name: str, parts: Sequence[Part]) -> None:
        """Add files to a table, all of them or none."""
        for _ in range(_COMMIT_ATTEMPTS):
            table = self.create(name)
            if not parts or self._append(name, table, parts, None):
                return
        raise PassingFault(f"Other processes kept writing to {self.locate(name)}. Run again.")

    def commit_next(self, table: DeltaTable, part: Part) -> bool:
        """Add a file as the very next version of `table`. False if another process came first."""
        return self._append(part.table, table, [part], CommitProperties(max_commit_retries=0))

    def discard(self, partition: Mapping[str, str], *tables: str) -> None:
        """Delete a partition that no commit lists."""
        folders = [f"{column}={value}" for column, value in partition.items()]
        for table in tables if folders else ():
            storage.remove_folder(self.locate(table, *folders))

    def read(self, name: str, **partition: str) -> pl.DataFrame:
        """A table's committed rows, or those of one partition."""
        schema = contract(name).schema
        table = self.table(name)
        frames = [schema.to_frame()]
        with self._faults(name):
            for file in [] if table is None else files_of(table):
                if all(file.partition[column] == value for column, value in partition.items()):
                    rows = pl.read_parquet(self.locate(name, file.path), glob=False)
                    values = {column: pl.lit(value) for column, value in file.partition.items()}
                    frames.append(rows.with_columns(**values))
        return pl.concat(frames, how="diagonal_relaxed").cast(schema)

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

    def _append(
        self, name: str, table: DeltaTable, parts: Sequence[Part], how: CommitProperties | None
    ) -> bool:
        before = table.version()
        with self._faults(name):
            try:
                table.create_write_transaction(
                    [part.action() for part in parts],
                    "append",
                    table.schema(),
                    contract(name).partition_by,
                    commit_properties=how,
                )
            except (DeltaError, OSError) as error:
                # A commit can land and still fail: its answer is lost, or its checkpoint fails.
                if parts[0].path not in {file.path for file in files_of(self.create(name))}:
                    if isinstance(error, CommitFailedError) and not storage.storage_fault(
                        error, self.uri
                    ):
                        return False
                    raise
            self._sync_log(name, since=before + 1)
        return True

    def _sync_log(self, name: str, since: int) -> None:
        """deltalake leaves a local commit in the page cache, where a later one may pass it."""
        if storage.is_s3(self.uri):
            return
        log = Path(self.locate(name, "_delta_log"))
        for version in count(since):
            if not (entry := log / f"{version:020}.json").exists():
                break
            storage.sync(entry)
        for folder in (log, log.parent, log.parent.parent) if since == 0 else (log,):
            storage.sync(folder)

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


def absolute(location: str) -> str:
    """A folder or an s3:// URI, spelt so that it means the same to every process."""
    if storage.is_s3(location):
        return storage.checked_s3(location)
    if location.startswith("file://"):
        location = unquote(urlparse(location).path)
    elif "://" in location:
        raise UsageError(f"Name a folder, or a file:// or s3:// URI, not {redacted(location)}.")
    return str(Path(location).expanduser().resolve())


def files_of(table: DeltaTable) -> list[Part]:
    """The files of this version of a table."""
    name = table.table_uri.rstrip("/").rsplit("/", 1)[-1]
    columns = table.metadata().partition_columns
    actions = pl.DataFrame(table.get_add_actions(flatten=True)).sort("path")
    return [
        Part(
            name,
            row["path"],
            row["size_bytes"],
            row["num_records"],
            {column: str(row[f"partition.{column}"]) for column in columns},
        )
        for row in actions.iter_rows(named=True)
    ]
