"""Blend the candidates, apply the overrides, and publish the evidence."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import polars as pl

from granular.arrays import padded_sum
from granular.book import Book
from granular.findings import Finding, NotApplicable, info, warning
from granular.forecast import Forecast
from granular.histories import Measure
from granular.inflation.options import Inflation, InflationSetting, Prices
from granular.methods import method_class
from granular.methods.method import Method
from granular.methods.selected.candidates import Bench, Candidate, candidates
from granular.methods.selected.evidence import Evidence
from granular.methods.selected.overrides import Override, spliced
from granular.tails import YEARS, TailCurve, check_tail, with_tail
from granular.uncertainty.full_range import Doubts, full_range
from granular.uncertainty.ranges import Range, Simulation


@dataclass(frozen=True)
class Blend(Forecast):
    doubts: Doubts | None = None


@dataclass(frozen=True)
class Selected(Method):
    name = "selected"
    fits_around_gaps = True
    takes_adjustments = False
    is_resampled = False

    overrides: tuple[Override, ...] = ()
    inflation: InflationSetting = Inflation.NONE
    """`none` leaves it to this method, which then estimates it."""
    future_inflation: float | None = None
    large_claims: float | None = None
    tail: TailCurve | float = TailCurve.NONE
    """`none` leaves it to this method, which then values the claims that are still open."""
    tail_years: int = YEARS

    def __post_init__(self) -> None:
        check_tail(self.tail, self.tail_years)
        self._prices()

    def forecast(self, book: Book) -> Blend:
        bench = Bench(book, self._prices(), self.large_claims)
        forecasts, reasons = _forecasts(bench)
        evidence = Evidence.gather(bench, list(forecasts))
        weights = dict(zip(forecasts, evidence.weights(list(forecasts)), strict=True))
        blend = _blended(forecasts, weights)
        if self.tail != TailCurve.NONE:
            blend = with_tail(book, blend, self.tail, self.tail_years)
        doubts = Doubts(
            index=bench.index,
            by_claims=sum(weight for c, weight in weights.items() if c.follows_claims),
            disagreement=_disagreement(forecasts, weights),
            misses=evidence.misses({c.name: weight for c, weight in weights.items()}),
        )
        findings = [*bench.index.findings, *_findings(book, blend, weights, doubts), *reasons]
        details = {"selection": _selection_rows(forecasts, weights, evidence)}
        rows = []
        for override in self.overrides:
            if (override.segment, override.measure) == (book.segment, book.measure):
                before, blend = blend, self._overridden(book, blend, override)
                rows.append(_override_row(book, override, before, blend))
                change = blend.reserve - before.reserve
                message = f"An override changes the reserve by {change:+,.0f}: {override.reason}"
                findings.append(info("override", message, change))
        if rows:
            details["overrides"] = pl.DataFrame(rows)
        everything = (*findings, *blend.findings)
        return Blend(blend.amounts, blend.ibnr, None, everything, details, doubts=doubts)

    def simulated_range(self, book: Book, forecast: Forecast, simulation: Simulation) -> Range:
        assert isinstance(forecast, Blend) and forecast.doubts is not None
        return full_range(book, forecast, forecast.doubts, simulation)

    def with_methods(self, configured: Callable[[str], Method]) -> Selected:
        def bound(override: Override) -> Override:
            return override.using(configured(override.method)) if override.method else override

        return replace(self, overrides=tuple(map(bound, self.overrides)))

    def unmatched(self, books: Collection[tuple[str, Measure]]) -> list[Finding]:
        return [
            warning(
                "override_unmatched",
                f"The override for the segment `{override.segment}` in {override.measure} matches "
                "nothing in this run, and was not applied. Check its `segment` and `measure`.",
            )
            for override in self.overrides
            if (override.segment, override.measure) not in books
        ]

    def _prices(self) -> Prices:
        if self.inflation == Inflation.NONE and self.future_inflation is not None:
            return Prices(Inflation.AUTO, self.future_inflation)
        return Prices(self.inflation, self.future_inflation)

    def _overridden(self, book: Book, blend: Forecast, override: Override) -> Forecast:
        if override.method is None:
            other = override.with_amount(book, blend)
        else:
            method = override.configured or method_class(override.method)()
            other = method.checked_forecast(book)
        return spliced(blend, other, override.origins(book))


def _forecasts(bench: Bench) -> tuple[dict[Candidate, Forecast], list[Finding]]:
    forecasts, reasons = {}, {}
    for candidate in candidates(bench.book):
        try:
            forecasts[candidate] = candidate.forecast(bench)
        except (NotApplicable, ArithmeticError) as reason:
            reasons[candidate.name] = str(reason)
    if not forecasts:
        raise NotApplicable(reasons["chain_ladder"])
    left_out = [info("candidate_left_out", f"Without {n}. {why}") for n, why in reasons.items()]
    return forecasts, left_out


def _blended(
    forecasts: Mapping[Candidate, Forecast], weights: Mapping[Candidate, float]
) -> Forecast:
    """Candidates without a split into RBNS and IBNR take that of the others."""
    split = [
        Forecast(f.amounts * weights[c], f.ibnr * weights[c])
        for c, f in forecasts.items()
        if f.ibnr is not None
    ]
    whole = [f.amounts * weights[c] for c, f in forecasts.items() if f.ibnr is None]
    empty = np.zeros((len(next(iter(forecasts.values())).amounts), 1))
    rest = reduce(padded_sum, whole, empty)
    if not split:
        return Forecast(rest)
    amounts = reduce(padded_sum, (part.amounts for part in split))
    ibnr = reduce(padded_sum, (part.ibnr for part in split if part.ibnr is not None))
    shares = Forecast(amounts, ibnr).ibnr_shares()[:, None]
    return Forecast(padded_sum(amounts, rest), padded_sum(ibnr, rest * shares))


def _disagreement(
    forecasts: Mapping[Candidate, Forecast], weights: Mapping[Candidate, float]
) -> float:
    """The weighted standard deviation of the candidates' reserves."""
    reserves, shares = np.array([[forecasts[c].reserve, weights[c]] for c in forecasts]).T
    return float(np.sqrt(shares @ (reserves - shares @ reserves) ** 2))


