"""The formats of dates: which ones fit a column, and how each is read."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from enum import Enum
from functools import reduce
from operator import or_

import polars as pl
import pyarrow as pa

from pipelines.ingest.sources.source import Unreadable
from pipelines.ledger.layout import source_column
from pipelines.platform.errors import UsageError
from pipelines.settings.formats import DateOrder

ISO = "%Y-%m-%d"
EXCEL = "excel"
"""Days since 30 December 1899."""
PERIOD = "period"
"""A year, a half-year, a quarter or a month."""

_YEAR_FIRST = (ISO, "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%B-%d")
_NAMED = (
    *(f"%d{gap}%B{gap}{year}" for year in ("%Y", "%y") for gap in ("-", " ", "", "/")),
    *("%B %d, %Y", "%B %d %Y", "%B-%d-%Y", "%d. %B %Y", "%d %B, %Y"),
)
_DAY_FIRST = ("%d%m%Y", *(f"%d{gap}%m{gap}{year}" for year in ("%Y", "%y") for gap in "/.-"))
_MONTH_FIRST = tuple(f"%m{pattern[2:].replace('%m', '%d')}" for pattern in _DAY_FIRST)
_SHORT_YEAR_FIRST = ("%y/%m/%d", "%y-%m-%d")
_SHORT_RIVALS = (("%d/%m/%y", "%y/%m/%d"), ("%d-%m-%y", "%y-%m-%d"))
SWAPPED = dict(zip(_DAY_FIRST + _MONTH_FIRST, _MONTH_FIRST + _DAY_FIRST, strict=True))

_ZONE = r"\s?(Z|[A-Z]{3,4})?\s?([+-]\d\d(:?\d\d)?)?(\[[\w/+-]+\])?"
_CLOCK = r"(T|,?\s+|:)\d{1,2}:\d\d(:\d\d([.,]\d+)?)?(\s?[AaPp][Mm])?"
_TIME = rf"({_CLOCK}|T\d{{4,6}}| \d{{6}}){_ZONE}$"
_WEEKDAY = r"^(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PARTS_OF_A_YEAR = {
    "h": "h[yj]?|half(?:[- ]year)?|halbjahr|s|sem|semest(?:er|re)",
    "q": "q|qtr|quarter|quartal",
}
_MANY = 50_000
_EXCEL_AT_1970 = 25_569
# Smaller numbers are more likely the day counts of SAS or R, which start decades later.
_FIRST_LIKELY_SERIAL = date(1980, 1, 1)

Bounds = tuple[date, date]


class Edge(Enum):
    """The day that stands for a period."""

    FIRST = "first"
    LAST = "last"


def order_of(pattern: str) -> DateOrder:
    """AUTO where the order of day and month is no question."""
    if pattern in _DAY_FIRST:
        return DateOrder.DAY_FIRST
    return DateOrder.MONTH_FIRST if pattern in _MONTH_FIRST else DateOrder.AUTO


def joined(columns: Sequence[str]) -> pl.Expr:
    """One text from the columns of a year, a month, quarter or half, and perhaps a day."""
    parts = [pl.col(source_column(name)).cast(pl.String) for name in columns]
    for letter, words in ("Q", "quarter|qtr"), ("H", "half|semester"):
        if len(parts) == 2 and re.search(f"(?i){words}", columns[1]):
            parts[1] = parts[1].str.replace(r"^0?(\d)$", letter + "${1}")
    # A missing part must leave the date unreadable, not coarser.
    text = pl.concat_str([part.fill_null("") for part in parts], separator="-")
    return pl.when(pl.any_horizontal(part.is_not_null() for part in parts)).then(text)


def read_dates(text: pl.Series, pattern: str, edge: Edge = Edge.FIRST) -> pl.Series:
    """Null where the pattern does not fit. A time of day is dropped, whatever its zone."""
    if text.dtype == pl.Date:
        return text
    if pattern == EXCEL:
        days = text.str.extract(r"^(\d{4,5})(?:[.,]\d+)?$").cast(pl.Int32, strict=False)
        return (days - _EXCEL_AT_1970).cast(pl.Date)
    if pattern == PERIOD:
        labels = text.unique().drop_nulls()
        days = _read_periods(labels, edge)
        return text.replace_strict(labels, days, default=None, return_dtype=pl.Date).cast(pl.Date)
    dates = _parse(text, pattern)
    if dates.null_count() > text.null_count():
        failed = (dates.is_null() & text.is_not_null()).arg_true()
        dates = dates.scatter(failed, _parse(_bare(text[failed], pattern), pattern))
    return dates


def _bare(text: pl.Series, pattern: str) -> pl.Series:
    text = text.str.replace(_TIME, "")
    if pattern == "%Y%m%d":
        return text.str.replace(r"^(\d{8})(\d{6}|\.0)$", "${1}")
    if "%B" in pattern:
        text = text.str.replace(_WEEKDAY, "").str.replace(r"(\d)(st|nd|rd|th)\b", "${1}")
        return text.str.replace(r"(?i)\b(sep)t\b\.?|([a-z])\.", "${1}${2}")
    return text


def _parse(text: pl.Series, pattern: str) -> pl.Series:
    if pattern == ISO and len(text) > _MANY:
        # Arrow is nearly twice as fast, but takes a column only if every value is in this format.
        with suppress(pa.ArrowInvalid):
            return pl.Series(text.name, text.to_arrow().cast(pa.date32()))
    dates = text.str.to_date(pattern, strict=False, cache=pattern != ISO)
    if pattern in ("%Y%m%d", "%d%m%Y", "%m%d%Y"):  # 2020111 could be January or November.
        return dates.set(text.str.len_bytes() != 8, None)
    return dates


def _read_periods(text: pl.Series, edge: Edge) -> pl.Series:
    within = r"([qh][1-4]|\d\d?|[a-z]{3,9})"
    text = _with_plain_parts(text.str.to_lowercase())
    text = text.str.replace(rf"^{within}[-/. ](\d{{4}})$", "${2}-${1}")
    text = text.str.replace(r"^(\d{4})m?(\d\d)$", "${1}-${2}")
    parts = text.str.extract_groups(rf"^(\d{{4}})(?:[-/. ]{within})?$").struct.unnest()
    months = {name: at for at, name in enumerate(_MONTHS, 1)}
    months |= {written: at for at in range(1, 13) for written in (str(at), f"{at:02}")}
    last = edge is Edge.LAST
    months |= {f"q{at}": 3 * at - (0 if last else 2) for at in range(1, 5)}
    months |= {f"h{at}": 6 * at - (0 if last else 5) for at in range(1, 3)}
    months[""] = 12 if last else 1
    month = pl.col("2").fill_null("").str.head(3).replace_strict(months, default=None)
    start = pl.date(pl.col("1").cast(pl.Int32, strict=False), month, 1)
    return parts.select((start.dt.month_end() if last else start).alias(text.name)).to_series()


def _with_plain_parts(text: pl.Series) -> pl.Series:
    """2021-S1, 1H21 and `1. Halbjahr 2021` all become 2021-h1, and quarters likewise."""
    gap, year = "[-/._ ]*", r"(?<year>\d{4})"
    text = text.str.replace(r"^([hsq][1-4]|[1-4][hsq])[-/ ']?([0-6]\d)$", "${1} 20${2}")
    for letter, word in _PARTS_OF_A_YEAR.items():
        for part in rf"(?:{word}){gap}(?<n>\d)", rf"(?<n>\d)(?:st|nd|rd|th|er|e)?{gap}(?:{word})":
            for form in f"^{year}{gap}{part}$", f"^{part}{gap}{year}$":
                text = text.str.replace(form, "${year}-" + letter + "${n}")
    return text


def best_patterns(
    values: pl.Series, order: DateOrder, bounds: Bounds
) -> tuple[list[str], pl.Series]:
    """The patterns that read the most values, and the values that some pattern reads."""
    patterns = [
        *_YEAR_FIRST,
        *_NAMED,
        *(() if order is DateOrder.MONTH_FIRST else _DAY_FIRST),
        *(() if order is DateOrder.DAY_FIRST else _MONTH_FIRST),
        *(_SHORT_YEAR_FIRST if order is DateOrder.AUTO else ()),
        EXCEL,
        PERIOD,
    ]
    fits = {}
    for pattern in patterns:
        first = max(bounds[0], _FIRST_LIKELY_SERIAL) if pattern == EXCEL else bounds[0]
        fits[pattern] = read_dates(values, pattern).is_between(first, bounds[1]).fill_null(False)
        if pattern == ISO and fits[ISO].all():
            break
    # Six digits with a year in front could as well be a day, a month and a short year.
    if PERIOD in fits and values.str.contains(r"^\d{6}$").sum() > fits[PERIOD].sum():
        del fits[PERIOD]
    most = max(fit.sum() for fit in fits.values())
    best = [pattern for pattern, fit in fits.items() if most and fit.sum() == most]
    # Nearly every date of one of these formats fits the other too, so strays must not decide.
    for rivals in _SHORT_RIVALS if fits.keys() >= set(_SHORT_YEAR_FIRST) else ():
        if set(rivals) & set(best) and 10 * min(fits[one].sum() for one in rivals) >= 9 * most:
            best = list(dict.fromkeys([*best, *rivals]))
    return best, values.filter(reduce(or_, fits.values()))


def break_tie(field: str, patterns: list[str], values: pl.Series, settled: Iterable[str]) -> str:
    """Other columns of the same format settle the order of day and month, if they agree."""
    if not patterns:
        return ISO
    if len(taken := set(patterns) & set(settled)) == 1:
        return taken.pop()
    first, *others = (read_dates(values, pattern) for pattern in patterns)
    differ = values.filter(reduce(or_, (first.ne_missing(other) for other in others)))
    if differ.is_empty():
        return patterns[0]
    raise Unreadable(
        f"Nothing in it settles whether the {field} {differ.sort()[0]} is "
        f"{' or '.join(patterns)}. Set `ingest.date_order` to day_first or month_first, or give "
        f"the pattern in `ingest.date_formats.{field}`."
    )


def checked_pattern(field: str, pattern: str) -> str:
    """A pattern must give back the date that it writes."""
    if pattern in (EXCEL, PERIOD):
        return pattern
    day = pl.Series(["2019-11-23 00:00"]).str.to_datetime("%Y-%m-%d %H:%M")
    with suppress(pl.exceptions.PolarsError):
        if read_dates(day.dt.strftime(pattern), pattern).equals(day.dt.date()):
            return pattern
    raise UsageError(
        f"`ingest.date_formats.{field} = {pattern}` is not a pattern for a whole date. "
        f"Write it with strftime codes, such as %d/%m/%Y, or as {EXCEL} or {PERIOD}."
    )
