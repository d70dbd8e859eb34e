"""Sheets and cells of a workbook, within Excel's limits."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import count
from typing import Any

import polars as pl

MOST_ROWS = 1_048_576
MOST_CHARACTERS = 16_383
"""Half of a cell's 32,767, since Excel counts some characters twice."""
LONGEST_NAME = 31
WIDEST = 70
PAGE_WIDTH = 260
"""The characters that fit across a printed page and can still be read."""

WHOLE = "#,##0"
FACTOR = "0.0000"
DAY = "yyyy-mm-dd"
MOMENT = "yyyy-mm-dd hh:mm:ss"
INK = "#1F3864"
HEADER = {"bold": True, "font_color": "white", "bg_color": INK}
TOTAL = {"bold": True, "bg_color": "#DDE5F4"}
NOTE = {"italic": True, "font_color": "#595959"}

LINE_POINTS, _TALLEST_POINTS = 15, 409
_ANY_SIZE = "[>=1000]#,##0;[<=-1000]-#,##0;0.00##"
_OF_MIXED_UNITS = ("value", "bound")
_FIRST_DAY = date(1900, 3, 1)
"""Spreadsheets have no earlier days, or disagree on them."""


@dataclass
class Sheets:
    """Adds sheets to an XlsxWriter workbook, and keeps what the reader must be told."""

    workbook: Any
    footer: str
    notes: list[str] = field(default_factory=list)
    _styles: dict[frozenset[tuple[str, Any]], Any] = field(default_factory=dict)

    def add(self, name: str) -> Any:
        """A name that is too long is shortened, and one that is taken gets a number."""
        name = re.sub(r"[\[\]:*?/\\'\x00-\x1f\U00010000-\U0010ffff]", "_", name)
        taken = {sheet.name.lower() for sheet in self.workbook.worksheets()} | {"history"}
        endings = ("" if number == 1 else f" ({number})" for number in count(1))
        names = (name[: LONGEST_NAME - len(ending)] + ending for ending in endings)
        sheet = self.workbook.add_worksheet(next(n for n in names if n.lower() not in taken))
        sheet.set_landscape()
        sheet.set_paper(9)  # A4
        sheet.set_footer(f"&L{self.footer}&C&A&RPage &P of &N")
        return sheet

    def style(self, **properties: Any) -> Any:
        key = frozenset(properties.items())
        if key not in self._styles:
            self._styles[key] = self.workbook.add_format(properties)
        return self._styles[key]

    def text(self, **properties: Any) -> Any:
        """It stays text even when the reader edits the cell."""
        return self.style(quote_prefix=True, **properties)

    def styles_of(self, rows: pl.DataFrame, factors: Sequence[str], **look: Any) -> list[Any]:
        return [
            self.text(text_wrap=_longest(column) > WIDEST, **_placed(column), **look)
            if column.dtype == pl.String
            else self.style(
                num_format=FACTOR if column.name in factors else number_format(column),
                **_placed(column),
                **look,
            )
            for column in rows
        ]

    def header(self, sheet: Any, row: int, rows: pl.DataFrame) -> None:
        for at, column in enumerate(rows):
            sheet.write_string(row, at, column.name, self.text(**_placed(column), **HEADER))

    def body(
        self,
        sheet: Any,
        rows: pl.DataFrame,
        first: int = 1,
        sums: Sequence[str] = (),
        factors: Sequence[str] = (),
    ) -> None:
        """A row that is empty in one of the columns `sums` adds up others, and stands out."""
        styles, of_totals = self.styles_of(rows, factors), self.styles_of(rows, factors, **TOTAL)
        marks = [rows.columns.index(name) for name in sums]
        wrapped = [at for at, style in enumerate(styles) if style.text_wrap]
        for row, values in enumerate(rows.iter_rows(), first):
            # Not every spreadsheet makes room for wrapped text by itself.
            if wrapped and (lines := max(_lines(values[at]) for at in wrapped)) > 1:
                sheet.set_row(row, min(lines * LINE_POINTS, _TALLEST_POINTS))
            is_total = any(values[at] is None for at in marks)
            write_row(sheet, row, values, of_totals if is_total else styles)

    def fitted(self, table: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Text too long for a cell goes on in further columns."""
        columns = []
        for column in rows:
            if column.dtype != pl.String or (longest := _longest(column)) <= MOST_CHARACTERS:
                columns.append(column)
                continue
            for number, start in enumerate(range(0, longest, MOST_CHARACTERS), 1):
                name = column.name if number == 1 else f"{column.name} ({number})"
                columns.append(column.str.slice(start, MOST_CHARACTERS).alias(name))
            self.notes.append(
                f"In {table}, text too long for a cell of `{column.name}` goes on in the columns "
                f"up to `{name}`."
            )
        return pl.DataFrame(columns)


def write_row(sheet: Any, row: int, values: Iterable[Any], styles: Iterable[Any]) -> None:
    """Never XlsxWriter's `write`, which takes some text for a formula or a link."""
    for at, (value, style) in enumerate(zip(values, styles, strict=True)):
        if isinstance(value, bool):
            sheet.write_boolean(row, at, value, style)
        elif isinstance(value, int) and abs(value) >= 10**15:  # Excel keeps 15 digits.
            sheet.write_string(row, at, str(value), style)
        elif isinstance(value, float | int):
            sheet.write_number(row, at, value, style)
        elif isinstance(value, str):
            sheet.write_string(row, at, value, style)
        elif value is None:
            if style.bg_color:
                sheet.write_blank(row, at, None, style)
        elif isinstance(value, datetime) or value >= _FIRST_DAY:
            sheet.write_datetime(row, at, value, style)
        else:
            sheet.write_string(row, at, value.isoformat(), style)


def number_format(column: pl.Series) -> str:
    """Only the display is rounded."""
    if column.dtype.is_temporal():
        return DAY if column.dtype == pl.Date else MOMENT
    if column.dtype.is_integer():
        return "0" if column.name == "seed" else WHOLE
    if not column.dtype.is_numeric():
        return "General"
    if column.name in _OF_MIXED_UNITS:
        return _ANY_SIZE
    largest = _largest(column)
    if largest >= 1000:
        return WHOLE
    if largest >= 10 or largest == 0:
        return "#,##0.00"
    return FACTOR if largest >= 0.01 else "0.00E+00"


def width_of(column: pl.Series) -> float:
    """In characters. A number that does not fit would show as ####."""
    if column.dtype == pl.String:
        return min(_longest(column), WIDEST) * 1.05 + 4
    if column.dtype.is_numeric():
        decimals = 0 if number_format(column) in (WHOLE, "0") else 5
        return max(len(f"{_largest(column):,.0f}") + decimals + 5, 11)
    return {DAY: 14, MOMENT: 22}.get(number_format(column), 9)


def set_widths(sheet: Any, widths: Sequence[float]) -> None:
    for at, width in enumerate(widths):
        sheet.set_column(at, at, width)


def pages(rows: pl.DataFrame, heading: int) -> Iterator[pl.DataFrame]:
    """The rows of each sheet, below this many rows of heading."""
    return rows.iter_slices(MOST_ROWS - heading)


def _placed(column: pl.Series) -> dict[str, Any]:
    """Numbers keep clear of the filter's button, which covers the right end of a header."""
    side, indent = ("right", 2) if column.dtype.is_numeric() else ("left", 1)
    return {"align": side, "indent": indent, "valign": "top"}


def _lines(text: str | None) -> int:
    return sum(len(textwrap.wrap(line, WIDEST + 8)) or 1 for line in (text or "").split("\n"))


def _longest(text: pl.Series) -> int:
    return text.str.len_chars().to_frame().max().item() or 0


def _largest(numbers: pl.Series) -> float:
    sizes = numbers.cast(pl.Float64).abs()
    return sizes.filter(sizes.is_finite()).to_frame().max().item() or 0.0
