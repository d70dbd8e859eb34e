"""The Dask cluster: local worker processes, or the one at `scheduler`."""

import logging
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any, Protocol
from uuid import uuid4

import dask
from dask.system import CPU_COUNT
from dask.utils import funcname
from distributed import Client, Future, KilledWorker, LocalCluster, as_completed, get_worker
from distributed.client import ClosedClientError
from distributed.comm.core import CommClosedError
from distributed.system import MEMORY_LIMIT
from threadpoolctl import threadpool_limits

from granular.core.memory import allowed
from pipelines.platform import cluster_checks, release
from pipelines.platform.cluster_checks import SharedPlace, on_release
from pipelines.platform.errors import GranularError, PassingFault, UsageError, redacted
from pipelines.platform.interrupts import starting_children
from pipelines.platform.memory import memory_faults
from pipelines.platform.progress import log, progress

LOOPBACK = "127.0.0.1"
CLOSE_SECONDS = 5

_GO_LOCAL = 'For local workers, leave out `scheduler` or give --scheduler "".'
_SINGLE_THREADED = {"POLARS_MAX_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
# Dask has freed memory go back to the system at once, and each new array then faults it in again.
_KEEPING_MEMORY = {
    "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
}


class ClusterSettings(Protocol):
    scheduler: str | None
    workers: int | None

    def open_warehouse(self) -> SharedPlace: ...


@contextmanager
def connect(settings: ClusterSettings) -> Iterator[Client]:
    if settings.scheduler:
        if settings.workers:
            log.warning("`workers` is ignored, since `scheduler` names a cluster. %s", _GO_LOCAL)
        cluster = _remote(settings.scheduler, settings.open_warehouse())
    else:
        cluster = _local(settings.workers or CPU_COUNT)
    try:
        with memory_faults(), cluster as client:
            yield client
    except KilledWorker as error:
        raise GranularError(
            f"The task {error.task} killed every worker that ran it, most likely for lack of "
            "memory. Use fewer workers with more memory each, or a coarser grain."
        ) from error
    except ModuleNotFoundError as error:
        if not settings.scheduler or error.name not in ("granular", "pipelines"):
            raise
        raise UsageError("A worker lacks granular-reserving. Install it there.") from error
    except (CancelledError, ClosedClientError, CommClosedError) as error:
        raise PassingFault(
            "The connection to the Dask scheduler was lost. Restart it, and run again."
        ) from error


@dataclass(frozen=True)
class OnDask:
    """The executor whose tasks are futures."""

    client: Client
    shows_progress = True

    def threads(self) -> int:
        return max(sum(self.client.nthreads().values()), 1)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        checked = on_release, release.VERSION, _on_a_worker
        return submitted(self.client, funcname(function), *checked, function, *arguments)

    def gather(
        self, tasks: Sequence[Future[Any]], title: str, steps: Iterable[Future[Any]] = ()
    ) -> list[Any]:
        watched = [*steps, *tasks]
        with progress(title, len(watched)) as advance:
            for future in as_completed(watched, loop=self.client.loop):
                if future.status in ("error", "cancelled"):
                    future.result()
                advance(1)
        return self.client.gather(list(tasks))


def submitted(
    client: Client, name: str, function: Callable[..., Any], *arguments: Any
) -> Future[Any]:
    """Under a fresh key, so that Dask neither hashes the arguments nor shares results."""
    # A task travels with its data, so the scheduler can send it again if a worker dies.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *arguments, key=f"{name}-{uuid4()}")


def _on_a_worker(function: Callable[..., Any], *arguments: Any) -> Any:
    """Only a nanny enforces a worker's own limit. Without one, the container's counts."""
    worker = get_worker()
    allowed.set((worker.nanny and worker.memory_manager.memory_limit) or MEMORY_LIMIT)
    _use_one_blas_thread()
    return function(*arguments)


@cache
def _use_one_blas_thread() -> None:
    """As a nanny sees to. More threads round a product otherwise, so workers would differ."""
    import_module("scipy.linalg")  # It brings a BLAS of its own.
    threadpool_limits(1, "blas")


@contextmanager
def _remote(address: str, warehouse: SharedPlace) -> Iterator[Client]:
    try:
        client = Client(address, timeout=cluster_checks.connect_timeout(), set_as_default=False)
    except ValueError as error:
        raise UsageError(
            f"{redacted(address)} is no address of a Dask scheduler. Write tcp://HOST:PORT."
        ) from error
    except OSError as error:
        raise PassingFault(
            f"No Dask scheduler answers at {redacted(address)}. Start it. {_GO_LOCAL}"
        ) from error
    try:
        with cluster_checks.watched(client):
            cluster_checks.require_workers(client)
            cluster_checks.require_own_packages(client)
            cluster_checks.require_same_release(client)
            cluster_checks.require_shared(client, warehouse)
            yield client
    finally:
        _close(client)


@contextmanager
def _local(workers: int) -> Iterator[Client]:
    spawn_key = "distributed.nanny.pre-spawn-environ"
    spawn_environ = {**dask.config.get(spawn_key), **_SINGLE_THREADED, **_KEEPING_MEMORY}
    with (
        _restoring(list(spawn_environ)),
        dask.config.set({spawn_key: spawn_environ, "distributed.worker.profile.enabled": False}),
        ExitStack() as running,
    ):
        with starting_children():
            log.info("Starting %d local worker(s)", workers)
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                protocol="tcp://",  # Dask's in-process protocol probes an outside address.
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                worker_dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            running.callback(_close, cluster)
            client = Client(cluster, set_as_default=False)
            running.callback(_close, client)
        with cluster_checks.watched(client):
            yield client


def _close(part: Client | LocalCluster) -> None:
    """A slow goodbye must not cost a finished run. Local workers end with this process anyway."""
    with suppress(OSError):
        part.close(timeout=CLOSE_SECONDS if isinstance(part, Client) else None)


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
