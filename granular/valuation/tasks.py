"""What an executor runs for one book. Only small results go back to the caller."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from granular.accounts.capital import Payout
from granular.accounts.year_ends import YearEnds
from granular.accounts.years import Years
from granular.core.book import Book
from granular.core.findings import Finding
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.peers import MOST_PERIODS, Peers
from granular.core.periods import Dates
from granular.core.ranges import Range
from granular.methods.method import Method
from granular.validation.diagnostic_triangles import diagnostic_rows
from granular.valuation import steps
from granular.valuation.link_ratios import link_ratio_rows
from granular.valuation.steps import Backtest, Fit, Plan
from granular.valuation.tables import (
    Rows,
    backtest_rows,
    finding_rows,
    fit_rows,
    labelled,
    merged,
    triangle_rows,
)
from granular.valuation.whole_book import BookKey, Estimate
from granular.valuation.yearly_cashflows import yearly_cashflow_rows

if TYPE_CHECKING:
    from granular.accounts.reinsurance.gross import Gross
    from granular.bich.bootstrap import Bootstrap
    from granular.bich.replicates import Batch, Replicates

Stager = Callable[[Book, Sequence[Rows]], tuple[Rows, Any]]
"""Takes a book's own rows and then each method's. Gives those to bring back, and a receipt."""


class BatchStore(Protocol):
    """Keeps finished batches of replicates for a second attempt at the run."""

    def load(self, book: str, batch: Batch) -> Replicates | None: ...

    def save(self, book: str, replicates: Replicates) -> None: ...


class Outline(NamedTuple):
    origin_starts: Dates
    borrows: bool


@dataclass(frozen=True)
class MethodResult:
    """All that a run needs of one method on one book. The forecast may be too large to keep."""

    rows: Rows
    estimate: Estimate
    by_origin: Fit
    """The fit with its reserves but no cash flows, for BICH."""
    gross: Gross | None = None


@dataclass(frozen=True)
class BookResult:
    """Of one stage on one book: rows to publish, and estimates to add up over segments."""

    rows: Rows
    estimates: Sequence[Estimate] = ()
    receipt: Any = None
    reused_batches: int = 0
    year_ends: YearEnds | None = None


def outline(book: Book | Finding, a_method_borrows: bool) -> Outline | Finding:
    """A thin book always borrows, since its peers show whether any reserve is plausible."""
    if isinstance(book, Finding):
        return book
    borrows = book.is_thin or (a_method_borrows and book.periods <= MOST_PERIODS)
    return Outline(book.origin_days()[0], borrows)


def with_peers(book: Book, peers: Peers) -> Book:
    return replace(book, peers=peers)


def run_method(book: Book, method: Method, plan: Plan) -> MethodResult:
    return _result(book, *_fitted(book, method, plan), plan)


def run_on_money(paid: Book, incurred: Book, method: Method, plan: Plan) -> list[MethodResult]:
    """For a method whose incurred follows from its paid."""
    fit, simulated = _fitted(paid, method, plan)
    informed = method if fit.forecast is None else method.after_paid(fit.forecast, simulated)
    other, its_range = _fitted(incurred, informed, plan)
    return [
        _result(paid, fit, simulated, plan),
        _result(incurred, replace(other, method=method), its_range, plan),
    ]


def _fitted(book: Book, method: Method, plan: Plan) -> tuple[Fit, Range | None]:
    fit = steps.fit(book, method, plan.max_reserve_multiple)
    simulated, findings = steps.simulate(book, fit, plan) if plan.replicates else (None, [])
    return replace(fit, findings=(*fit.findings, *findings)), simulated


def _result(book: Book, fit: Fit, simulated: Range | None, plan: Plan) -> MethodResult:
    rows, name = fit_rows(book, fit, plan.measures), fit.method.name
    if (forecast := fit.forecast) is None:
        return MethodResult(rows, Estimate(name), fit)
    parts, findings = steps.fit_parts(book, fit, plan)
    rows = merged([rows, finding_rows(findings), labelled({"parts": parts}, method=name)])
    ranges = tuple(estimate for estimate in (fit.analytic_range, simulated) if estimate)
    years = Years.of(book, forecast, plan.year_end, plan.accounts)
    by_year = yearly_cashflow_rows(book, forecast, years, plan)
    rows |= labelled({"cashflows_by_year": by_year}, method=name)
    estimate = Estimate(name, ranges, years, Payout.of(book, forecast, plan.accounts))
    slim = Forecast(forecast.reserves[:, None], in_todays_prices=forecast.in_todays_prices)
    result = MethodResult(rows, estimate, replace(fit, forecast=slim))
    if not plan.reinsurance:
        return result
    from granular.valuation.reinsurance import gross_of

    gross, notes = gross_of(book, fit, years, simulated, plan)
    return replace(result, rows=merged([rows, labelled(notes, method=name)]), gross=gross)


def gross(result: MethodResult) -> Gross | None:
    return result.gross


def by_origin(result: MethodResult) -> Fit:
    return result.by_origin


def unstaged(book: Book, parts: Sequence[Rows]) -> tuple[Rows, None]:
    return merged(parts), None


def fit_result(
    key: BookKey,
    book: Book,
    each: Sequence[MethodResult],
    stager: Stager,
    plan: Plan,
    leads_segment: bool,
) -> BookResult:
    """Rows that hold for all of a segment's measures come with the book that `leads_segment`."""
    ratios, findings = link_ratio_rows(book, plan.chain_ladder)
    own = triangle_rows(book) | ratios | finding_rows([*steps.book_findings(book), *findings])
    own = key.label(own)
    if leads_segment:
        own |= labelled({"diagnostic_triangles": diagnostic_rows(book)}, segment=key.segment)
    rows, receipt = stager(book, [own, *(key.label(result.rows) for result in each)])
    known = None if book.measure is Measure.COUNT else steps.year_ends(book, plan)
    return BookResult(rows, [result.estimate for result in each], receipt, year_ends=known)


def backtest_result(
    key: BookKey, book: Book, tests: Sequence[Backtest], known: Mapping[int, Book] | None
) -> BookResult:
    return BookResult(key.label(backtest_rows(book, tests, known)))


def obstacle(bootstrap: Bootstrap | Finding) -> Finding | None:
    return bootstrap if isinstance(bootstrap, Finding) else None


def run_batch(
    key: BookKey, bootstrap: Bootstrap, batch: Batch, store: BatchStore | None
) -> tuple[Replicates, bool]:
    """The batch's results, and whether an earlier attempt had left them."""
    if store is not None and (kept := store.load(repr(key), batch)) is not None:
        return kept, True
    replicates = bootstrap.run(batch)
    if store is not None:
        store.save(repr(key), replicates)
    return replicates, False


def bootstrap_result(
    key: BookKey, bootstrap: Bootstrap, fits: Sequence[Fit], runs: Sequence[tuple[Replicates, bool]]
) -> BookResult:
    result = steps.summarise_bootstrap(bootstrap, fits, [replicates for replicates, _ in runs])
    rows = key.label(merged([finding_rows(result.findings), result.details]))
    estimates = [Estimate(method, (own,)) for method, own in result.ranges.items()]
    return BookResult(rows, estimates, reused_batches=sum(kept for _, kept in runs))
