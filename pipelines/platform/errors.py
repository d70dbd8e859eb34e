"""Faults that are shown as a message and an exit status, never as a traceback.

Each message names the cause and the cure.
"""

import re

from granular.core.spelling import suggestion as suggestion

_SECRETS: set[str] = set()
# A user and password, which the container of an abfss:// address is not, or a signature.
_IN_ADDRESS = re.compile(
    r"(?<=://)(?![\w-]+@\w+\.(dfs|blob)\.core\.)[^/\s@]+(?=@)|(?<=[?&]sig=)[^&\s]+"
)


class GranularError(Exception):
    exit_status = 1


class UsageError(GranularError):
    """A wrong call or wrong settings."""

    exit_status = 2


class DataRefused(GranularError):
    """The data cannot be trusted or is not there. Nothing was changed."""

    exit_status = 3


class GateFailed(DataRefused):
    """A run was computed, and held back. The last good run stays current."""


class PassingFault(GranularError):
    """Storage or the cluster failed in a way that a retry may cure."""


def keep_secret(*secrets: str | None) -> None:
    """From now on, `redacted` hides these in this process."""
    _SECRETS.update(filter(None, secrets))


def redacted(text: str) -> str:
    """Without credentials, which a server's answer or a library's message may quote."""
    for secret in list(_SECRETS):
        if secret in text:
            text = re.sub(rf"(?<![\w/-]){re.escape(secret)}(?![\w-])", "***", text)
    return _IN_ADDRESS.sub("***", text)
