"""What the workers do for one segment in one measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from granular.book import Book
from granular.findings import Finding
from granular.forecast import Forecast
from granular.histories import Histories, Measure
from granular.periods import Dates
from granular.tables import (
    Rows,
    backtest_rows,
    finding_rows,
    fit_rows,
    labelled,
    merged,
    triangle_rows,
)
from granular.uncertainty.ranges import Range
from granular.valuation import Backtest, Fit, book_findings
from pipelines.gates import reconciliation
from pipelines.gates.checks import Check
from pipelines.publishing import Draft, Output
from pipelines.reserve.batches import BatchStore

if TYPE_CHECKING:
    from granular.uncertainty.bich.bootstrap import Batch, Bootstrap, Replicates


@dataclass(frozen=True)
class Subject:
    segment: str
    measure: Measure

    def label(self, rows: Rows) -> Rows:
        return labelled(rows, segment=self.segment, measure=self.measure)


@dataclass(frozen=True)
class Result:
    """What the driver gets back: rows to publish, and ranges to add up over segments."""

    output: Output
    ranges: Sequence[tuple[str, Range]] = ()
    """Each with the name of its method."""
    checks: Sequence[Check] = ()
    in_triangle: float = 0.0
    reused_batches: int = 0


def outline(
    daily: Histories, book: Book | Finding, measure: Measure
) -> tuple[Dates | Finding, float]:
    """Where the book's origins start or why there is no book, and the amount left out of it."""
    starts = book if isinstance(book, Finding) else book.origin_days()[0]
    return starts, reconciliation.left_out(daily, book, measure)


def fit_result(draft: Draft, subject: Subject, book: Book, fits: Sequence[Fit]) -> Result:
    of_book = triangle_rows(book) | finding_rows(book_findings(book))
    of_fits = [fit_rows(book, fit) for fit in fits]
    in_triangle = reconciliation.triangle_total(book, of_book)
    checks = [
        replace(check, segment=subject.segment, measure=subject.measure)
        for rows in of_fits
        for check in reconciliation.triangle_to_reserves(in_triangle, rows)
    ]
    output = draft.stage(subject.label(merged([of_book, *of_fits])))
    ranges = [(fit.method.name, fit.analytic_range) for fit in fits if fit.analytic_range]
    return Result(output, ranges, checks, in_triangle)


def by_origin(fit: Fit) -> Fit:
    """All that BICH needs of a fit. By day, a whole forecast takes a hundred megabytes."""
    forecast = fit.forecast and Forecast(fit.forecast.reserves[:, None])
    return replace(fit, forecast=forecast)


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
    forecasts = {fit.method.name: fit.forecast for fit in fits if fit.forecast is not None}
    result = bootstrap.summarise(forecasts, [replicates for replicates, _ in batches])
    rows = subject.label(merged([finding_rows(result.findings), result.details]))
    reused = sum(kept for _, kept in batches)
    return Result(Output(rows), list(result.ranges.items()), reused_batches=reused)
