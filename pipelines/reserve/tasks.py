"""What the workers do for one segment in one measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from granular.appraisal import Appraisal, Estimate
from granular.book import Book
from granular.findings import Finding
from granular.histories import Histories, Measure
from granular.periods import Dates
from granular.tables import (
    backtest_rows,
    finding_rows,
    merged,
    triangle_rows,
)
from granular.totals import Subject
from granular.valuation import Backtest, Fit, book_findings, summarise_bootstrap
from pipelines.gates import reconciliation
from pipelines.gates.checks import Check
from pipelines.publishing import Draft, Output
from pipelines.reserve.batches import BatchStore

if TYPE_CHECKING:
    from granular.uncertainty.bich.bootstrap import Batch, Bootstrap, Replicates


@dataclass(frozen=True)
class Result:
    """What the driver gets back: rows to publish, and ranges to add up over segments."""

    output: Output
    estimates: Sequence[Estimate] = ()
    checks: Sequence[Check] = ()
    in_triangle: float = 0.0
    reused_batches: int = 0


@dataclass(frozen=True)
class Outline:
    origin_starts: Dates | Finding
    """Or why there is no book."""
    left_out: float
    """The amount that the book leaves out."""
    is_thin: bool = False


def outline(daily: Histories, book: Book | Finding, measure: Measure) -> Outline:
    left_out = reconciliation.left_out(daily, book, measure)
    if isinstance(book, Finding):
        return Outline(book, left_out)
    return Outline(book.origin_days()[0], left_out, book.is_thin)


def fit_result(
    draft: Draft, subject: Subject, book: Book, appraisals: Sequence[Appraisal]
) -> Result:
    of_book = triangle_rows(book) | finding_rows(book_findings(book))
    of_fits = [appraisal.rows for appraisal in appraisals]
    in_triangle = reconciliation.triangle_total(book, of_book)
    checks = [
        replace(check, segment=subject.segment, measure=subject.measure)
        for rows in of_fits
        for check in reconciliation.triangle_to_reserves(in_triangle, rows)
    ]
    output = draft.stage(subject.label(merged([of_book, *of_fits])))
    return Result(output, [appraisal.estimate for appraisal in appraisals], checks, in_triangle)


def by_origin(appraisal: Appraisal) -> Fit:
    return appraisal.by_origin


def backtest_result(subject: Subject, book: Book, results: Sequence[Backtest]) -> Result:
    return Result(Output(subject.label(backtest_rows(book, results))))


def obstacle(bootstrap: Bootstrap | Finding) -> Finding | None:
    return bootstrap if isinstance(bootstrap, Finding) else None


def run_batch(
    subject: Subject, bootstrap: Bootstrap, batch: Batch, store: BatchStore | None
) -> tuple[Replicates, bool]:
    """The batch's results, and whether an earlier attempt had left them."""
    if store is not None and (kept := store.load(repr(subject), batch)) is not None:
        return kept, True
    replicates = bootstrap.run(batch)
    if store is not None:
        store.save(repr(subject), replicates)
    return replicates, False


def bootstrap_result(
    subject: Subject,
    bootstrap: Bootstrap,
    fits: Sequence[Fit],
    batches: Sequence[tuple[Replicates, bool]],
) -> Result:
    result = summarise_bootstrap(bootstrap, fits, [replicates for replicates, _ in batches])
    rows = subject.label(merged([finding_rows(result.findings), result.details]))
    reused = sum(kept for _, kept in batches)
    estimates = [Estimate(method, (own,)) for method, own in result.ranges.items()]
    return Result(Output(rows), estimates, reused_batches=reused)
