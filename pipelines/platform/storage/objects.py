"""Files in an object store. `folders` has the same functions for a disk."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO
from uuid import uuid4

from pipelines.platform.errors import PassingFault, UsageError
from pipelines.platform.storage.access import store_at
from pipelines.platform.storage.locations import Address, Cloud, StoredFile

if TYPE_CHECKING:
    from obstore import ObjectMeta

PIECE = 8 << 20
"""Large files move in pieces of this many bytes, so that each request can have a time limit."""

_FETCH_ATTEMPTS = 3


def file_at(location: str) -> StoredFile | None:
    address = Address.of(location)
    with suppress(FileNotFoundError):
        return _stored(address, store_at(address).head(address.key)) if address.key else None
    return None


def files_under(folder: str) -> list[StoredFile]:
    """Without the empty objects by which consoles and other libraries mark a folder."""
    files = _listed(folder)
    above = {file.location.rpartition("/")[0] for file in files} | {folder.rstrip("/")}
    return [f for f in files if f.size or (f.location not in above and file_at(f.location))]


def is_folder(folder: str) -> bool:
    """An empty folder does not exist here, so it is enough that it can be listed."""
    address = Address.of(folder)
    next(store_at(address).list(address.key, chunk_size=1), None)
    return True


def read_bytes(location: str) -> bytes:
    address = Address.of(location)
    return bytes(store_at(address).get(address.key).bytes())


def write_bytes(location: str, content: bytes | memoryview) -> None:
    address = Address.of(location)
    store_at(address).put(address.key, bytes(content), chunk_size=PIECE, max_concurrency=4)


def remove_file(location: str) -> None:
    address = Address.of(location)
    store_at(address).delete(address.key)


def remove_folder(folder: str) -> None:
    address = Address.of(folder)
    keys = [Address.of(file.location).key for file in _listed(folder)]
    if keys:
        with suppress(FileNotFoundError):
            store_at(address).delete(keys)
    if address.cloud is Cloud.AZURE:  # With a hierarchical namespace, the folder itself is left.
        remove_file(folder)


def fetch(location: str, target: Path) -> None:
    """Copy one version of an object, starting again if it is overwritten meanwhile."""
    for _ in range(_FETCH_ATTEMPTS):
        with target.open("wb") as file:
            if _copied(Address.of(location), file):
                return
    raise PassingFault(f"{location} changed while it was read. Load it once whole.")


def require_conditional_puts(folder: str) -> None:
    """A store that ignores the condition would let one commit silently replace another."""
    from obstore.exceptions import AlreadyExistsError

    address = Address.of(probe := f"{folder}/.{uuid4().hex}.tmp")
    write_bytes(probe, b"1")
    try:
        store_at(address).put(address.key, b"2", mode="create")
    except AlreadyExistsError:
        return
    finally:
        with suppress(Exception):  # An account that only loads and values need not delete.
            remove_file(probe)
    raise UsageError(
        f"The store of {folder} ignores conditional puts (If-None-Match), so one commit could "
        "overwrite another. Upgrade the store, or keep the warehouse elsewhere."
    )


def _copied(address: Address, file: BinaryIO) -> bool:
    """The tag is also compared here, since not every store honours the condition."""
    from obstore.exceptions import BaseError, PreconditionError

    first = store_at(address).head(address.key)
    size, tag = first["size"], first["e_tag"]
    for start in range(0, size, PIECE):
        span, store = (start, min(start + PIECE, size)), store_at(address)
        try:
            piece = store.get(address.key, options={"range": span, "if_match": tag})
            if _version(piece.meta) != _version(first):
                return False
            file.write(piece.bytes())
        except PreconditionError:
            return False
        except BaseError as error:
            is_cut = "range" in str(error).lower() and store.head(address.key)["size"] < size
            if not is_cut:
                raise
            return False
    return True


def _version(found: ObjectMeta) -> tuple[object, ...]:
    return found["e_tag"] or found["last_modified"], found["size"]


def _listed(folder: str) -> list[StoredFile]:
    address = Address.of(folder)
    return [_stored(address, found) for found in store_at(address).list(address.key).collect()]


def _stored(address: Address, found: ObjectMeta) -> StoredFile:
    # The landing folder's memory holds times that were rounded in this way.
    nanoseconds = round(1000 * found["last_modified"].timestamp()) * 10**6
    return StoredFile(f"{address.root}/{found['path']}", found["size"], nanoseconds / 1e9)
