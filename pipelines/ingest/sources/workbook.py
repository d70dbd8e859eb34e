"""One sheet of an Excel workbook, xlsx or xls. A line's number is its row's."""

import hashlib
import logging
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import fastexcel
import polars as pl

from pipelines.ingest.sources import formulas, limits, unpacking
from pipelines.ingest.sources.frames import HEAD_ROWS, FrameChunk, chunk_rows, refusing_damage
from pipelines.ingest.sources.header_row import (
    ROWS_SEARCHED,
    column_names,
    find_header,
    is_value,
    title_notes,
)
from pipelines.ingest.sources.source import UNCALCULATED, Grid, Source, Unreadable, digest_of
from pipelines.platform.errors import suggestion
from pipelines.settings.formats import FormatSettings

# It would warn of each empty column that it cannot tell its type.
logging.getLogger("fastexcel.types.dtype").setLevel(logging.ERROR)

_FILLED_CELL = re.compile(rb""" r=["']([A-Za-z]{1,7})(\d{1,12})["'][^>/]*>""")


class Workbook(Source):
    def __init__(self, path: Path, settings: FormatSettings) -> None:
        if is_xlsx := zipfile.is_zipfile(path):
            _refuse_large_sheets(path)
        with refusing_damage(fastexcel.FastExcelError):
            self._book = fastexcel.read_excel(path.read_bytes())
            self._sheet, cells = self._choose_sheet(settings.sheet)
        number = self._book.sheet_names.index(self._sheet)
        self._unsaved = formulas.uncalculated(path, number) if is_xlsx else {}
        cells = _marked(cells, self._unsaved, UNCALCULATED)
        self.fills_sheet = cells.height in (limits.SHEET_ROWS, limits.OLD_SHEET_ROWS)
        top = _top_rows(cells, settings.header_line or 0)
        at = settings.header_line - 1 if settings.header_line else find_header(top)
        if at is None or at >= cells.height:
            raise Unreadable(f"Its sheet `{self._sheet}` is empty. Check the job that writes it.")
        self.header, self._first_row = column_names(top[at]), at + 2
        self._rows = cells.slice(at + 1).rename(dict(zip(cells.columns, self.header, strict=True)))
        self._rows = pl.DataFrame([_without_midnight(column) for column in self._rows])
        self.uncalculated = [self.header[n] for n in sorted(self._unsaved) if n < cells.width]
        self.digest = hashlib.sha256(f"{digest_of(path)} {self._sheet}".encode()).hexdigest()
        self.chunk_count = -(-self._rows.height // chunk_rows(len(self.header)))
        others = ", ".join(name for name in self._book.sheet_names if name != self._sheet)
        self.notes = [
            *([f"Sheet: {self._sheet}. Not read: {others}."] if others else []),
            *title_notes(top[:at], at + 1),
        ]

    def head(self) -> FrameChunk:
        return FrameChunk(self._rows.head(HEAD_ROWS), self._first_row)

    def chunks(self) -> Iterator[FrameChunk]:
        step = chunk_rows(len(self.header))
        for start in range(0, self._rows.height, step):
            yield FrameChunk(self._rows.slice(start, step), self._first_row + start)

    def grid(self) -> Grid:
        cells = _marked(_cells(self._load(self._sheet)), self._unsaved, UNCALCULATED)
        cells = pl.DataFrame(map(_without_midnight, cells))
        rows = ([(cell or "").strip() for cell in row] for row in cells.iter_rows())
        return Grid(enumerate(rows, 1), sheet=self._sheet)

    def is_numeric(self, column: str) -> bool:
        sheet = self._book.load_sheet(
            self._sheet, header_row=None, skip_rows=self._first_row - 1, schema_sample_rows=None
        )
        return sheet.selected_columns[self.header.index(column)].dtype in ("float", "int")

    def _choose_sheet(self, wanted: str | None) -> tuple[str, pl.DataFrame]:
        """The sheet that is asked for, or else the only visible one that holds a table."""
        names = self._book.sheet_names
        if wanted is not None:
            if wanted not in names:
                raise Unreadable(f"It has no sheet `{wanted}`. {suggestion(wanted, names)}")
            return wanted, _cells(self._load(wanted))
        tables = [name for name in names if len(names) > 1 and self._holds_table(name)]
        if len(tables) > 1 or (not tables and len(names) != 1):
            raise Unreadable(
                f"Its lines could be on any of the sheets {tables or names}. Name one in "
                "`ingest.sheet`, and load each by itself."
            )
        return self._choose_sheet((tables or names)[0])

    def _holds_table(self, name: str) -> bool:
        sheet = self._load(name, ROWS_SEARCHED)
        rows = _top_rows(sheet.to_polars(), 0)
        return sheet.visible == "visible" and any(sum(map(is_value, row)) > 1 for row in rows)

    def _load(self, name: str, rows: int | None = None) -> fastexcel.ExcelSheet:
        sheet = self._book.load_sheet(
            name, header_row=None, skip_rows=0, n_rows=rows, dtypes="string"
        )
        limits.refuse_many_columns(sheet.width)
        return sheet


def _cells(sheet: fastexcel.ExcelSheet) -> pl.DataFrame:
    """A formula's error must not pass for an empty cell: a claim would stay open by it."""
    batch, errors = sheet.to_arrow_with_errors()
    rows_in: dict[int, list[int]] = {}
    for error in errors.errors if errors else ():
        row, column = error.offset_position
        rows_in.setdefault(column, []).append(row)
    return _marked(pl.DataFrame(batch), rows_in, "#ERROR")


def _marked(cells: pl.DataFrame, rows_in: dict[int, list[int]], mark: str) -> pl.DataFrame:
    """The reader leaves out the last rows if they hold nothing but formulas without results."""
    rows_in = {column: rows for column, rows in rows_in.items() if column < cells.width}
    height = max((max(rows) + 1 for rows in rows_in.values()), default=0)
    columns = pl.concat([cells, cells.clear(max(height - cells.height, 0))]).get_columns()
    for column, rows in rows_in.items():
        columns[column] = columns[column].scatter(sorted(rows), mark)
    return pl.DataFrame(columns)


def _top_rows(cells: pl.DataFrame, more: int) -> list[list[str]]:
    return [[cell or "" for cell in row] for row in cells.head(ROWS_SEARCHED + more).iter_rows()]


def _without_midnight(column: pl.Series) -> pl.Series:
    return column.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}")


def _refuse_large_sheets(path: Path) -> None:
    """The reader fills the rectangle round all cells, however few they are."""
    with unpacking.refusing_bad_archive("workbook"), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.refuse_expansion(path.stat().st_size, size)
        if size > limits.MAX_WORKBOOK_BYTES:
            raise Unreadable(
                f"It unpacks to more than {limits.MAX_WORKBOOK_BYTES:,} bytes, the limit for a "
                "workbook. Save the sheet as CSV."
            )
        for member in archive.infolist():
            rows, columns, tail = 0, 0, b""
            with archive.open(member) as file:
                for block in unpacking.blocks_of(file):
                    if "worksheets/" in member.filename and (
                        found := _FILLED_CELL.findall(tail + block)
                    ):
                        letters, numbers = map(set, zip(*found, strict=True))
                        rows = max(rows, *map(int, numbers))
                        columns = max(columns, *map(formulas.column_number, letters))
                    tail = block[-200:]
            if rows * columns > limits.MAX_CELLS:
                raise Unreadable(
                    f"A sheet spans {rows:,} rows and {columns:,} columns, more than "
                    f"{limits.MAX_CELLS:,} cells. Delete stray cells far from the table, or save "
                    "the sheet as CSV."
                )
