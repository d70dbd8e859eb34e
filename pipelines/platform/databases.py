"""Reaching SQLite and PostgreSQL through ADBC, for loads and for exports."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from pipelines.platform import passwords
from pipelines.platform.errors import UsageError

SQLITE = "sqlite:///"

_PASSING = re.compile(
    r"refused|timed? ?out|timeout|starting up|shutting down|closed the connection|terminat"
    r"|too many|is locked|deadlock|unreachable|conflict with recovery",
    re.IGNORECASE,
)


def driver_for(url: str, user: str) -> Any:
    """The driver's DB-API module. `user` names what needs it, should it be missing."""
    kind = "sqlite" if url.startswith(SQLITE) else "postgresql"
    try:
        return import_module(f"adbc_driver_{kind}.dbapi")
    except ImportError:
        raise UsageError(
            f"{user} needs a driver. Install it: pip install 'granular-reserving[{kind}]'."
        ) from None


def sqlite_path(url: str) -> Path:
    return Path(url.removeprefix(SQLITE)).expanduser().absolute()


def cause_of(error: Exception, url: str) -> str:
    """A driver's message on one line, without the passwords of this masked URL."""
    return " ".join(passwords.scrubbed(str(error), url).split())


def is_passing(cause: str) -> bool:
    """Whether a retry may cure it. The drivers tell faults apart only in words."""
    return _PASSING.search(cause) is not None


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
