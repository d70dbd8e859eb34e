"""A price index in the settings. One in a file is read at once, so a run records its values."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import pairwise
from math import isfinite
from pathlib import Path
from typing import Any

from granular.adjustments.inflation.options import Inflation

MOST_JUMP = 100
"""Neighbouring levels further apart than this factor betray a thousands separator."""

_FORM = "Write dates as 2024, 2024-06 or 2024-06-30, and levels as 104.5."
_NUMBER = re.compile(r"[-+]?\d[\d.,' ]*")
_YEAR_FIRST = re.compile(
    r"(?P<year>19\d\d|2[01]\d\d)(?:[- ]?Q(?P<quarter>[1-4])"
    r"|(?:[-/]|[- ]?M|(?=\d{4}$|\d{2}$))(?P<month>\d\d?)"
    r"(?:[-/]?(?P<day>\d\d)(?:[ T]00:00(?::00)?)?)?)?",
    re.IGNORECASE,
)
_OTHER_DATES = ("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d-%b-%Y", "%b %Y", "%Y %b")


def read_index(value: Any) -> Any:
    if isinstance(value, Mapping):
        days = _days([str(when) for when in value])
        return _index(days, [_level(level) for level in value.values()])
    if isinstance(value, bool):
        raise ValueError("it should be none, auto, a yearly rate, an index or a file")
    if not isinstance(value, str) or value in tuple(Inflation):
        return value
    try:
        data = Path(value).expanduser().read_bytes()
    except OSError:
        raise ValueError(
            "it is not none, auto, a yearly rate, or a file that can be read"
        ) from None
    first, second = zip(*_pairs(data), strict=True)
    try:
        days, levels = _days(first), second
    except ValueError:
        if not all(map(_year_first, second)):
            raise
        days, levels = _days(second), first
    return _index(days, _levels(levels))


def _pairs(data: bytes) -> list[list[str]]:
    """The two cells with digits of each row, from the first that holds a number or a date."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b")):
        raise ValueError("The index must be plain text. Save it as CSV.")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
    lines = unicodedata.normalize("NFKC", text).splitlines()
    last = next((line for line in reversed(lines) if re.search(r"\d", line)), "")
    # A comma comes last, since beside any other separator it belongs to the numbers.
    separator = next((mark for mark in "\t;|" if mark in last), ",")
    pairs: list[list[str]] = []
    for number, line in enumerate(lines, 1):
        row = next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), [])
        cells = [cell for each in row if (cell := each.strip("\"' \t"))]
        if not cells or not (pairs or any(_NUMBER.fullmatch(c) or _year_first(c) for c in cells)):
            continue
        pairs.append([cell for cell in cells if re.search(r"\d", cell)])
        if len(pairs[-1]) != 2:
            raise ValueError(
                f"Line {number}, `{line[:80]}`, is not one date and one level. {_FORM} A decimal "
                "comma needs quotes, or semicolons between the columns."
            )
    if not pairs:
        raise ValueError(f"The file has no line with a date and a level. {_FORM}")
    return pairs


def _year_first(text: str) -> date | None:
    """A year, a quarter or a month stands for its middle."""
    if not (found := _YEAR_FIRST.fullmatch(text)):
        return None
    year, quarter, month, day = found.group("year", "quarter", "month", "day")
    with suppress(ValueError):
        if quarter:
            return date(int(year), 3 * int(quarter) - 1, 15)
        return date(int(year), int(month), int(day or 15)) if month else date(int(year), 7, 1)
    return None


def _days(texts: Sequence[str]) -> Sequence[date]:
    days = [day for text in texts if (day := _year_first(text))]
    if len(days) == len(texts):
        return days
    readings = set()
    for pattern in _OTHER_DATES:
        with suppress(ValueError):
            read = [datetime.strptime(text, pattern).date() for text in texts]
            readings.add(tuple(day if "%d" in pattern else day.replace(day=15) for day in read))
    if len(readings) == 1:
        return readings.pop()
    if readings:
        raise ValueError(
            f"Dates such as `{texts[-1]}` may have the day or the month first. {_FORM}"
        )
    odd = next(text for text in texts if not _year_first(text))
    raise ValueError(f"The dates from `{odd}` on are not in one known form. {_FORM}")


def _levels(texts: Sequence[str]) -> list[float]:
    """With one decimal mark for the whole file."""
    readings = []
    for mark, group in (".", ","), (",", "."):
        form = rf"(\d+|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"
        if all(re.fullmatch(form, text) for text in texts):
            plain = [re.sub(f"[{group}' ]", "", text).replace(mark, ".") for text in texts]
            readings.append([float(text) for text in plain])
    if not readings:
        odd = next((t for t in texts if not re.fullmatch(r"[\d.,' ]+", t)), None)
        fault = f"`{odd}` is not a level above 0" if odd else "The levels mix decimal marks"
        raise ValueError(f"{fault}. {_FORM}")
    # Where both readings hold they differ by thousands: in every level, which changes no ratio,
    # or in some, and then only one of them is smooth.
    return min(readings, key=lambda levels: (round(_largest_jump(levels), 6), max(levels)))


def _level(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ValueError(f"`{value}` is not a level. {_FORM}") from None


def _largest_jump(levels: Sequence[float]) -> float:
    return max((max(a / b, b / a) for a, b in pairwise(levels) if a > 0 and b > 0), default=1.0)


def _index(days: Sequence[date], levels: Sequence[float]) -> dict[date, float]:
    index: dict[date, float] = {}
    for day, level in zip(days, levels, strict=True):
        if not isfinite(level) or index.setdefault(day, level) != level:
            raise ValueError(f"The index needs one finite level for {day}.")
    for (_, before), (day, level) in pairwise(sorted(index.items())):
        if _largest_jump([before, level]) > MOST_JUMP:
            raise ValueError(
                f"The index goes from {before:g} to {level:g} at {day}. Check its decimal marks, "
                "and that all levels have one base."
            )
    return index
