"""The warehouse: a folder of Delta tables, each laid out by its contract.

Any process may write Parquet files into a table. They count only once a commit lists them.
"""

from __future__ import annotations

import json
import shutil
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse
from uuid import uuid4

import polars as pl
from deltalake import DeltaTable, Schema
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError
from deltalake.transaction import AddAction, CommitProperties

from pipelines.contracts import contract
from pipelines.errors import PassingFault, UsageError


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
    """Absolute, so that workers find the same place."""

    @classmethod
    def at(cls, location: str) -> Warehouse:
        if location.startswith("file://"):
            location = unquote(urlparse(location).path)
        elif "://" in location:
            raise UsageError(f"The warehouse must be a folder or a file:// URI, not {location}.")
        folder = Path(location).expanduser().resolve()
        if folder.exists() and not folder.is_dir():
            raise UsageError(f"The warehouse {folder} is a file. Name a folder with --warehouse.")
        return cls(str(folder))

    def locate(self, *names: str) -> str:
        return "/".join([self.uri, *names])

    def table(self, name: str) -> DeltaTable | None:
        """The table's latest version, or None before anything was committed to it."""
        try:
            return DeltaTable(self.locate(name))
        except TableNotFoundError:
            return None

    def write_part(
        self, table: str, rows: pl.DataFrame, partition: Mapping[str, str], **parquet: Any
    ) -> Part:
        """Write rows that already have the table's types. `partition` never holds users' text."""
        folders = [f"{column}={value}" for column, value in partition.items()]
        path = "/".join([*folders, f"{uuid4().hex}.parquet"])
        target = Path(self.locate(table, path))
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            rows.drop(partition, strict=False).write_parquet(file, **parquet)
        return Part(table, path, target.stat().st_size, rows.height, partition)

    def create(self, name: str) -> DeltaTable:
        """The table, made empty from its contract if it is not there yet."""
        if (table := self.table(name)) is not None:
            return table
        layout = contract(name)
        schema = Schema.from_arrow(layout.schema.to_frame().to_arrow().schema)
        try:
            return DeltaTable.create(
                self.locate(name), schema, "ignore", partition_by=layout.partition_by or None
            )
        except DeltaError as error:
            if (table := self.table(name)) is not None:
                return table
            if not isinstance(error, CommitFailedError):
                raise
            raise PassingFault(f"Another process is creating the table {name}.") from error

    def commit(self, name: str, parts: Sequence[Part]) -> None:
        """Add files to a table, all of them or none."""
        table = self.create(name)
        if not parts:
            return
        try:
            table.create_write_transaction(
                [part.action() for part in parts],
                "append",
                table.schema(),
                contract(name).partition_by,
            )
        except CommitFailedError as error:
            raise PassingFault(f"Another process kept writing to {name}: {error}") from error

    def commit_next(self, table: DeltaTable, part: Part) -> bool:
        """Add a file as the very next version of `table`. False if another process came first."""
        try:
            table.create_write_transaction(
                [part.action()],
                "append",
                table.schema(),
                contract(part.table).partition_by,
                commit_properties=CommitProperties(max_commit_retries=0),
            )
        except CommitFailedError:
            return False
        return True

    def discard(self, partition: Mapping[str, str], *tables: str) -> None:
        """Delete a partition that no commit lists."""
        folders = [f"{column}={value}" for column, value in partition.items()]
        for table in tables if folders else ():
            shutil.rmtree(self.locate(table, *folders), ignore_errors=True)

    def read(self, name: str, **partition: str) -> pl.DataFrame:
        """A table's committed rows, or those of one partition."""
        schema = contract(name).schema
        table = self.table(name)
        frames = [schema.to_frame()]
        for file in [] if table is None else files_of(table):
            if all(file.partition[column] == value for column, value in partition.items()):
                rows = pl.read_parquet(self.locate(name, file.path), glob=False)
                values = {column: pl.lit(value) for column, value in file.partition.items()}
                frames.append(rows.with_columns(**values))
        return pl.concat(frames, how="diagonal_relaxed").cast(schema)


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
