"""The nightly flow on a schedule."""

import asyncio
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast
from uuid import UUID

from prefect import flow
from prefect.runner import Runner
from prefect.runtime import deployment
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from flows.lost_runs import watch_for_lost_runs
from flows.nightly import FLOW, night
from flows.orchestration import logging_to_prefect, prefect_server, quiet_console
from pipelines.ingest.landing import Landing
from pipelines.ingest.sources import refuse_addresses
from pipelines.platform.errors import GranularError, UsageError
from pipelines.platform.progress import log, log_to_stderr
from pipelines.platform.storage import is_remote
from pipelines.settings import Settings, load_settings
from pipelines.settings.layers import setting_variables


@flow(name=FLOW, persist_result=False)
def scheduled(
    settings: dict[str, Any] | None = None,
    files: list[str] | None = None,
    override: str | None = None,
    gates: list[str] | None = None,
) -> str:
    """Load the landing folder's new files, value the ledger, and publish.

    Args:
        settings: In the layout of a settings file. Like flags, they beat GRANULAR_* variables.
        files: Inputs to load on every run, besides the landing folder.
        override: The reason to publish this one run even if it fails a gate.
        gates: The only gates that `override` covers, each as GATE or GATE:SEGMENT.
    """
    log_to_stderr()
    quiet_console()
    if deployment.id:
        watch_for_lost_runs(deployment.id)
    try:
        checked = load_settings(flags=settings)
        _warn_of_a_passing_warehouse(checked.warehouse)
        landing = checked.serve.landing
        run_id = night(files or (), checked, override, landing=landing, gates=gates or ())
    except GranularError as error:
        log.error("The run failed: %s", error)
        raise
    log.info("Run %s is published", run_id)
    return run_id


def _warn_of_a_passing_warehouse(location: str) -> None:
    if not is_remote(location) and not Path(location).expanduser().is_absolute():
        with logging_to_prefect():
            log.warning(
                "The warehouse %s is in the job's own folder, which a work pool may delete after "
                "the run. Set GRANULAR_WAREHOUSE to a full path or an object store.",
                Path(location).absolute(),
            )


def serve(files: Sequence[str], settings: Settings) -> None:
    """Register the schedule, and carry out its runs one at a time until stopped."""
    refuse_addresses(files)
    own, record = settings.serve, settings.record()
    try:
        schedule = Cron(own.cron, timezone=own.timezone)
    except ValueError:
        raise UsageError(
            f"Wrong setting `serve.cron = {own.cron}`. Write five fields, as in `30 3 * * *`."
        ) from None
    record["warehouse"] = settings.open_warehouse().uri
    if own.landing is not None:
        record["serve"]["landing"] = Landing.of(own.landing, settings).folder
    if not get_current_settings().api.url:
        raise UsageError(
            "A schedule needs a Prefect server. Start one with `prefect server start`, and set "
            "PREFECT_API_URL to its address, such as http://127.0.0.1:4200/api."
        )
    if settings.as_of is not None:
        log.warning("`as_of` is set, so every night will be valued at %s.", settings.as_of)
    # The record holds them all. Left here, they would have each run read the settings file again.
    for variable in setting_variables():
        del os.environ[variable]
    with prefect_server():
        # Left on, the schedule shows a night as late if nobody serves it.
        runner = Runner(limit=1, pause_on_shutdown=False)
        registered = runner.add_flow(
            scheduled,
            name=own.name,
            schedule=schedule,
            parameters={"settings": record, "files": list(files)},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        watch_for_lost_runs(cast(UUID, registered))
        log.info("Serving %s/%s at `%s`, %s", FLOW, own.name, own.cron, own.timezone)
        asyncio.run(runner.start())
