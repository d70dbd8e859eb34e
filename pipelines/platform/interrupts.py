"""Ctrl-C and SIGTERM: both unwind the command, which stops what it started."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Terminated(KeyboardInterrupt):
    """SIGTERM arrived."""


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    def terminate(*_: Any) -> None:
        raise Terminated

    with _handling(signal.SIGTERM, terminate):
        yield


@contextmanager
def starting_children() -> Iterator[None]:
    """Put off both signals, since a start that is cut short cannot be undone.

    Threads and processes started meanwhile never hear Ctrl-C, which a terminal sends to them all.
    """
    heard: list[int] = []

    def note(number: int, _: Any) -> None:
        heard.append(number)

    try:
        with _handling(signal.SIGINT, note), _handling(signal.SIGTERM, note), _deaf():
            yield
    finally:
        if heard:
            signal.raise_signal(heard[0])


@contextmanager
def _deaf() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Its start would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _handling(number: int, handler: Callable[[int, Any], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)
