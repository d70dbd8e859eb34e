"""The tables that need every segment, since they also have rows for the whole book."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import polars as pl

from granular.accounts.breakdown import breakdown_rows, gap_findings
from granular.accounts.capital import Payout, run_off_rows
from granular.accounts.handling import NO_HANDLING, ratio_from_costs
from granular.accounts.options import AccountsOptions
from granular.accounts.year_ends import YearEnds
from granular.accounts.years import Years, account_rows
from granular.core.findings import Finding, NotApplicable, warning
from granular.core.histories import Measure
from granular.core.periods import Dates
from granular.core.ranges import Range, combine
from granular.valuation.headlines import best_range
from granular.valuation.tables import Rows, finding_rows, labelled, range_rows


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
    payout: Payout | None = None


@dataclass
class WholeBook:
    accounts: AccountsOptions
    mixes_money: bool
    origin_starts: dict[BookKey, Dates] = field(default_factory=dict)
    year_ends: dict[str, YearEnds] = field(default_factory=dict)
    """By segment."""

    def rows(self, estimates: Iterable[tuple[BookKey, Estimate]]) -> Iterator[Rows]:
        ranges: dict[tuple[Measure, str], dict[BookKey, list[Range]]] = {}
        fitted: dict[tuple[Measure, str], dict[BookKey, Estimate]] = {}
        for key, estimate in estimates:
            fit = key.measure, estimate.method
            if estimate.years is not None:
                fitted.setdefault(fit, {})[key] = estimate
            for own in estimate.ranges:
                ranges.setdefault(fit, {}).setdefault(key, []).append(own)
        for name, known in self.year_ends.items():
            yield labelled({"year_ends": known.rows()}, segment=name)
        handling, findings = self._handling_ratio()
        yield from [finding_rows(findings)] if findings else ()
        for (measure, method), by_book in ranges.items():
            for rows in self._ranges(measure, by_book):
                yield labelled(rows, measure=measure, method=method)
        for (measure, method), of_books in fitted.items():
            by_book, margins = ranges.get((measure, method), {}), {}
            for segment, rows in self._one_year(measure, of_books, by_book):
                if "cost_of_capital" in rows["run_off"]:
                    margins[segment] = float(rows["run_off"]["cost_of_capital"].sum())
                yield labelled(rows, segment=segment, measure=measure, method=method)
            for segment, accounts in self._accounts(measure, of_books, by_book, handling):
                # The margin is for all years together, which have the last row.
                margin = [None] * (len(accounts) - 1) + [margins.get(segment)]
                rows = {"accounts": accounts.hstack([pl.Series("risk_margin", margin, pl.Float64)])}
                if segment is not None and (gaps := [*gap_findings(accounts)]):
                    rows |= finding_rows(gaps)
                yield labelled(rows, segment=segment, measure=measure, method=method)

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

    def _one_year(
        self,
        measure: Measure,
        fitted: Mapping[BookKey, Estimate],
        ranges: Mapping[BookKey, list[Range]],
    ) -> Iterator[tuple[str | None, Rows]]:
        def rows(payout: Payout, estimate: Range, key: BookKey) -> Rows:
            # Incurred is another view of the same money, whose capital must count once.
            years = run_off_rows(payout, estimate, self.accounts, measure is Measure.PAID)
            return range_rows(estimate.one_year(), self.origin_starts[key]) | {"run_off": years}

        payouts, parts = [], []
        for key, own in fitted.items():
            if own.payout and (each := [r for r in ranges.get(key, ()) if r.run_off]):
                payouts.append(own.payout)
                parts.append(best_range(each))
                yield key.segment, rows(payouts[-1], parts[-1], key)
        if self._is_whole(measure, len(parts)):
            yield None, rows(Payout.total(payouts), combine(parts), next(iter(fitted)))

    def _accounts(
        self,
        measure: Measure,
        fitted: Mapping[BookKey, Estimate],
        ranges: Mapping[BookKey, list[Range]],
        handling: float | None,
    ) -> Iterator[tuple[str | None, pl.DataFrame]]:
        def rows(keys: Iterable[BookKey]) -> pl.DataFrame:
            accounts = account_rows([parts[key] for key in keys], self.accounts)
            if measure is Measure.COUNT or not self.year_ends:
                return accounts
            money = [(parts[key][0], self.year_ends[key.segment]) for key in keys]
            return accounts.hstack(breakdown_rows(money, measure, handling))

        parts: dict[BookKey, tuple[Years, Range | None]] = {}
        for key, own in fitted.items():
            assert own.years is not None
            drawn = [each for each in ranges.get(key, ()) if each.outcomes is not None]
            parts[key] = own.years, best_range(drawn) if drawn else None
            yield key.segment, rows([key])
        if self._is_whole(measure, len(parts)):
            yield None, rows(parts)

    def _handling_ratio(self) -> tuple[float | None, list[Finding]]:
        if not (self.accounts.handling_costs and self.year_ends):
            return self.accounts.handling_ratio, []
        try:
            if self.mixes_money:
                raise NotApplicable(
                    "The segments are in different currencies, so `accounts.handling_costs` has no "
                    "total to go with. Set `accounts.handling_ratio` instead."
                )
            ratio, finding = ratio_from_costs(self.year_ends.values(), self.accounts)
        except NotApplicable as reason:
            return None, [warning(NO_HANDLING, f"No reserve for claims handling. {reason}")]
        return ratio, [finding]

    def _is_whole(self, measure: Measure, segments: int) -> bool:
        everyone = sum(key.measure == measure for key in self.origin_starts)
        return segments == everyone > 1 and (measure is Measure.COUNT or not self.mixes_money)
