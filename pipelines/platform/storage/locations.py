"""How a place is written: an absolute path, or the address of an object in a store.

What follows the bucket in an address is the object's name letter for letter, as in the clouds' own
tools. Only a file:// URI is decoded, and the place of a Delta table, as deltalake does.
"""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Self
from urllib.parse import quote, unquote, urlparse

from pipelines.platform.errors import UsageError, redacted


class Cloud(Enum):
    """Each with the start of its environment variables."""

    AMAZON = "AWS_"
    AZURE = "AZURE_"
    GOOGLE = "GOOGLE_"


SCHEMES = {
    "s3": Cloud.AMAZON,
    "az": Cloud.AZURE,
    "abfs": Cloud.AZURE,
    "abfss": Cloud.AZURE,
    "gs": Cloud.GOOGLE,
}

_AZURE_ROOT = re.compile(r"\w+://[\w-]+@(?P<account>[a-z0-9]+)\.(dfs|blob)\.core\.windows\.net")
_EMPTY_STEP = re.compile(r"/\.{0,2}/|[\x00-\x1f\x7f]")
# deltalake decodes the path of a table twice, and in a folder takes a backslash for a slash.
_ESCAPE = re.compile(r"%[0-9A-Fa-f]{2}")
_UNFIT_IN_FOLDER = re.compile(rf"{_ESCAPE.pattern}|[\\\x00-\x1f\x7f\ud800-\udfff]")


@dataclass(frozen=True, order=True)
class StoredFile:
    location: str
    size: int
    modified: float
    """In seconds since 1970."""


@dataclass(frozen=True)
class Address:
    root: str
    """The bucket or container, such as `s3://reserving`."""
    key: str

    @classmethod
    def of(cls, location: str) -> Self:
        scheme, _, rest = location.partition("://")
        bucket, _, key = rest.partition("/")
        return cls(f"{scheme}://{bucket}", key.rstrip("/"))

    @property
    def cloud(self) -> Cloud:
        return SCHEMES[self.root.partition("://")[0]]

    @property
    def account(self) -> str | None:
        """Azure's storage account, if the address names it."""
        return found["account"] if (found := _AZURE_ROOT.fullmatch(self.root)) else None


def is_remote(location: str) -> bool:
    scheme, found, _ = location.partition("://")
    return bool(found) and scheme in SCHEMES


def absolute(location: str) -> str:
    """A path or an address, spelt so that it means the same to every process."""
    if is_remote(location):
        return _checked(location)
    if location.startswith("file://"):
        location = unquote(urlparse(location).path)
    elif "://" in location:
        raise UsageError(
            "Name a folder, or an address that starts with s3://, az://, abfss:// or gs://, not "
            f"{redacted(location)}."
        )
    return str(Path(location).expanduser().resolve())


def decoded(location: str) -> str:
    """An address with its escapes read as in a URL. A path stays as it is."""
    with suppress(UnicodeDecodeError):
        if is_remote(location) and not _ESCAPE.search(name := unquote(location, errors="strict")):
            return name
    return location


def delta_url(location: str) -> str:
    """The place of a Delta table's log as deltalake takes it. `location_of` gives it back."""
    location = decoded(location)
    is_posix_path = os.name == "posix" and not is_remote(location)
    if unfit := (_UNFIT_IN_FOLDER if is_posix_path else _ESCAPE).search(location):
        meant = unquote(unfit[0])
        raise UsageError(
            f"Delta tables cannot lie at {location!r}, because deltalake misreads the "
            f"{unfit[0]!r} in it. Rename the folder"
            + (f", or write {meant!r} itself if that is meant." if meant != unfit[0] else ".")
        )
    if not is_remote(location):
        return Path(location).absolute().as_uri()
    address = Address.of(location)
    return f"{address.root}/{quote(address.key)}"


def location_of(url: str) -> str:
    return absolute(unquote(url) if is_remote(url) else url)


def _checked(location: str) -> str:
    """Without its last slash. A refusal does not repeat what may be a secret."""
    address, (scheme, _, rest) = Address.of(location), location.partition("://")
    names_account = address.cloud is Cloud.AZURE and address.account
    if re.search(r"[?&]sig=", rest) or (re.match(r"[^/]*[:@]", rest) and not names_account):
        form = f"{scheme}://bucket/folder"
        if address.cloud is Cloud.AZURE:
            form = "az://container/folder or abfss://container@account.dfs.core.windows.net/folder"
        raise UsageError(
            f"Write the address as {form}, with no other host and no credentials. Give those in "
            f"the {address.cloud.value} variables."
        )
    if not names_account and not re.match(r"[\w.-]+(/|$)", rest):
        raise UsageError(f"{location} names no bucket. Write {scheme}://bucket/folder.")
    if address.key and _EMPTY_STEP.search(f"/{address.key}/"):
        raise UsageError(f"{location!r} holds //, /./, /../ or a control character. Leave it out.")
    return location.rstrip("/")
