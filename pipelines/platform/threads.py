"""The executor for brief work, which starting Dask would take as long as."""

from __future__ import annotations

import heapq
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from threadpoolctl import threadpool_limits

from granular.core.memory import allowed
from granular.valuation.executor import replaced
from pipelines.platform.memory import container_limit
from pipelines.platform.progress import progress


@dataclass(eq=False)
class _Task:
    number: int
    waits_for: int = 0
    followers: list[_Call] = field(default_factory=list)
    done: threading.Event = field(default_factory=threading.Event)
    value: Any = None
    error: BaseException | None = None

    def result(self) -> Any:
        self.done.wait()
        if self.error is not None:
            raise self.error
        return self.value


_Call = tuple[int, _Task, Callable[..., Any], tuple[Any, ...]]


class OnThreads:
    """Of the tasks whose arguments are ready the oldest runs first, so that few results wait."""

    shows_progress = True

    def __init__(self, pool: ThreadPoolExecutor, threads: int) -> None:
        self._pool, self._threads = pool, threads
        self._numbers, self._lock, self._ready = count(), threading.Lock(), list[_Call]()

    @classmethod
    @contextmanager
    def start(cls, threads: int) -> Iterator[OnThreads]:
        pool = ThreadPoolExecutor(threads, "granular", allowed.set, (container_limit(),))
        with threadpool_limits(1, "blas"):  # As on a worker, so that products are rounded alike.
            try:
                yield cls(pool, threads)
            finally:
                pool.shutdown(cancel_futures=True)

    def threads(self) -> int:
        return self._threads

    def submit(self, function: Callable[..., Any], *arguments: Any) -> _Task:
        task, needed = _Task(next(self._numbers)), list[_Task]()
        replaced(arguments, _Task, needed.append)
        call = task.number, task, function, arguments
        with self._lock:
            for other in needed:
                if not other.done.is_set():
                    other.followers.append(call)
                    task.waits_for += 1
            self._start_if_ready(call)
        return task

    def gather(self, tasks: Sequence[_Task], title: str, steps: Iterable[_Task] = ()) -> list[Any]:
        watched = sorted([*steps, *tasks], key=lambda task: task.number)
        with progress(title, len(watched)) as advance:
            for task in watched:
                task.result()
                advance(1)
        return [task.value for task in tasks]

    def _start_if_ready(self, call: _Call) -> None:
        if not call[1].waits_for:
            heapq.heappush(self._ready, call)
            self._pool.submit(self._run_oldest)

    def _run_oldest(self) -> None:
        with self._lock:
            _, task, function, arguments = heapq.heappop(self._ready)
        try:
            task.value = function(*replaced(arguments, _Task, _Task.result))
        except BaseException as error:  # A panic in Polars is no Exception.
            task.error = error
        with self._lock:
            task.done.set()
            while task.followers:
                call = task.followers.pop()
                call[1].waits_for -= 1
                self._start_if_ready(call)
