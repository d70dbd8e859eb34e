"""Bornhuetter and Ferguson (1972): the share still to come, of an ultimate expected beforehand."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, Self

import numpy as np

from granular.core.arrays import Floats
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.methods.adjusted import Adjusted
from granular.methods.chain_ladder.method import ChainLadder, undefined_factors
from granular.methods.method import Method, MethodWithTail


@dataclass(frozen=True, kw_only=True)
class MethodWithPattern(MethodWithTail):
    """Takes its shares from chain ladder's factors, as the run's settings choose them."""

    ladder: Any = field(default=ChainLadder(), init=False, repr=False)

    def with_methods(self, configured: Callable[[str], Method]) -> Self:
        ladder = configured(ChainLadder.name)
        if isinstance(ladder, Adjusted) and isinstance(ladder.method, ChainLadder):
            # Factors set for a deflated or capped triangle would be too low for this one.
            ladder = ladder.method.without_factors()
        return self._following(ladder)

    def for_the_past(self) -> Self:
        return self._following(self.ladder.for_the_past())

    def _following(self, ladder: Method) -> Self:
        bound = copy(self)
        object.__setattr__(bound, "ladder", ladder)
        return bound


@dataclass(frozen=True)
class BornhuetterFerguson(MethodWithPattern):
    name = "bornhuetter_ferguson"
    fits_around_gaps = True
    takes_adjustments = False

    loss_ratio: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.loss_ratio is not None and not (isfinite(self.loss_ratio) and self.loss_ratio > 0):
            raise ValueError(f"`loss_ratio` must be above 0, such as 0.65; not {self.loss_ratio}.")

    def forecast(self, book: Book) -> Forecast:
        expected, source = self.expected_ultimates(book)
        pattern = Pattern.fit(book, self)
        return self.reserved(pattern, expected).noting(
            source, *_far_off(pattern, expected), *pattern.findings
        )

    def reserved(self, pattern: Pattern, expected: Floats) -> Forecast:
        """The step in which the methods that start from a given loss ratio differ."""
        return pattern.forecast(expected)

    def expected_ultimates(self, book: Book) -> tuple[Floats, Finding]:
        """By origin, and a note on where the loss ratio comes from."""
        if book.measure is Measure.COUNT:
            raise NotApplicable("A loss ratio gives amounts, not counts. Use `cape_cod` for those.")
        exposure = book.required_exposure()
        if self.loss_ratio is not None:
            ratios, source = np.full(len(exposure), self.loss_ratio), "the settings"
        elif book.loss_ratios is not None and not np.isnan(book.loss_ratios).any():
            ratios, source = book.loss_ratios, "the exposure table"
        else:
            raise NotApplicable(
                f"Not every origin has an expected loss ratio. Set `{self.name}.loss_ratio`, or "
                "fill the exposure table's column `loss_ratio`; or use `cape_cod`, which "
                "estimates it."
            )
        mean = float(np.average(ratios, weights=exposure))
        message = f"The expected loss ratio is {mean:.4g} on average, from {source}."
        return ratios * exposure, info("loss_ratio", message, mean)


def origins_without_exposure(book: Book) -> list[Finding]:
    bare = int(np.sum((book.required_exposure() == 0) & (book.triangle.to_date != 0)))
    message = (
        f"{bare} origin(s) have claims but an exposure of zero, and so no expected losses to "
        "reserve from. Check the exposure table."
    )
    return [warning("origin_without_exposure", message, bare)] if bare else []


def _far_off(pattern: Pattern, ultimates: Floats) -> list[Finding]:
    expected, actual = float(ultimates @ pattern.emerged), pattern.book.triangle.to_date.sum()
    if not expected or 0.5 <= actual / expected <= 2:
        return []
    message = (
        f"The book shows {actual:,.0f} to date, where the loss ratio expects "
        f"{expected:,.0f}. Check the ratio (65% is 0.65) and the exposure's units."
    )
    return [warning("loss_ratio_far_off", message, float(actual / expected))]


@dataclass(frozen=True)
class Pattern:
    """Chain ladder's timing, to apply to ultimates that follow exposure."""

    book: Book
    exposure: Floats
    shares: Floats
    """Of the ultimate, by the end of each development, the tail included."""
    findings: tuple[Finding, ...]

    @classmethod
    def fit(cls, book: Book, method: MethodWithPattern) -> Pattern:
        exposure, development = book.required_exposure(), method.ladder.developed(book)
        tail = method.fitted_tail(development)
        factors = np.append(development.factors, tail.factors)
        if np.any(factors <= 0):
            raise NotApplicable(
                "A development factor is zero or negative, so the triangle gives no shares of an "
                "ultimate. Choose a coarser grain."
            )
        shares = 1 / np.append(np.cumprod(factors[::-1])[::-1], 1.0)
        findings = *undefined_factors(development), *tail.findings, *origins_without_exposure(book)
        return cls(book, exposure, shares, findings)

    @property
    def emerged(self) -> Floats:
        """The share of each origin's ultimate that should show by now."""
        return self.shares[self.book.triangle.ages]

    def forecast(self, ultimates: Floats) -> Forecast:
        """The part of these ultimates that is still to come."""
        square = np.outer(ultimates, np.diff(self.shares, prepend=0.0))
        return Forecast(self.book.triangle.by_future_period(square))
