"""The Parquet files of a table: what their paths tell, and how a Delta log lists them."""

import json
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

import polars as pl
from deltalake import DeltaTable
from deltalake.transaction import AddAction, RemoveAction

from pipelines.platform import storage

MERGED = "merged"
"""Stands for the load or run in the name of a file that holds the rows of several."""
OWN_FILE = re.compile(r"(\w+=[\w-]+/|[\w-]+\.)[0-9a-f]{32}\.parquet")
"""The path of a file that no other engine has rewritten."""


@dataclass(frozen=True)
class Part:
    """A Parquet file of a table, which counts once a commit lists it."""

    table: str
    path: str
    size: int
    rows: int
    partition: Mapping[str, str] = field(default_factory=dict)
    keys: tuple[int, int] | None = None
    """The least and greatest `claim_key` in it, where they are known."""
    root: str | None = field(default=None, compare=False)
    """The warehouse that it was written to, which for a dry run is not the one that reads it."""

    @property
    def is_own(self) -> bool:
        return OWN_FILE.fullmatch(self.path) is not None

    def addition(self, changes_rows: bool = True) -> AddAction:
        stats: dict[str, Any] = {"numRecords": self.rows}
        if self.keys:
            stats["minValues"], stats["maxValues"] = ({"claim_key": key} for key in self.keys)
        partition = dict(self.partition)
        return AddAction(self.path, self.size, partition, _now(), changes_rows, json.dumps(stats))

    def removal(self, changes_rows: bool = True) -> RemoveAction:
        return RemoveAction(self.path, changes_rows, _now(), self.size, dict(self.partition))


def name_of(table: DeltaTable) -> str:
    return table.table_uri.rstrip("/").rsplit("/", 1)[-1]


def owner_of(path: str) -> str:
    """The batch or run that wrote a file, which only its path tells before it is committed."""
    folder, _, file = path.rpartition("/")
    return folder.partition("=")[2] or file.partition(".")[0]


def files_of(table: DeltaTable) -> list[Part]:
    """The files of this version of a table."""
    name, columns = name_of(table), table.metadata().partition_columns
    actions = pl.DataFrame(table.get_add_actions(flatten=True)).sort("path")
    return [
        Part(
            name,
            unquote(row["path"]),
            row["size_bytes"],
            _rows_in(table, row),
            {column: str(row[f"partition.{column}"]) for column in columns},
            None
            if row.get("min.claim_key") is None
            else (row["min.claim_key"], row["max.claim_key"]),
        )
        for row in actions.iter_rows(named=True)
    ]


def _rows_in(table: DeltaTable, action: Mapping[str, Any]) -> int:
    """Delta lets a writer leave out its statistics."""
    if (rows := action["num_records"]) is None:
        location = f"{storage.location_of(table.table_uri)}/{unquote(action['path'])}"
        with storage.storage_faults(location):
            file = pl.scan_parquet(location, glob=False, **storage.polars_options(location))
            rows = file.select(pl.len()).collect().item()
    return rows


def columns_of(table: DeltaTable) -> pl.Schema:
    """Those that its files hold, which the columns of its partitions are not."""
    columns = pl.Schema(table.schema().to_arrow())
    partition = table.metadata().partition_columns
    return pl.Schema({name: kind for name, kind in columns.items() if name not in partition})


def _now() -> int:
    return int(time.time() * 1000)
