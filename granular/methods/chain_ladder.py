"""The volume-weighted chain ladder."""

from dataclasses import dataclass, replace

import numpy as np

from granular.book import Book
from granular.development import Development, project
from granular.findings import Finding, NotApplicable, warning
from granular.forecast import Forecast
from granular.methods.method import Method
from granular.uncertainty.mack import LastSigma, mack
from granular.uncertainty.ranges import Range


@dataclass(frozen=True)
class ChainLadder(Method):
    name = "chain_ladder"
    fits_around_gaps = True

    last_sigma: LastSigma = LastSigma.MACK

    def forecast(self, book: Book) -> Forecast:
        triangle = book.triangle
        if triangle.developments < 2:
            raise NotApplicable(
                "The book spans one period, which shows no development. Choose a finer grain."
            )
        if not triangle.values.any():
            raise NotApplicable(
                f"The {book.measure} triangle is empty: there is nothing to project."
            )
        development = Development.fit(triangle)
        future = development.future()
        findings = _blind_spots(development)
        if book.starts_late:
            findings += _part_origin(book, development, future.sum())
        return Forecast(future, findings=tuple(findings))

    def analytic_range(self, book: Book) -> Range:
        return mack(Development.fit(book.triangle), self.last_sigma)


def _blind_spots(development: Development) -> list[Finding]:
    """Say where the result is a convention and not an estimate."""
    findings = []
    if undefined := int(development.undefined.sum()):
        message = (
            f"{undefined} development factor(s) start from a total of zero and were taken as 1, so "
            "the reserve may be too low. A coarser grain avoids this."
        )
        findings.append(warning("factor_undefined", message, undefined))
    still_growing = development.to_ultimate[development.triangle.ages] > 1.05
    if empty := int(np.sum((development.to_date == 0) & still_growing)):
        message = (
            f"{empty} undeveloped origin(s) have nothing to date, so chain ladder gives them no "
            "reserve. If claims did occur then, use a coarser grain or another method."
        )
        findings.append(warning("empty_origin", message, empty))
    return findings


def _part_origin(book: Book, development: Development, reserve: float) -> list[Finding]:
    """Claims from the end of a period are younger than a whole origin's, and develop more."""
    values = book.triangle.values.copy()
    values[0] = 0
    others = Development.fit(replace(book.triangle, values=values))
    factors = np.where(others.volumes != 0, others.factors, development.factors)
    change = project(book.triangle, factors).sum() / reserve - 1 if reserve else 0.0
    if abs(change) < 0.02:
        return []
    message = (
        f"The oldest origin is a part period: its claims begin on {book.first_occurrence}. Factors "
        f"from the other origins would change the reserve by {change:+.1%}. To leave it out, set "
        f"first_origin = {book.calendar.start(1)}; a finer grain also helps."
    )
    return [warning("part_origin", message, change)]
