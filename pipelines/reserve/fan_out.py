"""A valuation of the ledger on the cluster, with the sums that reconcile it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import NamedTuple

import polars as pl

from granular.core.book import Book
from granular.valuation.executor import Task
from granular.valuation.run import Valuation
from granular.valuation.tables import Rows, merged
from granular.valuation.whole_book import BookKey
from pipelines.gates import reconciliation
from pipelines.gates.checks import Check
from pipelines.reserve import diagnostics
from pipelines.reserve.histories import LedgerSource, histories_by_segment
from pipelines.reserve.segments import with_cells
from pipelines.warehouse.parts import Part
from pipelines.warehouse.publishing import Output, PendingRun


class _Receipt(NamedTuple):
    written: Output
    in_triangle: float
    checks: list[Check]


@dataclass
class FanOut:
    valuation: Valuation
    source: LedgerSource
    pending: PendingRun
    more_tables: Rows = field(default_factory=dict)
    """Those that only the pipeline has."""
    last_tables: list[Callable[[Rows], Rows]] = field(default_factory=list)
    """Each makes further tables from all the others."""
    earlier_claims: dict[str, Task] | None = None
    """At the date that `build_books` was given too."""
    _totals: list[reconciliation.Totals] = field(default_factory=list)
    _labels: dict[str, str] = field(default_factory=dict)
    _left_out: dict[BookKey, float] = field(default_factory=dict)

    @property
    def segments(self) -> list[str]:
        return sorted({key.segment for key in self._left_out})

    def build_books(self, also_at: date | None = None) -> None:
        valuation, plan, cluster = self.valuation, self.valuation.plan, self.valuation.executor
        audit = partial(reconciliation.ledger_totals, plan.as_of, plan.measures)
        cells = self.source.cells(plan.grain, plan.first_origin)
        found = histories_by_segment(cluster, self.source, audit, also_at)
        found, self.earlier_claims = with_cells(cluster, self.source, cells, found), found.earlier
        self._totals, self._labels = found.audits, found.labels
        histories = valuation.gathered(found.data)
        valuation.note_segments(found.labels, self.source.segment_columns)
        if cells is not None:
            self._totals.append(reconciliation.cell_totals(plan.as_of, cells.rows))
            valuation.note(cells.findings())
        valuation.note([*found.findings, *diagnostics.of_segment_names(histories)])
        if plan.exposure is not None:
            self.more_tables["exposures"] = plan.exposure.rows
        books = valuation.open_books(histories)
        left_out = [
            cluster.submit(reconciliation.left_out, histories[key.segment], book, key.measure)
            for key, book in books.items()
        ]
        del histories, found
        valuation.add_books(books)
        amounts = cluster.gather(left_out, "Ledger checks")
        self._left_out = dict(zip(books, amounts, strict=True))

    def fit_methods(self) -> None:
        self.valuation.fit_methods(partial(_staged, self.pending))

    def reconciliation(self) -> Iterator[Check]:
        receipts = self._receipts()
        for measure in self.valuation.plan.measures:
            accounted = {
                key.segment: left_out + (receipts[key].in_triangle if key in receipts else 0)
                for key, left_out in self._left_out.items()
                if key.measure is measure
            }
            yield from reconciliation.ledger_to_triangles(
                self._totals, self._labels, measure, accounted
            )
        for receipt in receipts.values():
            yield from receipt.checks

    def latest_event(self) -> date:
        return max(total.latest_event or date.min for total in self._totals)

    def output(self) -> Output:
        written = (receipt.written for receipt in self._receipts().values())
        rows = self.valuation.tables() | self.more_tables
        rows = merged([rows, *(further(rows) for further in self.last_tables)])
        return Output.join([Output(rows), *written])

    def fitted_table(self, name: str) -> tuple[list[Part], list[pl.DataFrame]]:
        """The files that the workers have written of a method's table, and its other rows."""
        files = (part for own in self._receipts().values() for part in own.written.parts)
        rows = (fitted.rows for fitted, *_ in self.valuation.results.values())
        return [part for part in files if part.table == name], [r[name] for r in rows if name in r]

    def _receipts(self) -> dict[BookKey, _Receipt]:
        return {key: fitted.receipt for key, (fitted, *_) in self.valuation.results.items()}


def _staged(pending: PendingRun, book: Book, parts: Sequence[Rows]) -> tuple[Rows, _Receipt]:
    """On a worker: reconcile a book's rows, and write the large tables."""
    own, *of_methods = parts
    total = reconciliation.triangle_total(book, own)
    checks = [c for rows in of_methods for c in reconciliation.triangle_to_reserves(total, rows)]
    rows, written = pending.stage(merged(parts))
    return rows, _Receipt(written, total, checks)
