"""Bornhuetter and Ferguson (1972): the share still to come, of an ultimate expected beforehand."""

from __future__ import annotations

from dataclasses import dataclass
from math import isfinite

import numpy as np

from granular.adjustments.tails import Tail, TailCurve
from granular.core.arrays import Floats
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.methods.chain_ladder.method import developed, undefined_factors
from granular.methods.method import MethodWithTail


@dataclass(frozen=True)
class BornhuetterFerguson(MethodWithTail):
    name = "bornhuetter_ferguson"
    fits_around_gaps = True
    takes_adjustments = False

    loss_ratio: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.loss_ratio is not None and not (isfinite(self.loss_ratio) and self.loss_ratio > 0):
            raise ValueError(f"`loss_ratio` must be above 0, such as 0.65; not {self.loss_ratio}.")

    def forecast(self, book: Book) -> Forecast:
        if book.measure is Measure.COUNT:
            raise NotApplicable("A loss ratio gives amounts, not counts. Use `cape_cod` for those.")
        pattern = Pattern.fit(book, self.tail, self.tail_years)
        ratios, source = self._loss_ratios(book)
        mean = float(np.average(ratios, weights=pattern.exposure))
        message = f"The expected loss ratio is {mean:.4g} on average, from {source}."
        findings = [info("loss_ratio", message, mean)]
        expected, actual = float(np.sum(ratios * pattern.used)), book.triangle.to_date.sum()
        if expected and not 0.5 <= actual / expected <= 2:
            message = (
                f"The book shows {actual:,.0f} to date, where the loss ratio expects "
                f"{expected:,.0f}. Check the ratio (65% is 0.65) and the exposure's units."
            )
            findings.append(warning("loss_ratio_far_off", message, float(actual / expected)))
        return pattern.forecast(ratios, findings)

    def _loss_ratios(self, book: Book) -> tuple[Floats, str]:
        if self.loss_ratio is not None:
            return np.full(book.triangle.origins, self.loss_ratio), "the settings"
        if book.loss_ratios is None or np.isnan(book.loss_ratios).any():
            raise NotApplicable(
                "Not every origin has an expected loss ratio. Set "
                "`bornhuetter_ferguson.loss_ratio`, or fill the exposure table's column "
                "`loss_ratio`; or use `cape_cod`, which estimates it."
            )
        return book.loss_ratios, "the exposure table"


@dataclass(frozen=True)
class Pattern:
    """Chain ladder's timing, to apply to ultimates that follow exposure."""

    book: Book
    exposure: Floats
    shares: Floats
    """Of the ultimate, by the end of each development, the tail included."""
    findings: tuple[Finding, ...]

    @classmethod
    def fit(cls, book: Book, curve: TailCurve | float, years: int) -> Pattern:
        exposure, development = book.required_exposure(), developed(book)
        tail = Tail.fit(development, curve, years)
        factors = np.append(development.factors, tail.factors)
        if np.any(factors <= 0):
            raise NotApplicable(
                "A development factor is zero or negative, so the triangle gives no shares of an "
                "ultimate. Choose a coarser grain."
            )
        shares = 1 / np.append(np.cumprod(factors[::-1])[::-1], 1.0)
        findings = [*undefined_factors(development), *tail.findings]
        if bare := int(np.sum((exposure == 0) & (development.to_date != 0))):
            message = (
                f"{bare} origin(s) have claims but an exposure of zero, and so no reserve. Check "
                "the exposure table."
            )
            findings.append(warning("origin_without_exposure", message, bare))
        return cls(book, exposure, shares, tuple(findings))

    @property
    def used(self) -> Floats:
        """The part of each origin's exposure whose losses should have emerged."""
        return self.exposure * self.shares[self.book.triangle.ages]

    def forecast(self, loss_ratios: Floats, findings: list[Finding]) -> Forecast:
        square = np.outer(loss_ratios * self.exposure, np.diff(self.shares, prepend=0.0))
        future = self.book.triangle.by_future_period(square)
        return Forecast(future, findings=(*findings, *self.findings))
