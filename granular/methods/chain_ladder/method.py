"""Chain ladder, by default with all link ratios weighted by volume."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from granular.core.book import Book
from granular.core.development import Development, check_development, project
from granular.core.findings import Finding, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.ranges import Range, Simulation
from granular.methods.chain_ladder.choice_findings import scope_findings
from granular.methods.chain_ladder.choices import Choices
from granular.methods.chain_ladder.mack import LastSigma, mack
from granular.methods.chain_ladder.odp import odp
from granular.methods.chain_ladder.one_year import merz_wuthrich
from granular.methods.method import MethodWithTail
from granular.validation.truncation import has_part_origin


@dataclass(frozen=True)
class ChainLadder(Choices, MethodWithTail):
    name = "chain_ladder"
    fits_around_gaps = True

    last_sigma: LastSigma = LastSigma.MACK

    def __post_init__(self) -> None:
        Choices.__post_init__(self)
        MethodWithTail.__post_init__(self)

    def forecast(self, book: Book) -> Forecast:
        development = self.developed(book)
        tail = self.fitted_tail(development)
        future = project(book.triangle, np.append(development.factors, tail.factors))
        findings = [*undefined_factors(development), *_empty_origins(development), *tail.findings]
        if has_part_origin(book):
            findings += _part_origin(book, development, development.future().sum())
        return Forecast(future, findings=tuple(findings))

    def analytic_range(self, book: Book) -> Range:
        development = self.developed(book)
        tail = self.fitted_tail(development)
        estimate = mack(development, self.last_sigma, tail.factor)
        return replace(estimate, run_off=merz_wuthrich(development, self.last_sigma, tail))

    def simulated_range(self, book: Book, forecast: Forecast, simulation: Simulation) -> Range:
        development = self.developed(book)
        tail = self.fitted_tail(development)
        return odp(development, simulation.replicates, simulation.stream("odp"), tail.factor)

    def developed(self, book: Book) -> Development:
        """The book's factors, unless it shows no development at all."""
        check_development(book.triangle, book.measure, square=False)
        return self.for_book(book.segment, book.measure).development(book.triangle)

    def for_the_past(self) -> Self:
        """A factor set by hand knows what has happened since, and is for whole claims."""
        return self.without_factors()

    def unmatched(self, books: Collection[tuple[str, Measure]]) -> list[Finding]:
        return list(scope_findings(self, books))


def developed(book: Book) -> Development:
    """With no choice made."""
    return ChainLadder().developed(book)


def part_origin(book: Book) -> list[Finding]:
    """The warning that the oldest origin is a part period, for methods akin to chain ladder."""
    findings = ChainLadder().forecast(book).findings if has_part_origin(book) else ()
    return [finding for finding in findings if finding.code == "part_origin"]


def undefined_factors(development: Development) -> list[Finding]:
    if not (undefined := int(development.undefined.sum())):
        return []
    message = (
        f"{undefined} development factor(s) start from a total of zero and were taken as 1, so "
        "the reserve may be too low."
    )
    if development.triangle.calendar.grain is not Grain.YEAR:
        message += " A coarser grain avoids this."
    return [warning("factor_undefined", message, undefined)]


def _empty_origins(development: Development) -> list[Finding]:
    findings = []
    still_growing = development.to_ultimate[development.triangle.ages] > 1.05
    if empty := int(np.sum((development.to_date == 0) & still_growing)):
        is_yearly = development.triangle.calendar.grain is Grain.YEAR
        cure = "another method" if is_yearly else "a coarser grain or another method"
        message = (
            f"{empty} undeveloped origin(s) have nothing to date, so chain ladder gives them no "
            f"reserve. If claims did occur then, use {cure}."
        )
        findings.append(warning("empty_origin", message, empty))
    return findings


def _part_origin(book: Book, development: Development, reserve: float) -> list[Finding]:
    """Claims from the end of a period are younger than a whole origin's, and develop more."""
    values = book.triangle.values.copy()
    values[0] = 0
    others = Development.fit(
        replace(book.triangle, values=values), development.chosen, development.power
    )
    moves = (others.volumes != 0) & (development.factors == development.averaged)
    factors = np.where(moves, others.factors, development.factors)
    change = project(book.triangle, factors).sum() / reserve - 1 if reserve else 0.0
    if abs(change) < 0.02:
        return []
    message = (
        f"The oldest origin is a part period: its claims begin on {book.first_occurrence}. Factors "
        f"from the other origins would change the reserve by {change:+.1%}. To leave it out, set "
        f"first_origin = {book.origin_days()[0][1]}; a finer grain also helps."
    )
    return [warning("part_origin", message, change, at_stake=change * reserve)]
