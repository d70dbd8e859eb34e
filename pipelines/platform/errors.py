"""Faults that are shown as a message and an exit status, never as a traceback.

Each message names the cause and the cure.
"""

import os
import re

from granular.core.spelling import suggestion as suggestion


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


def redacted(text: str) -> str:
    """Without credentials, which a server's answer or a library's message may quote."""
    for name in "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN":
        if secret := os.environ.get(name):
            text = re.sub(rf"(?<![\w/-]){re.escape(secret)}(?![\w-])", "***", text)
    return re.sub(r"(?<=://)[^/\s@]+@", "***@", text)
