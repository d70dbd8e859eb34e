"""Tell delimited text that was cut short from text whose last line merely lacks its line end.

A cut between two lines leaves no trace, and nor does one within a value of no regular format.
"""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

from granular.core.spelling import TOTAL_WORD
from pipelines.ingest.sources.csv_records import MAX_LINES_IN_RECORD
from pipelines.ingest.sources.limits import MAX_LINE_BYTES
from pipelines.ingest.sources.source import Unreadable

_ENOUGH_VALUES = 20
_TRAILER = re.compile(
    rf"\W*({TOTAL_WORD}|trailer|trl|eof|end( of \w+)?|(row|record) ?count"
    r"|[\d,. ]+ (rows?|records?|lines?)( \w+)?)(\W*$|\s*[:=])",
    re.IGNORECASE,
)
_DECIMALS = re.compile(r"(?<=\d[.,])\d+$")


def cut_short(sign: str) -> Unreadable:
    return Unreadable(
        f"It is cut short: its last line has no line end, and {sign}. Have it sent again. If it "
        "is whole, end that line with a line break."
    )


def tail_of(path: Path, start: int) -> bytes:
    with path.open("rb") as file:
        file.seek(max(start, path.stat().st_size - MAX_LINE_BYTES))
        return file.read().removesuffix(b"\x1a")


def check_end(path: Path, start: int, separator: str, fields: int) -> list[str]:
    """Refuse records from `start` on that break off. Returns a note if the end stays ambiguous."""
    tail = tail_of(path, start).decode(errors="replace")
    lines = [f"{line}\n" for line in tail.rsplit("\n", MAX_LINES_IN_RECORD)]
    if not lines[-1].strip() or lines[-1].endswith("\r\n"):
        return []
    cells = next(csv.reader([lines[-1].replace("\r", "")[:1000]], delimiter=separator))
    if _TRAILER.match(next(filter(str.strip, cells), "")):
        return []
    last = _last_record(lines, separator, fields)
    if last is None:
        raise cut_short("ends within quotes")
    if 0 < len(last) < fields:
        raise cut_short(f"{len(last)} of {fields} fields")
    if len(last) != fields or lines[-1].endswith('"\n'):
        return []
    above = (_record([line], separator) for line in lines[1:-1])
    if _is_truncated(
        last[-1].strip(), [row[-1].strip() for row in above if row and len(row) == fields]
    ):
        raise cut_short("its last value is only the start of one like those above it")
    return ["Its last line has no line end, so check that the file was not cut short."]


def _last_record(lines: Sequence[str], separator: str, fields: int) -> list[str] | None:
    """A last line with a quote may be the end of a record of several lines."""
    alone = _record(lines[-1:], separator)
    if '"' in lines[-1] and len(alone or ()) != fields:
        for at in reversed(range(len(lines) - 1)):
            if '"' in lines[at] and len(whole := _record(lines[at:], separator) or []) == fields:
                return whole
    return alone


def _record(lines: Sequence[str], separator: str) -> list[str] | None:
    """None if a quote is left open, and empty if the lines are not one record."""
    reader = csv.reader(lines, delimiter=separator, strict=True, skipinitialspace=True)
    try:
        row = next(reader)
    except csv.Error as error:
        return None if "unexpected end" in str(error) else []
    return row if reader.line_num == len(lines) else []


def _is_truncated(value: str, above: Sequence[str]) -> bool:
    """Whether it falls short of a format that all values above it keep."""
    if len(above) < _ENOUGH_VALUES or value in above:
        return False
    if not (known := set(filter(None, above))):
        return False
    if not value or (len(set(map(len, known))) == 1 < len(known) and len(value) < len(max(known))):
        return True
    if len(places := set(map(_decimals, known))) == 1 and _decimals(value) < max(places):
        return True
    is_category = 5 * len(known) <= len(above)
    return is_category and any(each.startswith(value) for each in known)


def _decimals(value: str) -> int:
    return len(found[0]) if (found := _DECIMALS.search(value)) else 0
