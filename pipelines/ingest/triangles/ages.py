"""Recognise the row that heads a wide triangle: its ages, or the periods of its evaluations."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from granular.claims.period_labels import periods_named
from pipelines.ingest.parsing.words import plain
from pipelines.ingest.small_table import has_digit, is_figure, is_total
from pipelines.ingest.sources.header_row import ROWS_SEARCHED
from pipelines.ingest.sources.source import GridRow

_AGE = re.compile(r"(\D{0,20}?)(\d{1,3}(?:[.,]\d\d?)?)(\D{0,20})")
_DAY = re.compile(
    r"\d{4}\W\d\d?\W\d\d?.*|\d\d?\W\w{1,9}\W\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4}|\d{5}|\d{8}"
)
_STEP = re.compile(r"(?i)\d+ ?(-|–|:|to) ?(\d{1,3}|ult\w*)")
_AGE_STEPS = {0.25, 0.5, 1, 3, 6, 12}
_DAYS_APART = (range(28, 32), range(89, 93), range(181, 185), range(365, 367))
_MOST_OTHERS = 2
"""Further headings with a digit, such as `Premium 2024`."""
_AT_FIRST = re.compile(
    r"n|t|(at )?(the )?end of (the )?((accident|underwriting|loss|origin|claim|first) )?year|"
    r"(in )?(the )?same year|im (anfall|schaden)jahr"
)
_LATER = re.compile(r"(\w+) (years? later|jahre? spater)|[nt] (\d\d?)")
_NUMBERS = "one two three four five six seven eight nine ten eleven twelve"


def _in_figures(heading: str) -> str:
    """`0` and `1` for the `At end of year` and `One year later` of accounts, or `N` and `N+1`."""
    words = plain(heading)
    if _AT_FIRST.fullmatch(words):
        return "0"
    if not (later := _LATER.fullmatch(words)) or (later[3] and "+" not in heading):
        return heading
    number = later[1] or later[3]
    spelt = {word: str(n) for n, word in enumerate(_NUMBERS.split(), 1)}
    return number if number.isdigit() else spelt.get(number, heading)


def with_ages_in_figures(rows: Sequence[GridRow]) -> list[GridRow]:
    """Only a table that has the later ages in this style, since `N` may be a label."""
    cells = {cell for _, row in rows[:ROWS_SEARCHED] for cell in row if "+" in cell or " " in cell}
    if not any(_in_figures(cell) == "1" for cell in cells):
        return list(rows)
    return [(line, [_in_figures(cell) for cell in row]) for line, row in rows]


def age_in(heading: str) -> str | None:
    """`12` for `12 months` or `Dev 12`."""
    found = _AGE.fullmatch(heading)
    return found[2].replace(",", ".") if found and not periods_named([heading]) else None


def heads_of_columns(cells: Sequence[str]) -> dict[int, str]:
    """Empty for a row that heads no triangle. Only words may stand before the first."""
    first = next((at for at, cell in enumerate(cells) if _may_head(cell)), 0)
    if not first or any(is_total(cell, loosely=True) for cell in cells[:first]):
        return {}
    run = {at: cell for at, cell in enumerate(cells) if at >= first and has_digit(cell)}
    heads = _periods(run) if age_in(run[first]) is None else _ages(run)
    return heads if first in heads and len(heads) >= max(len(run) - _MOST_OTHERS, 2) else {}


def heads_factors(cells: Sequence[str]) -> bool:
    """As `12-24, 24-36` does."""
    return any(_STEP.fullmatch(cell) and not periods_named([cell]) for cell in cells)


def _may_head(cell: str) -> bool:
    """Not `Paid ($000)`."""
    return is_figure(cell) or bool(_DAY.fullmatch(cell) or (age_in(cell) and "000" not in cell))


def _periods(run: Mapping[int, str]) -> dict[int, str]:
    """Plain numbers are amounts, unless they step as years or the days of evaluations do."""
    named = periods_named(run.values())
    heads = {at: cell for at, cell in run.items() if cell in named or _DAY.fullmatch(cell)}
    if len(set(heads.values())) < len(heads):
        return {}
    if not all(re.fullmatch(r"[\d.]+", cell) and cell.count(".") < 2 for cell in heads.values()):
        return heads
    steps = {abs(round(float(b) - float(a))) for a, b in pairwise(heads.values())}
    is_even = steps in ({1}, {100}, {10_000}) or any(steps <= set(days) for days in _DAYS_APART)
    return heads if is_even else {}


def _ages(run: Mapping[int, str]) -> dict[int, str]:
    found = {at: form for at, cell in run.items() if (form := _AGE.fullmatch(cell))}
    before = next(iter(found.values()))[1]
    ages = {at: form[2].replace(",", ".") for at, form in found.items() if form[1] == before}
    numbers = [float(age) for age in ages.values()]
    steps = {later - earlier for earlier, later in pairwise(numbers)}
    return ages if steps and steps <= _AGE_STEPS and numbers[0] <= 5 * max(steps) else {}
