"""One reading for each date and amount column of a delivery.

It is settled on the first lines that tell. All lines then give evidence, and a reading that the
evidence leaves ambiguous is refused.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import reduce
from itertools import chain
from operator import add

import polars as pl

from granular.claims.line_rules import within_bounds
from granular.core.contracts import Contract
from granular.core.spelling import TOTAL_WORD
from pipelines.ingest.parsing import amounts, dates
from pipelines.ingest.sources.source import Chunk, Records, Source, Unreadable
from pipelines.ledger.layout import source_column
from pipelines.settings.formats import DateOrder, DecimalMark, FormatSettings

# Values that fit only the other reading are typing errors up to this share of those that tell.
_STRAY_SHARE = 0.05
# So many different values settle a reading, where a stray first line would not.
_ENOUGH_VALUES = 20
# So many values of the plain format settle it, even if they are all alike.
_ENOUGH_PLAIN = 1_000

_NULL_WORD = r"\(?(null|none|n/?a|n\.a\.|\\N|blank)\)?|<(null|na)>|\."
_NO_AMOUNT = rf"(?i)^({_NULL_WORD}|\p{{Sc}}?\s*[-–—]+\s*\p{{Sc}}?)$"
_NO_DATE = rf"(?i)^(({_NULL_WORD})(-({_NULL_WORD}))*|nat|[-–—/. 0]+([ T]00:00(:00)?)?)$"
_STILL_OPEN = (
    r"(?i)^(9999\W?12\W?31|31\W?(12|dec[a-z]*)\W?9999|(12|dec[a-z]*)\W?31\W{0,2}9999|2958465|9{8})"
    r"($|[ T:.])"
)
_LAST_DAY = date(9999, 12, 31)
_ANY_DAY = (date(1900, 1, 1), date(2199, 12, 31))
_SET_THE_MARK = "Set `ingest.decimal_mark` to point or comma."
_TOTAL_LABEL = rf"(?i)^\W*{TOTAL_WORD}\b|\b{TOTAL_WORD}\W*$"


@dataclass(frozen=True)
class Evidence:
    """What some lines say about the readings."""

    votes: Counter[tuple[str, str]] = field(default_factory=Counter)
    """For each field and reading, how many values no rival reading fits."""
    currencies: frozenset[str] = frozenset()
    parts: dict[tuple[str, str], int] = field(default_factory=dict)
    """For each field that is a sum, and each of its columns, what that adds, in millionths."""

    def __add__(self, other: Evidence) -> Evidence:
        parts = {k: self.parts.get(k, 0) + other.parts.get(k, 0) for k in self.parts | other.parts}
        return Evidence(self.votes + other.votes, self.currencies | other.currencies, parts)

    def sums(self) -> dict[str, dict[str, str]]:
        sums: dict[str, dict[str, str]] = {}
        for (name, column), millionths in self.parts.items():
            sums.setdefault(name, {})[column] = str(Decimal(f"{millionths}e-6"))
        return sums


@dataclass(frozen=True)
class Typed:
    values: pl.DataFrame
    """Null where a value is empty, unreadable or out of bounds."""
    written: pl.DataFrame
    """Null where a value is empty, or is a word for that."""
    evidence: Evidence


@dataclass(frozen=True)
class Formats:
    columns: dict[str, list[str]]
    layout: Contract
    settings: FormatSettings
    patterns: dict[str, str]
    marks: dict[str, DecimalMark]
    """AUTO where the first lines hold only whole numbers. It reads like POINT."""
    subtracted: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each amount, the columns that count against it."""

    @classmethod
    def settle(
        cls,
        source: Source,
        fields: Mapping[str, Sequence[str]],
        layout: Contract,
        settings: FormatSettings,
        subtracted: Mapping[str, Sequence[str]] | None = None,
    ) -> Formats:
        """Read only as far into the source as it takes, which is seldom past the first lines."""
        columns = {name: list(names) for name, names in fields.items() if names}
        kinds = layout.schema
        formats = cls(
            columns,
            layout,
            settings,
            {name: dates.ISO for name, kind in kinds.items() if kind == pl.Date},
            {name: DecimalMark.POINT for name, kind in kinds.items() if kind.is_decimal()},
            subtracted or {},
        )
        head = formats.records(source.head()).rows

        def samples() -> Iterator[pl.DataFrame]:
            return chain([head], (formats.records(chunk).rows for chunk in source.chunks()))

        return replace(
            formats,
            patterns=formats.patterns | _settle_patterns(formats, samples()),
            marks=formats.marks | _settle_marks(formats, samples(), source),
        )

    def __contains__(self, name: str) -> bool:
        return name in self.patterns or name in self.marks

    def written(self, name: str) -> pl.Expr:
        """A date or amount field as the source has it. The parts of a sum come as a struct."""
        columns = self.columns.get(name, [])
        if name in self.marks and (len(columns) > 1 or name in self.subtracted):
            parts = (pl.col(source_column(c)).cast(pl.String).alias(c) for c in columns)
            return pl.struct(parts).alias(name)
        if len(columns) > 1:
            return dates.joined(columns).alias(name)
        value = pl.col(source_column(columns[0])) if columns else pl.lit(None, pl.String)
        return value.alias(name)

    def records(self, chunk: Chunk) -> Records:
        """With the total rows apart. They have a label such as `Total`, and no date."""
        records = chunk.records()
        rows = records.rows
        dated = [source_column(c) for name in self.patterns for c in self.columns.get(name, ())]
        needed = [source_column(c) for n in self.layout.required for c in self.columns.get(n, ())]
        # A label fills one cell, so it leaves a gap in one of any two columns that lines need.
        if not dated or (len(needed) > 1 and not any(rows[c].has_nulls() for c in needed)):
            return replace(records, totals=rows.clear())
        no_date = [
            ~pl.col(c).cast(pl.String).str.contains(r"\d").fill_null(False)
            | pl.col(c).cast(pl.String).str.contains(_TOTAL_LABEL)
            for c in dated
        ]
        label = pl.coalesce(pl.exclude("line").cast(pl.String))
        totals = rows.filter(*no_date).filter(label.str.contains(_TOTAL_LABEL))
        if totals.height:
            rows = rows.filter(~pl.col("line").is_in(totals["line"].implode()))
        return replace(records, rows=rows, totals=totals)

    def typed(self, written: pl.DataFrame) -> Typed:
        """The frame's columns are named by field. Only dates and amounts are touched."""
        values, texts, evidence = [], [], Evidence()
        for name in filter(self.__contains__, written.columns):
            read = self._dates if name in self.patterns else self._amounts
            is_sum = written[name].dtype == pl.Struct
            value, text, found = (self._sum if is_sum else read)(written[name])
            values.append(value.alias(name))
            texts.append(text)
            evidence += found
        typed = within_bounds(self.layout, written.with_columns(values))
        return Typed(typed, written.with_columns(texts), evidence)

    def _dates(self, text: pl.Series) -> tuple[pl.Series, pl.Series, Evidence]:
        name, pattern = text.name, self.patterns[text.name]
        # No event then precedes its occurrence, or is known before its period is over.
        edge = dates.Edge.FIRST if name == "occurrence_date" else dates.Edge.LAST
        days = dates.read_dates(text, pattern, edge)
        if name == "close_date":
            still_open = (days == _LAST_DAY).fill_null(False)
            if still_open.any():
                days, text = days.set(still_open, None), text.set(still_open, None)
        if text.dtype == pl.Date:
            return days, text, Evidence()
        empty = f"{_NO_DATE}|{_STILL_OPEN}" if name == "close_date" else _NO_DATE
        text = _without_words(text, days, empty)
        votes: Counter[tuple[str, str]] = Counter()
        if other := dates.SWAPPED.get(pattern):
            votes[name, pattern] = int((days.dt.day() > 12).sum())
            votes[name, other] = dates.read_dates(text.filter(days.is_null()), other).count()
        return days, text, Evidence(votes)

    def _amounts(self, text: pl.Series) -> tuple[pl.Series, pl.Series, Evidence]:
        name, mark, kind = text.name, self.marks[text.name], self.layout.schema[text.name]
        text = text.cast(pl.String)
        plain = text.cast(kind, strict=False)
        if mark is DecimalMark.POINT and plain.null_count() == text.null_count():
            return plain, text, Evidence(Counter({(name, mark.value): plain.count()}))
        values = amounts.read_amounts(text, mark, kind)
        text = _without_words(text, values, _NO_AMOUNT)
        votes = Counter({(name, vote): n for vote, n in amounts.votes_on_mark(text).items()})
        signs = amounts.currency_signs(text.filter(plain.is_null() & values.is_not_null()))
        return values, text, Evidence(votes, frozenset(signs))

    def _sum(self, parts: pl.Series) -> tuple[pl.Series, pl.Series, Evidence]:
        """An empty part is zero, and an unreadable one makes the sum unreadable."""
        name, values, texts, evidence = parts.name, {}, {}, Evidence()
        for part in parts.struct.unnest():
            value, texts[part.name], found = self._amounts(part.alias(name))
            value = -value if part.name in self.subtracted.get(name, ()) else value
            values[part.name] = value.set(texts[part.name].is_null(), 0)
            added = {(name, part.name): int(value.to_physical().sum())}
            evidence += replace(found, parts=added)
        is_given = pl.any_horizontal(text.is_not_null() for text in texts.values())
        joined = pl.concat_str(texts.values(), separator=" & ", ignore_nulls=True)
        total = pl.select(pl.when(is_given).then(reduce(add, values.values())).alias(name))
        text = pl.select(pl.when(is_given).then(joined).alias(name))
        return total.to_series(), text.to_series(), evidence

    def refuse_ambiguous(self, evidence: Evidence) -> None:
        """In a column of two readings, the values that fit either one cannot be trusted."""
        if self.settings.date_order is DateOrder.AUTO:
            for name in self.patterns.keys() - self.settings.date_formats.keys():
                _refuse_mixed_orders(name, self.patterns[name], evidence)
        if self.settings.decimal_mark is DecimalMark.AUTO:
            for name, mark in self.marks.items():
                _refuse_ambiguous_mark(name, mark, evidence)
        if len(evidence.currencies) > 1 and "currency" not in self.columns:
            raise Unreadable(
                f"Its amounts are in several currencies ({', '.join(sorted(evidence.currencies))})"
                ", which cannot be added. Give each line's currency in a column, and name that in "
                "`columns.currency`."
            )

    def record(self) -> dict[str, str]:
        """The reading of each field that the source has."""
        readings = self.patterns | {name: _words_for(mark) for name, mark in self.marks.items()}
        return {name: reading for name, reading in readings.items() if name in self.columns}

    def advice(self, name: str) -> str:
        """What to do about a field's unreadable values."""
        if name in self.patterns:
            setting = f"`ingest.date_formats.{name}` sets another pattern"
            return f"{name} was read as {self.patterns[name]}. {setting}."
        if name in self.marks:
            setting = "`ingest.decimal_mark` sets the other mark"
            return f"{name} was read with a {_words_for(self.marks[name])}. {setting}."
        return ""

    @property
    def notes(self) -> list[str]:
        """The readings that are not the contract's own."""
        plain = (dates.ISO, _words_for(DecimalMark.POINT))
        unusual = {name: how for name, how in self.record().items() if how not in plain}
        listed = ", ".join(f"{name} ({how})" for name, how in unusual.items())
        notes = [f"Formats: {listed}."] if unusual else []
        if dates.PERIOD in unusual.values():
            notes.append("Some dates are only periods. Value at a period's end, at no finer grain.")
        return notes


