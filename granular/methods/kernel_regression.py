"""Kremer (1989): each origin develops like the older ones that it resembled at the same age.

Equation numbers are the paper's.
"""

from dataclasses import dataclass
from enum import StrEnum
from math import isfinite
from typing import Literal

import numpy as np

from granular.core.arrays import Floats, ratio
from granular.core.book import Book
from granular.core.development import Development, check_development
from granular.core.findings import Finding, NotApplicable, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.methods.method import Method
from granular.methods.multiplicative import far_from_chain_ladder
from granular.smoothing.coarse import refuse_finer
from granular.smoothing.effects import Effects
from granular.smoothing.kernels import Kernel

MOST_PERIODS = 600
LARGEST_WEIGHT = 1000.0


class Scale(StrEnum):
    """What makes origins comparable: the A_i of (4.4)."""

    FIRST = "first"
    CLAIMS = "claims"
    EXPOSURE = "exposure"


@dataclass(frozen=True)
class KernelRegression(Method):
    name = "kernel_regression"

    order: int = 1
    kernel: Kernel | Literal["inverse"] = "inverse"
    bandwidth: float | Literal["auto"] = "auto"
    scale: Scale = Scale.FIRST
    split: bool = False
    developments: int | Literal["all"] = "all"

    def __post_init__(self) -> None:
        if self.order < 1:
            raise ValueError(f"order must be at least 1, not {self.order}.")
        if self.bandwidth != "auto" and not (isfinite(self.bandwidth) and self.bandwidth > 0):
            raise ValueError(f"bandwidth must be a positive number or auto, not {self.bandwidth}.")
        if self.developments != "all" and self.developments < 2:
            raise ValueError(f"developments must be at least 2, or all, not {self.developments}.")

    def forecast(self, book: Book) -> Forecast:
        triangle = book.triangle
        check_development(triangle, book.measure)
        refuse_finer(book, MOST_PERIODS, self.name)
        findings: list[Finding] = []
        cumulative, volumes, ibnr = triangle.cumulative(), self._volumes(book), None
        if self.split:
            counts = book.counts.cumulative()
            numbers = self._completed(counts, volumes, "count", findings)
            per_claim = None if volumes is None else np.ones(book.periods)
            sizes = self._completed(ratio(cumulative, counts), per_claim, book.measure, findings)
            # The unreported claims' part is (2.2), and what is left of the product is (2.3).
            completed = numbers * sizes
            ibnr = triangle.by_future_period(np.diff((numbers - counts[:, -1:]) * sizes, prepend=0))
        else:
            completed = self._completed(cumulative, volumes, book.measure, findings)
        future = triangle.by_future_period(np.diff(completed, prepend=0))
        findings += _warnings(book, future)
        return Forecast(future, ibnr, findings=tuple(findings))

    def _volumes(self, book: Book) -> Floats | None:
        if self.scale == Scale.FIRST:
            return None
        if self.scale == Scale.CLAIMS:
            return Effects.chain_ladder(book.counts.values).ultimates
        return book.required_exposure()

    def _completed(
        self, cumulative: Floats, volumes: Floats | None, what: str, findings: list[Finding]
    ) -> Floats:
        """The square of cumulative values, with the predictions (4.6) after the diagonal."""
        scale = cumulative[:, 0] if volumes is None else volumes
        if lacking := int(np.sum(scale <= 0)):
            divisor = f"first {what} cell" if volumes is None else self.scale
            other = "claims" if volumes is None and what != Measure.COUNT else "exposure"
            cure = "" if self.scale == other else f", or set `kernel_regression.scale = {other}`"
            raise NotApplicable(
                f"Each origin is divided by its {divisor}, which is zero or negative for "
                f"{lacking} of them. Choose a coarser grain or a later first_origin{cure}."
            )
        size = len(cumulative)
        end = size if self.developments == "all" else min(self.developments, size)
        levels = cumulative / scale[:, None]
        completed, isolated = cumulative.copy(), 0
        for age in range(end - 1):
            origin = size - 1 - age
            predicted, alone = self._predict(levels, origin, end)
            completed[origin, age + 1 : end] = scale[origin] * predicted
            completed[origin, end:] = completed[origin, end - 1]
            isolated += alone
        if isolated:
            message = (
                f"{isolated} {what} cell(s) had no older origin within the bandwidth, and got the "
                "plain mean. Widen `kernel_regression.bandwidth`."
            )
            findings.append(warning("no_donor", message, isolated))
        return completed

    def _predict(self, levels: Floats, origin: int, end: int) -> tuple[Floats, int]:
        """One origin's levels up to development `end`, and how many found no similar origin."""
        known = len(levels) - origin
        # The paper's example prints another argument for the kernel, but computes with this one.
        recent = levels[: origin + 1, max(known - self.order, 0) : known]
        distance = np.linalg.norm(recent[:-1] - recent[-1], axis=1)[:, None]
        donors = len(levels) - np.arange(known, end)
        seen = np.arange(origin)[:, None] < donors
        # The theorem needs n h^p / log n to grow. At order 1 this is the paper's n^(-1/2).
        width = donors ** (-0.5 / self.order) if self.bandwidth == "auto" else self.bandwidth
        if self.kernel == "inverse":
            weights = seen / np.maximum(distance / width, 1 / LARGEST_WEIGHT)
        else:
            weights = seen * self.kernel(distance / width)
        alone = ~weights.any(axis=0)
        weights[:, alone] = seen[:, alone]
        predicted = (weights * levels[:origin, known:end]).sum(axis=0) / weights.sum(axis=0)
        return predicted, int(alone.sum())


def _warnings(book: Book, future: Floats) -> list[Finding]:
    values, findings = book.triangle.values, []
    reserves = future.sum(axis=1)
    falling = reserves < -1e-9 * np.abs(values).max()
    if falling.any() and book.measure is not Measure.INCURRED:
        message = (
            f"{falling.sum()} origin(s) have a negative reserve, {reserves[falling].sum():,.2f} in "
            "all: they already stand above the level at which similar origins ended."
        )
        findings.append(warning("negative_reserve", message, float(reserves[falling].sum())))
    if benchmark := Development.fit(book.triangle).future().sum():
        findings += far_from_chain_ladder(float(reserves.sum() / benchmark))
    return findings
