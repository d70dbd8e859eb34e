"""The file that the setting `inflation` names: levels of an index, or yearly rates."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import accumulate, pairwise

from granular.adjustments.inflation.options import checked_index, largest_jump
from granular.claims.period_labels import Period, middle_of, month_number, month_start
from pipelines.ingest.small_table import SmallTable, has_digit, is_empty, is_figure
from pipelines.ingest.sources.source import Unreadable
from pipelines.ingest.yearly_rates import RATE_WORDS, as_fractions

_FORM = "Write dates as 2024, 2024-06 or 2024-06-30, and levels as 104.5."
_LEVEL_WORDS = r"\b(index|indice|level|levels|stand|deflator|100)\b"
_WHEN = r".*\b(date|datum|year|yr|jahr|period|month|quarter|time|day)\b.*"
_HIGHEST_RATE = 30
"""In per cent. An index is seldom this low throughout, unless its base is 1."""
_LOWEST_LEVEL = 80
_CHAINED = r"\b((prev\w*|prior|preceding|last) (year|month|quarter|period)|vor(jahr|monat)\w*) 100"


def read_index(table: SmallTable) -> dict[date, float]:
    table, periods, dating = _dated_rows(table)
    column = _value_column(table, dating)
    texts = table.texts(column)
    # Levels that are not published yet stand at the end.
    given = [(when, text) for when, text in zip(periods, texts, strict=True) if has_digit(text)]
    if not given:
        raise Unreadable(f"It has no line with a date and a level. {_FORM}")
    for line, when, text in zip(table.lines, periods, texts, strict=True):
        if not has_digit(text) and not is_empty(text.strip("-–—")) and when < max(given)[0]:
            raise Unreadable(f"Line {line} has `{text}`, which is not a level. {_FORM}")
    whens, texts = map(list, zip(*sorted(given), strict=True))
    values = _smoothest(table, texts)
    heading = table.names[column] or " ".join(table.titles).casefold()
    if _are_rates(heading, texts, values):
        return _compounded(whens, as_fractions(table, heading, texts, values))
    return _index([middle_of(when) for when in whens], values)


def _dated_rows(table: SmallTable) -> tuple[SmallTable, list[Period], list[int]]:
    """The rows from the first with a date, their periods, and the columns that give those."""
    named = table.columns_like(_WHEN)
    named = [at for at in named if not re.search(_LEVEL_WORDS, table.names[at])] or named
    found: list[tuple[list[Period | None], list[int]]] = []
    for column in named or range(len(table.header)):
        texts, used = table.period_texts(column)
        known = table.periods(texts, "date")
        found.append(([known.get(text) for text in texts], used))
    periods, used = max(found, key=lambda each: len(set(each[0]) - {None}), default=([], []))
    if not any(periods):
        raise Unreadable(f"It has no line with a date and a level. {_FORM}")
    rows, dated = [], list[Period]()
    for (line, cells), when in zip(table.rows, periods, strict=True):
        if when and table.is_too_long((line, cells)):
            raise Unreadable(
                f"Line {line} has more values than the others. A decimal comma needs quotes, or "
                "semicolons between the columns."
            )
        if when:
            rows.append((line, cells))
            dated.append(when)
        elif has_digit(text := cells[used[0]]) and any(map(is_figure, cells)):
            raise Unreadable(f"The date `{text}` on line {line} is unlike the others. {_FORM}")
    return replace(table, rows=rows), dated, [*used, *named]


def _value_column(table: SmallTable, dating: Sequence[int]) -> int:
    numbers = [
        column
        for column in range(len(table.header))
        if column not in dating and any(map(is_figure, table.texts(column)))
    ]
    levels = [column for column in numbers if not re.search(RATE_WORDS, table.names[column])]
    named = [c for c in levels if re.search(rf"{_LEVEL_WORDS}|\bvalue\b", table.names[c])]
    choices = named or levels or numbers
    if len(choices) != 1:
        raise Unreadable(
            f"It has {len(choices)} columns that could hold the levels. Keep one beside the dates. "
            "A decimal comma needs quotes, or semicolons between the columns."
        )
    return choices[0]


def _smoothest(table: SmallTable, texts: Sequence[str]) -> list[float]:
    """Two readings differ by thousands: in every level, which changes no ratio, or in some."""
    readings = table.readings(texts)
    whole = [[each[text] for text in texts] for each in readings if each.keys() >= set(texts)]
    if not whole:
        odd = next((text for text in texts if not any(text in each for each in readings)), None)
        is_word = odd and not re.fullmatch(r"[\d.,' %]+", odd)
        fault = f"`{odd}` is not a level" if is_word else "The levels mix decimal marks"
        raise Unreadable(f"{fault}. {_FORM}")
    return min(whole, key=lambda levels: (round(largest_jump(levels), 6), max(levels)))


def _are_rates(heading: str, texts: Sequence[str], values: Sequence[float]) -> bool:
    says_level = bool(re.search(_LEVEL_WORDS, heading))
    says_rate = re.search(RATE_WORDS, heading) and not says_level
    if re.search(_CHAINED, heading) and min(values) > _HIGHEST_RATE:
        raise Unreadable(
            "It compares each period with the one before. Give levels on one base, or yearly "
            "rates such as 2.5%."
        )
    if min(values) > _HIGHEST_RATE and (largest_jump(values) < 1.2 or "%" not in heading):
        if says_rate and max(values) < _LOWEST_LEVEL:
            raise _rates_or_levels(texts)
        return False
    if any(text.endswith("%") for text in texts):
        return True
    is_smooth = min(values) > 0 and largest_jump(values) < 1.25
    has_base_one = is_smooth and min(values) <= 1.25 and max(values) >= 1
    if says_rate:
        if not has_base_one or re.search(r"%|pct|per ?cent", heading):
            return True
    elif (
        max(values) > _HIGHEST_RATE
        or (is_smooth and says_level)
        or (has_base_one and "factor" not in heading)
    ):
        return False
    raise _rates_or_levels(texts)


def _rates_or_levels(texts: Sequence[str]) -> Unreadable:
    return Unreadable(
        f"Its values, such as {texts[0]} and {texts[-1]}, could be yearly rates or levels of an "
        "index. Write rates with a per cent sign, as in 2.5%, or rebase the levels to 100."
    )


def _compounded(periods: Sequence[Period], rates: Sequence[float]) -> dict[date, float]:
    """A year's rate is the rise since the year before."""
    days = [middle_of(period) for period in periods]
    if any(month_number(b) - month_number(a) != 12 for a, b in pairwise(days)):
        raise Unreadable(
            "It holds rates, and not one for each year. Give yearly rates without a gap, or the "
            "levels of the index."
        )
    before = month_start(month_number(days[0]) - 12) + timedelta(days=days[0].day - 1)
    levels = accumulate(rates, lambda level, rate: level * (1 + rate), initial=100.0)
    return _index([before, *days], list(levels))


def _index(days: Sequence[date], levels: Sequence[float]) -> dict[date, float]:
    try:
        return checked_index(days, levels)
    except ValueError as fault:
        raise Unreadable(str(fault)) from None