def _words_for(mark: DecimalMark) -> str:
    return "decimal comma" if mark is DecimalMark.COMMA else "decimal point"


def _without_words(text: pl.Series, values: pl.Series, words: str) -> pl.Series:
    """Only what could not be read is searched, so a clean column costs nothing."""
    if values.null_count() == text.null_count():
        return text
    failed = (values.is_null() & text.is_not_null()).arg_true()
    return text.clone().scatter(failed.filter(text[failed].str.contains(words)), None)


def _settle_patterns(formats: Formats, samples: Iterator[pl.DataFrame]) -> dict[str, str]:
    fields = [name for name in formats.patterns if name in formats.columns]
    given, order = formats.settings.date_formats, formats.settings.date_order
    settled = {name: dates.checked_pattern(name, given[name]) for name in fields if name in given}
    seen = {name: pl.Series(dtype=pl.String) for name in fields if name not in settled}
    best: dict[str, list[str]] = {}
    for rows in samples if seen else ():
        for name in list(seen):
            new = rows.with_columns(formats.written(name))[name].drop_nulls()
            values = pl.concat([seen[name], new.unique().cast(pl.String)]).unique()
            values = values.filter(~values.str.contains(f"{_NO_DATE}|{_STILL_OPEN}"))
            bounds = formats.layout.bounds.get(name, _ANY_DAY)
            best[name], seen[name] = dates.best_patterns(values, order, bounds)
            if new.dtype == pl.Date or (best[name] == [dates.ISO] and len(new) >= _ENOUGH_PLAIN):
                settled[name] = dates.ISO
                del seen[name]
            elif len(best[name]) == 1 and len(seen[name]) >= _ENOUGH_VALUES:
                settled[name] = best[name][0]
                _refuse_unnamed_quarters(name, formats.columns[name], seen.pop(name))
        if not seen:
            break
    for name, values in seen.items():
        _refuse_unnamed_quarters(name, formats.columns[name], values)
    settled |= {name: best[name][0] for name in seen if len(best[name]) == 1}
    return {
        name: settled.get(name) or dates.break_tie(name, best[name], seen[name], settled.values())
        for name in fields
    }


