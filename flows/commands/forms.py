"""Lay out the claims development table, S.19.01 or Schedule P, as aids and not filings.

Each year end shows the run that was booked for it, or else its last valuation or backfill. The
terminal has the whole book; a workbook, CSV and JSON also have each segment.
"""

from __future__ import annotations

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

from flows.arguments import add_run_flag, settings_from
from flows.terminal import add_format_flag, aligned, cell_text, write_data
from pipelines.platform.errors import UsageError

if TYPE_CHECKING:
    from pipelines.export.forms.layouts import Grid
    from pipelines.export.forms.pages import Page

NAMES = ("development", "s19", "schedule-p")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("form", nargs="?", choices=NAMES, help="the form (default: all three)")
    add_run_flag(parser)
    parser.add_argument("--segment", metavar="NAME", help="only this segment")
    parser.add_argument("--method", metavar="NAME", help="default: the one that each run led with")
    parser.add_argument("--out", metavar="FILE", help="write a workbook, whose name ends in .xlsx")
    add_format_flag(parser)


def execute(arguments: Namespace) -> None:
    from pipelines.export.files import Target
    from pipelines.export.forms.pages import cell_rows, form_pages
    from pipelines.export.forms.workbook import workbook_of
    from pipelines.platform import storage
    from pipelines.platform.progress import log

    if arguments.out is not None and not arguments.out.lower().endswith(".xlsx"):
        raise UsageError("--out takes a name that ends in .xlsx. For CSV, use --format csv.")
    if arguments.out is not None and arguments.format != "table":
        raise UsageError("--out writes a workbook, and --format prints. Give only one of them.")
    target = None if arguments.out is None else Target.at(arguments.out)
    warehouse = settings_from(arguments).open_warehouse()
    names = [arguments.form] if arguments.form else NAMES
    pages = form_pages(warehouse, names, arguments.run, arguments.method, arguments.segment)
    if target is None and arguments.format == "table":
        shown = [page for page in pages if page.segment is None] or pages
        print("\n\n".join(text for page in shown for text in _paragraphs(page)))
        return
    for note in dict.fromkeys(n for p in pages if p.segment == pages[0].segment for n in p.notes):
        log.info("%s", note)
    if target is None:
        write_data(cell_rows(pages), arguments.format)
    else:
        storage.write_bytes(target.location, workbook_of(pages))
        print(f"Wrote {len(pages)} sheet(s) to {target.location}")


def _paragraphs(page: Page) -> Iterator[str]:
    from pipelines.export.forms.pages import SOURCES

    yield cell_text(page.title)
    for grid in page.grids:
        yield f"{grid.title}\n{_table(grid)}"
    yield aligned(SOURCES, page.sources, [False] * len(SOURCES))
    yield "\n".join(map(cell_text, page.notes))


def _table(grid: Grid) -> str:
    """Without the rows and columns that the book is too young for."""
    from pipelines.export.forms.pages import UNKNOWN

    def text(cell: float | None) -> str:
        return "" if cell is None else UNKNOWN if math.isnan(cell) else f"{cell:z,.0f}"

    body = [[label, *map(text, cells)] for label, cells in grid.rows]
    rows = [["", *grid.columns], ["", *grid.marks], *body]
    filled = [column for column in zip(*rows, strict=True) if any(column[2:])]
    header, *rows = (list(row) for row in zip(*filled, strict=True) if any(row[1:]))
    names, rule, *lines = aligned(header, rows, [False, *[True] * (len(header) - 1)]).splitlines()
    lines.insert(1 if any(grid.marks) else 0, rule)
    return "\n".join([names, *lines])
