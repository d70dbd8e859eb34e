"""Spread the segments, methods and replicate batches of a run over the cluster."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any

from distributed import Client, Future

from granular import appraisal, valuation
from granular.findings import Finding, info
from granular.headlines import SEVERAL_CURRENCIES
from granular.histories import Measure
from granular.lines import adjustment_findings
from granular.tables import finding_rows
from granular.totals import Subject, WholeBook
from granular.validation.options import BacktestOptions
from granular.valuation import Plan
from pipelines.cluster import gather, submit
from pipelines.gates.checks import Check
from pipelines.gates.reconciliation import Totals, ledger_to_triangles, ledger_totals
from pipelines.histories import Source, histories_by_segment
from pipelines.progress import log
from pipelines.publishing import Draft, Output
from pipelines.reserve import notes, tasks
from pipelines.reserve.batches import BatchStore
from pipelines.reserve.tasks import Result


@dataclass
class FanOut:
    """Call the stages in order. Books and fits stay on the workers; the driver holds futures."""

    client: Client
    source: Source
    plan: Plan
    draft: Draft
    books: dict[Subject, Future[Any]] = field(default_factory=dict)
    fits: dict[Subject, list[Future[Any]]] = field(default_factory=dict)
    outputs: list[Output] = field(default_factory=list)
    results: list[tuple[Subject, Result]] = field(default_factory=list)
    totals: list[Totals] = field(default_factory=list)
    left_out: dict[Subject, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.whole_book = WholeBook(self.plan.accounts, self.mixes_money)

    @property
    def mixes_money(self) -> bool:
        return len(self.source.ledger.currencies) > 1

    @property
    def reused_batches(self) -> int:
        return sum(result.reused_batches for _, result in self.results)

    def build_books(self) -> None:
        doubts = self._submit(self.source.ledger.findings, self.plan.as_of)
        audit = partial(ledger_totals, self.plan.as_of, self.plan.measures)
        histories, adjusted, self.totals = histories_by_segment(self.client, self.source, audit)
        self.note([*adjustment_findings(adjusted), *notes.of_segment_names(histories)])
        if self.mixes_money:
            message = "Segments are in different currencies, so money has no whole-book total."
            self.note([info(SEVERAL_CURRENCIES, message)])
        if (exposure := self.plan.exposure) is not None:
            self.note(exposure.findings(list(histories)))
            self.outputs.append(Output({"exposures": exposure.rows}))
        books, outlines = {}, []
        for segment in histories:
            for measure in self.plan.measures:
                book = self._submit(
                    valuation.open_book, histories[segment], segment, measure, self.plan
                )
                books[Subject(segment, measure)] = book
                outlines.append(self._submit(tasks.outline, histories[segment], book, measure))
        del histories
        found = gather(self.client, outlines, "Triangles", [doubts])
        self.note(doubts.result())
        for subject, outline in zip(books, found, strict=True):
            self.left_out[subject] = outline.left_out
            if isinstance(outline.origin_starts, Finding):
                self.note([outline.origin_starts], subject)
            else:
                self.books[subject] = books[subject]
                self.whole_book.origin_starts[subject] = outline.origin_starts
        self._lend_peers([s for s, outline in zip(books, found, strict=True) if outline.is_thin])

    def fit_methods(self) -> None:
        results, steps = {}, []
        names = {(subject.segment, subject.measure) for subject in self.books}
        self.note(finding for method in self.plan.methods for finding in method.unmatched(names))
        for subject, book in self.books.items():
            fits = [self._submit(appraisal.appraise, book, m, self.plan) for m in self.plan.methods]
            results[subject] = self._submit(tasks.fit_result, self.draft, subject, book, fits)
            self.fits[subject] = [self._submit(tasks.by_origin, fit) for fit in fits]
            steps += self.fits[subject]
            del fits
        self._collect(results, "Methods", steps)

    def backtest(self, options: BacktestOptions) -> None:
        results, steps = {}, []
        for subject, book in self.books.items():
            tests = [self._submit(valuation.backtest, book, m, options) for m in self.plan.methods]
            results[subject] = self._submit(tasks.backtest_result, subject, book, tests)
            steps += tests
        self._collect(results, "Back-tests", steps)

    def bootstrap(self, store: BatchStore | None) -> None:
        from granular.uncertainty.bich.bootstrap import batches

        if not any(method.is_resampled for method in self.plan.methods):
            return
        results, replicates = {}, []
        for subject, bootstrap in self._prepare_bootstraps().items():
            runs = [
                self._submit(tasks.run_batch, subject, bootstrap, batch, store)
                for batch in batches(self.plan.replicates)
            ]
            fits = self.fits[subject]
            results[subject] = self._submit(tasks.bootstrap_result, subject, bootstrap, fits, runs)
            replicates += runs
        self._collect(results, f"BICH, {self.plan.replicates:,} replicates", replicates)
        if self.reused_batches:
            log.info("Reused %d of %d batches", self.reused_batches, len(replicates))

    def reconciliation(self) -> Iterator[Check]:
        for measure in self.plan.measures:
            inside = sum(r.in_triangle for s, r in self.results if s.measure is measure)
            outside = sum(amount for s, amount in self.left_out.items() if s.measure is measure)
            yield ledger_to_triangles(self.totals, measure, inside, outside)
        for _, result in self.results:
            yield from result.checks

    def latest_event(self) -> date:
        return max(total.latest_event or date.min for total in self.totals)

    def note(self, findings: Iterable[Finding], subject: Subject | None = None) -> None:
        rows = finding_rows(findings)
        self.outputs.append(Output(subject.label(rows) if subject else rows))

    def output(self) -> Output:
        return Output.join([*self.outputs, *map(Output, self.whole_book.rows())])

    def _prepare_bootstraps(self) -> dict[Subject, Future[Any]]:
        prepared = {
            subject: self._submit(
                valuation.prepare_bootstrap, book, self.fits[subject], self.plan, subject.segment
            )
            for subject, book in self.books.items()
        }
        self.books.clear()
        checks = [self._submit(tasks.obstacle, bootstrap) for bootstrap in prepared.values()]
        obstacles = gather(self.client, checks, "BICH histories")
        for subject, obstacle in zip(list(prepared), obstacles, strict=True):
            if obstacle is not None:
                self.note([obstacle], subject)
                del prepared[subject]
        return prepared

    def _lend_peers(self, thin: Sequence[Subject]) -> None:
        for measure in {subject.measure for subject in thin}:
            books = [book for subject, book in self.books.items() if subject.measure == measure]
            if len(books) > 1 and (measure is Measure.COUNT or not self.mixes_money):
                each = [self._submit(appraisal.own_triangles, book) for book in books]
                peers = self._submit(appraisal.added_up, each)
                for subject in (subject for subject in thin if subject.measure == measure):
                    self.books[subject] = self._submit(appraisal.among, peers, self.books[subject])

    def _collect(
        self,
        futures: dict[Subject, Future[Result]],
        description: str,
        steps: Iterable[Future[Any]] = (),
    ) -> None:
        results = gather(self.client, list(futures.values()), description, steps)
        for subject, result in zip(futures, results, strict=True):
            self.outputs.append(result.output)
            self.results.append((subject, result))
            for estimate in result.estimates:
                self.whole_book.add(subject, estimate)

    def _submit(self, function: Any, *arguments: Any) -> Future[Any]:
        return submit(self.client, function, *arguments)
