"""The tables that need every segment: ranges and accounts, each also for the whole book."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from granular.accounts.options import AccountsOptions
from granular.accounts.years import Years, account_rows
from granular.appraisal import Estimate
from granular.histories import Measure
from granular.periods import Dates
from granular.tables import Rows, labelled, range_rows
from granular.uncertainty.ranges import Range, combine


@dataclass(frozen=True)
class Subject:
    """A book's name."""

    segment: str
    measure: Measure

    def label(self, rows: Rows) -> Rows:
        return labelled(rows, segment=self.segment, measure=self.measure)


@dataclass
class WholeBook:
    """Give it each book's origins and estimates, and then take the `rows`."""

    accounts: AccountsOptions
    mixes_money: bool = False
    """Whether the segments are in different currencies."""
    origin_starts: dict[Subject, Dates] = field(default_factory=dict)
    _ranges: dict[tuple[Measure, str, str], dict[Subject, Range]] = field(default_factory=dict)
    _years: dict[tuple[Measure, str], dict[Subject, Years]] = field(default_factory=dict)
    _drawn: dict[tuple[Subject, str], Range] = field(default_factory=dict)

    def add(self, subject: Subject, estimate: Estimate) -> None:
        measure, method = subject.measure, estimate.method
        if estimate.years is not None:
            self._years.setdefault((measure, method), {})[subject] = estimate.years
        for own in estimate.ranges:
            self._ranges.setdefault((measure, method, own.estimator), {})[subject] = own
            # The accounts take BICH's replicates where a method has several kinds.
            is_first = (subject, method) not in self._drawn
            if own.outcomes is not None and (is_first or own.estimator == "bich"):
                self._drawn[subject, method] = own

    def rows(self) -> Iterator[Rows]:
        for (measure, method, _), ranges in self._ranges.items():
            shown: list[tuple[str | None, Range, Dates]] = [
                (subject.segment, own, self.origin_starts[subject])
                for subject, own in ranges.items()
            ]
            if self._is_whole(measure, len(ranges)):
                shown.append((None, combine(list(ranges.values())), shown[0][2]))
            for segment, own, starts in shown:
                rows = range_rows(own, starts)
                yield labelled(rows, segment=segment, measure=measure, method=method)
        for (measure, method), years in self._years.items():
            parts = {s.segment: (own, self._drawn.get((s, method))) for s, own in years.items()}
            groups: dict[str | None, list[tuple[Years, Range | None]]] = {
                segment: [part] for segment, part in parts.items()
            }
            if self._is_whole(measure, len(years)):
                groups[None] = list(parts.values())
            for segment, group in groups.items():
                rows = {"accounts": account_rows(group, self.accounts)}
                yield labelled(rows, segment=segment, measure=measure, method=method)

    def _is_whole(self, measure: Measure, segments: int) -> bool:
        everyone = sum(subject.measure == measure for subject in self.origin_starts)
        return segments == everyone > 1 and (measure is Measure.COUNT or not self.mixes_money)
