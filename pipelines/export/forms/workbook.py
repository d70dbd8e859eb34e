"""Forms as an Excel workbook, with a sheet for each page."""

import io
import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from xlsxwriter import Workbook

from granular.valuation.headlines import WHOLE_BOOK
from pipelines.export.forms.layouts import TOTAL as TOTAL_ROW
from pipelines.export.forms.layouts import Grid
from pipelines.export.forms.pages import SOURCES, UNKNOWN, Page
from pipelines.export.sheets import HEADER, INK, NOTE, TOTAL, WHOLE, Sheets, set_widths, write_row


def workbook_of(pages: Sequence[Page]) -> bytes:
    workbook = Workbook(file := io.BytesIO(), {"in_memory": True})
    sheets = Sheets(workbook, footer="An aid, and not a filing")
    for page in pages:
        _write_page(sheets, sheets.add(f"{page.form} {page.segment or WHOLE_BOOK}"), page)
    workbook.close()
    return file.getvalue()


def _write_page(sheets: Sheets, sheet: Any, page: Page) -> None:
    sheet.hide_gridlines(2)
    sheet.fit_to_pages(1, 0)
    sheet.write_string(0, 0, page.title, sheets.text(bold=True, font_size=16, font_color=INK))
    for row, note in enumerate(page.notes, 1):
        sheet.write_string(row, 0, note, sheets.text(**NOTE))
    row = len(page.notes) + 2
    for grid in page.grids:
        row = _write_grid(sheets, sheet, row, grid) + 1
    for at, cells in enumerate([SOURCES, *page.sources]):
        style = sheets.text(**({} if at else HEADER))
        write_row(sheet, row + at, cells, [style] * len(SOURCES))
    rows = [row for grid in page.grids for row in grid.rows]
    digits = max(len(f"{cell or 0:,.0f}") for _, cells in rows for cell in cells)
    headings = zip_longest(SOURCES[1:], *(grid.columns for grid in page.grids), fillvalue="")
    widths = [max(digits, *map(len, names)) + 3 for names in headings]
    set_widths(sheet, [max(len(label) for label, _ in rows) + 6, *widths])


def _write_grid(sheets: Sheets, sheet: Any, row: int, grid: Grid) -> int:
    """Returns the first free row."""
    sheet.write_string(row, 0, grid.title, sheets.text(bold=True, font_color=INK))
    heading = sheets.text(align="right", **HEADER)
    for texts in [grid.columns, grid.marks] if any(grid.marks) else [grid.columns]:
        write_row(sheet, row := row + 1, [None, *texts], [heading] * (1 + len(texts)))
    for label, cells in grid.rows:
        look = TOTAL if label.endswith(TOTAL_ROW) else {}
        values = [UNKNOWN if cell is not None and math.isnan(cell) else cell for cell in cells]
        number = sheets.style(num_format=WHOLE, align="right", **look)
        styles = [sheets.text(**look), *[number] * len(cells)]
        write_row(sheet, row := row + 1, [label, *values], styles)
    return row + 1
