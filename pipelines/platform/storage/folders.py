"""Files on a disk. `objects` has the same functions for an object store."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from pipelines.platform.storage.locations import StoredFile


def file_at(location: str) -> StoredFile | None:
    with suppress(FileNotFoundError):
        if (file := Path(location)).is_file():
            status = file.stat()
            return StoredFile(location, status.st_size, status.st_mtime)
    return None


def files_under(folder: str) -> Iterator[StoredFile]:
    """Several times as fast as pathlib, which counts in a warehouse of some years."""
    entries = []
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        entries = list(os.scandir(Path(folder)))
    for entry in entries:
        with suppress(FileNotFoundError):  # Renamed by its writer since it was listed.
            if entry.is_dir(follow_symlinks=False):
                yield from files_under(entry.path)
            elif entry.is_file():
                status = entry.stat()
                yield StoredFile(entry.path, status.st_size, status.st_mtime)


def is_folder(folder: str) -> bool:
    return Path(folder).is_dir()


def read_bytes(location: str) -> bytes:
    return Path(location).read_bytes()


def write_bytes(location: str, content: bytes | memoryview) -> None:
    target = Path(location)
    _make_folder(target.parent)
    draft = target.with_name(f".{uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    sync(target.parent)


def remove_file(location: str) -> None:
    Path(location).unlink()


def remove_folder(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, to the disk."""
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            # Some network mounts cannot do it for a folder, and never will.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP) or not path.is_dir():
                raise
        finally:
            os.close(descriptor)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync(folder.parent)
