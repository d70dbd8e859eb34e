"""How this project uses Prefect: its server, its retries and its console output."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

import httpx
from prefect import Task, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import State
from prefect.events.worker import EventsWorker
from prefect.exceptions import PrefectException
from prefect.logging.handlers import APILogWorker, PrefectConsoleHandler
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from flows.embedded_server import embedded_server
from pipelines.platform.errors import GranularError, PassingFault, redacted
from pipelines.platform.progress import log

T = TypeVar("T")

PASSING = (PassingFault, ConnectionError, TimeoutError)
RETRY_SECONDS = [2.0, 15.0]
DRAIN_SECONDS = 10


def stage(name: str, work: Callable[[], T]) -> T:
    """Show `work` in Prefect as a task. It takes no arguments, so Prefect inspects no data."""
    return _as_task(name, work)()


def retried(name: str, work: Callable[[], T]) -> T:
    """A stage that is tried again after a passing fault. Bad data would only fail again."""
    return _as_task(name, work).with_options(
        retries=len(RETRY_SECONDS), retry_delay_seconds=RETRY_SECONDS, retry_condition_fn=_passing
    )()


def attach_summary(text: str) -> None:
    """Attach the run's summary to the flow run. Without it the run still stands."""
    try:
        create_markdown_artifact(f"````text\n{text}\n````", key="granular-summary")
    except (httpx.HTTPError, PrefectException) as error:
        log.warning("Prefect did not take the summary: %s", redacted(str(error)))


@contextmanager
def logging_to_prefect() -> Iterator[None]:
    """Copy the progress lines into the log of the flow run."""
    of_run = get_run_logger()

    class Copy(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            of_run.log(record.levelno, "%s", record.getMessage())

    log.addHandler(handler := Copy())
    try:
        yield
    finally:
        log.removeHandler(handler)


def quiet_console() -> None:
    for handler in logging.getLogger().handlers:
        if isinstance(handler, PrefectConsoleHandler):
            handler.addFilter(_worth_showing)


@contextmanager
def prefect_server() -> Iterator[None]:
    """The server of the user's Prefect profile, or else an embedded one."""
    quiet_console()
    with ExitStack() as stack:
        if get_current_settings().api.url:
            log.info("Prefect: connecting")
        else:
            log.info("Prefect: starting the embedded server")
            address = stack.enter_context(embedded_server())
            stack.enter_context(temporary_settings({PREFECT_API_URL: address}))
            stack.callback(_drain)
        try:
            with get_client(sync_client=True) as client:
                fault = client.api_healthcheck()
        except (RuntimeError, ValueError) as error:
            fault = error
        if fault is not None:
            raise _no_answer(fault)
        try:
            yield
        except httpx.HTTPError as error:
            raise _no_answer(error) from None


def _drain() -> None:
    """Task states and log lines are sent in the background, and must arrive before the end."""
    for worker in EventsWorker, APILogWorker:
        with suppress(TimeoutError):
            worker.drain_all(timeout=DRAIN_SECONDS)


def _no_answer(fault: Exception) -> GranularError:
    return GranularError(
        f"Prefect's server does not answer ({fault}). Check PREFECT_API_URL and your Prefect "
        "profile, or use `granular ingest` and `granular reserve`, which need none."
    )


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
    if record.exc_info and isinstance(record.exc_info[1], GranularError | KeyboardInterrupt):
        return False
    return record.levelno >= logging.WARNING and not about_a_run
