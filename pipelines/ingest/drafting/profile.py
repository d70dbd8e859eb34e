"""What kind of values each column of a delivery holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl

from pipelines.ingest.parsing import dates
from pipelines.ingest.parsing.sample import Sample
from pipelines.ingest.parsing.words import any_word
from pipelines.ingest.sources.source import Source
from pipelines.ledger.layout import source_column
from pipelines.settings.formats import DateOrder

FILE = ""
"""A further column that numbers the sources. No header has this name."""
MOST_ROWS = 200_000
_VALUES_TRIED = 300
_BOUNDS = (date(1920, 1, 1), date(2099, 12, 31))
_names_a_date = any_word(r"date|dt|day|datum|\w+datum|fecha|data|dol|doi|as of")


@dataclass(frozen=True)
class Profile:
    """Of the sources that share one header."""

    header: list[str]
    sample: Sample

    @classmethod
    def of(cls, sources: Sequence[Source]) -> Profile:
        chunks = (next(source.chunks(), source.head()) for source in sources)
        rows = (chunk.records().rows.head(MOST_ROWS // len(sources)) for chunk in chunks)
        texts = pl.concat(
            each.with_columns(
                pl.exclude("line").cast(pl.String), pl.lit(at).alias(source_column(FILE))
            )
            for at, each in enumerate(rows)
        )
        return cls(sources[0].header, Sample(texts, {}, {}))

    @property
    def height(self) -> int:
        return self.sample.rows.height

    def text(self, column: str) -> pl.Series:
        return self.sample.text(column)

    def examples(self, column: str) -> str:
        return ", ".join(value[:24] for value in self.sample.values(column)[:3]) or "empty"

    @cached_property
    def days(self) -> dict[str, pl.Series]:
        """The columns of dates. Where the order of day and month is open, either will do here."""
        found = {}
        for name in self.header:
            values = self.text(name).drop_nulls().unique(maintain_order=True).head(_VALUES_TRIED)
            if len(values) and (self.sample.has_dates(name) or _names_a_date(name)):
                patterns, readable = dates.best_patterns(values, DateOrder.AUTO, _BOUNDS)
                if patterns and 2 * len(readable) >= len(values):
                    days = dates.read_dates(self.text(name), patterns[0], dates.Edge.LAST)
                    found[name] = days.set(~days.is_between(*_BOUNDS).fill_null(False), None)
        return found

    @cached_property
    def numbers(self) -> dict[str, pl.Series]:
        names = (name for name in self.header if name not in self.days and self.text(name).count())
        return {n: values for n in names if (values := self.sample.numbers(n)) is not None}

    def key(self, columns: Sequence[str]) -> pl.Series:
        """A number for each different set of values, or for each row."""
        names = [source_column(name) for name in columns]
        key = pl.struct(names).rank("dense") if names else pl.int_range(pl.len())
        return self.sample.rows.select(key.alias("key")).to_series()

    def steadiness(self, column: str, within: Sequence[str]) -> float:
        """The share of those groups of rows in which the column has one value."""
        groups = pl.DataFrame({"key": self.key(within), "value": self.text(column)}).group_by("key")
        return share(groups.agg(pl.col("value").drop_nulls().n_unique() <= 1)["value"])


def share(holds: pl.Series) -> float:
    """Among the rows that can tell."""
    return float(holds.sum()) / holds.count() if holds.count() else 0.0
