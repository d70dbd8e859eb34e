"""Settle one format for each date column, and read the column with it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import chain
from operator import or_

import polars as pl

from pipelines.contracts import contract
from pipelines.errors import UsageError
from pipelines.ingest.mapping import ColumnMap
from pipelines.ingest.sources.source import Source, Unreadable
from pipelines.settings.ingest import DateOrder, Ingest

ISO = "%Y-%m-%d"
_PLAIN = (ISO, "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d-%b-%Y", "%d %B %Y", "%d%b%Y", "%B %d, %Y")
_DAY_FIRST = ("%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y")
_MONTH_FIRST = ("%m/%d/%Y", "%m.%d.%Y", "%m-%d-%Y")
_SWAPPED = dict(zip(_DAY_FIRST + _MONTH_FIRST, _MONTH_FIRST + _DAY_FIRST, strict=True))
_TIME = r"[T ]\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?( ?(Z|UTC|[+-]\d\d(:?\d\d)?))?$"

# Dates that fit only the other order are typing errors up to this share of those that tell.
_STRAY_SHARE = 0.05
# So many different dates settle a format, where a stray first line would not.
_ENOUGH_DATES = 20

Votes = Counter[tuple[str, str]]
"""For each field and pattern, how many values only that order of day and month can read."""


def read_dates(text: pl.Series, pattern: str) -> pl.Series:
    """Null where the pattern does not fit. A time of day is dropped, whatever its zone."""
    if text.dtype == pl.Date:
        return text
    dates = _parse(text, pattern)
    if dates.null_count() > text.null_count():
        failed = (dates.is_null() & text.is_not_null()).arg_true()
        dates = dates.scatter(failed, _parse(text[failed].str.replace(_TIME, ""), pattern))
    return dates


def _parse(text: pl.Series, pattern: str) -> pl.Series:
    dates = text.str.to_date(pattern, strict=False, cache=pattern != ISO)
    if pattern == "%Y%m%d":  # 2020111 could be January or November.
        return dates.set(text.str.len_bytes() != 8, None)
    return dates


def votes_on_order(field: str, text: pl.Series, dates: pl.Series, pattern: str) -> Votes:
    if pattern not in _SWAPPED or text.dtype == pl.Date:
        return Counter()
    other = _SWAPPED[pattern]
    against = read_dates(text.filter(dates.is_null()), other).count()
    return Counter({(field, pattern): int((dates.dt.day() > 12).sum()), (field, other): against})


def refuse_mixed_orders(formats: Mapping[str, str], votes: Votes, settings: Ingest) -> None:
    """In a column of both orders, the dates that fit either one cannot be trusted."""
    for field, pattern in formats.items():
        if settings.date_order is not DateOrder.AUTO or getattr(settings.date_formats, field):
            continue
        ours, theirs = votes[field, pattern], votes[field, _SWAPPED.get(pattern, "")]
        if theirs > _STRAY_SHARE * (ours + theirs):
            raise Unreadable(
                f"Its {field} mixes two orders: {ours:,} value(s) fit only {pattern}, and "
                f"{theirs:,} only {_SWAPPED[pattern]}. Mend the file, or set `ingest.date_order` "
                "to day_first or month_first to quarantine the others."
            )


def settle_formats(source: Source, columns: ColumnMap, settings: Ingest) -> dict[str, str]:
    """Read only as far into the source as it takes, which is seldom past the first lines."""
    fields = contract("payment_lines").names_of("date")
    formats = {
        field: _checked(field, pattern)
        for field, pattern in settings.date_formats.model_dump(exclude_none=True).items()
    }
    seen = {field: pl.Series(dtype=pl.String) for field in fields if field not in formats}
    best: dict[str, list[str]] = {}
    for rows in _samples(source, columns) if seen else ():
        for field in list(seen):
            values = pl.concat([seen[field], rows[field].drop_nulls().unique().cast(pl.String)])
            best[field], seen[field] = _best_patterns(field, values.unique(), settings.date_order)
            if len(best[field]) == 1 and len(seen[field]) >= _ENOUGH_DATES:
                formats[field] = best[field][0]
                del seen[field]
        if not seen:
            break
    formats |= {field: best[field][0] for field in seen if len(best[field]) == 1}
    return {
        field: formats.get(field) or _break_tie(field, best[field], seen[field], formats)
        for field in fields
    }


def _samples(source: Source, columns: ColumnMap) -> Iterator[pl.DataFrame]:
    fields = contract("payment_lines").names_of("date")
    for chunk in chain([source.head()], source.chunks()):
        yield chunk.records().rows.select(map(columns.value, fields))


def _best_patterns(field: str, values: pl.Series, order: DateOrder) -> tuple[list[str], pl.Series]:
    """The patterns that read the most values, and the values that some pattern reads."""
    patterns = [
        *_PLAIN,
        *(() if order is DateOrder.MONTH_FIRST else _DAY_FIRST),
        *(() if order is DateOrder.DAY_FIRST else _MONTH_FIRST),
    ]
    bounds = contract("payment_lines").bounds[field]
    fits = {}
    for pattern in patterns:
        fits[pattern] = read_dates(values, pattern).is_between(*bounds).fill_null(False)
        if pattern == ISO and fits[ISO].all():
            break
    most = max(fit.sum() for fit in fits.values())
    best = [pattern for pattern, fit in fits.items() if most and fit.sum() == most]
    return best, values.filter(reduce(or_, fits.values()))


def _break_tie(
    field: str, patterns: list[str], values: pl.Series, settled: Mapping[str, str]
) -> str:
    """Other columns of the same form settle the order of day and month, if they agree."""
    if not patterns:
        return ISO
    first, other = patterns[0], _SWAPPED.get(patterns[0])
    if other not in patterns:
        return first
    if len(taken := {first, other} & set(settled.values())) == 1:
        return taken.pop()
    differ = values.filter(read_dates(values, first) != read_dates(values, other))
    if differ.is_empty():
        return first
    raise Unreadable(
        f"Nothing in it settles whether the {field} {differ.sort()[0]} has the day or the month "
        "first. Set `ingest.date_order` to day_first or month_first."
    )


def _checked(field: str, pattern: str) -> str:
    """A pattern must give back the date that it writes."""
    day = pl.Series(["2019-11-23 00:00"]).str.to_datetime("%Y-%m-%d %H:%M")
    try:
        if read_dates(day.dt.strftime(pattern), pattern).equals(day.dt.date()):
            return pattern
    except pl.exceptions.PolarsError:
        pass
    raise UsageError(
        f"`ingest.date_formats.{field} = {pattern}` is not a pattern for a whole date. "
        "Write it with strftime codes, such as %d/%m/%Y."
    )
