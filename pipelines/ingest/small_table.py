"""A table that is small enough to see whole: a side file or a triangle.

It comes from the readers of deliveries, and shares their forms of dates and amounts.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import islice

import polars as pl

from granular.claims.period_labels import Period, periods_around, periods_named
from granular.core.spelling import TOTAL_WORD
from pipelines.ingest.parsing import amounts, dates
from pipelines.ingest.parsing.words import plain
from pipelines.ingest.sources import find_table
from pipelines.ingest.sources.header_row import ROWS_SEARCHED, find_header, is_value
from pipelines.ingest.sources.source import Grid, GridRow, Unreadable
from pipelines.platform.errors import PassingFault
from pipelines.settings.formats import DateOrder, DecimalMark, FormatSettings

MOST_ROWS = 2_000_000

_ANY_DAY = (date(1900, 1, 1), date(2199, 12, 31))
_DIGITS = pl.Decimal(38, 14)
_NO_VALUE = re.compile(r"(?i)#?\(?(null|none|nan|n/?a|n\.a\.|blank)\)?|<na>|\.{1,3}|:|")
_LETTERS_OF_AMOUNTS = re.compile(
    r"\b(?:[A-Z]{3}|[Kk]r|S?Fr|zł|Kč)\b\.?|[A-Z]{1,2}(?=\$)|(?<=\d)[eE](?=[-+]?\d)"
)
_DASH = re.compile(r"\W{0,3}\s*[-–—]+\s*\W{0,3}")
_TOTAL = re.compile(rf"(?i)\W*({TOTAL_WORD}|all years)\W*")
_ENDS_IN_TOTAL = re.compile(rf"(?i)^\W*{TOTAL_WORD}\b|\b{TOTAL_WORD}\W*$")
_UNITS = {
    1e6: r"\b(millions?|mio|mln|mn)\b|[$€£]\s?mm?\b",
    1e3: r"\b(thousands?|tsd|[tk](eur|usd|gbp|chf))\b|(?<![\d.,])['’]?000['’]?s?\b|[$€£]\s?k\b",
}
_ANY_KIND = r"(?!dev|age|lag|eval|val)\w+"
_PARTS = {
    "Q": ("quarter", "qtr", "q", "quartal"),
    "H": ("half", "half year", "semester"),
    "M": ("month", "mth", "monat"),
}


@dataclass(frozen=True)
class SmallTable:
    separator: str | None
    """None where the table is not delimited text."""
    settings: FormatSettings
    """They settle only what the table itself leaves open, since they are meant for deliveries."""
    titles: list[str]
    header: list[str]
    """A name is empty where the table has none."""
    rows: list[GridRow]
    """None is shorter than the header."""

    @classmethod
    def read(cls, location: str, settings: FormatSettings) -> SmallTable:
        try:
            plain = FormatSettings().model_copy(update={"sql": settings.sql})
            source = (given := find_table(location, plain)).open()
        except Unreadable:
            source = (given := find_table(location, settings)).open()
        grid = filled_rows(whole := source.grid())
        if given.has_changed():
            raise PassingFault(f"{location} changed while it was read. Run again once it is whole.")
        at = find_header([cells for _, cells in grid[:ROWS_SEARCHED]]) or 0
        if grid and _is_header(grid[at][1]):
            return cls.of(whole.separator, settings, grid[:at], grid[at][1], grid[at + 1 :])
        start = next((at for at, (_, cells) in enumerate(grid) if _is_data(cells)), len(grid))
        width = min((len(cells) for _, cells in grid[start:] if _is_data(cells)), default=0)
        return cls.of(whole.separator, settings, grid[:start], [""] * width, grid[start:])

    @classmethod
    def of(
        cls,
        separator: str | None,
        settings: FormatSettings,
        titles: Sequence[GridRow],
        header: Sequence[str],
        rows: Sequence[GridRow],
    ) -> SmallTable:
        """Without the remarks below the last row that has a figure."""
        last = max(
            (at for at, (_, cells) in enumerate(rows) if any(map(is_figure, cells))), default=-1
        )
        padded = [
            (n, [*cells, *[""] * (len(header) - len(cells))]) for n, cells in rows[: last + 1]
        ]
        above = [" ".join(filter(None, cells)) for _, cells in titles]
        return cls(separator, settings, above, list(header), padded)

    @property
    def lines(self) -> list[int]:
        return [line for line, _ in self.rows]

    @cached_property
    def names(self) -> list[str]:
        return [plain(name) for name in self.header]

    def is_too_long(self, row: GridRow) -> bool:
        return any(row[1][len(self.header) :])

    def texts(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def columns_like(self, pattern: str) -> list[int]:
        """Those whose whole name, in plain words, fits the pattern."""
        return [at for at, name in enumerate(self.names) if re.fullmatch(pattern, name)]

    def labels(self, column: int) -> list[str]:
        """A label may stand only beside the first of its rows, as in a pivot table."""
        texts = pl.Series(self.texts(column), dtype=pl.String)
        return texts.replace("", None).forward_fill().fill_null("").to_list()

    def column_named(self, name: str) -> int | None:
        """Whatever its case and punctuation."""
        return self.names.index(plain(name)) if plain(name) in self.names else None

    def period_texts(
        self, column: int, taken: Collection[int] = (), own_kind: bool = False
    ) -> tuple[list[str], list[int]]:
        """A year with the quarter, half or month of another column. Also gives the columns used.

        That may be a plain `Quarter`, unless it must be of the year's `own_kind`.
        """
        years, kind = self.texts(column), re.escape(self.names[column].rpartition(" ")[0])
        before = f"{kind} " if own_kind else f"({kind or _ANY_KIND} )?"
        for letter, words in _PARTS.items() if periods_named(years[:ROWS_SEARCHED]) else ():
            like = f"{before}({'|'.join(words)})"
            for part in (at for at in self.columns_like(like) if at not in (column, *taken)):
                within = self.texts(part)
                if not any(re.search(r"\d{4}", text) for text in within):
                    within = [letter + text if text.isdigit() else text for text in within]
                    pairs = zip(self.labels(column), within, strict=True)
                    return [f"{year} {text or '?'}" for year, text in pairs], [column, part]
        return years, [column]

    def whole_periods(self, texts: Collection[str], what: str, year_end: int) -> dict[str, Period]:
        """Days stand for the periods that they begin or end."""
        read = self.periods(texts, what, year_end)
        if any(first != last for first, last in read.values()):
            return read
        around = periods_around(day for day, _ in read.values()) if read else {}
        return {text: around[day] for text, (day, _) in read.items() if day in around}

    def periods(self, texts: Collection[str], what: str, year_end: int = 12) -> dict[str, Period]:
        """The labels that can be read, or else the dates, each as a period of one day."""
        named = periods_named(set(texts), year_end)
        if 2 * len(named) > len(set(filter(None, texts))):
            return named
        days = self.days(texts, what)
        return {text: (day, day) for text, day in days.items()} or named

    def days(self, texts: Collection[str], what: str) -> dict[str, date]:
        """Those that the column's one form reads."""
        values = pl.Series(sorted(set(texts)), dtype=pl.String)
        patterns, readable = dates.best_patterns(values, DateOrder.AUTO, _ANY_DAY)
        if len(patterns) > 1 and self.settings.date_order is not DateOrder.AUTO:
            ordered, _ = dates.best_patterns(values, self.settings.date_order, _ANY_DAY)
            patterns = [pattern for pattern in patterns if pattern in ordered] or patterns
        try:
            pattern = (
                patterns[0] if len(patterns) == 1 else dates.break_tie(what, patterns, readable, ())
            )
        except Unreadable:
            raise Unreadable(
                f"Its {what}s, such as {readable[-1]}, may have the day or the month first. Set "
                "`ingest.date_order` to day_first or month_first, or write them as 2024-06-30."
            ) from None
        if pattern == dates.PERIOD:
            return {}
        read = zip(values, dates.read_dates(values, pattern), strict=True)
        return {text: day for text, day in read if day and _ANY_DAY[0] <= day <= _ANY_DAY[1]}

    def readings(self, texts: Collection[str]) -> list[dict[str, float]]:
        """The numbers that can be read: one reading, or two if all leave the decimal mark open."""
        written = sorted(set(texts))
        values = pl.Series([text.removesuffix("%").strip() for text in written], dtype=pl.String)
        votes = amounts.votes_on_mark(values)
        point, comma = votes[DecimalMark.POINT], votes[DecimalMark.COMMA]
        marks = [DecimalMark.COMMA if comma > point else DecimalMark.POINT]
        if point == comma and (point or votes[amounts.EITHER]):
            marks.append(DecimalMark.COMMA)
        readings = []
        for mark in marks:
            numbers = amounts.read_amounts(values, mark, _DIGITS).cast(pl.String).cast(pl.Float64)
            pairs = zip(written, numbers, strict=True)
            readings.append({text: number for text, number in pairs if number is not None})
        return readings

    def amounts(self, texts: Collection[str]) -> dict[str, float]:
        """Those that can be read. The dash of a spreadsheet's accounting format is zero."""
        zeros = {text: 0.0 for text in set(texts) if _DASH.fullmatch(text)}
        first, *second = self.readings(texts)
        if not second:
            return first | zeros
        # Only text with another separator than the comma is apt to have a decimal comma.
        if self.settings.decimal_mark is DecimalMark.COMMA and self.separator is not None:
            return second[0] | zeros
        if self.settings.decimal_mark is DecimalMark.POINT or self.separator in (None, ","):
            return first | zeros
        odd = next(text for text in sorted(first) if first[text] != second[0].get(text))
        raise Unreadable(
            f"The amount `{odd}` reads two ways. Set `ingest.decimal_mark` to point or comma."
        )


