"""The tables that need every segment: ranges and accounts, each also for the whole book."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from granular.accounts.options import AccountsOptions
from granular.accounts.years import Years, account_rows
from granular.core.histories import Measure
from granular.core.periods import Dates
from granular.core.ranges import Range, combine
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
        all_ranges: dict[tuple[Measure, str, str], dict[BookKey, Range]] = {}
        all_years: dict[tuple[Measure, str], dict[BookKey, Years]] = {}
        drawn: dict[tuple[BookKey, str], Range] = {}
        for key, estimate in estimates:
            measure, method = key.measure, estimate.method
            if estimate.years is not None:
                all_years.setdefault((measure, method), {})[key] = estimate.years
            for own in estimate.ranges:
                all_ranges.setdefault((measure, method, own.estimator), {})[key] = own
                # The accounts take BICH's replicates where a method has several kinds.
                is_first = (key, method) not in drawn
                if own.outcomes is not None and (is_first or own.estimator == "bich"):
                    drawn[key, method] = own
        for (measure, method, _), ranges in all_ranges.items():
            shown: list[tuple[str | None, Range, Dates]] = [
                (key.segment, own, self.origin_starts[key]) for key, own in ranges.items()
            ]
            if self._is_whole(measure, len(ranges)):
                shown.append((None, combine(list(ranges.values())), shown[0][2]))
            for segment, own, starts in shown:
                rows = range_rows(own, starts)
                yield labelled(rows, segment=segment, measure=measure, method=method)
        for (measure, method), years in all_years.items():
            parts = {s.segment: (own, drawn.get((s, method))) for s, own in years.items()}
            groups: dict[str | None, list[tuple[Years, Range | None]]] = {
                segment: [part] for segment, part in parts.items()
            }
            if self._is_whole(measure, len(years)):
                groups[None] = list(parts.values())
            for segment, group in groups.items():
                rows = {"accounts": account_rows(group, self.accounts)}
                yield labelled(rows, segment=segment, measure=measure, method=method)

    def _is_whole(self, measure: Measure, segments: int) -> bool:
        everyone = sum(key.measure == measure for key in self.origin_starts)
        return segments == everyone > 1 and (measure is Measure.COUNT or not self.mixes_money)
