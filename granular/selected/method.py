"""Blend the candidates, apply the overrides, and publish the evidence."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import polars as pl

from granular.adjustments.inflation.options import Inflation, InflationSetting, Prices
from granular.adjustments.tails import TailCurve, with_tail
from granular.core.arrays import Bools, padded_sum
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.ranges import Range, Simulation
from granular.methods.method import Method, MethodWithTail
from granular.methods.multi_state.method import tail_finding
from granular.selected.candidates import Candidate, candidates, has_little_past
from granular.selected.coarser import coarser, spread
from granular.selected.diagnostics import blend_findings, outlier_finding, passed_on
from granular.selected.evidence import Evidence
from granular.selected.full_range import ModelRisk, full_range
from granular.selected.overrides import Override, spliced
from granular.selected.prepared_book import PreparedBook


@dataclass(frozen=True)
class Blend(Forecast):
    risk: ModelRisk | None = None


@dataclass(frozen=True)
class Selected(MethodWithTail):
    """With `tail = none` it finds its own, by valuing the claims that are still open."""

    name = "selected"
    fits_around_gaps = True
    takes_adjustments = False
    is_resampled = False

    overrides: tuple[Override, ...] = ()
    inflation: InflationSetting = Inflation.NONE
    """`none` leaves it to this method, which then estimates it."""
    future_inflation: float | None = None
    large_claims: float | None = None
    year_end: int = 12

    def __post_init__(self) -> None:
        super().__post_init__()
        self._prices()

    def forecast(self, book: Book) -> Blend:
        fitted = coarser(book)
        blend = _blend(PreparedBook(fitted, self._prices(), self.large_claims))
        forecast = Forecast(blend.amounts, blend.ibnr)
        findings, details, rows = list(blend.findings), dict(blend.details), []
        if self.tail != TailCurve.NONE:
            forecast = self._with_tail(fitted, forecast)
            findings += forecast.findings
        elif book.measure is not Measure.COUNT:
            findings.append(tail_finding(fitted, forecast))
        if fitted is not book:
            forecast = spread(forecast, fitted, book)
            message = f"The blend was fitted by {fitted.calendar.grain}, and then spread."
            findings.append(info("selected_grain", message))
        for override in self.overrides:
            if (override.segment, override.measure) == (book.segment, book.measure):
                meant = override.origins(book, self.year_end)
                before, forecast = forecast, _overridden(book, forecast, override, meant)
                rows.append(_override_row(book, override, meant, before, forecast))
                change = forecast.reserve - before.reserve
                message = f"An override changes the reserve by {change:+,.0f}: {override.reason}"
                findings.append(info("override", message, change))
                findings += override.misfit(book, meant, self.year_end)
        if rows:
            details["overrides"] = pl.DataFrame(rows)
        amounts, ibnr = forecast.amounts, forecast.ibnr
        return replace(blend, amounts=amounts, ibnr=ibnr, findings=tuple(findings), details=details)

    def simulated_range(self, book: Book, forecast: Forecast, simulation: Simulation) -> Range:
        assert isinstance(forecast, Blend) and forecast.risk is not None
        return full_range(book, forecast, forecast.risk, simulation)

    def for_the_past(self) -> Selected:
        return replace(self, overrides=())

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

    def _with_tail(self, book: Book, blend: Forecast) -> Forecast:
        """One segment too thin for the curve must not leave the book without a reserve."""
        try:
            return with_tail(book, blend, self.tail, self.tail_years)
        except NotApplicable as reason:
            return blend.noting(
                warning("tail_not_taken", f"The blend keeps its own tail. {reason}")
            )

    def _prices(self) -> Prices:
        if self.inflation == Inflation.NONE and self.future_inflation is not None:
            return Prices(Inflation.AUTO, self.future_inflation)
        return Prices(self.inflation, self.future_inflation)


def _overridden(book: Book, blend: Forecast, override: Override, meant: Bools) -> Forecast:
    if override.method is None:
        other = override.with_amount(book, blend, meant)
    else:
        other = override.configured.checked_forecast(book)
    return spliced(blend, other, meant)


def _blend(prepared: PreparedBook) -> Blend:
    forecasts, left_out = _forecasts(prepared)
    evidence = Evidence.gather(prepared, list(forecasts))
    weights = dict(zip(forecasts, evidence.weights(list(forecasts)), strict=True))
    blend = _blended(forecasts, weights)
    risk = ModelRisk(
        index=prepared.index,
        calendar=prepared.book.calendar,
        by_claims=sum(weight for c, weight in weights.items() if c.follows_claims),
        disagreement=_disagreement(forecasts, weights),
        misses=evidence.misses({c.name: weight for c, weight in weights.items()}),
    )
    findings: tuple[Finding, ...] = (
        *prepared.index.findings,
        *blend_findings(prepared.book, blend, weights, risk),
        *passed_on(forecasts, weights, prepared.index.findings),
        *left_out,
    )
    if prepared.large_claims is None and prepared.threshold is not None:
        findings += (outlier_finding(prepared.threshold),)
    details = {"selection": _selection_rows(forecasts, weights, evidence)}
    return Blend(blend.amounts, blend.ibnr, None, findings, details, risk=risk)


def _forecasts(prepared: PreparedBook) -> tuple[dict[Candidate, Forecast], list[Finding]]:
    book, forecasts, reasons = prepared.book, {}, {}
    left_out = []
    for candidate in candidates(book):
        try:
            forecast = candidate.forecast(prepared)
            if not forecast.is_finite:
                raise ArithmeticError("the forecast is not finite")
            forecasts[candidate] = forecast
        except NotApplicable as reason:
            reasons[candidate.name] = str(reason)
            left_out.append(info("candidate_left_out", f"Without {candidate.name}. {reason}"))
        except Exception as error:  # One broken candidate must not cost the segment its reserve.
            message = f"Without {candidate.name}, which failed ({type(error).__name__}: {error})."
            left_out.append(warning("candidate_failed", message))
    if forecasts:
        return forecasts, left_out
    if "chain_ladder" not in reasons:
        raise ArithmeticError(" ".join(finding.message for finding in left_out))
    if not has_little_past(book) or book.triangle.unknown_periods:
        raise NotApplicable(reasons["chain_ladder"])
    message = (
        "No method can learn anything from this segment, so its reserve is 0 for want of a basis. "
        f"{book.claims.is_open.sum():,} claim(s) are open. Pool it, or set an override."
    )
    nothing = Forecast(np.zeros((book.triangle.origins, 1)))
    return {Candidate("no_basis", 1.0, lambda _: nothing): nothing}, [
        warning("selected_no_basis", message),
        *left_out,
    ]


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
    book: Book, override: Override, meant: Bools, before: Forecast, after: Forecast
) -> dict[str, object]:
    starts, ends = book.origin_days()
    return {
        "origin_start": starts[meant][0].item(),
        "origin_end": ends[meant][-1].item(),
        "basis": override.method or ("ultimate" if override.reserve is None else "reserve"),
        "reserve_before": float(before.reserves[meant].sum()),
        "reserve": float(after.reserves[meant].sum()),
        "reason": override.reason,
    }
