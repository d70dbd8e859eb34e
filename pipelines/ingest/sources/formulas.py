"""Find the formulas of an xlsx sheet whose results were never saved.

A program that writes formulas cannot calculate them. It leaves their results out, or writes zero
and asks Excel to calculate on opening. The reader of cells sees neither, so this reads the XML.
"""

import re
import zipfile
from collections.abc import Iterator
from functools import reduce
from pathlib import Path

from pipelines.ingest.sources import unpacking

_FORMULA_CELL = re.compile(
    rb"""<(?:\w+:)?c\b([^>]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</(?:\w+:)?f>)\s*"""
    rb"""(<(?:\w+:)?(?:v|is)\b[^>]*>([^<]*))?"""
)
_END_OF_ROW = re.compile(rb"(?s).*</(?:\w+:)?row>")
_ANY_FORMULA = re.compile(rb"[<:]f[ >/]")
_PLACE = re.compile(rb"""\br=["']([A-Za-z]+)(\d+)""")
_IS_TEXT = re.compile(rb"""\bt=["'](?:str|inlineStr)""")
_TO_CALCULATE = re.compile(r"""fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false)""")


def uncalculated(path: Path, sheet: int) -> dict[int, list[int]]:
    """For each column, the rows. Sheets, columns and rows all count from zero."""
    unsaved: dict[int, list[int]] = {}
    doubtful: dict[int, list[int]] = {}
    has_results: set[int] = set()
    with unpacking.refusing_bad_archive("workbook"), zipfile.ZipFile(path) as archive:
        if not (member := _member_of(archive, sheet)):
            return {}
        is_pending = _TO_CALCULATE.search(_text(archive, "xl/workbook.xml")) is not None
        for attributes, saved, value in _formula_cells(archive, member):
            if not (place := _PLACE.search(attributes)):
                continue
            column, row = column_number(place[1]) - 1, int(place[2]) - 1
            is_said = value == b"0" or _IS_TEXT.search(attributes)
            if not saved:
                unsaved.setdefault(column, []).append(row)
            elif value not in (b"", b"0") or (is_said and not is_pending):
                has_results.add(column)
            else:
                doubtful.setdefault(column, []).append(row)
    # Beside other results in its column, a zero or a blank is a result too.
    for column in doubtful.keys() - has_results:
        unsaved[column] = sorted([*unsaved.get(column, ()), *doubtful[column]])
    return unsaved


def column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("@"), letters.upper(), 0)


def _member_of(archive: zipfile.ZipFile, sheet: int) -> str | None:
    links = re.findall(
        r"""<(?:\w+:)?sheet\b[^>]*?\s\w+:id=["']([^"']+)""", _text(archive, "xl/workbook.xml")
    )
    for link in re.findall(r"<[^>]*Target=[^>]*>", _text(archive, "xl/_rels/workbook.xml.rels")):
        found = dict(re.findall(r"""(\w+)=["']([^"']*)""", link))
        if [found.get("Id")] == links[sheet : sheet + 1]:
            member = "xl/" + found["Target"].removeprefix("/").removeprefix("xl/")
            return member if member in archive.namelist() else None
    return None


def _text(archive: zipfile.ZipFile, member: str) -> str:
    return archive.read(member).decode(errors="replace") if member in archive.namelist() else ""


def _formula_cells(archive: zipfile.ZipFile, member: str) -> Iterator[tuple[bytes, bytes, bytes]]:
    rest = b""
    with archive.open(member) as file:
        for block in unpacking.blocks_of(file):
            rest += block
            end = rows.end() if (rows := _END_OF_ROW.match(rest)) else 0
            if _ANY_FORMULA.search(rest, 0, end):
                yield from _FORMULA_CELL.findall(rest, 0, end)
            rest = rest[end:]
