"""The nightly flow: payment lines in, reserves out."""

from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from typing import Any

from prefect import flow

from flows.orchestration import prefect_server, retried, stage
from pipelines.cluster import connect
from pipelines.ingest import ingest
from pipelines.progress import timed
from pipelines.publishing import PublishedRun
from pipelines.reserve import reserve
from pipelines.settings import Settings, recorded_settings
from pipelines.warehouse import Warehouse


@flow(name="granular-nightly", persist_result=False)
def nightly(
    files: list[str], settings: dict[str, Any], timings: dict[str, float] | None = None
) -> str:
    """Load `files`, value the ledger, publish, and return the run's id.

    `settings` has the layout of a settings file.
    """
    checked, seconds = recorded_settings(settings), dict(timings or {})
    if files:
        with timed("ingest", seconds):
            retried("ingest", lambda: _load(files, checked))
    return retried("reserve", lambda: reserve(checked, timings=seconds, run_stage=stage).run_id)


def run_nightly(files: Sequence[str], settings: Settings) -> PublishedRun:
    warehouse = Warehouse.at(settings.warehouse)
    seconds: dict[str, float] = {}
    with ExitStack() as stack:
        with timed("prefect", seconds):
            stack.enter_context(prefect_server())
        return PublishedRun(warehouse, nightly(list(files), settings.record(), seconds))


def _load(files: Sequence[str], settings: Settings) -> None:
    with connect(settings) if settings.scheduler else nullcontext() as client:
        ingest(files, settings, client)
