"""The candidates' forecasts, their weights, and the weighted mean."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import polars as pl

from granular.core.arrays import Floats, padded_sum
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.selected.candidates import Basis, Candidate, candidates, has_little_past
from granular.selected.diagnostics import blend_findings, evidence_findings, passed_on
from granular.selected.evidence import Evidence
from granular.selected.guard import Guard
from granular.selected.past import Past
from granular.selected.prepared_book import PreparedBook
from granular.selected.projection.cashflows import Projected
from granular.selected.ranges.risk import ModelRisk

WILD = 2
"""Times the geometric mean of the candidates. Above that, a reserve loses weight."""

Forecasts = Mapping[Candidate, Forecast]
Weights = Mapping[Candidate, float]


@dataclass(frozen=True)
class Blend(Projected):
    risk: ModelRisk | None = None
    in_paid: Blend | None = None
    """For a forecast of incurred, the payments that it comes from."""
    before_overrides: Blend | None = None
    prepared: PreparedBook | None = None
    """What it was fitted on."""


def blended(prepared: PreparedBook, is_tested: bool = True) -> Blend:
    """Untested, it is quick and keeps the prior weights."""
    book, (forecasts, left_out) = prepared.book, _forecasts(prepared)
    past, is_tested = Past(prepared), is_tested and not prepared.is_slight
    evidence = Evidence.gather(past, [*forecasts]) if is_tested else Evidence([])
    weights = dict(zip(forecasts, evidence.weights([*forecasts]), strict=True))
    weights = _without_wild(forecasts, weights)
    guard = Guard.of(past, forecasts, weights) if is_tested else Guard(weights)
    weights = dict(guard.weights)
    blend = _mean(forecasts, weights)

    def share(basis: Basis) -> float:
        return sum(weight for each, weight in weights.items() if each.basis is basis)

    by_case = share(Basis.CASE_RESERVES)
    risk = ModelRisk(
        book=book,
        index=prepared.index,
        by_claims=share(Basis.CLAIMS) + by_case,
        foreseen=by_case * max(prepared.projection.gain, 0) if prepared.trust else 0.0,
        disagreement=_disagreement(forecasts, weights),
        misses=evidence.misses({each.name: weight for each, weight in weights.items()}),
        by_case=by_case,
        doubt=guard.doubt,
    )
    findings = (
        *prepared.index.findings,
        *blend_findings(prepared, blend, weights, risk),
        *evidence_findings(prepared, by_case),
        *guard.findings,
        *passed_on(forecasts, weights, prepared.index.findings),
        *left_out,
    )
    details = {"selection": _selection_rows(forecasts, weights, evidence)}
    by_claim = _by_claim(forecasts, weights)
    return Blend(
        blend.amounts, blend.ibnr, None, findings, details, None, by_claim, risk, prepared=prepared
    )


def _forecasts(prepared: PreparedBook) -> tuple[dict[Candidate, Forecast], list[Finding]]:
    book, forecasts, reasons = prepared.book, {}, {}
    left_out = []
    for candidate in candidates(prepared):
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


def _without_wild(forecasts: Forecasts, weights: Weights) -> dict[Candidate, float]:
    """A reserve can be too high without limit, and a small weight would not contain that."""
    reserves, shares = np.array([[forecasts[c].reserve, weights[c]] for c in forecasts]).T
    is_positive = reserves * shares > 0
    for _ in range(3 * is_positive.any()):
        middle = np.exp(np.average(np.log(reserves[is_positive]), weights=shares[is_positive]))
        shares = (
            np.array([*weights.values()]) / np.maximum(np.abs(reserves) / (WILD * middle), 1) ** 2
        )
    return dict(zip(forecasts, shares / shares.sum(), strict=True))


def _mean(forecasts: Forecasts, weights: Weights) -> Forecast:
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


def _by_claim(forecasts: Forecasts, weights: Weights) -> Floats | None:
    each = {
        candidate: forecast.by_claim
        for candidate, forecast in forecasts.items()
        if isinstance(forecast, Projected) and forecast.by_claim is not None
    }
    if not sum(shares := [weights[candidate] for candidate in each]):
        return None
    return np.asarray(np.average([*each.values()], axis=0, weights=shares))


def _disagreement(forecasts: Forecasts, weights: Weights) -> float:
    """The weighted standard deviation of the candidates' reserves."""
    reserves, shares = np.array([[forecasts[c].reserve, weights[c]] for c in forecasts]).T
    return float(np.sqrt(shares @ (reserves - shares @ reserves) ** 2))


def _selection_rows(forecasts: Forecasts, weights: Weights, evidence: Evidence) -> pl.DataFrame:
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
