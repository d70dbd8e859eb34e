"""How this project uses Prefect: its server, its retries and its console output."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import State
from prefect.logging.handlers import PrefectConsoleHandler
from prefect.settings import (
    PREFECT_SERVER_EPHEMERAL_ENABLED,
    PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS,
    get_current_settings,
    temporary_settings,
)

from pipelines.errors import GranularError, PassingFault
from pipelines.progress import log

T = TypeVar("T")

PASSING = (PassingFault, ConnectionError, TimeoutError)
RETRY_SECONDS = [2.0, 15.0]


def stage(name: str, work: Callable[[], T]) -> T:
    """Show `work` in Prefect as a task. It takes no arguments, so Prefect inspects no data."""
    return _as_task(name, work)()


def retried(name: str, work: Callable[[], T]) -> T:
    """A stage that is tried again after a passing fault. Bad data would only fail again."""
    return _as_task(name, work).with_options(
        retries=len(RETRY_SECONDS), retry_delay_seconds=RETRY_SECONDS, retry_condition_fn=_passing
    )()


@contextmanager
def prefect_server() -> Iterator[None]:
    """The server of the user's Prefect profile, or else an embedded one."""
    for handler in logging.getLogger().handlers:
        if isinstance(handler, PrefectConsoleHandler):
            handler.addFilter(_worth_showing)
    embedded: dict[Any, Any] = {
        PREFECT_SERVER_EPHEMERAL_ENABLED: True,
        # Its first start builds a database, and can miss Prefect's own limit of 20 seconds.
        PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS: 180,
    }
    with temporary_settings(set_defaults=embedded):
        address = get_current_settings().api.url
        log.info("Prefect: %s", "connecting" if address else "starting the embedded server")
        try:
            with get_client(sync_client=True) as client:
                fault = client.api_healthcheck()
        except (RuntimeError, ValueError) as error:
            fault = error
        if fault is not None:
            raise GranularError(
                f"Prefect's server does not answer ({fault}). Check PREFECT_API_URL and your "
                "Prefect profile, or use `granular ingest` and `granular reserve`, which need none."
            )
        yield


def _as_task(name: str, work: Callable[[], T]) -> Task[[], T]:
    @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
    def run() -> T:
        return work()

    return run


def _passing(task: Task[..., Any], task_run: Any, state: State[Any]) -> bool:
    if passing := isinstance(state.data, PASSING):
        log.warning("Trying %s again: %s", task.name, state.data)
    return passing


def _worth_showing(record: logging.LogRecord) -> bool:
    """The command reports a run's progress and faults itself. Prefect's server keeps these logs."""
    about_a_run = record.name.startswith(("prefect.flow_runs", "prefect.task_runs"))
    return record.levelno >= logging.WARNING and not about_a_run
