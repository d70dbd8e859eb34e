"""Tell a table's header from the titles above it and the lines below it."""

import re
from collections.abc import Sequence

from pipelines.ingest.sources.limits import refuse_many_columns

ROWS_SEARCHED = 100

Row = Sequence[str]

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_VALUE = re.compile(
    rf"[\W\d]*\d[\W\dTZ]*([AP]M)?|\d\d?\W?{_MONTH}\W?\d\d.*|{_MONTH}\W\d\d?\D{{1,4}}\d{{4}}.*", re.I
)


def is_value(cell: str) -> bool:
    """A date or a number, as a header seldom has."""
    return len(cell) < 50 and _VALUE.fullmatch(cell.strip()) is not None


def find_header(rows: Sequence[Row]) -> int | None:
    """The row with the most names above the first line of data. None if all are empty."""
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    sizes = sorted(len(cells) for cells in filled if cells)
    if not sizes:
        return None
    usual = sizes[3 * len(sizes) // 4]
    best, most = None, -1
    for at, cells in enumerate(filled):
        values = sum(map(is_value, cells))
        if best is not None and values and most >= usual and most > 1:
            break
        if values > 1 and 2 * len(cells) > usual + 2 and 2 * values > len(cells):
            return at if best is None else best
        if cells and len(cells) - values > most:
            best, most = at, len(cells) - values
    return best


def column_names(written: Row) -> list[str]:
    """All different, and none empty."""
    refuse_many_columns(len(written))
    names: list[str] = []
    for position, name in enumerate(written, 1):
        name = re.sub(r"\s*[\r\n]\s*", " ", name.strip(" \ufeff").strip()) or f"column {position}"
        while name in names:
            name = f"{name} (column {position})"
        names.append(name)
    return names


def as_written(name: str) -> str:
    """Without the position that `column_names` adds to a repeated name."""
    return re.sub(r" \(column \d+\)$", "", name)


def title_notes(titles: Sequence[Row], line: int) -> list[str]:
    if not (count := sum(any(cell.strip() for cell in row) for row in titles)):
        return []
    return [f"The header is on line {line}, below {count} title line(s)."]
