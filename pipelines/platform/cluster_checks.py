"""What must hold of a cluster, before the work and during it."""

import pickle
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import distributions
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol, TypeVar

import dask
from dask.utils import parse_timedelta
from distributed import Client, get_worker

from pipelines.platform import release
from pipelines.platform.errors import GranularError, PassingFault, UsageError
from pipelines.platform.progress import log

T = TypeVar("T")

SILENT_FOR = 4
"""For this many times `connect_timeout`, a scheduler may be silent or a worker paused."""
IDLE_FOR = 30
"""Likewise, all workers may seem idle. That outlasts Dask's own wait for one that has frozen."""


class SharedPlace(Protocol):
    @property
    def uri(self) -> str: ...

    def identity(self, create: bool = False) -> str | None: ...


def connect_timeout() -> float:
    """The seconds to wait for a scheduler or a first worker."""
    return float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


def require_workers(client: Client) -> None:
    if not client.nthreads():
        log.info("Waiting for a worker")
    try:
        client.wait_for_workers(1, timeout=connect_timeout())
    except TimeoutError:
        raise _no_workers() from None


def require_own_packages(client: Client) -> None:
    """A user's project may have a `pipelines` too, and Python takes the first that it finds."""

    def stranger_there() -> str | None:  # Nested, so that it travels by value.
        library, found = (find_spec(name) for name in ("granular", "pipelines"))
        if not (library and library.origin and found and found.origin):
            return None
        ours = Path(library.origin).parent.with_name("pipelines") / "__init__.py"
        return None if Path(found.origin) == ours else found.origin

    for name, file in _everywhere(client, stranger_there).items():
        if file:
            raise UsageError(
                f"On {name}, {file} hides the package `pipelines` of granular-reserving. Start "
                "Dask in another folder, and keep that project off its PYTHONPATH."
            )


def require_same_release(client: Client) -> None:
    # Nested, so that it travels by value and also runs where the package is missing.
    def release_there() -> tuple[str | None, str | None]:
        try:
            from pipelines.platform.release import CODE, VERSION
        except ImportError:  # It is missing there, or a release with other modules.
            return next((d.version for d in distributions(name="granular-reserving")), None), None
        return VERSION, CODE

    found = _everywhere(client, release_there)
    if wrong := {name: there for name, (there, _) in found.items() if there != release.VERSION}:
        raise _other_release(wrong, release.VERSION)
    if edited := [name for name, (_, code) in found.items() if code != release.CODE]:
        log.warning(
            "The code or the numerical libraries differ from this machine's on %s. Numbers may "
            "differ from those of a rerun.",
            ", ".join(edited),
        )


def require_importable(client: Client, methods: object) -> None:
    """Dask takes a task that it cannot unpickle for a lost connection."""
    try:
        _everywhere(client, partial(pickle.loads, pickle.dumps(methods)))
    except ModuleNotFoundError as error:
        raise UsageError(
            f"The cluster lacks the package `{error.name}`, which one of the methods needs. "
            "Install it on the scheduler and on every worker."
        ) from None


def require_shared(client: Client, warehouse: SharedPlace) -> None:
    """Otherwise workers would write files that the driver commits and nobody can read."""
    warehouse.identity(create=True)
    for _ in range(2):  # Two first runs at once may each have given it a name.
        found, own = _on_workers(client, warehouse.identity), warehouse.identity()
        if not (apart := [name for name, identity in found.items() if identity != own]):
            return
    raise UsageError(
        f"The warehouse {warehouse.uri} is not the same place for {', '.join(apart)}. Mount it at "
        "the same path on every machine, or keep it in an object store."
    )


def on_release(version: str, function: Callable[..., T], *arguments: Any) -> T:
    """Wraps a task, because a worker may join after the check."""
    if version != release.VERSION:
        worker = get_worker()
        raise _other_release({_name(worker.name, worker.address): release.VERSION}, version)
    return function(*arguments)


@contextmanager
def watched(client: Client) -> Iterator[None]:
    """Dask waits for ever on a frozen scheduler, or on workers that do nothing. This ends it."""
    done = threading.Event()
    faults: list[GranularError] = []

    def cancel_futures() -> None:
        for state in list(client.futures.values()):
            state.cancel()

    def watch() -> None:
        if fault := _first_fault(client, done):
            faults.append(fault)
            if client.loop is not None:  # This ends the calls that wait for an answer.
                client.loop.add_callback(client.rpc.close)
            while not done.wait(0.2) and client.loop is not None:
                client.loop.add_callback(cancel_futures)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except Exception:
        if faults:
            raise faults[0] from None
        raise
    finally:
        done.set()


def _first_fault(client: Client, done: threading.Event) -> GranularError | None:
    limit, awaited = connect_timeout(), set[object]()
    staffed = moving = time.monotonic()
    while not done.wait(1):
        try:
            workers = _workers(client, SILENT_FOR * limit)
        except Exception:
            return PassingFault("The Dask scheduler stopped answering. Restart it, and run again.")
        now, before = time.monotonic(), awaited
        states = client.futures.copy().items()
        awaited = {key for key, state in states if state.status in ("pending", "lost")}
        paused = [at for at, worker in workers.items() if worker["status"] == "paused"]
        if workers:
            staffed = now
        # A paused worker finishes the task in hand, however long, and may then have room again.
        if not awaited or awaited != before or any(map(_is_busy, workers.values())):
            moving = now
        if now - staffed > limit:
            return _no_workers()
        if now - moving > IDLE_FOR * limit:
            return PassingFault(
                f"Dask has stalled: no task has run for {IDLE_FOR * limit:.0f} seconds, though "
                f"{len(awaited):,} are due. Run again. The workers' logs may name the cause."
            )
        if paused and now - moving > SILENT_FOR * limit:
            names = ", ".join(_name(workers[at]["name"], at) for at in paused)
            return GranularError(
                f"Dask has paused {names} for lack of memory, and no task has run for "
                f"{SILENT_FOR * limit:.0f} seconds. Restart the workers with more memory each, or "
                "choose a coarser grain."
            )
    return None


def _workers(client: Client, seconds: float) -> dict[str, Any]:
    if client.scheduler is None:
        raise ConnectionError
    return client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=seconds)["workers"]


def _is_busy(worker: dict[str, Any]) -> bool:
    metrics = worker["metrics"]
    is_fetching = metrics.get("transfer", {}).get("incoming_count")
    return bool(metrics.get("task_counts", {}).get("executing") or is_fetching)


def _everywhere(client: Client, function: Callable[[], T]) -> dict[str, T]:
    return {"the scheduler": client.run_on_scheduler(function)} | _on_workers(client, function)


def _on_workers(client: Client, function: Callable[[], T]) -> dict[str, T]:
    answers = client.run(function)
    workers = client.scheduler_info(n_workers=-1)["workers"]
    return {_name(workers.get(at, {}).get("name", at), at): got for at, got in answers.items()}


def _name(name: object, address: str) -> str:
    return f"the worker at {address}" if name == address else f"the worker `{name}` at {address}"


def _no_workers() -> PassingFault:
    return PassingFault(
        f"The Dask scheduler has had no worker for {connect_timeout():.0f} seconds. Start one with "
        "`dask worker ADDRESS`."
    )


def _other_release(found: dict[str, Any], wanted: str) -> GranularError:
    listed = "; ".join(f"{name} has {version or 'none'}" for name, version in found.items())
    return UsageError(
        f"This is granular-reserving {wanted}, but {listed}. Install {wanted} there and restart it."
    )
