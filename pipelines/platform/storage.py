"""Files in a folder or on S3, and what their faults mean.

A location is an absolute path or an `s3://bucket/key`. Each process takes the endpoint, region and
credentials from its own AWS_ variables, so they travel in no task and lie in no table.
"""

import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse
from uuid import uuid4

from pipelines.platform.errors import GranularError, PassingFault, UsageError, redacted

S3 = "s3://"

_WILDCARD = re.compile(r"[*?\[]")
_FULL = re.compile(r"No space left|quota exceeded|File too large", re.IGNORECASE)
_DENIED = re.compile(
    r"Permission denied|Read-only file system|Access_?Denied|403 Forbidden|InvalidAccessKeyId"
    r"|SignatureDoesNotMatch|ExpiredToken",
    re.IGNORECASE,
)
_NO_BUCKET = re.compile(r"No_?Such_?Bucket", re.IGNORECASE)
_FROM_STORAGE = re.compile(r"object.?store|S3 error|os error \d+", re.IGNORECASE)
_DAMAGED = re.compile(r"parquet: File out of specification|must end with PAR1", re.IGNORECASE)


class FileMissing(GranularError):
    """Upkeep may have deleted it since its table was opened."""


@dataclass(frozen=True, order=True)
class StoredFile:
    location: str
    size: int
    modified: float
    """In seconds since 1970."""


def is_s3(location: str) -> bool:
    return location.startswith(S3)


def absolute(location: str) -> str:
    """A folder or an s3:// URI, spelt so that it means the same to every process."""
    if is_s3(location):
        return checked_s3(location)
    if location.startswith("file://"):
        location = unquote(urlparse(location).path)
    elif "://" in location:
        raise UsageError(f"Name a folder, or a file:// or s3:// URI, not {redacted(location)}.")
    return str(Path(location).expanduser().resolve())


