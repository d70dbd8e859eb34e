"""The workbook's first sheet: which run this is, and its totals."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import polars as pl

from granular.valuation.headlines import WHOLE_BOOK, mixes_money
from granular.valuation.warnings import merged_warnings, warning_lines
from pipelines.export.sheets import (
    INK,
    LINE_POINTS,
    NOTE,
    TOTAL,
    Sheets,
    number_format,
    set_widths,
    width_of,
    write_row,
)
from pipelines.export.summary_blocks import Block, close_blocks, judgement_lines
from pipelines.warehouse.booking import sign_offs
from pipelines.warehouse.publishing import PublishedRun, Purpose

NO_RESERVE = "none"
FINDING_WIDTH, LONGEST_FINDING = 150, 1_000
"""In characters. The table diagnostics has the whole of a longer one."""

HEADINGS = {
    "segment": "Segment",
    "method": "Method",
    "to_date": "To date",
    "rbns": "RBNS",
    "ibnr": "Pure IBNR",
    "reserve": "Reserve",
    "unearned": "Of which unearned",
    "ultimate": "Ultimate",
    "unpaid": "Unpaid",
    "rmsep": "Root MSEP",
    "p05": "5%",
    "p95": "95%",
    "p995": "99.5%",
    "estimator": "Range by",
}
_TITLES = {"paid": "Paid amounts", "incurred": "Incurred amounts", "count": "Numbers of claims"}


def write_summary(sheets: Sheets, sheet: Any, run: PublishedRun, record: Mapping[str, Any]) -> None:
    totals, diagnostics = run.headlines(), run.table("diagnostics")
    findings = warning_lines(merged_warnings(diagnostics, totals))
    blocks = [
        (title, sheets.fitted("the summary", rows))
        for title, rows in (*_totals(totals), *close_blocks(run, totals))
    ]
    widths = [[max(width_of(own), len(own.name) + 5, 15) for own in rows] for _, rows in blocks]
    set_widths(sheet, widest := [max(each) for each in zip_longest(*widths, fillvalue=0)])
    sheet.hide_gridlines(2)
    sheet.fit_to_pages(1, 0)
    title = sheets.style(bold=True, font_size=16, font_color=INK)
    sheet.write_string(0, 0, f"Reserves at {record['as_of']}", title)
    alarm, note = sheets.text(bold=True, font_color="#C00000"), sheets.text(**NOTE)
    lines = [(text, alarm) for text in _warnings(run, record)]
    lines += [(text, note) for text in _signatures(run)]
    lines += [(text, note) for text in _notes(record, totals, diagnostics, len(findings), sheets)]
    for row, (text, style) in enumerate(lines, 1):
        sheet.write_string(row, 0, text, style)
    row = len(lines) + 2
    for heading, rows in blocks:
        sheet.write_string(row, 0, heading, sheets.style(bold=True, font_size=13))
        row = _write_block(sheets, sheet, row + 1, rows)
    for heading, texts in ("Judgements", judgement_lines(run)), ("Needs attention", findings):
        if texts:
            _write_list(sheets, sheet, row, heading, texts, max(len(widest), 2))
            row += len(texts) + 2


def _write_list(
    sheets: Sheets, sheet: Any, first: int, heading: str, findings: Sequence[str], columns: int
) -> None:
    sheet.write_string(first, 0, heading, sheets.style(bold=True, font_size=13))
    style = sheets.text(text_wrap=True, valign="top")
    for row, finding in enumerate(findings, first + 1):
        text = textwrap.shorten(finding.replace("`", ""), LONGEST_FINDING)
        sheet.set_row(row, LINE_POINTS * len(textwrap.wrap(text, FINDING_WIDTH)))
        sheet.merge_range(row, 0, row, columns - 1, "", style)
        sheet.write_string(row, 0, text, style)


def _totals(totals: pl.DataFrame) -> Iterator[Block]:
    if "incurred" not in totals["measure"]:
        totals = totals.drop("unpaid")  # Of paid amounts it repeats the reserve.
    headings = [pl.col(column).alias(name) for column, name in HEADINGS.items() if column in totals]
    for (measure,), rows in totals.group_by("measure", maintain_order=True):
        yield _TITLES[measure], rows.select(headings)


def _write_block(sheets: Sheets, sheet: Any, row: int, rows: pl.DataFrame) -> int:
    """The whole book comes first. Returns the next free row."""
    is_whole = rows["Segment"].is_null()
    rows = rows.with_columns(pl.col("Segment").fill_null(WHOLE_BOOK))
    sheets.header(sheet, row, rows)
    pattern = number_format(rows.select(pl.col(pl.Float64)).unpivot(value_name="amount")["amount"])
    for whole, look in (True, TOTAL), (False, {}):
        text = sheets.text(align="left", indent=1, **look)
        number = sheets.style(num_format=pattern, align="right", indent=2, **look)
        styles = [text if kind == pl.String else number for kind in rows.dtypes]
        for values in rows.filter(is_whole == whole).iter_rows(named=True):
            if values.get("Reserve", 0) is None:
                values["Reserve"] = NO_RESERVE
            write_row(sheet, row := row + 1, values.values(), styles)
    return row + 2


def _warnings(run: PublishedRun, record: Mapping[str, Any]) -> Iterator[str]:
    if run.held:
        yield f"NOT PUBLISHED. This run failed the gate(s): {record['failed_gates']}."
    elif record["override"] is not None:
        yield "This run failed a gate, and was published by override. The table gates says which."
    if record["purpose"] != Purpose.VALUATION:
        yield f"This run is a {record['purpose']}, not the current valuation."


def _signatures(run: PublishedRun) -> Iterator[str]:
    """A later run that is signed off for the same date restates this one."""
    signed = sign_offs(run.warehouse)
    for row in signed.filter(run_id=run.run_id).iter_rows(named=True):
        restated = f" It restates run {row['restates']}." if row["restates"] else ""
        reason = textwrap.shorten(row["reason"], LONGEST_FINDING).rstrip(".")
        day = row["signed_at"].date()
        yield f"Signed off by {row['signed_by']} on {day}: {reason}.{restated}"
    for later in signed.filter(restates=run.run_id)["run_id"]:
        yield f"RESTATED by run {later}."


def _notes(
    record: Mapping[str, Any],
    totals: pl.DataFrame,
    diagnostics: pl.DataFrame,
    serious: int,
    sheets: Sheets,
) -> Iterator[str]:
    yield (
        f"Run {record['run_id']}, by {record['grain']}, with {record['replicates']:,} replicates. "
        f"granular-reserving {record['package_version']}."
    )
    if serious:
        yield f"{serious:,} finding(s) need attention. They are listed below the totals."
    if mixes_money(diagnostics):
        yield "The segments are in different currencies, so their amounts have no total."
    if totals["reserve"].has_nulls():
        yield f"{NO_RESERVE}: the method did not apply to a segment, so it has no total either."
    yield from (note.replace("`", "") for note in sheets.notes)
