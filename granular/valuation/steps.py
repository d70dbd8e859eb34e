"""The steps of valuing a segment. Each is a plain function, so they can run anywhere.

A step that does not apply, or fails, returns the reason. One thin segment never stops the others.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from granular.accounts.options import AccountsOptions
from granular.accounts.reinsurance.treaties import Treaty
from granular.accounts.year_ends import YearEnds
from granular.accounts.years import shares_of_days
from granular.adjustments.inflation.index import PriceIndex
from granular.adjustments.inflation.options import Prices
from granular.bich.options import BichOptions
from granular.cells.books import Aggregates
from granular.claims.case_reserves import case_reserve_findings
from granular.claims.exposure import Exposure
from granular.core.advice import workable
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, Severity, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Histories, Measure, Origin
from granular.core.periods import Grain
from granular.core.ranges import Range, Simulation
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.validation.assumptions import assumption_findings
from granular.validation.backtest import Replay, Score
from granular.validation.options import MOST_MULTIPLE, BacktestOptions
from granular.validation.plausibility import plausibility_findings
from granular.validation.truncation import truncation_findings
from granular.valuation.origins import refuse_uneven_business, unevenness_findings
from granular.valuation.parts import keeping_parts, part_rows

if TYPE_CHECKING:
    from granular.bich.bootstrap import BichResult, Bootstrap, Replicates

CAUGHT = (ArithmeticError, LookupError, ValueError)
"""What costs one step of one book its result, and not the run."""


@dataclass(frozen=True)
class Plan:
    """Everything but the data that decides a run's numbers."""

    as_of: date
    grain: Grain
    first_origin: date | None
    measures: tuple[Measure, ...]
    methods: tuple[Method, ...]
    replicates: int
    seed: int
    bich: BichOptions
    exposure: Exposure | None = None
    prices: Prices = field(default_factory=Prices)
    year_end: int = 12
    accounts: AccountsOptions = field(default_factory=AccountsOptions)
    max_reserve_multiple: float = MOST_MULTIPLE
    origin: Origin = Origin.ACCIDENT
    parts: bool = False
    chain_ladder: Method = field(default_factory=ChainLadder)
    """With the run's settings, for the link ratios, whether or not it is among the `methods`."""
    reinsurance: tuple[Treaty, ...] = ()
    needs_gross: bool = False
    """In the plan for one segment: whether the run has treaties, even if none covers it."""


@dataclass(frozen=True)
class Fit:
    """One method on one book. Without a forecast, the findings say why."""

    method: Method
    forecast: Forecast | None
    analytic_range: Range | None
    findings: tuple[Finding, ...]

    @property
    def is_resampled(self) -> bool:
        return self.forecast is not None and self.method.is_resampled


@dataclass(frozen=True)
class Backtest:
    """One method's scores on one book. The findings say why any cut is missing."""

    method: Method
    scores: tuple[Score, ...]
    findings: tuple[Finding, ...]


def open_book(
    data: Histories | Aggregates, segment: str, measure: Measure, plan: Plan
) -> Book | Finding:
    """From a segment's daily histories, or from its triangles."""
    try:
        if isinstance(data, Aggregates):
            return data.book(segment, measure, plan.exposure)
        assert data.origin is plan.origin
        book = Book.from_histories(data, plan.grain, measure, plan.first_origin)
        book = replace(keeping_parts(book, data), segment=segment)
        return book if plan.exposure is None else plan.exposure.attached(book, segment)
    except NotApplicable as reason:
        return warning("segment_left_out", str(reason))


def book_findings(book: Book) -> list[Finding]:
    """What is worth knowing about the data, whichever method is used."""
    findings = [] if book.histories is None else list(case_reserve_findings(book.histories))
    findings += unevenness_findings(book)
    if gaps := book.triangle.unknown_periods:
        message = (
            f"The data leaves amounts at {len(gaps)} period end(s) unknown. Those cells are "
            "null in `triangles`, and left out of the factors."
        )
        return [*findings, info("unknown_cells", message, len(gaps))]
    with noting(findings, "assumption_check", "No check of the assumptions"):
        findings += truncation_findings(book)
        findings += assumption_findings(book)
    return workable(findings, book.calendar.grain)


def year_ends(book: Book, plan: Plan) -> YearEnds:
    """With the premium, if the book's exposure is that."""
    known, table = YearEnds.of(book, plan.year_end), plan.exposure
    if table is not None and not table.is_premium:
        return known
    if table is not None and book.daily is not None:
        starts = known.calendar.starts(np.arange(len(known.days)))
        starts = np.maximum(starts, np.datetime64(book.first_origin or date.min))
        return replace(known, premium=table.in_spans(book, starts, known.days))
    if book.exposure is None:
        return known
    return replace(known, premium=book.exposure @ shares_of_days(book, known.calendar))


def compile_ahead(book: Book, method: Method, plan: Plan) -> None:
    """Share a first run's compiling among the workers, if the method's range resamples RDC."""
    has_claims = book.histories is not None and not book.is_thin
    if plan.replicates and method.name in ("rdc", "selected") and has_claims:
        from granular.methods.rdc import resampled

        resampled.compile_ahead()


