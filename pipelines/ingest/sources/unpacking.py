"""Unpack gzip and zip into temporary files, within the limits."""

import errno
import gzip
import lzma
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO
from uuid import uuid4

from pipelines.ingest.sources.limits import refuse_expansion
from pipelines.ingest.sources.source import Unreadable

BLOCK_BYTES = 1 << 20


class Scratch:
    """A private temporary folder, made when first needed and removed with this object."""

    _folder: Path | None = None

    def new_file(self) -> Path:
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="granular-"))
            self._remove = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        return self._folder / uuid4().hex

    def clear(self) -> None:
        if self._folder is not None:
            self._remove()
            self._folder = None


def blocks_of(file: IO[bytes] | BufferedIOBase) -> Iterator[bytes]:
    return iter(lambda: file.read(BLOCK_BYTES), b"")


def gunzip(path: Path, target: Path, packed: int) -> None:
    with refusing_bad_archive("gzip stream"), gzip.open(path) as file:
        _copy(file, target, packed)


def unzip(path: Path, target: Path, packed: int, endings: tuple[str, ...]) -> None:
    """The one data file of an archive. Its name is never used as a path."""
    with refusing_bad_archive("zip archive"), zipfile.ZipFile(path) as archive:
        files = [
            member
            for member in archive.infolist()
            if not member.is_dir()
            and not PurePosixPath(member.filename).name.startswith(".")
            and not member.filename.startswith("__MACOSX/")
        ]
        data = [
            member
            for member in files
            if member.filename.lower().endswith(endings) and "readme" not in member.filename.lower()
        ]
        if len(found := data or files) != 1:
            names = ", ".join(member.filename for member in found[:10])
            raise Unreadable(
                f"It is a zip archive of {len(found)} files ({names}), and a delivery is one. "
                "Unpack it and load the folder."
            )
        refuse_expansion(packed, found[0].file_size)
        with archive.open(found[0]) as file:
            _copy(file, target, packed)


def _copy(file: IO[bytes] | BufferedIOBase, target: Path, packed: int) -> None:
    with target.open("wb") as copy:
        for block in blocks_of(file):
            refuse_expansion(packed, copy.tell() + len(block))
            copy.write(block)


@contextmanager
def refusing_bad_archive(what: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if getattr(error, "errno", None) not in (None, errno.EINVAL):
            raise  # The disk's fault, not the file's.
        raise Unreadable(
            f"Its {what} is damaged or cut short ({error}). Have it sent again, or wait until it "
            "has been written in full."
        ) from error
    except RuntimeError as error:
        raise Unreadable(
            f"Its {what} is encrypted, or packed in an unusual way. Unpack it first."
        ) from error
