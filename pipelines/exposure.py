"""Read the user's table of exposure or premium.

Faults are kept as rows with a `problem`, so they stop only the methods that need those rows.
"""

import codecs
import csv
import gzip
import io
import re
import zlib
from calendar import monthrange
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from granular.exposure import Exposure
from granular.lines import BLANK, POOLED
from pipelines import storage
from pipelines.contracts import contract
from pipelines.errors import GranularError, PassingFault
from pipelines.ingest.sources.source import TOTAL_WORD
from pipelines.settings import Settings

Lines = list[tuple[int, list[str]]]

_VOLUMES = ("premium", "exposure")
"""In the order of preference: a loss ratio is a share of premium."""
_DATE_PATTERNS = ("%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y")
_GROUPED = re.compile(r"\d{1,3}([ '’\u00a0\u202f]\d{3})+([.,]\d+)?")


class _Problem(Exception):
    """Cause and cure."""


def read_exposure(settings: Settings, segment_columns: list[str]) -> Exposure | None:
    if settings.exposure is None:
        return None
    try:
        lines, comma_is_decimal = _lines(_content(settings.exposure))
        header, lines = _split_header(lines)
        pattern = _date_pattern(header, lines)
        layout = _Layout(header, segment_columns, settings.year_end, comma_is_decimal, pattern)
        rows = [layout.row(number, cells) for number, cells in lines]
    except _Problem as problem:
        rows = [{"line": 0, "problem": f"{settings.exposure}: {problem}"}]
    return Exposure(pl.DataFrame(rows, _schema()))


def stored_exposure(rows: pl.DataFrame) -> Exposure | None:
    """The exposure of a published run, from its table `exposures`."""
    return Exposure(rows.select(_schema().names()).sort("line")) if rows.height else None


def _schema() -> pl.Schema:
    columns = contract("exposures").schema.items()
    return pl.Schema({name: kind for name, kind in columns if name not in ("run_id", "as_of")})


def _content(location: str) -> bytes:
    try:
        if storage.is_s3(location):
            with TemporaryDirectory() as folder:
                storage.fetch(location, copy := Path(folder) / "exposure")
                content = copy.read_bytes()
        else:
            content = Path(location).expanduser().read_bytes()
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except PassingFault:
        raise
    except (OSError, EOFError, zlib.error, GranularError) as error:
        reason = getattr(error, "strerror", None) or error
        raise _Problem(f"Cannot read it ({reason}). Check the setting `exposure`.") from None


def _lines(content: bytes) -> tuple[Lines, bool]:
    """Numbered lines of trimmed text, and whether a comma may be a decimal mark."""
    try:
        if content.startswith(b"PAR1"):
            frame = pl.read_parquet(content)
            cells = [["" if cell is None else str(cell) for cell in row] for row in frame.rows()]
            lines, delimiter = list(enumerate([frame.columns, *cells])), ","
        else:
            wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            text = content.decode("utf-16" if wide else "utf-8-sig")
            titles = re.search(r"(?im)^(?=.*[,;\t|]).*(premium|exposure).*$", text)
            delimiter = max(",;\t|", key=(titles[0] if titles else text).count)
            file = io.StringIO(text, newline=None)
            reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
            lines = [(reader.line_num, cells) for cells in reader]
    except (UnicodeError, csv.Error, pl.exceptions.PolarsError):
        raise _Problem("It is not Parquet, or CSV in UTF-8. Save it as one of them.") from None
    lines = [(number, [cell.strip() for cell in cells]) for number, cells in lines]
    return [line for line in lines if any(line[1])], delimiter != ","


def _plain(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.lower())


def _split_header(lines: Lines) -> tuple[list[str], Lines]:
    """Titles may stand above the header."""
    for at, (_, cells) in enumerate(lines):
        names = [_plain(cell) for cell in cells]
        if {*names} & {*_VOLUMES} and (
            "year" in names or {"period_start", "period_end"} <= {*names}
        ):
            if at + 1 == len(lines):
                raise _Problem("It has a header and no rows. Add a row for each period.")
            return names, lines[at + 1 :]
    raise _Problem(
        "It needs a column `premium` or `exposure`, and either `year` or both `period_start` and "
        "`period_end`. Name its columns so."
    )


