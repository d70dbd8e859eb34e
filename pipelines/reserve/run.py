"""The stages of a reserving run."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from importlib.metadata import version

import polars as pl
from distributed import Client

from granular.findings import Finding, info, warning
from granular.periods import Calendar
from granular.valuation import Plan
from pipelines.cluster import connect
from pipelines.errors import DataRefused
from pipelines.exposure import read_exposure
from pipelines.histories import Source
from pipelines.progress import timed
from pipelines.publishing import Draft, Output, PublishedRun
from pipelines.reserve.fan_out import FanOut
from pipelines.settings import Settings
from pipelines.warehouse import Warehouse

StageRunner = Callable[[str, Callable[[], None]], None]


def reserve(
    settings: Settings,
    client: Client | None = None,
    timings: dict[str, float] | None = None,
    run_stage: StageRunner = lambda name, work: work(),
) -> PublishedRun:
    """Value the ledger and publish the result.

    `timings` are the seconds of earlier stages, to record with those of this run. A scheduler
    that wants to see each stage passes its own `run_stage`.
    """
    seconds = dict(timings or {})

    def stage(name: str, work: Callable[[], None]) -> None:
        with timed(name, seconds):
            run_stage(name, work)

    source = Source.open(settings)
    plan = plan_of(settings, source)
    draft = Draft.begin(Warehouse.at(settings.warehouse), plan.as_of)
    with ExitStack() as cluster:
        with timed("cluster", seconds):
            fan_out = FanOut(client or cluster.enter_context(connect(settings)), plan, draft)
        fan_out.note(_run_findings(settings, source))
        stage("histories", lambda: fan_out.build_books(source))
        stage("methods", fan_out.fit_methods)
        if plan.replicates:
            stage("bootstrap", fan_out.bootstrap)
    output = fan_out.output()
    _require_a_reserve(output)
    stage("publish", lambda: draft.commit_tables(output))
    resolved = {"as_of": plan.as_of.isoformat(), "segments": source.segment_columns}
    draft.publish(
        {
            "grain": plan.grain.value,
            "replicates": plan.replicates,
            "seed": plan.seed,
            "settings": json.dumps(settings.record() | resolved),
            "package_version": version("granular-reserving"),
            "ledger_version": source.ledger.version,
            "timings": json.dumps(seconds),
        }
    )
    return PublishedRun(draft.warehouse, draft.run_id)


def plan_of(settings: Settings, source: Source) -> Plan:
    return Plan(
        as_of=source.as_of,
        grain=settings.grain,
        first_origin=settings.first_origin,
        measures=tuple(settings.measures),
        methods=tuple(settings.method(name) for name in settings.methods),
        replicates=settings.replicates,
        seed=settings.seed,
        bich=settings.bich,
        exposure=read_exposure(settings, source.segment_columns),
    )


def _run_findings(settings: Settings, source: Source) -> Iterator[Finding]:
    as_of, ledger = source.as_of, source.ledger
    if settings.as_of is None:
        message = f"Valued at {as_of}, the latest event in the ledger that is not after today."
        yield info("as_of_chosen", message)
    fiscal = Calendar.fiscal(settings.grain, settings.year_end)
    if fiscal.end(fiscal.period_of(as_of)) != as_of:
        message = (
            f"{as_of} does not end a {settings.grain}, so periods are counted back from it. "
            "origin_start and origin_end give the days that each row covers."
        )
        yield info("periods_counted_back", message)
    if ledger.quarantined:
        message = (
            f"{ledger.quarantined:,} line(s) worth {ledger.quarantined_amount:,.2f} are in "
            "quarantine and in no reserve. See `granular show quarantine`."
        )
        yield warning("lines_in_quarantine", message, ledger.quarantined)


def _require_a_reserve(output: Output) -> None:
    if "reserves" in output.rows:
        return
    problems = output.rows["diagnostics"].filter(
        pl.col("code").is_in(["segment_left_out", "method_not_applicable", "method_failed"])
    )
    reasons = problems["message"].unique(maintain_order=True).head(8)
    listed = "".join(f"\n  - {reason}" for reason in reasons)
    raise DataRefused(f"No method gave a reserve, so nothing was published.{listed}")
