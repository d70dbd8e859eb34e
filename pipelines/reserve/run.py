"""The stages of a reserving run."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any

import polars as pl

from granular.core.findings import Finding, Severity
from granular.core.histories import Measure
from granular.methods.chain_ladder import ChainLadder
from granular.valuation.run import Valuation
from granular.valuation.steps import Plan
from granular.valuation.tables import finding_rows
from pipelines.gates import movement
from pipelines.gates.baseline import Baseline
from pipelines.gates.checks import Check, check_rows, finite, staleness
from pipelines.gates.overrides import Overrides
from pipelines.gates.verdict import MOST_LISTED, Verdict
from pipelines.ledger import Ledger
from pipelines.ledger.deliveries import all_deliveries, refuse_lost_deliveries
from pipelines.ledger.upgrade import upgrade
from pipelines.ledger.versions import THEN, version_known_at
from pipelines.platform import release
from pipelines.platform.errors import DataRefused, GateFailed
from pipelines.platform.executors import executor_for
from pipelines.platform.progress import log, timed
from pipelines.platform.storage import storage_faults
from pipelines.reserve import diagnostics, reuse
from pipelines.reserve.backtest import backtest_as_known
from pipelines.reserve.booked import restatement
from pipelines.reserve.fan_out import FanOut
from pipelines.reserve.histories import LedgerSource
from pipelines.reserve.movement import Starts, add_movements
from pipelines.reserve.side_tables import read_exposure, with_side_files
from pipelines.settings import Settings
from pipelines.settings.operations import Gate
from pipelines.warehouse.publishing import Output, PendingRun, PublishedRun, Purpose
from pipelines.warehouse.tables import Warehouse

if TYPE_CHECKING:
    from distributed import Client

StageRunner = Callable[[str, Callable[[], None]], None]


def _plainly(name: str, work: Callable[[], None]) -> None:
    work()


def reserve(
    settings: Settings,
    client: Client | None = None,
    timings: dict[str, float] | None = None,
    run_stage: StageRunner = _plainly,
    *,
    backtest: bool = False,
    purpose: Purpose = Purpose.VALUATION,
    override: str | None = None,
    findings: Sequence[Finding] = (),
    known_at: str | None = None,
    gates: Sequence[str] = (),
) -> PublishedRun:
    """Value the ledger, and publish the result if it passes the gates or `override` says why.

    `gates` narrows the override, each as GATE or GATE:SEGMENT.
    `timings` and `findings` are those of earlier stages, to record with this run's. A scheduler
    that wants to see each stage passes its own `run_stage`. `known_at` chooses an earlier ledger.
    """
    overrides = Overrides.of(override, gates, settings.gates)
    settings = with_side_files(settings)
    with storage_faults(settings.warehouse):
        purpose = Purpose.BACKTEST if backtest else purpose
        warehouse = settings.open_warehouse()
        moment = None if _looks_back(purpose, known_at) else known_at
        source = LedgerSource.of(_ledger(warehouse, moment, settings.as_of), settings)
        if settings.measures == [Measure.PAID] and not source.has_amounts:
            raise DataRefused(diagnostics.NO_PAYMENTS)
        settings = source.fitted(settings)
        plan = settings.plan(source.as_of, read_exposure(settings, source.segment_columns))
        pending = PendingRun.begin(warehouse, plan.as_of)
        run = Run(
            settings, source, plan, pending, purpose, known_at, run_stage, dict(timings or {})
        )
        with run.fanned_out(client) as fan_out:
            fan_out.valuation.note(findings)
            version, has_movement = source.ledger.version, purpose.follows_on
            starts = Starts.of(warehouse, plan.as_of, version) if has_movement else Starts()
            run.compute(fan_out, starts)
        return run.publish(fan_out, overrides)


def _ledger(warehouse: Warehouse, known_at: str | None, as_of: date | None) -> Ledger:
    deliveries = refuse_lost_deliveries(warehouse)
    if upgrade(warehouse, deliveries):
        deliveries = all_deliveries(warehouse)
    return Ledger.among(warehouse, deliveries, version_known_at(deliveries, known_at, as_of))


def _looks_back(purpose: Purpose, known_at: str | None) -> bool:
    """Such a back-test compares what was known then with all that is known now."""
    return purpose is Purpose.BACKTEST and known_at == THEN


@dataclass(frozen=True)
class Run:
    settings: Settings
    source: LedgerSource
    plan: Plan
    pending: PendingRun
    purpose: Purpose
    known_at: str | None = None
    run_stage: StageRunner = _plainly
    seconds: dict[str, float] = field(default_factory=dict)

    def settled_settings(self) -> dict[str, Any]:
        settled = {"as_of": self.plan.as_of.isoformat(), "segments": self.source.segment_columns}
        return self.settings.record() | settled

    @contextmanager
    def fanned_out(self, client: Client | None) -> Iterator[FanOut]:
        with ExitStack() as cluster:
            with timed("cluster", self.seconds):
                # By day or week even a segment of few claims has large triangles.
                bundles, methods = bool(self.plan.grain.months), self.plan.methods
                executor = cluster.enter_context(
                    executor_for(
                        self.settings,
                        client,
                        brief=self._is_brief,
                        methods=methods,
                        bundles=bundles,
                    )
                )
            valuation = Valuation(self.plan, executor, self.source.mixes_money)
            yield FanOut(valuation, self.source, self.pending)

    @property
    def _is_brief(self) -> bool:
        """Whether starting worker processes would take about as long as the work."""
        if not self.source.is_small:
            return False
        if not self.plan.replicates and all(isinstance(m, ChainLadder) for m in self.plan.methods):
            return True
        may_reuse = self.settings.reuse and self.purpose is not Purpose.BACKTEST
        return may_reuse and reuse.is_repeat(self.pending, self.plan, self._inputs)

    @property
    def _inputs(self) -> tuple[int, str]:
        """What decides the books, beside the plan."""
        return self.source.ledger.version, repr(self.source.labelling)

    def compute(self, fan_out: FanOut, starts: Starts) -> None:
        valuation, looks_back = fan_out.valuation, _looks_back(self.purpose, self.known_at)
        valuation.note(
            [*diagnostics.of_source(self.settings, self.source), *self.settings.findings()]
        )
        if self.known_at and not looks_back:
            valuation.note(diagnostics.of_version(self.source, self.known_at == THEN))
        also_at = starts.date_to_restate(self.source)
        self._stage("histories", partial(fan_out.build_books, also_at))
        valuation.note(diagnostics.of_quiet_days(fan_out.latest_event(), self.plan.as_of))
        if self.settings.reuse:
            valuation.store = reuse.store_for(self.pending, self.plan, len(valuation.books))
        self._stage("methods", fan_out.fit_methods)
        if starts.by_table:
            self._stage("movement", partial(add_movements, fan_out, starts, also_at))
        if self.purpose is Purpose.BACKTEST:
            test = partial(backtest_as_known, self.settings, self.source, valuation)
            plain = partial(valuation.backtest, self.settings.backtest)
            self._stage("backtest", test if looks_back else plain)
        if self.plan.replicates and self.source.ledger.lines:
            self._stage("bootstrap", valuation.bootstrap)
        reuse.mark_done(valuation, self._inputs)

    def publish(self, fan_out: FanOut, overrides: Overrides) -> PublishedRun:
        """A run that fails a gate is stored too, as evidence, but `runs` does not list it."""
        output, checks, baseline = fan_out.output(), list[Check](), self._baseline()
        _require_a_reserve(output)
        checking = self._checks(fan_out, output, baseline, overrides)
        self._stage("gates", partial(checks.extend, checking))
        verdict = Verdict.of(checks, overrides, self.purpose, fan_out.segments)
        notes = [] if verdict.holding else list(self._notes(baseline, output.rows["reserves"]))
        rows = check_rows(verdict.checks) | finding_rows([*verdict.findings(), *notes])
        log.info("Storing run %s", self.pending.run_id)
        everything = Output.join([output, Output(rows)])
        self._stage("publish", partial(self.pending.commit_tables, everything))
        record = self._record() | reuse.counts(fan_out.valuation)
        if verdict.holding:
            self.pending.hold(record | {"failed_gates": verdict.failed_gates})
            reuse.close(fan_out.valuation, is_published=False)
            raise GateFailed(verdict.held_message(self.pending))
        self.pending.publish(record | {"override": verdict.override})
        reuse.close(fan_out.valuation, is_published=True)
        for note in (*verdict.notes, *notes):  # The summary has room only for the dearest.
            (log.info if note.severity is Severity.INFO else log.warning)("%s", note.message)
        return PublishedRun(self.pending.warehouse, self.pending.run_id)

    def _baseline(self) -> Baseline:
        if not self.purpose.follows_on:
            return Baseline()
        state = self.settled_settings(), self.plan.as_of, self.source.ledger.version
        return Baseline.of(self.pending.warehouse, *state, self.settings.as_of is not None)

    def _checks(
        self, fan_out: FanOut, output: Output, baseline: Baseline, overrides: Overrides
    ) -> Iterator[Check]:
        settings, ledger = self.settings, self.source.ledger
        yield from fan_out.reconciliation()
        yield from finite(output.not_finite())
        known = max(d.loaded_at for d in (*ledger.deliveries, *ledger.triangles)).date()
        expected = settings.as_of or (known if self.known_at else date.today())
        yield staleness(fan_out.latest_event(), expected, settings.gates.max_stale_days)
        reserves, by_segment = output.rows["reserves"], self.source.mixes_money
        if before := baseline.comparable:
            bound, apart = movement.bound_of(settings), overrides.segments(Gate.MOVEMENT)
            yield from movement.movement(reserves, before, bound, by_segment, apart)
        elif before := baseline.current:
            yield from movement.departure(reserves, before, by_segment)

    def _notes(self, baseline: Baseline, reserves: pl.DataFrame) -> Iterator[Finding]:
        """On the current run and the booked one, whose places this run takes or could take."""
        if self.purpose is Purpose.VALUATION:
            yield from baseline.findings()
        if self.purpose in (Purpose.VALUATION, Purpose.BACKFILL):
            yield from restatement(self.pending.warehouse, self.plan.as_of, reserves)

    def _record(self) -> dict[str, Any]:
        return {
            "purpose": self.purpose.value,
            "grain": self.plan.grain.value,
            "replicates": self.plan.replicates,
            "seed": self.plan.seed,
            "settings": json.dumps(self.settled_settings()),
            "package_version": release.VERSION,
            "code_digest": release.CODE,
            "ledger_version": self.source.ledger.version,
            "known_at": self.known_at,
            "timings": json.dumps(self.seconds),
        }

    def _stage(self, name: str, work: Callable[[], None]) -> None:
        with timed(name, self.seconds):
            self.run_stage(name, work)


def _require_a_reserve(output: Output) -> None:
    if "reserves" in output.rows:
        return
    problems = output.rows["diagnostics"].filter(
        pl.col("code").is_in(["segment_left_out", "method_not_applicable", "method_failed"])
    )
    reasons = problems["message"].unique(maintain_order=True).head(MOST_LISTED)
    listed = "".join(f"\n  - {reason}" for reason in reasons)
    raise DataRefused(f"No method gave a reserve, so nothing was published.{listed}")
