"""Split CSV into records, each with the number of the physical line on which it starts.

Polars reads the lines that are whole records with the right number of fields. It would pad or
merge the others in silence, so those are read one by one.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import polars as pl

from granular.core.spelling import TOTAL_WORD
from pipelines.ingest.sources.source import MALFORMED, Records, trimmed
from pipelines.ledger.layout import source_column

MAX_LINES_IN_RECORD = 1_000

_IN_CACHE = 1 << 18
# Polars takes text that starts like this for compressed data.
_LIKE_ZLIB = (b"x^", b"x\x01")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_TOTAL = re.compile(rf"{TOTAL_WORD}\W*", re.IGNORECASE)


def record_pattern(fields: int, separator: str) -> str:
    """A record as RFC 4180 defines it."""
    value = rf'(?:"(?:[^"]|"")*"|[^"{separator}\r]*)'
    return f"^{value}(?:[{separator}]{value}){{{fields - 1}}}$"


def count_of(byte: bytes, block: bytes) -> int:
    """Several times as fast as `bytes.count`."""
    if byte not in block:
        return 0
    values = np.frombuffer(block, np.uint8)
    pieces = (values[at : at + _IN_CACHE] for at in range(0, len(values), _IN_CACHE))
    return sum(int(np.count_nonzero(piece == byte[0])) for piece in pieces)


@dataclass
class CsvChunk:
    block: bytes
    """Whole lines, each with its line feed."""
    first_line: int
    line_count: int
    header: list[str]
    separator: str
    spans: dict[int, int] = field(default_factory=dict, init=False)
    """How many lines each record of several lines takes, once they have been read."""

    @cached_property
    def schema(self) -> pl.Schema:
        return pl.Schema({source_column(name): pl.String for name in self.header})

    def records(self) -> Records:
        rows, malformed = self._all_plain(), MALFORMED.to_frame()
        if rows is None:
            rows, malformed = self._line_by_line()
        values = pl.exclude("line")
        if self._may_be_padded():
            rows = rows.with_columns(trimmed(values).name.keep())
        if all(rows[name].has_nulls() for name in self.schema):
            rows = rows.filter(pl.any_horizontal(values.is_not_null()))
        starts = self.line_count - sum(span - 1 for span in self.spans.values())
        return Records(rows, malformed, starts - rows.height - malformed.height, self._text_of)

    def _may_be_padded(self) -> bool:
        """Trimming costs a tenth of a load, and a space within a name does not call for it."""
        separator = self.separator.encode()
        if not self.block.isascii() or any(m in self.block for m in b'\t"'.replace(separator, b"")):
            return True
        text = np.frombuffer(self.block, np.uint8)
        for at in range(0, len(text), _IN_CACHE) if b" " in self.block else ():
            piece = text[at : at + _IN_CACHE + 1]
            space, edge = piece == ord(" "), (piece == separator[0]) | (piece <= ord("\r"))
            if (space[1:] & edge[:-1]).any() or (space[:-1] & edge[1:]).any():
                return True
        return self.block.startswith(b" ")

    def _all_plain(self) -> pl.DataFrame | None:
        """Without quotes, counts prove that no line is short, since Polars refuses a long one."""
        gaps = (len(self.schema) - 1) * self.line_count
        if not gaps or b'"' in self.block or count_of(self.separator.encode(), self.block) != gaps:
            return None
        try:
            rows = self._parse(self.block)
        except pl.exceptions.PolarsError:
            return None
        if rows.height != self.line_count:
            return None
        return rows.insert_column(0, self._numbers.alias("line"))

    def _line_by_line(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        lines = pl.Series([self.block.decode(errors="replace")]).str.split("\n")[0]
        lines = lines.head(self.line_count).str.strip_suffix("\r")
        whole = lines.str.contains(record_pattern(len(self.schema), self.separator))
        whole &= ~lines.str.contains("\ufffd", literal=True)
        is_whole = whole.to_numpy().copy()
        reread, malformed, resume = [], [], 0
        for at in np.flatnonzero(~is_whole & (lines != "").to_numpy()).tolist():
            if at < resume:
                continue
            fields, span = self._read_record(at)
            resume = at + span
            is_whole[at:resume] = False
            if span > 1:
                self.spans[at] = span
            if isinstance(fields, str):
                malformed.append((self.first_line + at, fields))
            elif fields:
                reread.append((self.first_line + at, *(value or None for value in fields)))
        frames = [pl.DataFrame(reread, {"line": pl.Int64, **self.schema}, orient="row")]
        if is_whole.any():
            text = self.block if is_whole.all() else self._join(lines.filter(is_whole))
            numbers = self._numbers.filter(is_whole).alias("line")
            frames.append(self._parse(text).insert_column(0, numbers))
        rows = pl.concat(frames).sort("line") if reread else pl.concat(frames)
        return rows, pl.DataFrame(malformed, MALFORMED, orient="row")

    def _read_record(self, at: int) -> tuple[list[str] | str, int]:
        """The fields or else the fault of the record that starts here, and the lines it takes."""
        reader = csv.reader(
            self._lines_from(at), delimiter=self.separator, strict=True, skipinitialspace=True
        )
        try:
            fields = next(reader)
        except csv.Error:
            return "broken_quotes", 1
        if 0 < len(fields) < len(self.schema) and _TOTAL.fullmatch(fields[0]):
            fields += [""] * (len(self.schema) - len(fields))
        if len(fields) != len(self.schema):
            if reader.line_num > 1:
                return "broken_quotes", 1
            return ("wrong_field_count" if "".join(fields).strip() else []), 1
        if reader.line_num > 1 and self._look_whole(at, reader.line_num):
            return "broken_quotes", 1
        if any(map(_NOT_UTF8.search, fields)):
            return "not_utf8", reader.line_num
        return fields, reader.line_num

    def _look_whole(self, at: int, lines: int) -> bool:
        """Two stray quotes in one column would make one value of all the payments between."""
        ends = (self._bytes(line, 1) for line in (at, at + lines - 1))
        return all(line.count(self.separator.encode()) >= len(self.schema) - 1 for line in ends)

    def _lines_from(self, at: int) -> Iterator[str]:
        for line in range(at, min(at + MAX_LINES_IN_RECORD, self.line_count)):
            yield self._bytes(line, 1).decode(errors="surrogateescape")

    def _text_of(self, lines: pl.Series) -> pl.Series:
        records = (self._bytes(at, self.spans.get(at, 1)) for at in lines - self.first_line)
        return pl.Series([r.rstrip(b"\r\n").decode(errors="backslashreplace") for r in records])

    def _bytes(self, at: int, lines: int) -> bytes:
        return self.block[self._starts[at] : self._starts[at + lines]]

    def _parse(self, text: bytes) -> pl.DataFrame:
        read = partial(pl.read_csv, has_header=False, schema=self.schema, separator=self.separator)
        return read(b"\n" + text, skip_lines=1) if text.startswith(_LIKE_ZLIB) else read(text)

    @staticmethod
    def _join(lines: pl.Series) -> bytes:
        return lines.str.join("\n").item().encode() + b"\n"

    @cached_property
    def _starts(self) -> list[int]:
        ends = np.flatnonzero(np.frombuffer(self.block, np.uint8) == ord("\n")) + 1
        return [0, *ends.tolist()]

    @property
    def _numbers(self) -> pl.Series:
        return pl.int_range(self.first_line, self.first_line + self.line_count, eager=True)
