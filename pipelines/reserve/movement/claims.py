"""Compare two runs' claims on the workers. Only the largest changes come back."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import polars as pl

from granular.accounts.movement.by_claim import Standing, active_since, largest_changes
from granular.core.book import Book
from granular.core.contracts import contract
from granular.core.histories import Measure
from granular.core.periods import day_number
from granular.valuation.executor import Task
from granular.valuation.headlines import SELECTED
from granular.valuation.run import Valuation
from pipelines.ledger import Ledger
from pipelines.reserve.histories import LedgerSource
from pipelines.reserve.movement.moving_claims import with_moving_claims
from pipelines.reserve.movement.sides import Earlier, Estimates, Later
from pipelines.reserve.movement.starts import may_be_restated
from pipelines.reserve.segments import add_books
from pipelines.warehouse.tables import Warehouse

_BySegment = dict[str, pl.DataFrame]


def claim_changes(earlier: Earlier, later: Later, own: Valuation) -> pl.DataFrame | None:
    """For one measure of money and one method. `own` has the later data in the earlier books."""
    then, now, ledger = own.plan, later.valuation.plan, later.source.ledger
    measures = [m for m in (Measure.PAID, Measure.INCURRED) if m in then.measures]
    measures = [measure for measure in measures if measure in now.measures]
    methods = [method.name for method in now.methods if method.name in earlier.settings.methods]
    if not (measures and methods and ledger.lines):
        return None
    measure, method = measures[0], SELECTED if SELECTED in methods else methods[0]
    cluster, warehouse = own.executor, ledger.warehouse
    estimates: list[Task] = [
        cluster.submit(_by_segment, warehouse, each) if method == SELECTED else {}
        for each in (Estimates.of(earlier.run), later.estimates)
    ]
    sides = [own]
    compare: Callable[..., pl.DataFrame | None] = _followed
    # Histories do not keep a closing that was undone, so they cannot tell who was closed then.
    if may_be_restated(earlier.run, ledger) or ledger.states_reopenings:
        sides, compare = [_as_known(earlier, own, measure), own], _compared
    keys = {key: None for side in reversed(sides) for key in side.books if key.measure is measure}
    since = earlier.as_of
    tasks = {
        key: cluster.submit(compare, *with_moving_claims(key, sides, since), since, *estimates)
        for key in keys
    }
    found = zip(tasks, cluster.gather(list(tasks.values()), "Claims that moved"), strict=True)
    rows = [
        each.with_columns(segment=pl.lit(key.segment)) for key, each in found if each is not None
    ]
    labels = {"measure": pl.lit(measure.value), "method": pl.lit(method)}
    return pl.concat(rows, how="diagonal_relaxed").with_columns(**labels) if rows else None


def _as_known(earlier: Earlier, own: Valuation, measure: Measure) -> Valuation:
    """The earlier run's books, from its own version of the ledger."""
    ledger = Ledger.open(earlier.run.warehouse, earlier.ledger_version)
    settings = earlier.settings.model_copy(update={"as_of": earlier.as_of, "parts": False})
    source = replace(LedgerSource.of(ledger, settings), background_columns=(), attributes=())
    plan = replace(own.plan, as_of=earlier.as_of, measures=(measure,), methods=(), exposure=None)
    known = Valuation(plan, own.executor, source.mixes_money)
    add_books(known, source)
    return known


def _by_segment(warehouse: Warehouse, estimates: Estimates) -> _BySegment:
    schema = contract("claim_estimates").schema.to_frame().select("segment", "claim_id", "reserve")
    stored = warehouse.scan(estimates.files, schema.schema).collect()
    rows = pl.concat([stored, *(own.select(schema.columns) for own in estimates.rows)])
    return {str(name): own for (name,), own in rows.partition_by("segment", as_dict=True).items()}


def _compared(
    then: Book | None, now: Book | None, since: date, before: _BySegment, after: _BySegment
) -> pl.DataFrame | None:
    books = [book for book in (then, now) if book is not None]
    if any(book.daily is None for book in books):
        return None
    old, new = (None if book is None else book.daily for book in (then, now))
    name, day = books[0].segment, day_number(since)
    return largest_changes(Standing(old, before.get(name)), Standing(new, after.get(name)), day)


def _followed(
    book: Book, since: date, before: _BySegment, after: _BySegment
) -> pl.DataFrame | None:
    """Nothing is restated, so the book itself shows how its claims stood."""
    if book.daily is None:
        return None
    then, now = active_since(book.daily, day := day_number(since))
    name = book.segment
    return largest_changes(Standing(then, before.get(name)), Standing(now, after.get(name)), day)
