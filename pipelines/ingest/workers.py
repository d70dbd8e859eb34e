"""Run a load's tasks on Dask workers, or on threads, with only a few in memory at once."""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")

# Polars spreads each task over the cores. A second task fills the gaps.
_THREADS = 2


def results_of(tasks: Iterable[Callable[[], T]], client: Client | None) -> Iterator[T]:
    """In the order of the tasks."""
    with ExitStack() as stack:
        submit: Callable[[Callable[[], T]], Any]
        if client is None:
            submit, workers = stack.enter_context(ThreadPoolExecutor(_THREADS)).submit, _THREADS
        else:
            submit, workers = partial(_submit, client), sum(client.nthreads().values())
        running: deque[Any] = deque()
        for task in tasks:
            running.append(submit(task))
            if len(running) > workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def _submit(client: Client, task: Callable[[], T]) -> Any:
    from pipelines.platform.cluster import submitted

    return submitted(client, "ingest", operator.call, task)
