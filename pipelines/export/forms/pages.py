"""A form for one segment or the whole book, with all that its reader must be told."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isnan

import polars as pl

from granular.core.histories import Origin
from granular.valuation.headlines import WHOLE_BOOK
from pipelines.export.forms.estimates import Archive
from pipelines.export.forms.history import History, histories
from pipelines.export.forms.layouts import FORMS, Form, Grid
from pipelines.warehouse.tables import Warehouse

UNKNOWN = "?"
SOURCES = ("Year end", "Basis", "Method", "Made on", "Run")

_CELL = pl.Schema(
    dict.fromkeys(("form", "segment", "table", "row", "column", "mark"), pl.String)
    | {"value": pl.Float64}
)


@dataclass(frozen=True)
class Page:
    form: str
    segment: str | None
    title: str
    grids: Sequence[Grid]
    sources: Sequence[Sequence[str]]
    """Under the headings `SOURCES`."""
    notes: Sequence[str]


def form_pages(
    warehouse: Warehouse,
    names: Sequence[str],
    run_id: str | None = None,
    method: str | None = None,
    segment: str | None = None,
) -> list[Page]:
    """For each form, the whole book first."""
    archive = Archive(warehouse)
    each = histories(archive, archive.latest(run_id), method, segment)
    return [_page(name, history) for name in names for history in each]


def cell_rows(pages: Sequence[Page]) -> pl.DataFrame:
    """A row for each cell that the forms have. Its value is null if it is not known."""
    rows = [
        (page.form, page.segment, grid.name, label, column, mark or None, float(value))
        for page in pages
        for grid in page.grids
        for label, cells in grid.rows
        for column, mark, value in zip(grid.columns, grid.marks, cells, strict=True)
        if value is not None
    ]
    return pl.DataFrame(rows, _CELL, orient="row").fill_nan(None)


def _page(name: str, history: History) -> Page:
    form, latest = FORMS[name], history.latest.estimate
    years = [year for year in history.last(form.years) if year >= history.first]
    title = (
        f"{form.title} at {latest.as_of}: {history.segment or WHOLE_BOOK}, by "
        f"{latest.settings['origin']} year"
    )
    sources = [
        (str(e.as_of), e.basis, own.method, str(e.made_on), e.run.run_id)
        for year in years
        if (own := history.sources[year]) and (e := own.estimate)
    ]
    grids, notes = [*form.grids(history)], [*_on_scope(form, history)]
    if any(isnan(cell or 0) for grid in grids for _, cells in grid.rows for cell in cells):
        notes.append(f"{UNKNOWN} stands where no run or no data gives the amount.")
    notes += _on_estimates(history, years)
    return Page(name, history.segment, title, grids, sources, notes)


def _on_scope(form: Form, history: History) -> Iterator[str]:
    latest = history.latest.estimate
    yield "This is an aid, and not a filing. Amounts are gross of reinsurance."
    yield form.caveat
    if latest.as_of < history.calendar.end(history.last(1)[0]):
        yield f"{latest.as_of} ends no year, so the latest year and diagonal are only part years."
    if first := latest.settings["first_origin"]:
        yield f"Claims from before {first} are left out, as `first_origin` says."
    if history.segment is None and latest.left_out:
        yield f"The run left out these segments: {', '.join(latest.left_out)}."
    if latest.settings["origin"] == Origin.UNDERWRITING:
        yield "Estimates made from claims leave out the losses that had not yet occurred."
    if latest.settings["origin"] == Origin.REPORT:
        yield "Estimates cover reported claims only."


def _on_estimates(history: History, years: Sequence[int]) -> Iterator[str]:
    sources = [own for year in years if (own := history.sources[year])]
    if any(own.estimate.basis == "backfill" for own in sources):
        yield "A backfill was computed afterwards. It is not an estimate that was made at the time."
    for own in sources:
        if abs(own.paid_since) >= 0.5:
            yield (
                f"Payments up to {own.estimate.as_of} now differ by {own.paid_since:+,.0f} from "
                "those that its run knew. Its estimates stand as they were made."
            )
    if gaps := [history.day(year) for year in years if not history.sources[year]]:
        yield (
            f"{len(gaps)} year end(s) have no run with these years, segment and method. To compute "
            f"them, run with the same settings: granular backfill --from {gaps[0]} --to {gaps[-1]} "
            "--every year --replicates 0 --warehouse "
            + shlex.quote(history.latest.estimate.run.warehouse.uri)
        )
