"""Some rows of a delivery that show what its columns hold, however late a value first comes."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import polars as pl

from pipelines.ingest.parsing import amounts, dates
from pipelines.ingest.sources.source import Unreadable
from pipelines.ledger.layout import MONEY, source_column
from pipelines.settings.formats import DateOrder, DecimalMark

MOST_CODES = 60
"""A column with more values holds names, figures or free text."""

_GLANCE = 2_000
_ANY_DAY = (date(1900, 1, 1), date(2199, 12, 31))
_VALUES_SHOWN = 12
_LIKE_A_DATE = (
    r"(?i)^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?[-/. ]?[a-z]{3,9}[-/. ]?\d\d"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4}|(19|20)\d\d[01]\d[0-3]\d$)"
)
_NO_FIGURE = r"(?i)^(null|none|n/?a|\W*)$"


def witnesses(rows: pl.DataFrame, columns: Iterable[str], negative: pl.Series) -> pl.DataFrame:
    """For each value of these columns, its first row with a `negative` amount, and without."""
    firsts = [pl.Series(dtype=pl.UInt32)]
    signs = negative.arg_true(), (~negative).arg_true()
    for values in (rows[source_column(name)] for name in columns):
        first = values.head(_GLANCE).arg_unique()
        if len(first) > MOST_CODES:
            firsts.append(first.head(MOST_CODES + 1))
        else:
            firsts += [at[values[at].arg_unique().head(MOST_CODES + 1)] for at in signs]
    return rows[pl.concat(firsts).unique().sort()]


def likely_days(text: pl.Series) -> pl.Series:
    """In the first form that fits, which will do for a rough look."""
    patterns, _ = dates.best_patterns(text.drop_nulls().unique(), DateOrder.AUTO, _ANY_DAY)
    return dates.read_dates(text, (patterns or [dates.ISO])[0], dates.Edge.LAST)


def assignment(setting: str, value: Any) -> str:
    """As a settings file and --set both take it."""
    return f"`{setting} = {json.dumps(value, ensure_ascii=False)}`"


def listing(values: Sequence[str]) -> str:
    return ", ".join(f"`{value}`" for value in values[:_VALUES_SHOWN])


def which_column(field: str, found: Sequence[str]) -> Unreadable:
    return Unreadable(
        f"Its {field} could be any of the columns {found}, which disagree. Name one, as in "
        f"{assignment(f'columns.{field}', found[0])}."
    )


@dataclass(frozen=True)
class Sample:
    rows: pl.DataFrame
    fields: Mapping[str, Sequence[str]]
    subtracted: Mapping[str, Sequence[str]]

    @classmethod
    def of(
        cls,
        rows: pl.DataFrame,
        fields: Mapping[str, Sequence[str]],
        subtracted: Mapping[str, Sequence[str]],
    ) -> Sample:
        """Without total rows and repeated headers, which have no date."""
        dates = [c for name, columns in fields.items() if name.endswith("_date") for c in columns]
        if dates:
            digits = (pl.col(source_column(c)).cast(pl.String).str.contains(r"\d") for c in dates)
            rows = rows.filter(pl.any_horizontal(digits))
        return cls(rows, fields, subtracted)

    @cached_property
    def unmapped(self) -> list[str]:
        used = {column for columns in self.fields.values() for column in columns}
        names = (name.removeprefix(source_column("")) for name in self.rows.columns[1:])
        return [name for name in names if name not in used]

    def text(self, column: str) -> pl.Series:
        return self.rows[source_column(column)].cast(pl.String)

    def values(self, column: str) -> list[str]:
        return self.text(column).drop_nulls().unique(maintain_order=True).to_list()

    def codes(self, column: str) -> list[str]:
        """Its values, if they are few."""
        return values if len(values := self.values(column)) <= MOST_CODES else []

    def rarest(self, column: str) -> str:
        return self.text(column).drop_nulls().value_counts(sort=True).item(-1, 0)

    def has_dates(self, column: str) -> bool:
        text = self.text(column).drop_nulls()
        return 2 * text.str.contains(_LIKE_A_DATE).sum() > len(text)

    def numbers(self, column: str) -> pl.Series | None:
        """With zero where a cell is empty. None for a column of something else."""
        text = self.text(column)
        text = text.set(text.str.contains(_NO_FIGURE).fill_null(False), None)
        if 2 * text.str.contains(r"^\W*\w{0,3}\W*\d[\d\W]*\w{0,3}\W*$").sum() < text.count():
            return None
        votes = amounts.votes_on_mark(text)
        mark = max(DecimalMark.POINT, DecimalMark.COMMA, key=lambda mark: votes[mark])
        numbers = amounts.read_amounts(text, mark, MONEY).cast(pl.Float64)
        return numbers.fill_null(0) if 2 * numbers.count() >= text.count() else None

    def money(self, field: str = "amount") -> pl.Series:
        total = pl.zeros(self.rows.height, eager=True)
        for column in self.fields.get(field, ()):
            if (part := self.numbers(column)) is not None:
                total += -part if column in self.subtracted.get(field, ()) else part
        return total

    def money_with(self, column: str, values: Sequence[str]) -> pl.Series:
        """The amounts, other than zero, of the rows that have one of these values."""
        found = self.money().filter(self.text(column).is_in(values).fill_null(False))
        return found.filter(found != 0)

    def varies_within_claims(self, column: str) -> bool:
        return bool((self._by_claim(column)["values"] > 1).any())

    def describes_claims(self, column: str) -> bool:
        """Claims of several lines differ in it, and the lines of one claim never do."""
        claims = self._by_claim(column)
        return claims["first"].n_unique() > 1 and not (claims["values"] > 1).any()

    @property
    def has_one_line_a_claim(self) -> bool:
        return self.rows.n_unique(self.claim_columns) == self.rows.height

    @property
    def claim_columns(self) -> list[str]:
        return [source_column(name) for name in self.fields.get("claim_id", ())] or ["line"]

    def _by_claim(self, column: str) -> pl.DataFrame:
        value = pl.col(source_column(column))
        claims = self.rows.group_by(self.claim_columns).agg(
            lines=pl.col("line").n_unique(), values=value.n_unique(), first=value.first()
        )
        return claims.filter(pl.col("lines") > 1)
