"""The movements that a run publishes. A fault in them must not cost tonight's reserves."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from functools import partial

import polars as pl

from granular.accounts.movement.positions import Position
from granular.core.findings import Finding, warning
from granular.valuation.tables import Rows, finding_rows
from pipelines.platform.errors import redacted
from pipelines.reserve.fan_out import FanOut
from pipelines.reserve.movement.sides import Estimates, Later, book_names
from pipelines.reserve.movement.starts import Starts
from pipelines.reserve.movement.tables import Movement
from pipelines.warehouse.publishing import PendingRun, PublishedRun


def add_movements(fan_out: FanOut, starts: Starts, also_at: date | None) -> None:
    """While the valuation still holds its books. `also_at` is the date of its `earlier_claims`."""
    valuation, findings = fan_out.valuation, list[Finding]()
    claims, fan_out.earlier_claims = fan_out.earlier_claims, None
    claims_at = {} if also_at is None or claims is None else {also_at: claims}
    estimates = Estimates(*fan_out.fitted_table("claim_estimates"))
    later = Later(fan_out.source, valuation, estimates, claims_at)
    for start, names in starts.tables_by_run():
        with _noting(findings, start, names):
            found = Movement.gather(start, later, names_claims="movement_by_claim" in names)
            books = book_names(valuation)
            fan_out.last_tables.append(partial(_tables, fan_out.pending, found, names, books))
    valuation.note(findings)


def _tables(
    pending: PendingRun, found: Movement, names: Sequence[str], books: pl.DataFrame, closed: Rows
) -> Rows:
    """Only now that the bootstrap has run are the risk adjustments known."""
    closing, rows, findings = Position.of(found.plan.as_of, books, closed), {}, list[Finding]()
    for name in names:
        with _noting(findings, found.earlier.run, [name]):
            if (own := found.table(name, closing)).height:
                rows[name] = pending.conformed(name, own)
    return rows | finding_rows(findings)


@contextmanager
def _noting(findings: list[Finding], start: PublishedRun, names: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        message = (
            f"There is no {', '.join(names)} since run {start.run_id} ({type(error).__name__}: "
            f"{redacted(str(error))}). The reserves are not affected. Try `granular movement "
            f"{start.run_id}`."
        )
        findings.append(warning("movement_failed", message))