def filled_rows(whole: Grid) -> list[GridRow]:
    """The rows that are not empty, without the columns that are."""
    grid = list(islice((row for row in whole.rows if any(row[1])), MOST_ROWS + 1))
    if len(grid) > MOST_ROWS:
        raise Unreadable(f"It has more than {MOST_ROWS:,} rows, the limit for such a table.")
    used = {at for _, cells in grid for at, cell in enumerate(cells) if cell}
    return [(line, [c for at, c in enumerate(cells) if at in used]) for line, cells in grid]


def is_empty(text: str) -> bool:
    """Also for a word that says so, such as n/a."""
    return _NO_VALUE.fullmatch(text) is not None


def has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def is_figure(text: str) -> bool:
    """A number, an amount, a date or a period."""
    if len(text) >= 40 or "=" in text:
        return False
    return is_value(_LETTERS_OF_AMOUNTS.sub("", text)) or bool(periods_named([text]))


def is_total(label: str, loosely: bool = False) -> bool:
    """Where no other word can stand, `loosely` also takes `Total 2024` and `Motor total`."""
    return bool(_TOTAL.fullmatch(label) or (loosely and _ENDS_IN_TOTAL.search(label)))


def unit_of(*headings: str) -> float:
    """1,000 for `Paid ($000)` or `in thousands`."""
    text = " ".join(headings).casefold()
    return next((unit for unit, words in _UNITS.items() if re.search(words, text)), 1.0)


def _is_header(cells: Sequence[str]) -> bool:
    return sum(bool(cell) for cell in cells) > 1 and not _is_data(cells)


def _is_data(cells: Sequence[str]) -> bool:
    filled = list(filter(None, cells))
    has_two = sum(map(has_digit, filled)) > 1 and any(map(is_figure, filled))
    return has_two or (len(filled) > 1 and is_figure(filled[0]))
