"""The nightly flow: payment lines in, reserves out."""

from collections.abc import Sequence
from contextlib import ExitStack, nullcontext

from prefect import flow

from flows.orchestration import attach_summary, logging_to_prefect, prefect_server, retried, stage
from flows.summary import summary
from granular.core.findings import Finding
from pipelines.export.database import send
from pipelines.ingest import ingest
from pipelines.ingest.landing import REFUSED, Landing
from pipelines.ingest.sources import refuse_addresses
from pipelines.platform.cluster import connect
from pipelines.platform.errors import DataRefused, GateFailed, GranularError, PassingFault
from pipelines.platform.progress import log, timed
from pipelines.report import store_report
from pipelines.reserve.run import reserve
from pipelines.settings import Settings
from pipelines.upkeep import upkeep
from pipelines.warehouse.publishing import PublishedRun, Purpose

FLOW = "granular-nightly"


def night(
    files: Sequence[str],
    settings: Settings,
    override: str | None = None,
    timings: dict[str, float] | None = None,
    landing: str | None = None,
    accept: str | None = None,
    *,
    gates: Sequence[str] = (),
    draft: bool = False,
) -> str:
    """Within a flow: load, value the ledger, publish, and return the run's id."""
    seconds, findings = dict(timings or {}), list[Finding]()
    purpose = Purpose.DRAFT if draft else Purpose.VALUATION
    with logging_to_prefect():
        if files or landing:
            with timed("ingest", seconds):
                findings = retried("ingest", lambda: _load(files, landing, settings, accept))
        try:
            run = retried(
                "reserve",
                lambda: reserve(
                    settings,
                    None,
                    seconds,
                    stage,
                    purpose=purpose,
                    override=override,
                    gates=gates,
                    findings=findings,
                ),
            )
        except GateFailed as failure:
            attach_summary(str(failure))
            raise
        stage("report", lambda: store_report(run))
        attach_summary(summary(run))
        if settings.export.sql_url is not None and not draft:
            log.info("%s", retried("export", lambda: send(run, settings.export)))
        if settings.upkeep.nightly:
            stage("upkeep", lambda: _upkeep(settings, run))
    if refusals := [finding.message for finding in findings if finding.code == REFUSED]:
        raise DataRefused(f"Run {run.run_id} is published, but: {' '.join(refusals)}")
    return run.run_id


def run_nightly(
    files: Sequence[str],
    settings: Settings,
    override: str | None = None,
    accept: str | None = None,
    *,
    gates: Sequence[str] = (),
    draft: bool = False,
) -> PublishedRun:
    """The flow in this process. Files and settings are no parameters, which Prefect would store."""
    refuse_addresses(files)
    warehouse = settings.open_warehouse()
    seconds: dict[str, float] = {}

    @flow(name=FLOW, persist_result=False)
    def nightly() -> str:
        return night(files, settings, override, seconds, accept=accept, gates=gates, draft=draft)

    with ExitStack() as stack:
        with timed("prefect", seconds):
            stack.enter_context(prefect_server())
        return PublishedRun(warehouse, nightly())


def _upkeep(settings: Settings, run: PublishedRun) -> None:
    try:
        for line in upkeep(settings):
            log.info("Upkeep: %s", line)
    except PassingFault as fault:
        log.warning("Upkeep is left to the next run: %s", fault)
    except GranularError as fault:
        raise type(fault)(f"Run {run.run_id} is published, but upkeep failed: {fault}") from None


def _load(
    files: Sequence[str], landing: str | None, settings: Settings, accept: str | None
) -> list[Finding]:
    with connect(settings) if settings.scheduler else nullcontext() as client:
        if files:
            ingest(files, settings, client, accept=accept)
        if landing is None:
            return []
        return Landing.of(landing, settings).collect(lambda new: ingest(new, settings, client))
