"""Double chain ladder (Martínez-Miranda, Nielsen and Verrall 2012).

A payment's development is its claim's reporting delay plus a settlement delay, the paper's π.
Chain ladder on counts and on payments gives two of these, and so the third.
"""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial

import numpy as np
import polars as pl
from scipy.linalg import solve_triangular, toeplitz

from granular.core.arrays import Floats, ratio
from granular.core.book import Book
from granular.core.development import check_development
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.triangle import Triangle
from granular.methods.chain_ladder.method import part_origin
from granular.methods.method import Method
from granular.smoothing.coarse import refuse_finer
from granular.smoothing.effects import Effects, observed
from granular.smoothing.tables import LazyRows, curve_rows

MOST_PERIODS = 600
"""Solving for the settlement delay is unstable long before it is slow."""

LONGEST_DIRECT = 500
"""The periods past which FFT convolves more quickly."""

MISFIT = 0.05
"""How far a settlement delay may move the reserve from chain ladder's without a warning."""


class Delay(StrEnum):
    """How the settlement delay is solved for."""

    AUTO = "auto"
    ADJUSTED = "adjusted"
    RAW = "raw"
    NON_NEGATIVE = "non_negative"


class Counts(StrEnum):
    """The numbers of reported claims that the RBNS rests on."""

    OBSERVED = "observed"
    FITTED = "fitted"


@dataclass(frozen=True)
class DoubleChainLadder(Method):
    name = "double_chain_ladder"

    delay: Delay = Delay.AUTO
    counts: Counts = Counts.OBSERVED
    settlement_tail: bool = True

    def forecast(self, book: Book) -> Forecast:
        check_development(book.triangle, book.measure)
        if book.measure is Measure.COUNT:
            claims = Effects.chain_ladder(book.triangle.values)
            return Forecast(claims.future(), claims.future(), findings=tuple(claims.blind_spots()))
        if book.measure is Measure.INCURRED and self.delay != Delay.RAW:
            raise NotApplicable(
                "Incurred amounts fall as well as rise, which a distribution of delays cannot "
                "express. Set `double_chain_ladder.delay = raw`, or reserve the paid measure."
            )
        refuse_finer(book, MOST_PERIODS, self.name)
        forecast = self.from_triangles(book.counts, book.triangle)
        return replace(forecast, findings=(*forecast.findings, *part_origin(book)))

    def from_triangles(self, counts: Triangle, paid: Triangle) -> Forecast:
        """The forecast from reported counts and payments in the same periods."""
        if counts.values.shape != paid.values.shape:
            raise ValueError("The triangles of counts and payments must have the same periods.")
        check_development(counts, Measure.COUNT)
        claims, amounts = Effects.chain_ladder(counts.values), Effects.chain_ladder(paid.values)
        raw = _exact(claims.pattern, amounts.pattern)
        delay, notes = self._settlement(raw, claims, amounts)
        severity = severities(amounts.ultimates, claims.ultimates)
        if self.delay != Delay.RAW:
            severity /= paid_within_triangle(claims.pattern, delay)
        reported = counts.values
        if self.counts == Counts.FITTED:
            reported = np.outer(claims.ultimates, claims.pattern) * observed(len(delay))
        future, ibnr = payments(reported, claims, severity, delay, self.settlement_tail)
        mean = float(severity[0])
        findings = [
            info("severity", f"The oldest origin's mean claim is {mean:,.2f}.", mean),
            *amounts.blind_spots(),
            *notes,
        ]
        details = LazyRows(partial(_rows, raw, delay))
        return Forecast(future, ibnr, findings=tuple(findings), details=details)

    def _settlement(
        self, raw: Floats, claims: Effects, amounts: Effects
    ) -> tuple[Floats, list[Finding]]:
        """The π to use, given the exact one."""
        # Past a million, the terms of a raw forecast cancel with too few digits left.
        if self.delay == Delay.RAW and np.abs(raw).max() < 1e6:
            return raw, []
        if self.delay == Delay.RAW or (self.delay == Delay.ADJUSTED and np.isnan(raw[0])):
            raise NotApplicable(
                "Too few claims are reported in their origin period to solve for the settlement "
                "delay. Use a coarser grain, or `double_chain_ladder.delay = non_negative`."
            )
        delay, gap, findings = raw, np.inf, []
        if self.delay != Delay.NON_NEGATIVE and not np.isnan(raw[0]):
            delay = _adjusted(raw)
            gap = _misfit(claims, amounts, delay)
        if self.delay != Delay.ADJUSTED and abs(gap) > MISFIT:
            other = _non_negative(claims.pattern, amounts.pattern)
            if abs(other_gap := _misfit(claims, amounts, other)) <= abs(gap):
                findings = [_replaced(gap)] if self.delay == Delay.AUTO else []
                delay, gap = other, other_gap
        if abs(gap) > MISFIT:
            cure = "`double_chain_ladder.delay = auto`, " if self.delay == Delay.ADJUSTED else ""
            message = (
                "The settlement delay does not reproduce the payment pattern, and that alone moves "
                f"the reserve by {gap:+.0%} from chain ladder's. Try {cure}a coarser grain or "
                "continuous_dcl."
            )
            findings.append(warning("delay_misfit", message, gap))
        return delay, findings


