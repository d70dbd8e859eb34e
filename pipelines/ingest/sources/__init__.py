"""Find the inputs of a load: files, folders, globs, objects in a store and databases."""

import glob
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

from pipelines.ingest.sources.files import ENDINGS, open_file
from pipelines.ingest.sources.source import Earlier, Source, Unreadable
from pipelines.ingest.sources.unpacking import Scratch
from pipelines.platform import storage
from pipelines.platform.databases import DELTA
from pipelines.platform.errors import UsageError, suggestion
from pipelines.platform.progress import log
from pipelines.settings.formats import FormatSettings, Query

__all__ = ["ENDINGS", "Input", "find_inputs", "find_table", "refuse_addresses"]

_SQL = "sql:"
_DELTA_LOG = "_delta_log"


class Input(ABC):
    """Something to load, which has not been read yet."""

    def __init__(self, name: str, settings: FormatSettings) -> None:
        self.name = name.encode(errors="backslashreplace").decode()
        self.short_name = self.name.rpartition("/")[2]
        self._location, self._settings = name, settings

    def open(self, after: Earlier | None = None) -> Source:
        scratch = Scratch()
        try:
            source = self._open(scratch, after)
        except BaseException:
            scratch.clear()
            raise
        source.scratch = scratch
        return source

    def has_changed(self) -> bool:
        """Since it was opened. What was copied on opening cannot have."""
        return False

    @abstractmethod
    def _open(self, scratch: Scratch, after: Earlier | None) -> Source: ...


class _File(Input):
    def has_changed(self) -> bool:
        return self._stamp() != self._stamp_at_opening

    def _open(self, scratch: Scratch, after: Earlier | None) -> Source:
        self._stamp_at_opening = self._stamp()
        return open_file(Path(self._location), self._settings, scratch)

    def _stamp(self) -> tuple[int, int]:
        status = Path(self._location).stat()
        return status.st_size, status.st_mtime_ns


class _Object(Input):
    def _open(self, scratch: Scratch, after: Earlier | None) -> Source:
        storage.fetch(self._location, copy := scratch.new_file())
        return open_file(copy, self._settings, scratch)


class _Query(Input):
    def _open(self, scratch: Scratch, after: Earlier | None) -> Source:
        from pipelines.ingest.sources.database import Database

        name = self._location.removeprefix(_SQL)
        return Database(name, self._settings.sql[name], after, scratch)


class _DeltaTable(Input):
    def _open(self, scratch: Scratch, after: Earlier | None) -> Source:
        from pipelines.ingest.sources.database import Database

        return Database(None, Query(url=DELTA + self._location), None, scratch)


def find_inputs(paths: Sequence[str], settings: FormatSettings) -> list[Input]:
    """In the order given. The files of a folder or a glob come in the order of their names."""
    refuse_addresses(paths)
    inputs: list[Input] = []
    for text in paths:
        if text.startswith(_SQL):
            _refuse_unknown_query(text.removeprefix(_SQL), settings)
            inputs.append(_Query(text, settings))
        elif storage.is_remote(text):
            inputs += _objects(text, settings)
        else:
            for path in _files(text):
                inputs.append((_DeltaTable if path.is_dir() else _File)(str(path), settings))
    return list({each.name: each for each in inputs}.values())


def find_table(location: str, settings: FormatSettings) -> Input:
    """A small table that a setting names."""
    inputs = find_inputs([location], settings)
    if len(inputs) != 1:
        raise Unreadable(f"{location} is not one file.")
    return inputs[0]


def refuse_addresses(paths: Sequence[str]) -> None:
    """Without repeating them, since they may hold a password."""
    for text in paths:
        if storage.is_remote(text):
            storage.absolute(text)
        elif "://" in text or "password=" in text.lower():
            raise UsageError(
                "An input is a path, an s3://, az:// or gs:// address, or sql:NAME. For a "
                "database, set `ingest.sql.NAME.url` and `ingest.sql.NAME.table`, and load "
                "sql:NAME."
            )


def _refuse_unknown_query(name: str, settings: FormatSettings) -> None:
    if name not in settings.sql:
        known = suggestion(name, settings.sql) if settings.sql else "Set its `url` and `table`."
        raise UsageError(f"The settings have no `ingest.sql.{name}`. {known}")


def _objects(text: str, settings: FormatSettings) -> list[Input]:
    in_folder = text.rstrip("/") + "/"
    if not (found := [each.location for each in storage.find_objects(text)]):
        if storage.files_under(in_folder + _DELTA_LOG):
            return [_DeltaTable(storage.absolute(text), settings)]
        raise UsageError(f"There is no object, folder or match for {text}. Check the address.")
    taken = (name for name in found if not name.startswith(in_folder) or _is_taken(name))
    return [_Object(name, settings) for name in taken]


def _files(text: str) -> list[Path]:
    """And Delta tables, whose folders also hold files that no longer count."""
    path = Path(text).expanduser()
    matches = [text] if os.path.lexists(path) else glob.glob(str(path), recursive=True)  # noqa: PTH207
    if not matches:
        raise UsageError(f"There is no file, folder or match for {text}. Check the path.")
    files = []
    for match in sorted(Path(match).expanduser().absolute() for match in matches):
        if not match.is_dir() and not match.is_file():
            raise UsageError(f"{match} is not a regular file. Save its content to one first.")
        is_folder = match.is_dir() and not (match / _DELTA_LOG).is_dir()
        files += _files_in(match) if is_folder else [match]
    return files


def _files_in(folder: Path) -> list[Path]:
    files = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "_", "~$")):  # The last is Excel's lock on an open workbook.
            continue
        if (path / _DELTA_LOG).is_dir():
            log.warning("Passed over %s, which is a Delta table. To load it, name it.", path)
        elif path.is_dir():
            files += _files_in(path)
        elif _is_taken(str(path)):
            files.append(path)
    return files


def _is_taken(name: str) -> bool:
    if not (taken := name.lower().endswith(ENDINGS)):
        log.warning("Passed over %s for its ending. To load it, name it or use a glob.", name)
    return taken
