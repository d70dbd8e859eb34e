"""How long a store may keep us waiting."""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from pipelines.platform.errors import PassingFault, UsageError

T = TypeVar("T")

TIMEOUT_VARIABLE = "GRANULAR_STORAGE_TIMEOUT"
"""Like credentials it belongs to a machine, so it is no setting and travels in no task."""
RETRIES = 3


def request_seconds() -> float:
    """The limit for one request, from connecting to its last byte."""
    text = os.environ.get(TIMEOUT_VARIABLE) or "60"
    try:
        if 0 < (seconds := float(text)) < math.inf:
            return seconds
    except ValueError:
        pass
    raise UsageError(f"{TIMEOUT_VARIABLE} is `{text}`. Give a number of seconds, such as 60.")


def retry_seconds() -> float:
    """No retry starts later than this, so a silent store is asked twice."""
    return 1.5 * request_seconds()


def in_time(work: Callable[[], T], what: str) -> T:
    """For a library that has no limit of its own. Work that overruns is left to itself."""
    outcome, seconds = Future[T](), request_seconds()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    (thread := threading.Thread(target=run, daemon=True)).start()
    thread.join(seconds)
    if not outcome.done():
        raise PassingFault(
            f"{what} gave no answer in {seconds:g} seconds. Check it, and run again."
        )
    return outcome.result()