def severities(amounts: Floats, claims: Floats) -> Floats:
    """The mean claim of each origin. One without claims takes that of the last with some."""
    has_claims = claims > 0
    lender = np.maximum.accumulate(
        np.where(has_claims, np.arange(len(claims)), has_claims.argmax())
    )
    return ratio(amounts, claims)[lender]


def paid_within_triangle(reporting: Floats, delay: Floats) -> float:
    """κ: the share of a claim's cost that falls by the last development."""
    share = float(reporting @ np.cumsum(delay)[::-1])
    if share <= 0:
        raise NotApplicable(
            "The delays put every payment after the triangle's last development. The book is too "
            "thin or too young for this method: use chain ladder."
        )
    return share


def payments(
    reported: Floats, claims: Effects, severity: Floats, delay: Floats, tail: bool
) -> tuple[Floats, Floats]:
    """All future payments and their IBNR part, by origin and future period."""
    size, convolve = len(reported), np.convolve
    if size > LONGEST_DIRECT:
        from scipy.signal import fftconvolve as convolve  # type: ignore[no-redef]
    delay = delay[: np.flatnonzero(delay).max(initial=0) + 1]
    end = size + len(delay) - 1 if tail else size
    future, ibnr = np.zeros((2, size, end - 1))
    # By development, the payments of one claim's worth of reports after the origin's age.
    unreported = np.zeros(size + len(delay))
    for origin in range(size):
        known = size - origin
        if origin:
            unreported[known : known + len(delay)] += claims.pattern[known] * delay
        ibnr[origin, : end - known] = claims.ultimates[origin] * unreported[known:end]
        settling = convolve(reported[origin, :known], delay)[known:end]
        future[origin, : len(settling)] = settling
    ibnr *= severity[:, None]
    future *= severity[:, None]
    future += ibnr
    return future, ibnr


def _exact(reporting: Floats, paying: Floats) -> Floats:
    """Solves paying = reporting ∗ π by substitution. NaN if nothing is reported at once."""
    if reporting[0] <= 0:
        return np.full(len(paying), np.nan)
    spread = toeplitz(reporting, np.zeros_like(reporting))
    return solve_triangular(spread, paying, lower=True, check_finite=False)


def _non_negative(reporting: Floats, paying: Floats) -> Floats:
    from scipy.optimize import nnls

    spread = toeplitz(reporting, np.zeros_like(reporting))
    delay = nnls(spread, paying, maxiter=30 * len(paying))[0]
    if not delay.any():
        raise NotApplicable(
            "No settlement delay leads from the reports to the payments. Use chain ladder."
        )
    return delay / delay.sum()


def _adjusted(raw: Floats) -> Floats:
    """A distribution: `raw` until it turns negative or adds up to 1, and there the remainder."""
    delay, total = np.zeros_like(raw), 0.0
    for lag, share in enumerate(raw):
        if share < 0 or total + share >= 1 or lag == len(raw) - 1:
            delay[lag] = 1 - total
            break
        delay[lag], total = share, total + share
    return delay


def _misfit(claims: Effects, amounts: Effects, delay: Floats) -> float:
    """The exact delay reproduces paid chain ladder, so any gap is the cost of altering it."""
    pattern = np.convolve(claims.pattern, delay)[: len(delay)]
    if abs(amounts.reserve) <= 1e-9 * np.abs(amounts.ultimates).max() or pattern.sum() <= 0:
        return 0.0
    return Effects(amounts.ultimates, pattern / pattern.sum()).reserve / amounts.reserve - 1


def _replaced(gap: float) -> Finding:
    fault = f"would move the reserve by {gap:+.0%}" if np.isfinite(gap) else "does not exist"
    message = (
        f"The paper's adjusted settlement delay {fault} on this book, so non-negative least "
        "squares took its place. Set `double_chain_ladder.delay` to insist on either."
    )
    return warning("delay_replaced", message, gap if np.isfinite(gap) else None)


def _rows(raw: Floats, delay: Floats) -> dict[str, pl.DataFrame]:
    return {"fitted_curves": curve_rows("settlement_density", raw, delay)}
