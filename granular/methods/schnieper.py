"""Schnieper (1991): new claims follow exposure, and known claims follow their own amounts.

The prediction error is that of Liu and Verrall (2009).
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from granular.core.arrays import Floats, ratio
from granular.core.book import Book
from granular.core.development import project
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.ranges import Range, with_total
from granular.core.triangle import Triangle
from granular.methods.chain_ladder.mack import LastSigma, fill_variances, tail_errors
from granular.methods.chain_ladder.method import developed
from granular.methods.method import MethodWithTail


class ExposureSource(StrEnum):
    AUTO = "auto"
    TABLE = "table"
    CLAIMS = "claims"


@dataclass(frozen=True)
class Schnieper(MethodWithTail):
    name = "schnieper"

    exposure: ExposureSource = ExposureSource.AUTO
    last_sigma: LastSigma = LastSigma.MACK

    def forecast(self, book: Book) -> Forecast:
        tail = self.fitted_tail(developed(book))
        exposure, source = self._exposure(book)
        model = Separation.fit(book.triangle, book.new_amounts, exposure)
        rbns, ibnr = model.future(tail.factors)
        return Forecast(rbns + ibnr, ibnr, findings=(source, *model.blind_spots(), *tail.findings))

    def analytic_range(self, book: Book) -> Range:
        development = developed(book)
        tail = self.fitted_tail(development)
        model = Separation.fit(book.triangle, book.new_amounts, self._exposure(book)[0])
        new, known, skipped = model.variances()
        rmsep = model.standard_errors(
            fill_variances(new, self.last_sigma), fill_variances(known, self.last_sigma)
        )
        ultimates = book.triangle.to_date + np.add(*model.future(np.ones(0))).sum(axis=1)
        rmsep = tail_errors(development, self.last_sigma, tail.factor, ultimates, rmsep)
        message = (
            f"{skipped} amount(s) arise from no exposure, or from a cumulative value of zero or "
            "less. They count in the rates but not in their variance, so the error may be too low."
        )
        findings = (warning("liu_verrall_steps_left_out", message, skipped),) if skipped else ()
        reserve = with_total(np.add(*model.future(tail.factors)).sum(axis=1))
        return Range("liu_verrall", reserve, rmsep, findings=findings)

    def _exposure(self, book: Book) -> tuple[Floats, Finding]:
        has_table = book.exposure is not None and self.exposure == ExposureSource.AUTO
        if has_table or self.exposure == ExposureSource.TABLE:
            message = "New claims are projected from the exposure table."
            return book.required_exposure(), info("exposure_used", message)
        first_reports = book.counts.values[:, 0]  # Rosenlund (2012), (7.7)
        message = "New claims are projected from the number reported in each origin's first period."
        if book.exposure_problem and self.exposure == ExposureSource.AUTO:
            return first_reports, warning("exposure_unusable", f"{book.exposure_problem} {message}")
        return first_reports, info("exposure_used", message)


@dataclass(frozen=True)
class Separation:
    """Entry or column j is the step from development j to j + 1."""

    triangle: Triangle
    exposure: Floats
    new: Floats
    """N, by origin."""
    changes: Floats
    """−D, by origin."""
    rates: Floats
    """λ: new amounts for a unit of exposure."""
    factors: Floats
    """1 − δ: the growth of known claims."""
    exposures: Floats
    """The rates' denominators."""
    volumes: Floats
    """The factors' denominators."""

    @classmethod
    def fit(cls, triangle: Triangle, new_amounts: Triangle, exposure: Floats) -> Separation:
        linked, new = triangle.linked, new_amounts.values[:, 1:]
        if new.any() and not exposure.any():
            raise NotApplicable(
                "No origin has any exposure, or a claim reported in its first period. Choose a "
                "coarser grain, or name a table in the setting `exposure`."
            )
        changes = triangle.values[:, 1:] - new
        exposures = exposure @ linked
        volumes = triangle.cumulative()[:, :-1].sum(axis=0, where=linked)
        rates = ratio(new.sum(axis=0, where=linked), exposures)
        factors = 1 + ratio(changes.sum(axis=0, where=linked), volumes)
        return cls(triangle, exposure, new, changes, rates, factors, exposures, volumes)

    def future(self, tail: Floats) -> tuple[Floats, Floats]:
        """RBNS and IBNR by origin and future period. A tail extends both alike."""
        triangle, factors = self.triangle, np.append(self.factors, tail)
        ages = triangle.ages
        unreported = np.zeros((triangle.origins, len(factors) + 1))
        for age, factor in enumerate(factors):
            arriving = self.rates[age] * self.exposure * (ages <= age) if age <= ages[0] - 1 else 0
            unreported[:, age + 1] = unreported[:, age] * factor + arriving
        ibnr = triangle.by_future_period(np.diff(unreported, prepend=0.0))
        return project(triangle, factors), ibnr

    def variances(self) -> tuple[Floats, Floats, int]:
        """σ² and τ², NaN where fewer than two origins show them; and the amounts left out."""
        before = self.triangle.cumulative()[:, :-1]
        new, unexposed = self._spread(self.new, self.rates, self.exposure[:, None])
        known, from_nothing = self._spread(self.changes, self.factors - 1, before)
        if not self.new.any():
            new = np.zeros_like(new)
        return new, known, unexposed + from_nothing

    def _spread(self, amounts: Floats, means: Floats, weights: Floats) -> tuple[Floats, int]:
        linked = self.triangle.linked
        usable = linked & (weights > 0)
        squares = (amounts - means * weights) ** 2 / np.where(usable, weights, np.inf)
        freedom = np.maximum(usable.sum(axis=0) - 1.0, 0)
        skipped = int(np.sum(linked & ~usable & (amounts != 0)))
        return ratio(squares.sum(axis=0), freedom, otherwise=np.nan), skipped

    def standard_errors(self, new_variances: Floats, known_variances: Floats) -> Floats:
        """Root MSEP by origin and in total. Origins share their errors of estimation."""
        ages, to_date = self.triangle.ages, self.triangle.to_date
        rate_variances = ratio(new_variances, self.exposures)
        factor_variances = ratio(known_variances, np.abs(self.volumes))
        projected = np.zeros(len(ages))
        process, estimation = np.zeros((2, len(ages) + 1))
        for age, factor in enumerate(self.factors):
            projected = np.where(ages == age, to_date, projected)
            exposure = self.exposure * (ages <= age)
            process = (
                process * factor**2
                + known_variances[age] * with_total(np.abs(projected))
                + new_variances[age] * with_total(exposure)
            )
            estimation = (
                estimation * factor**2
                + factor_variances[age] * (with_total(projected) ** 2 + estimation)
                + rate_variances[age] * with_total(exposure) ** 2
            )
            projected = projected * factor + self.rates[age] * exposure
        return np.sqrt(process + estimation)

    def blind_spots(self) -> list[Finding]:
        findings = []
        no_factor = (self.volumes == 0) & self.changes.any(axis=0)
        no_rate = (self.exposures == 0) & self.new.any(axis=0)
        if undefined := int(np.sum(no_factor | no_rate)):
            message = (
                f"{undefined} development step(s) start from no amount or no exposure and add "
                "nothing, so the reserve may be too low. A coarser grain avoids this."
            )
            findings.append(warning("factor_undefined", message, undefined))
        last_report = np.flatnonzero(self.rates).max(initial=-1)
        if empty := int(np.sum((self.exposure == 0) & (self.triangle.ages <= last_report))):
            message = (
                f"{empty} origin(s) that may still get reports have an exposure of zero, and so "
                "no IBNR. Choose a coarser grain, or name a table in the setting `exposure`."
            )
            findings.append(warning("origin_without_exposure", message, empty))
        return findings
