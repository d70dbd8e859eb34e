"""Delimited text: its separator, its header, and chunks that end between records."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from itertools import islice

from pipelines.ingest.sources.csv_records import CsvChunk, count_of, record_pattern
from pipelines.ingest.sources.header_row import (
    ROWS_SEARCHED,
    column_names,
    find_header,
    title_notes,
)
from pipelines.ingest.sources.limits import MAX_LINE_BYTES, refuse_many_columns
from pipelines.ingest.sources.source import Grid, GridRow, Source, Unreadable
from pipelines.ingest.sources.text_file import TextFile, whole_lines
from pipelines.ingest.sources.truncation import check_end
from pipelines.settings.formats import FormatSettings, Separator

CHUNK_BYTES = 30 << 20
_HEAD_BYTES = 1 << 18
_LINES_TO_FIND_A_CUT = 1_000
_SEPARATORS = {
    Separator.COMMA: ",",
    Separator.SEMICOLON: ";",
    Separator.TAB: "\t",
    Separator.BAR: "|",
}


class CsvFile(Source):
    separator: str

    def __init__(self, text: TextFile, settings: FormatSettings) -> None:
        self._path, self.digest = text.path, text.digest
        lines = next(text.blocks(MAX_LINE_BYTES), b"").split(b"\n")[:-1]
        lines = lines[: (settings.header_line or 0) + 2 * ROWS_SEARCHED]
        decoded = [line.decode(errors="backslashreplace") + "\n" for line in lines]
        wanted = _SEPARATORS if settings.separator is Separator.AUTO else [settings.separator]
        tops = [top for each in wanted if (top := _Top.of(decoded, each, settings.header_line))]
        if not tops or not any(line.strip(",;| \t\r\n") for line in decoded):
            where = f" on line {settings.header_line}" if settings.header_line else ""
            raise Unreadable(
                f"It is empty, without even a header{where}. Check the job that writes it."
            )
        top = max(tops, key=lambda top: top.cells)
        self.header, self.separator = column_names(top.names), _SEPARATORS[top.separator]
        self._first_line = top.lines + 1
        self._start = text.start + sum(len(line) + 1 for line in lines[: top.lines])
        self.chunk_count = -(-(self._path.stat().st_size - self._start) // CHUNK_BYTES)
        unusual = [] if top.separator is Separator.COMMA else [f"Separator: {top.separator}."]
        end = check_end(self._path, self._start, self.separator, len(self.header))
        self.notes = [*text.notes, *unusual, *top.notes, *end]

    def head(self) -> CsvChunk:
        empty = CsvChunk(b"", self._first_line, 0, self.header, self.separator)
        return next(self._chunks(_HEAD_BYTES), empty)

    def chunks(self) -> Iterator[CsvChunk]:
        return self._chunks(CHUNK_BYTES)

    def grid(self) -> Grid:
        top = [re.sub(r'"[^"]*"', "", line) for line in islice(self._lines(), ROWS_SEARCHED)]
        found = {mark: sum(mark in line for line in top) for mark in "\t;|,"}
        # Beside any other separator, a comma belongs to the numbers.
        separator = max(found, key=lambda mark: found[mark] * (1 if mark == "," else 2))

        def rows() -> Iterator[GridRow]:
            records = csv.reader(self._lines(), delimiter=separator, skipinitialspace=True)
            try:
                yield from ((records.line_num, [cell.strip() for cell in row]) for row in records)
            except csv.Error:
                raise Unreadable(f"A quote is left open before line {records.line_num}.") from None

        return Grid(rows(), separator)

    def _lines(self) -> Iterator[str]:
        with self._path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            yield from file

    def _chunks(self, size: int) -> Iterator[CsvChunk]:
        line = self._first_line
        with self._path.open("rb") as file:
            file.seek(self._start)
            while block := whole_lines(file, size):
                block += self._rest_of_record(block, file)
                if not block.endswith(b"\n"):
                    block = block.removesuffix(b"\x1a") + b"\n"  # The end mark of DOS.
                lines = count_of(b"\n", block)
                yield CsvChunk(block, line, lines, self.header, self.separator)
                line += lines

    def _rest_of_record(self, block: bytes, file: BufferedIOBase) -> bytes:
        """Read on to the end of a line that is not inside quotes."""
        rest, quotes = bytearray(), count_of(b'"', block)
        whole = re.compile(record_pattern(len(self.header), self.separator).encode())
        line = block[block.rfind(b"\n", 0, -1) + 1 :]
        for looked_at in range(3 * _LINES_TO_FIND_A_CUT if quotes else 0):
            even, is_whole = quotes % 2 == 0, whole.match(line.rstrip(b"\r\n")) is not None
            # Both signs if possible. But one stray quote turns the count round for good, and in
            # some files every record takes several lines.
            signs = (even and is_whole, is_whole, even)
            if not line or signs[looked_at // _LINES_TO_FIND_A_CUT]:
                break
            if len(rest) > 32 * MAX_LINE_BYTES:
                break
            line = file.readline()
            rest += line
            quotes += line.count(b'"')
        return bytes(rest)


@dataclass(frozen=True)
class _Top:
    """The top of a file, as one separator splits it."""

    separator: Separator
    names: list[str]
    lines: int
    """Up to the end of the header."""
    cells: int
    """How many cells lie in rows of the header's width. The right separator makes the most."""
    notes: list[str]

    @classmethod
    def of(cls, lines: list[str], separator: Separator, header_line: int | None) -> "_Top | None":
        skipped = (header_line or 1) - 1
        records = list(islice(_records(lines, skipped, _SEPARATORS[separator]), ROWS_SEARCHED))
        rows = [row for row, _ in records]
        at = 0 if header_line and rows else find_header(rows)
        if at is None:
            return None
        names, end = records[at]
        refuse_many_columns(len(names))
        alike = sum(len(row) == len(names) for row in rows[at:])
        line = records[at - 1][1] + 1 if at else 1
        return cls(separator, names, end, alike * (len(names) - 1), title_notes(rows[:at], line))


def _records(lines: list[str], at: int, separator: str) -> Iterator[tuple[list[str], int]]:
    """Each record, and the number of its last line."""
    while at < len(lines):
        reader = csv.reader(lines[at:], delimiter=separator, strict=True, skipinitialspace=True)
        try:
            row, at = next(reader), at + reader.line_num
        except csv.Error:
            row, at = [cell.strip().strip('"') for cell in lines[at].split(separator)], at + 1
        yield row, at
