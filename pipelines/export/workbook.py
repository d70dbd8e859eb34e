"""A run as an Excel workbook: a summary, the contents, a sheet for each table, and a glossary."""

import math
from collections.abc import Iterator, Sequence
from datetime import date
from tempfile import TemporaryDirectory
from typing import IO, Any

import polars as pl
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from granular.core.contracts import contract
from granular.core.periods import Calendar, Grain
from granular.valuation.warnings import ranked_warnings
from pipelines.export.ladder_sheets import write_ladders
from pipelines.export.ladders import ladders
from pipelines.export.sheets import PAGE_WIDTH, Sheets, pages, set_widths, width_of
from pipelines.export.summary_sheet import write_summary
from pipelines.export.triangle_sheets import write_diagnostics, write_triangles
from pipelines.platform.progress import log
from pipelines.warehouse.publishing import LISTS_OF_RUNS, PublishedRun

_ROWS_WORTH_A_WORD = 100_000
_WIDEST_KEYS = 90
_OPTIONS = {
    "constant_memory": True,
    "nan_inf_to_errors": True,
    "remove_timezone": True,
    "use_zip64": True,
}

Entry = tuple[str | None, int, str]
"""A sheet's name, its number of rows, and what it holds."""


def write_workbook(run: PublishedRun, names: Sequence[str], file: IO[bytes]) -> list[str]:
    """Returns notes on whatever had to give way to Excel's limits. The summary has them too."""
    record = run.table("runs").row(0, named=True)
    as_of: date = record["as_of"]
    with TemporaryDirectory(prefix="granular-") as folder:
        workbook = Workbook(file, _OPTIONS | {"tmpdir": folder})
        workbook.set_properties({"title": f"Reserves at {as_of}", "subject": f"Run {run.run_id}"})
        state = "held" if run.held else "run"
        sheets = Sheets(workbook, footer=f"At {as_of}, {state} {run.run_id}")
        summary, contents = sheets.add("Summary"), sheets.add("Contents")
        calendar = Calendar(Grain(record["grain"]), as_of)
        entries = [
            (name, *entry) for name in names for entry in _write_table(sheets, run, name, calendar)
        ]
        filled = dict.fromkeys(name for name, sheet, *_ in entries if sheet)
        _write_rows(sheets, sheets.add("Glossary"), _glossary(list(filled)), keys=1)
        _write_contents(sheets, contents, entries)
        write_summary(sheets, summary, run, record)
        try:
            workbook.close()
        except FileCreateError as error:
            raise error.args[0] from None
    return sheets.notes


def _write_table(
    sheets: Sheets, run: PublishedRun, name: str, calendar: Calendar
) -> Iterator[Entry]:
    rows, layout = run.table(name), contract(name)
    about = _plain(layout.document["description"]["purpose"])
    if rows.is_empty():
        yield None, 0, "This run has no rows of it."
        return
    if rows.height >= _ROWS_WORTH_A_WORD:
        log.info("Writing %s: %s rows", name, f"{rows.height:,}")
    if name == "triangles":
        yield from write_triangles(sheets, rows, run.table("reserves"), calendar)
        return
    if name == "diagnostic_triangles":
        yield from write_diagnostics(sheets, rows)
    if name == "link_ratios":
        every = ladders(rows, run.table("development_factors"), run.table("reserves"))
        yield from write_ladders(sheets, list(every))
    if name == "diagnostics":
        warnings = ranked_warnings(rows, run.headlines()).select(rows.columns)
        rows = pl.concat([warnings, rows.filter(severity="info")])
    rows = sheets.fitted(name, rows if name in LISTS_OF_RUNS else rows.drop("run_id", "as_of"))
    keys = next((at for at, c in enumerate(rows.columns) if c not in layout.key), 1)
    sums = [c for c in layout.key if c == "segment" or c in layout.names_of("date")]
    parts, first = list(pages(rows, heading=1)), 1
    for part in parts:
        _write_rows(sheets, sheet := sheets.add(name), part, keys, sums, layout.factors)
        span = f"Rows {first:,} to {first + part.height - 1:,} of {rows.height:,}. "
        yield sheet.name, part.height, about if len(parts) == 1 else span + about
        first += part.height
    if len(parts) > 1:
        sheets.notes.append(
            f"The {rows.height:,} rows of `{name}` are too many for one sheet, and go on over "
            f"{len(parts)} sheets."
        )


def _write_rows(
    sheets: Sheets,
    sheet: Any,
    rows: pl.DataFrame,
    keys: int,
    sums: Sequence[str] = (),
    factors: Sequence[str] = (),
) -> None:
    """The first `keys` columns stay in view, unless they would fill the screen."""
    widths = [
        max(width_of(own), len(own.name) + 6, 16 if own.name in factors else 0) for own in rows
    ]
    set_widths(sheet, widths)
    keys = keys if sum(widths[:keys]) < _WIDEST_KEYS else 0
    sheet.freeze_panes(1, keys)
    if keys:
        sheet.repeat_columns(0, keys - 1)
    sheet.autofilter(0, 0, rows.height, rows.width - 1)
    sheet.repeat_rows(0)
    sheet.fit_to_pages(math.ceil(sum(widths) / PAGE_WIDTH), 0)
    sheets.header(sheet, 0, rows)
    sheets.body(sheet, rows, sums=sums, factors=factors)


def _write_contents(
    sheets: Sheets, sheet: Any, entries: Sequence[tuple[str, str | None, int, str]]
) -> None:
    listed = sorted(entries, key=lambda entry: entry[1] is None)
    rows = pl.DataFrame(listed, ["Table", "Sheet", "Rows", "What it holds"], orient="row")
    rows = rows.cast({"Sheet": pl.String})
    set_widths(sheet, [width_of(column) for column in rows])
    sheet.freeze_panes(1, 0)
    sheet.fit_to_pages(1, 0)
    sheets.header(sheet, 0, rows)
    link = sheets.style(font_color="#0563C1", underline=1, align="left", valign="top", indent=1)
    for row, name in enumerate(rows["Sheet"], 1):
        sheets.body(sheet, rows[row - 1], first=row)
        if name is not None:
            sheet.write_url(row, 1, f"internal:'{name}'!A1", link, name)


def _glossary(names: Sequence[str]) -> pl.DataFrame:
    rows = [
        (name, field["name"], _plain(field.get("description", "")))
        for name in names
        for field in contract(name).fields
        if name in LISTS_OF_RUNS or field["name"] not in ("run_id", "as_of")
    ]
    return pl.DataFrame(
        rows, dict.fromkeys(["Table", "Column", "Meaning"], pl.String), orient="row"
    )


def _plain(description: str) -> str:
    return " ".join(description.replace("`", "").split())