def checked_s3(uri: str) -> str:
    """The URI without its last slash."""
    if re.match(r"s3://[^/]*[:@]", uri):
        raise UsageError(
            "An s3:// address takes a bucket and a key, and no host or credentials. Give those "
            "in AWS_ENDPOINT_URL, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    if not re.match(r"s3://[\w.-]+(/|$)", uri):
        raise UsageError(f"{uri} names no bucket. Write s3://bucket/folder.")
    return uri.rstrip("/")


def find_objects(pattern: str) -> list[StoredFile]:
    """The object at an s3:// URI, all under it if it is a folder, or all that its glob matches.

    They come in the order of their names. Below a folder or a wildcard, names that start with `.`
    or `_` are passed over, and so are Delta tables.
    """
    pattern = checked_s3(pattern)
    with storage_faults(pattern):
        found = _s3().get_file_info(pattern.removeprefix(S3))
    if found.is_file:
        return [_stored(found)]
    steps = pattern.removeprefix(S3).split("/")
    fixed = next((at for at, step in enumerate(steps) if _WILDCARD.search(step)), len(steps))
    folder = S3 + "/".join(steps[:fixed])
    return [
        file
        for file in visible_files(folder)
        if _matches(file.location[len(folder) + 1 :].split("/"), steps[fixed:])
    ]


def fetch(uri: str, target: Path) -> None:
    """Copy an object to a local file."""
    with storage_faults(uri):
        # A plain stream: PyArrow would otherwise unpack a name that ends in .gz.
        source = _s3().open_input_file(uri.removeprefix(S3))
        with source, target.open("wb") as file:
            shutil.copyfileobj(source, file, 32 << 20)
            if file.tell() != source.size():
                raise PassingFault(f"{uri} changed while it was read. Load it once whole.")


def files_under(folder: str) -> list[StoredFile]:
    """All files at any depth, by name. A folder that is not there has none."""
    with storage_faults(folder):
        if is_s3(folder):
            from pyarrow.fs import FileSelector

            selector = FileSelector(folder.removeprefix(S3), allow_not_found=True, recursive=True)
            return sorted(_stored(each) for each in _s3().get_file_info(selector) if each.is_file)
        return sorted(_local_files(str(Path(folder))), key=lambda file: file.location)


def _local_files(folder: str) -> Iterator[StoredFile]:
    """Several times as fast as pathlib, which counts in a warehouse of some years."""
    entries = []
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        entries = list(os.scandir(folder))
    for entry in entries:
        with suppress(FileNotFoundError):  # Renamed by its writer since it was listed.
            if entry.is_dir(follow_symlinks=False):
                yield from _local_files(entry.path)
            elif entry.is_file():
                status = entry.stat()
                yield StoredFile(entry.path, status.st_size, status.st_mtime)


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
    """On S3 an empty folder does not exist, so its bucket will do."""
    with storage_faults(folder):
        if is_s3(folder):
            from pyarrow.fs import FileType

            found = _s3().get_file_info(folder.split("/")[2]).type != FileType.NotFound
        else:
            found = Path(folder).is_dir()
    if not found:
        raise UsageError(f"There is no folder {folder}. Create it, or mend the name.")


def exists(location: str) -> bool:
    with storage_faults(location):
        if is_s3(location):
            return _s3().get_file_info(location.removeprefix(S3)).is_file
        return Path(location).is_file()


def read_bytes(location: str) -> bytes | None:
    """None where there is no such file."""
    with storage_faults(location), suppress(FileNotFoundError):
        if not is_s3(location):
            return Path(location).read_bytes()
        with _s3().open_input_file(location.removeprefix(S3)) as file:
            return file.read()
    return None


def write_bytes(location: str, content: bytes | memoryview) -> None:
    """The file appears whole or not at all, and outlasts a power cut once this returns."""
    with storage_faults(location):
        if is_s3(location):
            with _s3().open_output_stream(location.removeprefix(S3), compression=None) as stream:
                stream.write(content)
            return
        target = Path(location)
        make_folder(target.parent)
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


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync(folder.parent)


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, to the disk."""
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove_folder(folder: str) -> None:
    """As far as storage allows. It is for files that nothing lists, so what stays does no harm."""
    if not is_s3(folder):
        shutil.rmtree(folder, ignore_errors=True)
        return
    with suppress(OSError):
        _s3().delete_dir(folder.removeprefix(S3))


def remove_file(location: str) -> None:
    """One that is gone already is no fault."""
    with storage_faults(location), suppress(FileNotFoundError):
        if is_s3(location):
            _s3().delete_file(location.removeprefix(S3))
        else:
            Path(location).unlink()


def delta_options(location: str) -> dict[str, str] | None:
    """What deltalake needs besides the AWS_ variables, which it reads itself."""
    if not is_s3(location):
        return None
    options = {"AWS_REGION": _region(), "max_retries": "3", "retry_timeout": "60s"}
    if endpoint := _endpoint():
        plain = str(endpoint.startswith("http://")).lower()
        options |= {"AWS_ENDPOINT_URL": endpoint, "AWS_ALLOW_HTTP": plain}
    return options


@contextmanager
def storage_faults(location: str) -> Iterator[None]:
    """Explain the faults of the operating system, PyArrow, Polars and deltalake."""
    try:
        yield
    except Exception as error:
        if (fault := storage_fault(error, location)) is None:
            raise
        raise fault from None


def storage_fault(error: Exception, location: str) -> GranularError | None:
    """None if the error is not about storage. The libraries tell faults apart only in words."""
    text = redacted(" ".join(re.sub(r"\x1b\[[\d;]*m", "", str(error)).split()))[:600]
    if isinstance(error, GranularError):
        return None
    if _DAMAGED.search(text):
        return GranularError(f"A file in {location} is damaged ({text}). Restore it from a backup.")
    if not isinstance(error, OSError) and not _FROM_STORAGE.search(text):
        return None
    if _FULL.search(text):
        return GranularError(
            f"The disk is full at {location} ({text}). What was committed is intact. Free some "
            "space and run again."
        )
    if _NO_BUCKET.search(text):
        return UsageError(f"The bucket of {location} does not exist. Create it, or mend the name.")
    if _DENIED.search(text):
        cure = "Check the AWS_ variables, on the workers too" if is_s3(location) else "Grant it"
        return UsageError(f"Access to {location} is denied ({text}). {cure}.")
    if isinstance(
        error, FileNotFoundError | NotADirectoryError | IsADirectoryError | FileExistsError
    ):
        kind = FileMissing if isinstance(error, FileNotFoundError) else GranularError
        return kind(f"Cannot use {location} ({text}). Check the path.")
    return PassingFault(f"Storage failed at {location} ({text}). Run again once it answers.")


def _matches(names: Sequence[str], steps: Sequence[str]) -> bool:
    """Whether a glob matches a path, or a folder above it."""
    if not steps or not names:
        return not steps
    if steps[0] == "**":
        return _matches(names, steps[1:]) or _matches(names[1:], steps)
    same = names[0] == steps[0] or fnmatchcase(names[0], steps[0])
    return same and _matches(names[1:], steps[1:])


def _stored(found: Any) -> StoredFile:
    return StoredFile(S3 + found.path, found.size, found.mtime_ns / 1e9)


def _endpoint() -> str | None:
    return os.environ.get("AWS_ENDPOINT_URL") or os.environ.get("AWS_ENDPOINT")


def _region() -> str:
    return os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1"


def _s3() -> Any:
    return _s3_at(_endpoint(), _region())


@cache
def _s3_at(endpoint: str | None, region: str) -> Any:
    from pyarrow.fs import S3FileSystem

    # PyArrow's own limit for a silent server is three seconds, which a busy store can miss.
    return S3FileSystem(
        endpoint_override=endpoint, region=region, connect_timeout=10, request_timeout=60
    )
