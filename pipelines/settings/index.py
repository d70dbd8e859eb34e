"""A price index in the settings. One in a file is read at once, so a run records its values."""

import codecs
import re
from collections.abc import Iterable, Mapping
from datetime import date
from math import isfinite
from pathlib import Path
from typing import Any

from granular.inflation.options import Inflation

_FORM = "Write dates as 2024, 2024-06 or 2024-06-30, and levels as 104.5."


def read_index(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _levels(value.items())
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
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace").splitlines()
    rows = [[cell.strip("\"' ") for cell in re.split("[,;\t|]", line)] for line in lines]
    rows = [cells for row in rows if (cells := [cell for cell in row if cell])]
    while rows and not rows[0][0][:1].isdigit():
        del rows[0]
    for row in rows:
        if len(row) != 2:
            raise ValueError(f"`{','.join(row)}` is not a date and a level. {_FORM}")
    return _levels((day, level) for day, level in rows)


def _levels(pairs: Iterable[tuple[Any, Any]]) -> dict[date, float]:
    """A year or a month stands for its middle."""
    levels: dict[date, float] = {}
    for when, level in pairs:
        try:
            day = date.fromisoformat(str(when) + {4: "-07-01", 7: "-15"}.get(len(str(when)), ""))
            known = levels.setdefault(day, float(level))
        except (TypeError, ValueError):
            raise ValueError(f"`{when}`, `{level}` is not a date and a level. {_FORM}") from None
        if not isfinite(known) or known != float(level):
            raise ValueError(f"The index needs one finite level for {when}.")
    return levels
