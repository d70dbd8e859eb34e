"""The tables that need every segment: ranges and accounts, each also for the whole book."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from granular.accounts.options import AccountsOptions
from granular.accounts.years import Years, account_rows
from granular.core.histories import Measure
from granular.core.periods import Dates
from granular.core.ranges import Range, combine
from granular.valuation.headlines import best_range
from granular.valuation.tables import Rows, labelled, range_rows


@dataclass(frozen=True)
class BookKey:
    segment: str
    measure: Measure

    def label(self, rows: Rows) -> Rows:
        return labelled(rows, segment=self.segment, measure=self.measure)


@dataclass(frozen=True)
class Estimate:
    """The small part of a method's result, which is added up over segments."""

    method: str
    ranges: tuple[Range, ...] = ()
    years: Years | None = None


@dataclass
class WholeBook:
    accounts: AccountsOptions
    mixes_money: bool
    origin_starts: dict[BookKey, Dates] = field(default_factory=dict)

    def rows(self, estimates: Iterable[tuple[BookKey, Estimate]]) -> Iterator[Rows]:
        ranges: dict[tuple[Measure, str], dict[BookKey, list[Range]]] = {}
        years: dict[tuple[Measure, str], dict[BookKey, Years]] = {}
        for key, estimate in estimates:
            fit = key.measure, estimate.method
            if estimate.years is not None:
                years.setdefault(fit, {})[key] = estimate.years
            for own in estimate.ranges:
                ranges.setdefault(fit, {}).setdefault(key, []).append(own)
        for (measure, method), by_book in ranges.items():
            for rows in self._ranges(measure, by_book):
                yield labelled(rows, measure=measure, method=method)
        for (measure, method), of_books in years.items():
            for rows in self._accounts(measure, of_books, ranges.get((measure, method), {})):
                yield labelled(rows, measure=measure, method=method)

    def _ranges(self, measure: Measure, ranges: Mapping[BookKey, list[Range]]) -> Iterator[Rows]:
        """The whole book has each estimator that all segments have, and the sum of their best."""
        by_estimator: dict[str, dict[BookKey, Range]] = {}
        for key, each in ranges.items():
            for own in each:
                by_estimator.setdefault(own.estimator, {})[key] = own
        starts = self.origin_starts[next(iter(ranges))]
        for parts in by_estimator.values():
            for key, own in parts.items():
                yield labelled(range_rows(own, self.origin_starts[key]), segment=key.segment)
            if self._is_whole(measure, len(parts)):
                yield labelled(range_rows(combine([*parts.values()]), starts), segment=None)
        best = [best_range(each) for each in ranges.values()]
        if self._is_whole(measure, len(best)) and len({own.estimator for own in best}) > 1:
            yield labelled(range_rows(combine(best), starts), segment=None)

    def _accounts(
        self,
        measure: Measure,
        years: Mapping[BookKey, Years],
        ranges: Mapping[BookKey, list[Range]],
    ) -> Iterator[Rows]:
        parts = []
        for key, own in years.items():
            drawn = [each for each in ranges.get(key, ()) if each.outcomes is not None]
            parts.append((own, best_range(drawn) if drawn else None))
            rows = {"accounts": account_rows(parts[-1:], self.accounts)}
            yield labelled(rows, segment=key.segment)
        if self._is_whole(measure, len(years)):
            yield labelled({"accounts": account_rows(parts, self.accounts)}, segment=None)

    def _is_whole(self, measure: Measure, segments: int) -> bool:
        everyone = sum(key.measure == measure for key in self.origin_starts)
        return segments == everyone > 1 and (measure is Measure.COUNT or not self.mixes_money)