@dataclass(frozen=True)
class _Layout:
    header: list[str]
    segment_columns: list[str]
    year_end: int
    comma_is_decimal: bool
    date_pattern: str | None

    def __post_init__(self) -> None:
        for name in self.segment_columns:
            if _plain(name) not in self.header:
                raise _Problem(f"It has no column `{name}`, by which the run is segmented. Add it.")
        for name in [*contract("exposure_lines").schema, *map(_plain, self.segment_columns)]:
            if self.header.count(name) > 1:
                raise _Problem(f"It has two columns `{name}`. Remove one.")

    def row(self, number: int, cells: list[str]) -> dict[str, Any]:
        record = dict.fromkeys(self.header, "") | dict(zip(self.header, cells, strict=False))
        keys = [_plain(name) for name in self.segment_columns]
        basis = next(name for name in _VOLUMES if name in record)
        row: dict[str, Any] = {
            "line": number,
            "segment": " / ".join(record[key] or BLANK for key in keys) or POOLED,
            "part": None if "segment" in keys else record.get("segment"),
            "basis": basis,
        }
        try:
            if any(cells[len(self.header) :]):
                raise _Problem("It has more values than the header. Remove thousands separators.")
            if re.fullmatch(TOTAL_WORD, (row["part"] or "").lower()):
                raise _Problem("It is a total, and would be counted twice. Remove it.")
            row["period_start"], row["period_end"] = self._period(record)
            row["volume"] = self._number(basis, record[basis])
            if text := record.get("loss_ratio"):
                percent = 100 if text.endswith("%") else 1
                row["loss_ratio"] = self._number("loss_ratio", text.rstrip("% ")) / percent
        except _Problem as problem:
            row["problem"] = f"Line {number}: {problem}"
        return row

    def _period(self, record: dict[str, str]) -> tuple[date, date]:
        if record.get("period_start") or record.get("period_end") or "year" not in record:
            start = _day(record, "period_start", self.date_pattern)
            end = _day(record, "period_end", self.date_pattern)
            if end < start:
                raise _Problem(f"The period ends on {end}, before it starts. Mend its dates.")
            return start, end
        if not re.fullmatch(r"(19|20)\d\d(\.0+)?", record["year"]):
            raise _Problem(f"`year` is `{record['year']}`. Write it as in 2024.")
        year, month = int(record["year"][:4]), self.year_end
        before, end = (date(y, month, monthrange(y, month)[1]) for y in (year - 1, year))
        return before + timedelta(days=1), end

    def _number(self, column: str, text: str) -> float:
        digits = re.sub(r"[^\d.,]", "", text) if _GROUPED.fullmatch(text) else text
        if self.comma_is_decimal and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
            raise _Problem(
                f"`{column}` is `{text}`, which reads two ways. Write it without a thousands "
                "separator, or with a fourth decimal."
            )
        if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", digits):
            digits = digits.replace(",", "")
        elif self.comma_is_decimal and re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+,\d+|\d+,\d+", digits):
            digits = digits.replace(".", "").replace(",", ".")
        with suppress(ValueError):
            if isfinite(value := float(digits)) and value >= 0:
                return value
        raise _Problem(f"`{column}` is `{text or BLANK}`. Write a plain number of 0 or more.")


def _date_pattern(header: list[str], lines: Lines) -> str | None:
    """The one pattern that reads the most dates. Periods' last days nearly always settle it."""
    columns = {at for at, name in enumerate(header) if name in ("period_start", "period_end")}
    texts = {cell for _, cells in lines for at, cell in enumerate(cells) if at in columns}
    read = {form: sum(_parsed(text, form) is not None for text in texts) for form in _DATE_PATTERNS}
    best = [form for form in read if read[form] == max(read.values())]
    return best[0] if len(best) == 1 else None


def _parsed(text: str, pattern: str) -> date | None:
    try:
        return datetime.strptime(re.sub(r"[-/., ]+", " ", text), pattern).date()
    except ValueError:
        return None


def _day(record: dict[str, str], column: str, pattern: str | None) -> date:
    text = record.get(column, "")
    if match := re.fullmatch(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)([ T]\d\d:\d\d.*)?", text):
        with suppress(ValueError):
            return date(int(match[1]), int(match[2]), int(match[3]))
    if pattern and (day := _parsed(text, pattern)):
        return day
    raise _Problem(f"`{column}` is `{text or BLANK}`. Write a date as YYYY-MM-DD.")