def _refuse_unnamed_quarters(name: str, columns: list[str], values: pl.Series) -> None:
    if len(columns) != 2 or re.search("(?i)month|mth|half|semester", columns[1]):
        return
    if len(values) and values.str.contains("-0?[1-4]$").all():
        raise Unreadable(
            f"The column `{columns[1]}` of its {name} could hold months or quarters. Put `month` "
            f"or `quarter` in its name, or set `ingest.date_formats.{name} = period` for months."
        )


def _settle_marks(
    formats: Formats, samples: Iterator[pl.DataFrame], source: Source
) -> dict[str, DecimalMark]:
    """A column that does not tell follows the others. Real numbers need no telling."""
    fields = [name for name in formats.marks if name in formats.columns]
    if (given := formats.settings.decimal_mark) is not DecimalMark.AUTO:
        return {name: given for name in fields if not source.is_numeric(formats.columns[name][0])}
    votes: dict[str, Counter[str]] = {name: Counter() for name in fields}
    examples, values = {}, 0
    for rows in samples if fields else ():
        for text in map(_as_one_column, rows.select(map(formats.written, fields))):
            votes[text.name] += (found := amounts.votes_on_mark(text))
            values += text.count()
            if found[amounts.EITHER] and text.name not in examples:
                examples[text.name] = amounts.ambiguous_example(text)
        marked = sum(votes.values(), Counter())
        if marked.total() - marked[amounts.EITHER] >= _ENOUGH_VALUES:
            break
        if not marked[amounts.EITHER] and values >= _ENOUGH_PLAIN:
            break
    marks = {name: _leading(votes[name]) for name in fields}
    told = set(marks.values()) - {DecimalMark.AUTO}
    for name in [name for name in fields if marks[name] is DecimalMark.AUTO]:
        if source.is_numeric(formats.columns[name][0]):
            marks[name] = DecimalMark.POINT
        elif len(told) == 1:
            (marks[name],) = told
        elif name in examples:
            raise Unreadable(
                f"Nothing in it settles whether the {name} {examples[name]} has decimals or "
                f"thousands. {_SET_THE_MARK}"
            )
    return marks


