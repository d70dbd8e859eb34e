"""Spread the segments, methods and replicate batches of a run over the cluster."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, Future

from granular import valuation
from granular.findings import Finding
from granular.lines import adjustment_findings
from granular.periods import Dates
from granular.tables import finding_rows, labelled, range_rows
from granular.uncertainty.ranges import Range, combine
from granular.valuation import Plan
from pipelines.cluster import gather, submit
from pipelines.histories import Source, histories_by_segment
from pipelines.publishing import Draft, Output
from pipelines.reserve import tasks
from pipelines.reserve.tasks import Result, Subject


@dataclass
class FanOut:
    """Call the stages in order. Books and fits stay on the workers; the driver holds futures."""

    client: Client
    plan: Plan
    draft: Draft
    books: dict[Subject, Future[Any]] = field(default_factory=dict)
    origin_starts: dict[Subject, Dates] = field(default_factory=dict)
    fits: dict[Subject, list[Future[Any]]] = field(default_factory=dict)
    ranges: dict[tuple[str, str, str], dict[Subject, Range]] = field(default_factory=dict)
    """By measure, method and estimator."""
    outputs: list[Output] = field(default_factory=list)

    def build_books(self, source: Source) -> None:
        histories, adjusted = histories_by_segment(self.client, source)
        self.note(adjustment_findings(adjusted))
        books = {
            Subject(segment, measure): self._submit(
                valuation.open_book, daily, segment, measure, self.plan
            )
            for segment, daily in histories.items()
            for measure in self.plan.measures
        }
        del histories
        outlines = [self._submit(tasks.outline, book) for book in books.values()]
        for subject, outline in zip(books, gather(self.client, outlines, "Triangles"), strict=True):
            if isinstance(outline, Finding):
                self.note([outline], subject)
            else:
                self.books[subject], self.origin_starts[subject] = books[subject], outline

    def fit_methods(self) -> None:
        results = {}
        for subject, book in self.books.items():
            fits = [self._submit(valuation.fit, book, method) for method in self.plan.methods]
            results[subject] = self._submit(tasks.fit_result, self.draft, subject, book, fits)
            self.fits[subject] = fits
        self._collect(results, "Methods")

    def bootstrap(self) -> None:
        from granular.uncertainty.bich.bootstrap import batches

        results, replicates = {}, []
        for subject, bootstrap in self._prepare_bootstraps().items():
            runs = [
                self._submit(tasks.run_batch, bootstrap, batch)
                for batch in batches(self.plan.replicates)
            ]
            fits = self.fits[subject]
            results[subject] = self._submit(tasks.bootstrap_result, subject, bootstrap, fits, runs)
            replicates += runs
        self._collect(results, f"BICH, {self.plan.replicates:,} replicates", replicates)

    def note(self, findings: Iterable[Finding], subject: Subject | None = None) -> None:
        rows = finding_rows(findings)
        self.outputs.append(Output(subject.label(rows) if subject else rows))

    def output(self) -> Output:
        return Output.join([*self.outputs, *self._uncertainty()])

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

    def _uncertainty(self) -> Iterable[Output]:
        for (measure, method, _), ranges in self.ranges.items():
            shown: list[tuple[str | None, Range, Dates]] = [
                (subject.segment, estimate, self.origin_starts[subject])
                for subject, estimate in ranges.items()
            ]
            segments = sum(subject.measure == measure for subject in self.origin_starts)
            if len(ranges) == segments > 1:
                shown.append((None, combine(list(ranges.values())), shown[0][2]))
            for segment, estimate, starts in shown:
                rows = range_rows(estimate, starts)
                yield Output(labelled(rows, segment=segment, measure=measure, method=method))

    def _collect(
        self,
        futures: dict[Subject, Future[Result]],
        description: str,
        steps: Iterable[Future[Any]] = (),
    ) -> None:
        results = gather(self.client, list(futures.values()), description, steps)
        for subject, result in zip(futures, results, strict=True):
            self.outputs.append(result.output)
            for method, estimate in result.ranges:
                key = (subject.measure, method, estimate.estimator)
                self.ranges.setdefault(key, {})[subject] = estimate

    def _submit(self, function: Any, *arguments: Any) -> Future[Any]:
        return submit(self.client, function, *arguments)
