"""Underwriting dates, from columns that the ledger keeps as text."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import polars as pl

from granular.claims.attributes import PREFIX
from granular.claims.origins import OCCURRENCE, underwriting_dates
from pipelines.ledger import Ledger
from pipelines.platform.errors import DataRefused, UsageError, suggestion
from pipelines.settings import Settings
from pipelines.settings.formats import DateOrder

_ANY_DAY = (date(1900, 1, 1), date(2099, 12, 31))


@dataclass(frozen=True)
class Underwriting:
    columns: tuple[str, ...]
    year_end: int
    order: DateOrder
    patterns: frozenset[str]
    """Those of the deliveries' other dates, which settle the order of day and month."""

    @classmethod
    def of(cls, ledger: Ledger, settings: Settings) -> Self:
        for name in settings.underwriting_column:
            if name not in (*ledger.columns, OCCURRENCE):
                raise UsageError(
                    f"The claims have no column `{name}`. Name the one that holds the underwriting "
                    f"date or year in `underwriting_column`. {suggestion(name, ledger.columns)}"
                )
        fields = OCCURRENCE, "report_date"
        patterns = {d.forms[name] for d in ledger.deliveries for name in fields if name in d.forms}
        columns, order = tuple(settings.underwriting_column), settings.ingest.date_order
        return cls(columns, settings.year_end, order, frozenset(patterns))

    @property
    def kept(self) -> list[str]:
        """The columns to read as if they were attributes."""
        return [name for name in self.columns if name != OCCURRENCE]

    def dated(self, lines: pl.DataFrame, attributes: Sequence[str]) -> pl.DataFrame:
        """With the dates for the `kept` columns, of which only the `attributes` stay as text."""
        texts = {n: lines[n if n == OCCURRENCE else PREFIX + n] for n in self.columns}
        lines = lines.with_columns(underwriting_dates(texts, self.year_end, self._read))
        return lines.drop(PREFIX + name for name in self.kept if name not in attributes)

    def _read(self, values: pl.Series) -> pl.Series:
        """Deliveries may write dates in different ways, but not in both orders."""
        from pipelines.ingest.parsing import dates

        days, used = dates.read_dates(values, dates.ISO), set[str]()
        while len(left := values.filter(days.is_null())):
            best, _ = dates.best_patterns(left, self.order, _ANY_DAY)
            if not best or best[0] in used:
                break
            pattern = best[0] if len(best) == 1 else self._settled(best, left)
            if pattern is None or dates.SWAPPED.get(pattern) in used:
                raise DataRefused(
                    f"The column `{values.name}` leaves the order of day and month in doubt, as "
                    f"in `{left[0]}`. Write its dates in one order, and set `ingest.date_order` "
                    "to day_first or month_first."
                )
            used.add(pattern)
            days = days.fill_null(dates.read_dates(values, pattern))
        return days

    def _settled(self, patterns: list[str], values: pl.Series) -> str | None:
        from pipelines.ingest.parsing import dates
        from pipelines.ingest.sources.source import Unreadable

        try:
            return dates.break_tie(values.name, patterns, values, self.patterns)
        except Unreadable:
            return None
