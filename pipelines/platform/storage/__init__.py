"""Files in a folder or in an object store, and what their faults mean.

A location is an absolute path, or an address on S3, Azure or Google Cloud Storage.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from types import ModuleType

from pipelines.platform.errors import GranularError, UsageError
from pipelines.platform.storage import folders, objects
from pipelines.platform.storage.access import delta_options, polars_options
from pipelines.platform.storage.faults import (
    FileMissing,
    storage_fault,
    storage_faults,
    store_faults,
)
from pipelines.platform.storage.folders import sync
from pipelines.platform.storage.locations import (
    Address,
    StoredFile,
    absolute,
    decoded,
    delta_url,
    is_remote,
    location_of,
)

__all__ = [
    "FileMissing",
    "StoredFile",
    "absolute",
    "decoded",
    "delta_options",
    "delta_url",
    "is_remote",
    "location_of",
    "polars_options",
    "storage_fault",
    "storage_faults",
    "store_faults",
    "sync",
]

_WILDCARD = re.compile(r"[*?\[]")


def find_objects(pattern: str) -> list[StoredFile]:
    """The object at an address, all under it if it is a folder, or all that its glob matches.

    They come in the order of their names. Below a folder or a wildcard, names that start with `.`
    or `_` are passed over, and so are Delta tables.
    """
    address = Address.of(pattern := absolute(pattern))
    with storage_faults(pattern):
        found = objects.file_at(pattern)
    if found and found.size:
        return [found]
    steps = address.key.split("/") if address.key else []
    fixed = next((at for at, step in enumerate(steps) if _WILDCARD.search(step)), len(steps))
    folder = "/".join([address.root, *steps[:fixed]])
    matches = [
        file
        for file in visible_files(folder)
        if _matches(file.location[len(folder) + 1 :].split("/"), steps[fixed:])
    ]
    # An empty object may only mark the folder of its name.
    return matches or ([found] if found else [])


def fetch(location: str, target: Path) -> None:
    """Copy an object to a local file, which never holds a mix of two versions."""
    with storage_faults(location):
        objects.fetch(location, target)


def files_under(folder: str) -> list[StoredFile]:
    """All files at any depth, by name. A folder that is not there has none."""
    with storage_faults(folder):
        return sorted(_kind(folder).files_under(folder), key=lambda file: file.location)


def visible_files(folder: str) -> list[StoredFile]:
    """Those of `files_under` that are neither hidden nor part of a Delta table."""
    files = files_under(folder)
    logs = (file.location.partition("/_delta_log/") for file in files)
    tables = tuple({f"{table}/" for table, found, _ in logs if found})
    return [
        file
        for file in files
        if not re.search("/[._]", file.location[len(folder) :])
        and not file.location.startswith(tables)
    ]


def require_folder(folder: str) -> None:
    with storage_faults(folder):
        if not _kind(folder).is_folder(folder):
            raise UsageError(f"There is no folder {folder}. Create it, or mend the name.")


def require_safe_commits(folder: str) -> None:
    """Of a store. A disk that cannot commit safely fails at its first commit."""
    if is_remote(folder):
        with storage_faults(folder):
            objects.require_conditional_puts(folder)


def exists(location: str) -> bool:
    with storage_faults(location):
        return _kind(location).file_at(location) is not None


def read_bytes(location: str) -> bytes | None:
    """None where there is no such file. A Delta log is read where deltalake keeps it."""
    if "/_delta_log/" in location:
        location = decoded(location)
    with suppress(FileMissing), storage_faults(location):
        return _kind(location).read_bytes(location)
    return None


def write_bytes(location: str, content: bytes | memoryview) -> None:
    """The file appears whole or not at all, and outlasts a power cut once this returns."""
    with storage_faults(location):
        _kind(location).write_bytes(location, content)


def remove_file(location: str) -> None:
    """One that is gone already is no fault."""
    with suppress(FileMissing), storage_faults(location):
        _kind(location).remove_file(location)


def remove_folder(folder: str) -> None:
    """As far as storage allows. It is for files that nothing lists, so what stays does no harm."""
    with suppress(GranularError), storage_faults(folder):
        _kind(folder).remove_folder(folder)


def _kind(location: str) -> ModuleType:
    return objects if is_remote(location) else folders


def _matches(names: Sequence[str], steps: Sequence[str]) -> bool:
    """Whether a glob matches a path, or a folder above it."""
    if not steps or not names:
        return not steps
    if steps[0] == "**":
        return _matches(names, steps[1:]) or _matches(names[1:], steps)
    same = names[0] == steps[0] or fnmatchcase(names[0], steps[0])
    return same and _matches(names[1:], steps[1:])
