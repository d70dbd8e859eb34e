"""What a fault of storage means: whether it may pass, and what cures it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pipelines.platform.errors import GranularError, PassingFault, UsageError, redacted
from pipelines.platform.storage.limits import TIMEOUT_VARIABLE, request_seconds
from pipelines.platform.storage.locations import Address, is_remote


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns), re.IGNORECASE)


_FROM_STORE = _any_of(r"object.?store", r"(S3|Azure|GCS) error")
_FROM_STORAGE = _any_of(_FROM_STORE.pattern, r"os error \d+")
_DAMAGED = _any_of("parquet: File out of specification", "must end with PAR1")
_FULL = _any_of("No space left", "quota exceeded", "File too large")
_NO_BUCKET = _any_of("No_?Such_?Bucket", "ContainerNotFound", "FilesystemNotFound")
_DENIED = _any_of(
    *("Permission denied", "Read-only file system", "Access_?Denied", "403 Forbidden"),
    *("401 Unauthorized", "InvalidAccessKeyId", "SignatureDoesNotMatch", "(Expired|Invalid)Token"),
    *("lacked the necessary privileges", "lacked valid authentication", "token request.*: 400 Bad"),
)
# deltalake calls it renaming, and makes a hard link.
_NO_HARD_LINKS = _any_of("Unable to rename file.*(not permitted|not supported|not implemented)")
_SILENT = _any_of("timed out", "TimedOut")
_WRONG_REGION = _any_of("redirect without LOCATION", "AuthorizationHeaderMalformed")
_ODD_NAME = _any_of("empty path segment", "illegal character sequence")
_LASTING = _any_of(
    *("400 Bad Request(?!.*RequestTimeout)", "405 Method Not", "501 Not Implemented"),
    *("invalid peer certificate", "Operation not (permitted|supported)", "File name too long"),
    *("Too many levels of symbolic", "Invalid Access Key", "Unable to decode service account"),
    "GCP credential error",
)


class FileMissing(GranularError):
    """Upkeep may have deleted it since its table was opened."""


@contextmanager
def storage_faults(location: str) -> Iterator[None]:
    """Explain the faults of the operating system, obstore, Polars and deltalake."""
    try:
        yield
    except Exception as error:
        if (fault := storage_fault(error, location)) is None:
            raise
        raise fault from None


@contextmanager
def store_faults(location: str) -> Iterator[None]:
    """Like `storage_faults`, for work that also uses local files, whose faults pass through."""
    try:
        yield
    except Exception as error:
        if not _FROM_STORE.search(str(error)) or isinstance(error, FileNotFoundError):
            raise
        raise storage_fault(error, location) or error from None


def storage_fault(error: Exception, location: str) -> GranularError | None:
    """None if the error is not about storage. The libraries tell faults apart only in words."""
    if isinstance(error, GranularError):
        return None
    whole = " ".join(re.sub(r"\x1b\[[\d;]*m|↳", "", str(error)).split())
    text = _fit_to_show(whole)
    if _DAMAGED.search(whole):
        return GranularError(f"A file in {location} is damaged ({text}). Restore it from a backup.")
    is_of_obstore = "obstore" in type(error).__module__
    if not (isinstance(error, OSError) or is_of_obstore or _FROM_STORAGE.search(whole)):
        return None
    if _FULL.search(whole):
        return GranularError(
            f"The disk is full at {location} ({text}). What was committed is intact. Free some "
            "space and run again."
        )
    if _NO_HARD_LINKS.search(whole):
        return UsageError(
            f"The file system at {location} has no hard links ({text}). A commit needs one, so "
            "that it never overwrites another. Keep the warehouse on a local disk or NFS, or name "
            "the object store itself instead of a mount of it."
        )
    if _NO_BUCKET.search(whole):
        return UsageError(f"The bucket of {location} does not exist. Create it, or mend the name.")
    if _WRONG_REGION.search(whole):
        return UsageError(f"The bucket of {location} is in another region. Set AWS_REGION to it.")
    if _DENIED.search(whole):
        cure = "Grant it"
        if is_remote(location):
            cure = f"Check the {Address.of(location).cloud.value} variables, on the workers too"
        return UsageError(f"Access to {location} is denied ({text}). {cure}.")
    if _ODD_NAME.search(whole):
        return UsageError(f"An object in {location} has an unusable name ({text}). Rename it.")
    if isinstance(
        error, FileNotFoundError | NotADirectoryError | IsADirectoryError | FileExistsError
    ):
        kind = FileMissing if isinstance(error, FileNotFoundError) else GranularError
        return kind(f"Cannot use {location} ({text}). Check the path.")
    if _LASTING.search(whole):
        return UsageError(f"Cannot use {location} ({text}). Check how that storage is set up.")
    if is_remote(location) and _SILENT.search(whole):
        return PassingFault(
            f"Storage failed at {location}: it gave no answer in {request_seconds():g} seconds "
            f"({text}). Run again once it answers, or raise {TIMEOUT_VARIABLE} on a slow line."
        )
    return PassingFault(f"Storage failed at {location} ({text}). Run again once it answers.")


def _fit_to_show(text: str) -> str:
    """A store's answer may quote the whole request, and its token with it, even in hexadecimal."""
    text = re.split(" Debug source:|; note: if you are using", text)[0]
    text = re.sub(r"(<\?xml.*?)?<Error\b.*?<Code>(\w+)</Code>.*", r"\2", text)
    return redacted(text)[:600]
