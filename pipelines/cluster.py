"""The Dask cluster: local worker processes, or the one at `scheduler`."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, as_completed
from distributed.comm.core import CommClosedError

from pipelines.errors import GranularError, PassingFault
from pipelines.progress import progress
from pipelines.settings import Settings

T = TypeVar("T")

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 15

_SINGLE_THREADED = {"POLARS_MAX_THREADS": "1", "NUMBA_NUM_THREADS": "1"}


@contextmanager
def connect(settings: Settings) -> Iterator[Client]:
    with _remote(settings.scheduler) if settings.scheduler else _local(settings.workers) as client:
        try:
            yield client
        except KilledWorker as error:
            raise GranularError(
                f"The task {error.task} killed every worker that ran it, most likely for lack of "
                "memory. Use fewer workers with more memory each, or a coarser grain."
            ) from error
        except CommClosedError as error:
            raise PassingFault(f"The connection to the cluster was lost: {error}") from error


def worker_count(client: Client) -> int:
    return max(len(client.nthreads()), 1)


def submit(client: Client, function: Callable[..., T], *arguments: Any) -> Future[T]:
    """A task under a fresh key, so that Dask neither hashes the arguments nor shares results."""
    return client.submit(function, *arguments, pure=False)


def gather(
    client: Client,
    futures: Sequence[Future[T]],
    description: str,
    steps: Iterable[Future[Any]] = (),
) -> list[T]:
    """The futures' results in order. Progress counts `steps` too. The first failure is raised."""
    watched = [*steps, *futures]
    with progress(description, len(watched)) as advance:
        for future in as_completed(watched, loop=client.loop):
            if future.status in ("error", "cancelled"):
                future.result()
            advance(1)
    return client.gather(list(futures))


@contextmanager
def _remote(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PassingFault(
            f"No Dask scheduler answers at {address}. Start it, or leave out --scheduler to use "
            "local workers."
        ) from error
    with client:
        yield client


@contextmanager
def _local(workers: int | None) -> Iterator[Client]:
    spawn_key = "distributed.nanny.pre-spawn-environ"
    spawn_environ = {**dask.config.get(spawn_key), **_SINGLE_THREADED}
    with (
        _restoring(list(spawn_environ)),
        dask.config.set({spawn_key: spawn_environ, "distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            worker_dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _restoring(variables: Sequence[str]) -> Iterator[None]:
    """Dask sets the workers' variables in this process, and leaves them there."""
    before = {name: os.environ.get(name) for name in variables}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