def _as_one_column(text: pl.Series) -> pl.Series:
    if text.dtype != pl.Struct:
        return text.cast(pl.String)
    return pl.concat(text.struct.unnest().get_columns()).alias(text.name)


def _leading(votes: Counter[str]) -> DecimalMark:
    point, comma = votes[DecimalMark.POINT], votes[DecimalMark.COMMA]
    if not point and not comma:
        return DecimalMark.AUTO
    return DecimalMark.COMMA if comma > point else DecimalMark.POINT


def _refuse_mixed_orders(name: str, pattern: str, evidence: Evidence) -> None:
    other = dates.SWAPPED.get(pattern, "")
    ours, theirs = evidence.votes[name, pattern], evidence.votes[name, other]
    if theirs > _STRAY_SHARE * (ours + theirs):
        raise Unreadable(
            f"Its {name} mixes two orders: {ours:,} value(s) fit only {pattern}, and {theirs:,} "
            f"only {other}. Mend the file, or set `ingest.date_order` to day_first or month_first "
            "to quarantine the others."
        )


def _refuse_ambiguous_mark(name: str, mark: DecimalMark, evidence: Evidence) -> None:
    point, comma, either = (evidence.votes[name, vote] for vote in ("point", "comma", "either"))
    strays = point if mark is DecimalMark.COMMA else comma
    if strays > _STRAY_SHARE * (point + comma):
        raise Unreadable(
            f"Its {name} was read with a {_words_for(mark)}, but {strays:,} value(s) need the "
            f"other mark. {_SET_THE_MARK} Values that do not fit are then quarantined."
        )
    if mark is DecimalMark.AUTO and either and not point:
        raise Unreadable(
            f"Nothing in it settles whether {either:,} value(s) of its {name}, written like 1.234 "
            f"or 1,234, have decimals or thousands. {_SET_THE_MARK}"
        )
