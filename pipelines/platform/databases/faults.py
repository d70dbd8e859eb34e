"""Which faults of a database a retry may cure.

A message quotes the user's own names and values, so its words prove nothing. The SQLSTATE decides,
or else the error's number or class.
"""

import re

from pipelines.platform import passwords
from pipelines.platform.databases.urls import kind_of

_LOCKED = ("55P03", "HYT00", "HYT01")
_PASSING_STATES = (
    *("08", "40", "53", "58"),  # The connection, a conflict, the server's resources, its system.
    *("57014", "57P01", "57P02", "57P03", "57P05", "25P03", "70100"),  # The server ended it.
    *("55006", "72000", *_LOCKED),
)
_READ_ONLY = "25006"

_MYSQL_LOCKED = 1205
_MYSQL_PASSING = (
    *(2002, 2003, 2006, 2013, 2055),  # The connection.
    *(1040, 1053, 1203, 1213, 1226, 1412, 1927, 3024, 4031),  # A busy or stopping server.
)
"""Those that come with no SQLSTATE, or with a general one."""

# SQLite's and DuckDB's drivers give a lock no code, and libpq gives none before it is connected.
# There the libraries' own fixed phrases decide.
_FILE_LOCKED = re.compile(
    r"(\w+: )?(\[SQLite\] )?(Failed to \w+ query: )?database (table |schema )?is locked"
    r"|\w+: IO Error: Could not set lock on file"
)
_LIBPQ_REFUSAL = re.compile(
    r"\[libpq\] Failed to connect: (invalid|missing|extra|unexpected|end of string|forbidden) "
    r"|no password supplied|authentication failed|no pg_hba\.conf entry|pg_hba\.conf rejects"
    r"|FATAL: +((database|role) .* (does not exist|is not permitted)|permission denied)"
)


class DatabaseFault(Exception):
    """Its text has one line, and no password."""

    def __init__(self, cause: str, *, is_passing: bool, setting: str | None = None) -> None:
        super().__init__(cause)
        self.is_passing = is_passing
        self.advice = f" To wait longer, raise `{setting}`." if setting else ""


def fault_of(error: BaseException, url: str, wait_setting: str, writes: bool) -> DatabaseFault:
    own = getattr(error, "orig", None) or error  # SQLAlchemy wraps the driver's error.
    # A driver repeats the whole statement, which is mostly ours.
    text = re.split(r"\n(?:Query was|query):", str(own))[0]
    cause = " ".join(passwords.scrubbed(text, url).split())[:600] or type(own).__name__
    state, number = _sqlstate(own), own.args[0] if own.args else None
    if state in _LOCKED or number == _MYSQL_LOCKED or _FILE_LOCKED.match(text):
        return DatabaseFault(cause, is_passing=True, setting=wait_setting)
    kind = kind_of(url)
    is_lost = getattr(error, "connection_invalidated", False)
    if is_lost or (kind == "mysql" and number in _MYSQL_PASSING):
        is_passing = True
    elif state:
        # After a failover, the address may lead to a standby for a while.
        is_passing = state.startswith(_PASSING_STATES) or (writes and state == _READ_ONLY)
    elif kind in ("sqlite", "duckdb") or (kind == "mysql" and isinstance(number, int)):
        is_passing = False
    else:
        is_passing = _is_of_the_connection(own) and not _LIBPQ_REFUSAL.search(text)
    return DatabaseFault(cause, is_passing=is_passing)


def _sqlstate(error: BaseException) -> str | None:
    """Each driver keeps it in a place of its own."""
    first = error.args[0] if error.args else None
    places = [getattr(error, name, None) for name in ("sqlstate", "pgcode")]
    places.append(first.get("C") if isinstance(first, dict) else first)
    states = (place for place in places if isinstance(place, str) and place != "HY000")
    return next((state for state in states if re.fullmatch(r"[0-9A-Z]{5}", state)), None)


def _is_of_the_connection(error: BaseException) -> bool:
    if (status := getattr(error, "status_code", None)) is not None:
        return status.name in ("IO", "TIMEOUT", "CANCELLED")
    classes = {kind.__name__ for kind in type(error).__mro__}
    return bool(classes & {"OperationalError", "InterfaceError", "ConnectionError", "TimeoutError"})
