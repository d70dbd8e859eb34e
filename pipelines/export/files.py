"""Write a run's tables to one file, in the format that its name ends with."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import polars as pl

from pipelines.export.csv_text import write_csv
from pipelines.export.tables import table_names
from pipelines.export.workbook import write_workbook
from pipelines.platform import storage
from pipelines.platform.errors import UsageError
from pipelines.warehouse.publishing import PublishedRun

DEFAULT_TABLE = "reserves"


class FileFormat(StrEnum):
    WORKBOOK = ".xlsx"
    CSV = ".csv"
    PARQUET = ".parquet"
    CSV_ZIP = ".csv.zip"
    PARQUET_ZIP = ".parquet.zip"


@dataclass(frozen=True)
class Target:
    location: str
    format: FileFormat

    @classmethod
    def at(cls, out: str) -> "Target":
        if "://" in out and not out.startswith("file://") and not storage.is_remote(out):
            raise UsageError(
                "--out takes a file. For a database, set `export.sql_url`, with --sql."
            )
        location = storage.absolute(out)
        if not storage.is_remote(location) and Path(location).is_dir():
            raise UsageError(f"{out} is a folder. Name a file, such as {location}/reserves.xlsx.")
        for ending in FileFormat:
            if out.lower().endswith(ending):
                return cls(location, ending)
        raise UsageError(
            f"Cannot tell the format of {out}. End it with one of {', '.join(FileFormat)}."
        )


def export_file(run: PublishedRun, target: Target, wanted: Sequence[str] = ()) -> list[str]:
    """The file appears whole or not at all. Returns lines that say what it holds."""
    names, content, notes = table_names(run, wanted), io.BytesIO(), list[str]()
    with storage.storage_faults(target.location):
        if target.format is FileFormat.WORKBOOK:
            notes = write_workbook(run, names, content)
            held = "a workbook"
        elif target.format in (FileFormat.CSV_ZIP, FileFormat.PARQUET_ZIP):
            _write_zip(run, names, FileFormat(target.format.removesuffix(".zip")), content)
            held = f"{len(names)} table(s)"
        else:
            every = f"A name that ends with {target.format}.zip or .xlsx takes several tables."
            if wanted and len(names) > 1:
                raise UsageError(f"A {target.format} file holds one table. {every}")
            name = names[0] if wanted else DEFAULT_TABLE
            _writer(target.format)(rows := run.table(name), content)
            held = f"{rows.height:,} row(s) of `{name}`"
            notes = [] if wanted else [f"--table picks another table. {every}"]
    storage.write_bytes(target.location, content.getbuffer())
    return [f"Wrote {held} of run {run.run_id} to {target.location}", *notes]


def _writer(ending: FileFormat) -> Callable[[pl.DataFrame, IO[bytes]], object]:
    return write_csv if ending is FileFormat.CSV else pl.DataFrame.write_parquet


def _write_zip(
    run: PublishedRun, names: Sequence[str], ending: FileFormat, file: IO[bytes]
) -> None:
    with ZipFile(file, "w", ZIP_DEFLATED if ending is FileFormat.CSV else ZIP_STORED) as archive:
        for name in names:
            _writer(ending)(run.table(name), member := io.BytesIO())
            archive.writestr(f"{name}{ending}", member.getbuffer())
