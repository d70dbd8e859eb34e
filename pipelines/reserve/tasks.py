"""What the workers do for one segment in one measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from granular.book import Book
from granular.findings import Finding
from granular.histories import Measure
from granular.periods import Dates
from granular.tables import Rows, finding_rows, fit_rows, labelled, merged, triangle_rows
from granular.uncertainty.ranges import Range
from granular.valuation import Fit, book_findings
from pipelines.publishing import Draft, Output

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


def outline(book: Book | Finding) -> Dates | Finding:
    """Where the book's origins start, or why there is no book."""
    return book if isinstance(book, Finding) else book.origin_days()[0]


def fit_result(draft: Draft, subject: Subject, book: Book, fits: Sequence[Fit]) -> Result:
    of_book = triangle_rows(book) | finding_rows(book_findings(book))
    rows = merged([of_book, *(fit_rows(book, fit) for fit in fits)])
    ranges = [(fit.method.name, fit.analytic_range) for fit in fits if fit.analytic_range]
    return Result(draft.stage(subject.label(rows)), ranges)


def obstacle(bootstrap: Bootstrap | Finding) -> Finding | None:
    return bootstrap if isinstance(bootstrap, Finding) else None


def run_batch(bootstrap: Bootstrap, batch: Batch) -> Replicates:
    return bootstrap.run(batch)


def bootstrap_result(
    subject: Subject, bootstrap: Bootstrap, fits: Sequence[Fit], replicates: Sequence[Replicates]
) -> Result:
    forecasts = {fit.method.name: fit.forecast for fit in fits if fit.forecast is not None}
    result = bootstrap.summarise(forecasts, replicates)
    rows = merged([finding_rows(result.findings), result.details])
    return Result(Output(subject.label(rows)), list(result.ranges.items()))
