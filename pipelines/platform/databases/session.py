"""A connection whose every call ends in time.

Drivers block in their own code, where no signal reaches them, and few have a limit for a server
that falls silent. So each connection lives in a thread of its own, which can be left behind.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import TYPE_CHECKING, Any, TypeVar

from pipelines.platform.databases.faults import DatabaseFault, fault_of
from pipelines.platform.databases.urls import DELTA, kind_of
from pipelines.platform.errors import GranularError

if TYPE_CHECKING:
    from pipelines.platform.databases.drivers import Result

T = TypeVar("T")

CONNECT_SECONDS = 30
TIMEOUT_SECONDS = 600
LONGEST_SECONDS = 7 * 86_400

_LEAST_IDLE_SECONDS = 60
_GRACE_SECONDS = 1
"""For a server to report that a lock held it up, and for a connection to close."""

_LOCK_LIMITS = {
    "postgresql": "SET LOCAL lock_timeout = {milliseconds}",
    "sqlite": "PRAGMA busy_timeout = {milliseconds}",
    "mysql": "SET SESSION lock_wait_timeout = {seconds}",
}
"""Without these, a statement that was given up would stay in the server's queue for the lock."""


@dataclass(frozen=True)
class Waits:
    connect_seconds: float
    timeout_seconds: float
    """For each answer, and each further batch of rows."""
    prefix: str
    """Of the names of these two settings."""


@contextmanager
def connected(url: str, waits: Waits, *, writes: bool = False) -> Iterator[Session]:
    """One transaction, from a masked URL. All that the driver raises becomes a `DatabaseFault`."""
    session = Session(url, waits, writes)
    try:
        session.open()
        yield session
    finally:
        session.close()


class Session:
    def __init__(self, url: str, waits: Waits, writes: bool) -> None:
        from pipelines.platform.databases.drivers import connection_for

        self._url, self._waits, self._writes = url, waits, writes
        self._connection = connection_for(url)
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        # An executor's threads would keep the process from ending.
        self._thread = Thread(target=self._serve, name="database", daemon=True)
        self._thread.start()
        self._is_busy = False

    def open(self) -> None:
        # To open a Delta table is to read its log, which may be long.
        limit = "timeout_seconds" if self._url.startswith(DELTA) else "connect_seconds"
        self._call(partial(self._connection.open, self._url, self._writes), limit)
        if statement := _LOCK_LIMITS.get(kind_of(self._url)):
            seconds = self._waits.timeout_seconds
            whole = {"seconds": math.ceil(seconds), "milliseconds": math.ceil(1000 * seconds)}
            self.execute(statement.format(**whole))
        if self._writes and kind_of(self._url) == "postgresql":
            # A server that never hears that we left would keep our locks from every later export.
            idle = math.ceil(max(self._waits.timeout_seconds, _LEAST_IDLE_SECONDS))
            self.execute(f"SET LOCAL idle_in_transaction_session_timeout = '{idle}s'")

    def execute(self, statement: str) -> None:
        self._call(partial(self._connection.execute, statement))

    def select(self, statement: str) -> Result:
        """Take all its batches before the next statement."""
        result = self._call(partial(self._connection.select, statement))
        following = partial(next, result.batches, None)
        return replace(result, batches=iter(partial(self._call, following), None))

    def commit(self) -> None:
        self._call(self._connection.commit)

    @property
    def cursor(self) -> Any:
        """The methods of ADBC's cursor, each with the limit."""
        return _Cursor(self._connection.cursor, self._call)

    def close(self) -> None:
        """A call that was given up is cancelled, and the connection closed once it returns."""
        if self._is_busy:
            cancelling = Thread(target=self._cancel, daemon=True)
            cancelling.start()
            self._calls.put((cancelling.join, Future()))
        self._calls.put((self._connection.opened.close, Future()))
        self._calls.put(None)
        self._thread.join(_GRACE_SECONDS if self._is_busy else self._waits.connect_seconds)

    def _cancel(self) -> None:
        with suppress(Exception):
            self._connection.cancel()

    def _serve(self) -> None:
        for call, outcome in iter(self._calls.get, None):
            try:
                outcome.set_result(call())
            except BaseException as error:
                outcome.set_exception(error)

    def _call(self, call: Callable[[], T], limit: str = "timeout_seconds") -> T:
        outcome: Future[T] = Future()
        seconds, prefix = getattr(self._waits, limit), self._waits.prefix
        self._is_busy = True
        self._calls.put((call, outcome))
        if not wait([outcome], seconds + _GRACE_SECONDS).done:
            silence = f"nothing came for {seconds:g} seconds"
            raise DatabaseFault(silence, is_passing=True, setting=prefix + limit)
        self._is_busy = False
        if (error := outcome.exception()) is None:
            return outcome.result()
        if isinstance(error, GranularError | MemoryError):
            raise error
        # Not chained, so that no traceback carries the driver's own message along.
        raise fault_of(error, self._url, f"{prefix}timeout_seconds", self._writes)


@dataclass(frozen=True)
class _Cursor:
    _cursor: Any
    _call: Callable[[Callable[[], Any]], Any]

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._cursor, name)
        return lambda *values, **named: self._call(partial(method, *values, **named))
