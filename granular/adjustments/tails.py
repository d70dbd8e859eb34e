"""Development after a triangle's last column. Reading settings imports this."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from math import ceil, isfinite

import numpy as np

from granular.core.arrays import Floats, padded_sum
from granular.core.book import Book
from granular.core.development import Development
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.triangle import Triangle

YEARS = 100
LEAST_GROWTH = 1e-5
"""A factor closer to 1 would drag a line through logarithms towards minus infinity."""
NEGLIGIBLE = 1e-6
"""The share of a tail that is paid in one last sum, to keep the cash flows short."""
MOST_CELLS = 20_000_000


class TailCurve(StrEnum):
    NONE = "none"
    EXPONENTIAL = "exponential"
    INVERSE_POWER = "inverse_power"


def check_tail(tail: TailCurve | float, years: int) -> None:
    if isinstance(tail, str):
        TailCurve(tail)
    elif not (isfinite(tail) and tail > 0):
        raise ValueError(f"A `tail` factor must be above 0, such as 1.05 for 5% more; not {tail}.")
    if not 1 <= years <= 200:
        raise ValueError(f"`tail_years` must be from 1 to 200, not {years}.")


@dataclass(frozen=True)
class Tail:
    factors: Floats
    """One for each period after the last column."""
    findings: tuple[Finding, ...] = ()

    @property
    def factor(self) -> float:
        return float(self.factors.prod())

    def cashflows(self, triangle: Triangle, ultimates: Floats) -> Floats:
        """By origin and future period, on top of the ultimates at the last development."""
        growth = np.diff(np.cumprod(self.factors), prepend=1.0)
        square = np.outer(ultimates, np.append(np.zeros(triangle.developments), growth))
        return triangle.by_future_period(square)

    @classmethod
    def fit(cls, development: Development, tail: TailCurve | float, years: int = YEARS) -> Tail:
        if tail in (TailCurve.NONE, 1):
            return cls(np.ones(0))
        grain = development.triangle.calendar.grain
        ahead = np.arange(1.0, ceil(years * grain.per_year) + 1)
        if not isinstance(tail, str):
            logs, source = np.log(tail) * _timing(development, ahead), "as given"
        elif _has_ended(development):
            message = "The last third of the triangle shows no development, so no tail is added."
            return cls(np.ones(0), (info("tail_factor", message, 1.0),))
        else:
            logs = np.log1p(_continued(development.factors, TailCurve(tail), ahead))
            source = f"from an {tail} curve"
        if logs.sum() > np.log(100):
            raise NotApplicable(
                f"The tail {source} would multiply the ultimates by more than 100. Give `tail` a "
                "factor such as 1.05, or load older claims."
            )
        logs = _shortened(logs)
        if len(logs) * development.triangle.origins > MOST_CELLS:
            raise NotApplicable(
                f"A tail of {years} years by {grain} has too many cash flows. Lower `tail_years` "
                "or choose a coarser grain."
            )
        factor = float(np.exp(logs.sum()))
        message = (
            f"The tail factor is {factor:.4f}, {source}. It runs for {len(logs)} period(s) after "
            f"the last development, within a horizon of {years} year(s)."
        )
        warnings = _warnings(development.factors, factor) if isinstance(tail, str) else _slip(tail)
        return cls(np.exp(logs), (info("tail_factor", message, factor), *warnings))


def with_tail(book: Book, forecast: Forecast, tail: TailCurve | float, years: int) -> Forecast:
    """Any forecast, with this tail in place of what it pays after the last development."""
    triangle = book.triangle
    fitted, own = Tail.fit(Development.fit(triangle), tail, years), forecast.beyond(triangle)
    ultimates = triangle.to_date + forecast.reserves - own.sum(axis=1)
    further = padded_sum(fitted.cashflows(triangle, ultimates), -own)
    return forecast.plus(book, further).noting(*fitted.findings)


def growth_line(
    factors: Floats, curve: TailCurve = TailCurve.EXPONENTIAL
) -> tuple[float, float] | None:
    """Slope and intercept of log(factor − 1) on the factor's number from 1, or on its logarithm."""
    growing = np.flatnonzero(factors > 1 + LEAST_GROWTH)
    if len(growing) < 2:
        return None
    numbers = (growing + 1).astype(np.float64)
    slope, intercept = np.polyfit(_scale(numbers, curve), np.log(factors[growing] - 1), 1)
    # Equal factors must not seem to decay through rounding.
    return round(float(slope), 12), float(intercept)


def _scale(numbers: Floats, curve: TailCurve) -> Floats:
    return np.log(numbers) if curve is TailCurve.INVERSE_POWER else numbers


def _has_ended(development: Development) -> bool:
    last = slice(-max(ceil(len(development.factors) / 3), 2), None)
    flat = np.abs(development.factors[last] - 1) <= LEAST_GROWTH
    return len(flat) > 1 and bool(flat.all() and development.volumes[last].any())


def _continued(factors: Floats, curve: TailCurve, ahead: Floats) -> Floats:
    """The curve's factors less 1."""
    cure = "Give `tail` a factor or `none`, or load older claims."
    if (line := growth_line(factors, curve)) is None:
        raise NotApplicable(f"An {curve} tail needs two development factors above 1. {cure}")
    slope, intercept = line
    # The sum of a power is finite only below -1.
    limit = -1 if curve is TailCurve.INVERSE_POWER else 0
    if slope >= limit:
        raise NotApplicable(
            f"The {curve} curve does not decay to a finite tail: its slope is {slope:.3g}, and "
            f"must be below {limit}. {cure}"
        )
    return np.exp(intercept + slope * _scale(len(factors) + ahead, curve))


def _timing(development: Development, ahead: Floats) -> Floats:
    """Shares of a given tail: they fall as the factors do, or else by half each year."""
    line = growth_line(development.factors)
    halving = -np.log(2) / development.triangle.calendar.grain.per_year
    shares = np.exp((line[0] if line and line[0] < 0 else halving) * (ahead - 1))
    return shares / shares.sum()


def _shortened(logs: Floats) -> Floats:
    remaining = np.cumsum(logs[::-1])[::-1]
    last = max(int(np.sum(np.abs(remaining) > NEGLIGIBLE * abs(remaining[0]))) - 1, 0)
    return np.append(logs[:last], remaining[last])


def _slip(tail: float) -> list[Finding]:
    message = f"A `tail` of {tail:g} cuts every ultimate by {1 - tail:.0%}. For 5% more, give 1.05."
    return [warning("tail_large", message, tail)] if tail < 0.8 else []


def _warnings(factors: Floats, tail: float) -> list[Finding]:
    findings = []
    if left_out := int(np.sum(factors <= 1 + LEAST_GROWTH)):
        message = (
            f"{left_out} of {len(factors)} factors show no growth and are left out of the tail's "
            "curve, so the tail may be too high. A coarser grain gives steadier factors."
        )
        findings.append(warning("tail_factors_left_out", message, left_out))
    if tail > 1.25:
        message = (
            f"The fitted tail adds {tail - 1:.0%} to every ultimate, from ages that the book has "
            "never seen. Check it against outside data, and consider giving `tail` a factor."
        )
        findings.append(warning("tail_large", message, tail))
    return findings
