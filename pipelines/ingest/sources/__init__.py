"""Find the files of a load, and tell by its content what kind of source each one is."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from pipelines.errors import UsageError
from pipelines.ingest.sources.csv_file import CsvFile
from pipelines.ingest.sources.parquet_file import ParquetFile
from pipelines.ingest.sources.source import Source
from pipelines.progress import log

_ENDINGS = (".csv", ".gz", ".parquet", ".pq")


def find_files(paths: Sequence[str]) -> list[Path]:
    """In the order given. The files of a folder or a glob come in the order of their names."""
    files = []
    for text in paths:
        if "://" in text:
            raise UsageError(f"{text} is not a local path. Copy the file here first.")
        path = Path(text).expanduser()
        matches = [text] if os.path.lexists(path) else glob.glob(str(path), recursive=True)  # noqa: PTH207
        if not matches:
            raise UsageError(f"There is no file, folder or match for {text}. Check the path.")
        for match in sorted(Path(match).expanduser().absolute() for match in matches):
            if not match.is_dir() and not match.is_file():
                raise UsageError(f"{match} is not a regular file. Save its content to one first.")
            files += _files_in(match) if match.is_dir() else [match]
    return list(dict.fromkeys(files))


def _files_in(folder: Path) -> list[Path]:
    files = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "_")):
            continue
        if (path / "_delta_log").is_dir():
            log.warning("Passed over %s, which is a Delta table.", path)
        elif path.is_dir():
            files += _files_in(path)
        elif path.name.lower().endswith(_ENDINGS):
            files.append(path)
        else:
            log.warning("Passed over %s: its name does not end in %s.", path, ", ".join(_ENDINGS))
    return files


def open_source(path: Path) -> Source:
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PAR1":
        return ParquetFile(path)
    return CsvFile(path, gzipped=start.startswith(b"\x1f\x8b"))


class Input:
    def __init__(self, path: Path) -> None:
        self._path, self.name, self.short_name = path, str(path), path.name
        self._stamp = path.stat().st_mtime_ns

    def open(self, after: object = None) -> Source:
        return open_source(self._path)

    def has_changed(self) -> bool:
        return self._stamp != self._path.stat().st_mtime_ns


def find_inputs(paths: Sequence[str], settings: object) -> list[Input]:
    return [Input(path) for path in find_files(paths)]