def _findings(
    book: Book, blend: Forecast, weights: Mapping[Candidate, float], doubts: Doubts
) -> Iterator[Finding]:
    listed = ", ".join(f"{weight:.0%} {c.name}" for c, weight in weights.items() if weight >= 0.005)
    tests = len(doubts.misses)
    yield info("selected_weights", f"The blend is {listed}, after {tests} back-test(s).", tests)
    if book.is_thin:
        source = "leans on the other segments" if book.peers else "rests on next to nothing"
        message = (
            f"With {len(book.claims):,} claim(s) in {book.periods} period(s), the segment has "
            f"hardly any past, and its reserve {source}. Pool it, or set an override."
        )
        yield warning("selected_thin", message, len(book.claims))
    if signs := list(_signs_of_a_poor_guide(book, blend, doubts)):
        message = f"The past is a poor guide: {'; '.join(signs)}. Treat the reserve with care."
        yield warning("past_is_a_poor_guide", message)


def _signs_of_a_poor_guide(book: Book, blend: Forecast, doubts: Doubts) -> Iterator[str]:
    misses = doubts.misses
    if len(misses) > 1 and abs(np.sign(misses).sum()) == len(misses) and abs(misses.mean()) > 0.2:
        side = "high" if misses[0] > 0 else "low"
        yield f"every back-test was too {side}, by {abs(misses.mean()):.0%} on average"
    if book.measure is not Measure.INCURRED and doubts.disagreement > 0.25 * abs(blend.reserve):
        yield f"the methods lie about {doubts.disagreement:,.0f} either side of the reserve"
    if book.histories is not None and book.measure is not Measure.COUNT:
        oldest = book.claims.is_open[book.claims.occurred < max(book.periods // 10, 1)]
        if oldest.sum() >= 10 and 0.1 < oldest.mean() < 1:
            yield f"{oldest.mean():.0%} of the oldest claims are still open, so it shows no end"


def _selection_rows(
    forecasts: Mapping[Candidate, Forecast], weights: Mapping[Candidate, float], evidence: Evidence
) -> pl.DataFrame:
    priors = sum(candidate.prior for candidate in forecasts)
    rows = [
        {
            "candidate": candidate.name,
            "prior_weight": candidate.prior / priors,
            "backtests": sum(candidate.name in each for each in evidence.errors),
            "backtest_error": evidence.loss(candidate.name),
            "weight": weights[candidate],
            "reserve": forecast.reserve,
        }
        for candidate, forecast in forecasts.items()
    ]
    return pl.DataFrame(rows, schema_overrides={"backtest_error": pl.Float64})


def _override_row(
    book: Book, override: Override, before: Forecast, after: Forecast
) -> dict[str, object]:
    (starts, ends), meant = book.origin_days(), override.origins(book)
    return {
        "origin_start": starts[meant][0].item(),
        "origin_end": ends[meant][-1].item(),
        "basis": override.method or ("ultimate" if override.reserve is None else "reserve"),
        "reserve_before": float(before.reserves[meant].sum()),
        "reserve": float(after.reserves[meant].sum()),
        "reason": override.reason,
    }
