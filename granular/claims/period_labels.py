"""Periods as people label them: 2024, AY 2024, 2023/24, 2024H1, Q3 2024 or Mar 2024."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from math import gcd

Period = tuple[date, date]
"""Its first and last day."""

_YEAR = r"(?P<year>(?:19|20|21)\d\d)"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WITHIN = (
    r"(?:(?:q|qtr|quarter) ?(?P<quarter>[1-4])|(?P<quarter_first>[1-4]) ?q"
    r"|[hs] ?(?P<half>[12])|(?P<half_first>[12]) ?h"
    rf"|m?(?P<month>0?[1-9]|1[0-2])|(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?)"
)
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}(?:\.0+)?",
        rf"{_YEAR}(?:[-/ _]+|\.(?=\d\d|\D)|(?=\D|\d\d$)){_WITHIN}",
        rf"{_WITHIN}(?:[-/. _]+|(?<=\D)|(?<=[qhs]\d)){_YEAR}",
    )
]
_SHORT_YEAR = re.compile(
    rf"^(q[1-4]|h[12]|[1-4]q|[12]h|[af]y|(?:{'|'.join(_MONTHS)})[a-z]*)[- ']?(\d\d)$"
)
_TWO_YEARS = re.compile(rf"{_YEAR} ?[-/–] ?(?P<next>\d\d(?:\d\d)?)")
_AROUND = re.compile(r"^(?:[acfpu]w?y|(?:accident )?year)[- _]?(?=\d)|\s*(?:\*+|\(\w\))$")


def month_number(day: date) -> int:
    return 12 * day.year + day.month - 1


def month_start(number: int) -> date:
    return date(number // 12, number % 12 + 1, 1)


def month_end(number: int) -> date:
    return month_start(number + 1) - timedelta(days=1)


def middle_of(period: Period) -> date:
    first, last = period
    if first == last:
        return first
    months = month_number(last) - month_number(first) + 1
    return month_start(month_number(first) + months // 2).replace(day=15 if months % 2 else 1)


def periods_named(labels: Iterable[str], year_end: int = 12) -> dict[str, Period]:
    """Those of one column that can be read. A year is the fiscal year that ends in it."""
    texts = {label: _tidied(label) for label in labels}
    spans = {label: _year_after(text) for label, text in texts.items()}
    months = {label: _months(text, year_end) for label, text in texts.items()}
    # 2011/12 is December 2011, unless the column's other labels are spans of two years too.
    if sum(map(bool, spans.values())) > sum(map(bool, months.values())):
        if year_end == 12:
            return {}
        months = {label: _months(str(year), year_end) for label, year in spans.items()}
    return {
        label: (month_start(found[0]), month_end(found[0] + found[1] - 1))
        for label, found in months.items()
        if found
    }


def periods_around(days: Iterable[date]) -> dict[date, Period]:
    """Evenly spaced days, as the first or else the last days of their periods. Empty for others."""
    days = sorted(set(days))
    numbers = [month_number(day) for day in days]
    length = gcd(*(number - numbers[0] for number in numbers), 12)
    if all(day.day == 1 for day in days):
        firsts = numbers
    elif all(day == month_end(month_number(day)) for day in days):
        firsts = [number - length + 1 for number in numbers]
    else:
        return {}
    pairs = zip(days, firsts, strict=True)
    return {day: (month_start(first), month_end(first + length - 1)) for day, first in pairs}


def _tidied(label: str) -> str:
    text = " ".join(label.lower().split())
    if short := _SHORT_YEAR.match(text):
        text = f"{short[1]} {19 if short[2] > '69' else 20}{short[2]}"
    return _AROUND.sub("", text)


def _year_after(text: str) -> int | None:
    found = _TWO_YEARS.fullmatch(text)
    year = int(found["year"]) + 1 if found else None
    return year if found and str(year).endswith(found["next"]) else None


def _months(text: str, year_end: int) -> tuple[int, int] | None:
    """The number of the period's first month, and how many it has."""
    if not (found := next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)):
        return None
    parts = {name.removesuffix("_first"): part for name, part in found.groupdict().items() if part}
    january = 12 * int(parts["year"])
    if "name" in parts:
        return january + _MONTHS.index(parts["name"]), 1
    for name, length in ("month", 1), ("quarter", 3), ("half", 6):
        if name in parts:
            return january + (int(parts[name]) - 1) * length, length
    return january + year_end - 12, 12
