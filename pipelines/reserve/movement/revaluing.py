"""Value the later data with the earlier settings, where the later run has not done just that."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from granular.accounts.movement.by_year import to_date_since
from granular.accounts.movement.positions import TABLES, Position, Positions
from granular.core.book import Book
from granular.methods.method import Method
from granular.valuation.run import Valuation
from granular.valuation.steps import Plan
from granular.valuation.tables import Rows, merged
from pipelines.platform.progress import log
from pipelines.reserve.histories import LedgerSource, NothingReported
from pipelines.reserve.movement.sides import Earlier, Later, book_names
from pipelines.reserve.movement.starts import may_be_restated
from pipelines.reserve.segments import add_books
from pipelines.reserve.side_tables import stored_exposure

_ON_NEW = pl.Schema(
    {"segment": pl.String, "measure": pl.String, "year_start": pl.Date, "on_new": pl.Float64}
)


@dataclass(frozen=True)
class Revalued:
    """What stands between the opening and the closing reserves."""

    bridge: Position
    """Without the `unchanged` measures and methods, whose reserves are the closing ones."""
    unchanged: pl.DataFrame
    restated: Position | None
    """None where that is `bridge`, since both runs have one date."""
    on_new: pl.DataFrame
    year_end: int
    mixes_money: bool

    @classmethod
    def of(cls, earlier: Earlier, later: Later, own: Valuation, has_same_books: bool) -> Revalued:
        """The last two are from `books_as_before`."""
        now, plan = later.valuation.plan, own.plan
        same = [_without_overrides(method) for method in now.methods if has_same_books]
        unchanged = [
            (m.value, one.name) for m in plan.measures for one in plan.methods if one in same
        ]
        if changed := tuple(method for method in plan.methods if method not in same):
            run_id = earlier.run.run_id
            log.info("Valuing again with the settings of run %s, for the movement", run_id)
        restated: Position | None = earlier.position
        if may_be_restated(earlier.run, later.source.ledger):
            restated = None if earlier.as_of == plan.as_of else _restated(earlier, later)
        return cls(
            _valued(own, changed),
            pl.DataFrame(unchanged, {"measure": pl.String, "method": pl.String}, orient="row"),
            restated,
            _on_new(own, earlier.as_of),
            now.year_end,
            later.source.mixes_money,
        )

    def between(self, opening: Position, closing: Position) -> Positions:
        bridge = self.bridge.including(closing, self.unchanged)
        restated = self.restated or bridge
        return Positions(
            opening, restated, bridge, closing, self.on_new, self.year_end, self.mixes_money
        )


def books_as_before(earlier: Earlier, later: Later) -> tuple[Valuation, bool]:
    """The later data in the books of the earlier settings, and whether the later run has those."""
    source, plan = _as_before(earlier, later, later.source.as_of)
    own, now = later.valuation.beside(plan, source.mixes_money), later.valuation
    has_same_books = (
        source.labelling == later.source.labelling
        and (plan.grain, plan.first_origin) == (now.plan.grain, now.plan.first_origin)
        and plan.exposure is now.plan.exposure
        and set(plan.measures) <= set(now.plan.measures)
    )
    if has_same_books and now.books:
        own.share_books(now)
    else:
        add_books(own, source)
    return own, has_same_books


def _on_new(own: Valuation, since: date) -> pl.DataFrame:
    cluster, year_end = own.executor, own.plan.year_end
    sums = [cluster.submit(to_date_since, book, since, year_end) for book in own.books.values()]
    found = zip(own.books, cluster.gather(sums, "Movement"), strict=True)
    rows = [(key.segment, key.measure.value, *year) for key, years in found for year in years]
    return pl.DataFrame(rows, _ON_NEW, orient="row")


def _restated(earlier: Earlier, later: Later) -> Position:
    """The earlier run, as it would have been with the later ledger."""
    log.info("Valuing %s again, to tell restatements from experience", earlier.as_of)
    source, plan = _as_before(earlier, later, earlier.as_of)
    own = later.valuation.beside(plan, source.mixes_money)
    is_alike = source.labelling == later.source.labelling
    with suppress(NothingReported):
        add_books(own, source, later.claims_at.get(earlier.as_of) if is_alike else None)
    return _valued(own, plan.methods)


def _as_before(earlier: Earlier, later: Later, as_of: date) -> tuple[LedgerSource, Plan]:
    """The later ledger, with the earlier run's settings but not its overrides."""
    settings = earlier.settings.model_copy(update={"as_of": as_of, "parts": False})
    source, now = LedgerSource.of(later.source.ledger, settings), later.valuation.plan
    settings = source.fitted(settings)
    exposure = stored_exposure(earlier.run.table("exposures"))
    # A newer premium table is data, not a setting.
    is_alike = source.segment_columns == later.source.segment_columns
    if exposure is not None and is_alike and source.origin is later.source.origin:
        exposure = now.exposure or exposure
    plan = settings.plan(source.as_of, exposure)
    methods = tuple(map(_without_overrides, plan.methods))
    plan = replace(plan, methods=methods, replicates=0, reinsurance=(), year_end=now.year_end)
    return source, plan


def _without_overrides(method: Method) -> Method:
    from granular.selected.method import Selected

    return replace(method, overrides=()) if isinstance(method, Selected) else method


def _valued(own: Valuation, methods: tuple[Method, ...]) -> Position:
    tables: Rows = {}
    if methods and own.books:
        own.plan = replace(own.plan, methods=methods)
        own.fit_methods(_small_tables)
        tables = own.tables()
    return Position.of(own.plan.as_of, book_names(own), tables)


def _small_tables(book: Book, parts: Sequence[Rows]) -> tuple[Rows, None]:
    return merged({name: rows[name] for name in TABLES if name in rows} for rows in parts), None