def fit(book: Book, method: Method, max_reserve_multiple: float = MOST_MULTIPLE) -> Fit:
    findings: list[Finding] = []
    forecast = analytic_range = None
    with noting(findings, "method", f"No {method.name} reserve"):
        refuse_uneven_business(book, method.name)
        found = method.checked_forecast(book)
        findings += [*plausibility_findings(book, found, max_reserve_multiple), *found.findings]
        forecast = found
    if forecast is not None:
        with noting(findings, "estimator", f"No error formula for {method.name}"):
            analytic_range = _finite(method.analytic_range(book))
            findings += analytic_range.findings if analytic_range else ()
    return Fit(method, forecast, analytic_range, _named(findings, book, method))


def fit_parts(book: Book, fit: Fit, plan: Plan) -> tuple[pl.DataFrame, tuple[Finding, ...]]:
    """Rows of the table `parts`, or the reason why there are none. A claim's count has no parts."""
    rows, findings = pl.DataFrame(), list[Finding]()
    if plan.parts and fit.forecast is not None and book.measure is not Measure.COUNT:
        with noting(findings, "parts", f"No parts of the {fit.method.name} reserve"):
            rows, doubts = part_rows(book, fit.method, fit.forecast, plan.max_reserve_multiple)
            findings += doubts
    return rows, _named(findings, book, fit.method)


def backtest(
    book: Book, method: Method, options: BacktestOptions, known: Mapping[int, Book] | None = None
) -> Backtest:
    scores: list[Score] = []
    findings: list[Finding] = []
    for cut in options.cuts_for(book.periods):
        with noting(findings, "backtest", f"No back-test from {cut} period(s) ago"):
            replay = Replay.of(book, cut, known)
            scores.append(replay.score(method.for_the_past().checked_forecast(replay.then)))
    return Backtest(method, tuple(scores), _named(findings, book, method))


def simulate(book: Book, fit: Fit, plan: Plan) -> tuple[Range | None, list[Finding]]:
    """The method's own simulated range, if it has one."""
    findings: list[Finding] = []
    estimate, simulation = None, Simulation(plan.replicates, plan.seed, book.segment)
    if fit.forecast is not None:
        with noting(findings, "estimator", f"No simulated range for {fit.method.name}"):
            estimate = _finite(fit.method.simulated_range(book, fit.forecast, simulation))
            findings += estimate.findings if estimate else ()
    return estimate, list(_named(findings, book, fit.method))


def prepare_bootstrap(book: Book, fits: Sequence[Fit], plan: Plan) -> Bootstrap | Finding:
    """BICH moves claims between origins, so it works in today's prices."""
    from granular.bich.bootstrap import Bootstrap

    findings: list[Finding] = []
    methods = [fit.method.in_todays_prices() for fit in fits if fit.is_resampled]
    names = ", ".join(method.name for method in methods)
    with noting(findings, "bich", f"No BICH range for {names}" if names else "No BICH range"):
        if not methods:
            raise NotApplicable("No method gave a reserve.")
        if book.triangle.unknown_periods:
            raise NotApplicable("Loss runs leave amounts undated, and BICH needs whole histories.")
        real = PriceIndex.of(book, plan.prices).deflate(book.with_dated_history())
        return Bootstrap.prepare(real, methods, plan.bich, plan.seed, book.segment)
    return workable(findings, book.calendar.grain)[0]


def summarise_bootstrap(
    bootstrap: Bootstrap, fits: Sequence[Fit], replicates: Sequence[Replicates]
) -> BichResult:
    """With the ranges back in the prices of the reserves."""
    forecasts = {fit.method.name: fit.forecast for fit in fits if fit.forecast is not None}
    inflated = {name: f for name, f in forecasts.items() if f.in_todays_prices is not None}
    real = {name: Forecast(np.c_[f.in_todays_prices]) for name, f in inflated.items()}
    result = bootstrap.summarise(forecasts | real, replicates)
    ranges = {
        name: estimate.scaled_to(inflated[name].reserves) if name in inflated else estimate
        for name, estimate in result.ranges.items()
    }
    findings = workable(result.findings, bootstrap.outline.triangle.calendar.grain)
    return replace(result, ranges=ranges, findings=tuple(findings))


def _named(findings: Sequence[Finding], book: Book, method: Method) -> tuple[Finding, ...]:
    return tuple(
        replace(each, method=method.name) for each in workable(findings, book.calendar.grain)
    )


def _finite(estimate: Range | None) -> Range | None:
    if estimate is not None and not np.isfinite(estimate.rmsep).all():
        raise ArithmeticError("the error is not finite")
    return estimate


@contextmanager
def noting(findings: list[Finding], step: str, consequence: str) -> Iterator[None]:
    try:
        yield
    except NotApplicable as reason:
        findings.append(warning(f"{step}_not_applicable", f"{consequence}. {reason}"))
    except CAUGHT as error:
        message = f"{consequence}: the calculation failed ({type(error).__name__}: {error})."
        findings.append(Finding(Severity.ERROR, f"{step}_failed", message))
