"""What an executor runs for one book. Only small results go back to the caller."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from granular.accounts.capital import Payout
from granular.accounts.year_ends import YearEnds
from granular.accounts.years import Years
from granular.core.book import Book
from granular.core.findings import Finding, has_failure
from granular.core.forecast import Forecast
from granular.core.histories import Event, Measure
from granular.core.peers import MOST_CLAIMS, MOST_PERIODS, Peers
from granular.core.periods import Dates
from granular.core.ranges import Range
from granular.methods.method import Method
from granular.validation.diagnostic_triangles import diagnostic_rows
from granular.valuation import inputs, steps
from granular.valuation.link_ratios import link_ratio_rows
from granular.valuation.steps import Backtest, Fit, Plan
from granular.valuation.store import NO_STORE, Slot, Store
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


class Prepared(NamedTuple):
    """A book's bootstrap, or else the reason why it has none, or the result that was kept."""

    bootstrap: Bootstrap | Finding | BookResult
    slot: Slot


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
    reused: tuple[str, ...] = ()
    """Its key, if it came from the store."""


@dataclass(frozen=True)
class BookResult:
    """Of one stage on one book: rows to publish, and estimates to add up over segments."""

    rows: Rows
    estimates: Sequence[Estimate] = ()
    receipt: Any = None
    reused_batches: int = 0
    year_ends: YearEnds | None = None
    reused: tuple[str, ...] = ()
    """The keys of what came from the store."""


def outline(book: Book | Finding, a_method_borrows: bool) -> Outline | Finding:
    """A thin book always borrows, since its peers show whether any reserve is plausible."""
    if isinstance(book, Finding):
        return book
    stands_alone = book.histories is not None and book.claims.number(Event.REPORTED) > MOST_CLAIMS
    borrows = book.is_thin or (
        a_method_borrows and book.periods <= MOST_PERIODS and not stands_alone
    )
    return Outline(book.origin_days()[0], borrows)


def with_peers(book: Book, peers: Peers) -> Book:
    return replace(book, peers=peers)


def run_method(book: Book, method: Method, plan: Plan, store: Store = NO_STORE) -> MethodResult:
    return _reusing(store, _on_one_book, [book], method, plan)[0]


def run_on_money(
    paid: Book, incurred: Book, method: Method, plan: Plan, store: Store = NO_STORE
) -> list[MethodResult]:
    """For a method whose incurred follows from its paid."""
    return _reusing(store, _on_money, [paid, incurred], method, plan)


def _reusing(
    store: Store,
    step: Callable[..., list[MethodResult]],
    books: Sequence[Book],
    method: Method,
    plan: Plan,
) -> list[MethodResult]:
    books, method, plan = inputs.for_method(books, method, plan)
    slot = store.slot(step.__name__, *books, method, plan)
    if (kept := slot.load()) is not None:
        return [replace(result, reused=(slot.key,)) for result in kept]
    started = perf_counter()
    results = step(*books, method, plan)
    if not any(has_failure(own.by_origin.findings) for own in results):
        slot.save(results, perf_counter() - started)
    return results


def _on_one_book(book: Book, method: Method, plan: Plan) -> list[MethodResult]:
    return [_result(book, *_fitted(book, method, plan), plan)]


def _on_money(paid: Book, incurred: Book, method: Method, plan: Plan) -> list[MethodResult]:
    fit, simulated = _fitted(paid, method, plan)
    informed = method if fit.forecast is None else method.after_paid(fit.forecast, simulated)
    other, its_range = _fitted(incurred, informed, plan)
    return [
        _result(paid, fit, simulated, plan),
        _result(incurred, replace(other, method=method), its_range, plan),
    ]


def _fitted(book: Book, method: Method, plan: Plan) -> tuple[Fit, Range | None]:
    steps.compile_ahead(book, method, plan)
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
    if not plan.needs_gross:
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
    reused = tuple(name for result in each for name in result.reused)
    estimates = [result.estimate for result in each]
    return BookResult(rows, estimates, receipt, year_ends=known, reused=reused)


def backtest_result(
    key: BookKey, book: Book, tests: Sequence[Backtest], known: Mapping[int, Book] | None
) -> BookResult:
    return BookResult(key.label(backtest_rows(book, tests, known)))


def prepare_bootstrap(book: Book, fits: Sequence[Fit], plan: Plan, store: Store) -> Prepared:
    from granular.bich.replicates import batches

    book, fits, plan = inputs.for_bootstrap(book, fits, plan)
    slot = store.slot("bootstrap", book, fits, plan)
    if (kept := slot.load()) is not None:
        count = len(batches(plan.replicates))
        return Prepared(replace(kept, reused_batches=count, reused=(slot.key,)), slot)
    return Prepared(steps.prepare_bootstrap(book, fits, plan), slot)


def without_batches(key: BookKey, prepared: Prepared) -> BookResult | None:
    """The book's result, if it takes no replicates."""
    found = prepared.bootstrap
    if isinstance(found, Finding):
        return BookResult(key.label(finding_rows([found])))
    return found if isinstance(found, BookResult) else None


def run_batch(prepared: Prepared, batch: Batch) -> tuple[Replicates, bool]:
    """The batch's results, and whether an earlier attempt had left them."""
    bootstrap, slot = cast("Bootstrap", prepared.bootstrap), prepared.slot.of_batch(batch.number)
    if (kept := slot.load()) is not None:
        return kept, True
    started = perf_counter()
    replicates = bootstrap.run(batch)
    slot.save(replicates, perf_counter() - started)
    return replicates, False


def bootstrap_result(
    key: BookKey, prepared: Prepared, fits: Sequence[Fit], runs: Sequence[tuple[Replicates, bool]]
) -> BookResult:
    bootstrap, resampled = cast("Bootstrap", prepared.bootstrap), inputs.resampled(fits)
    result = steps.summarise_bootstrap(bootstrap, resampled, [own for own, _ in runs])
    rows = key.label(merged([finding_rows(result.findings), result.details]))
    estimates = [Estimate(method, (own,)) for method, own in result.ranges.items()]
    prepared.slot.save(BookResult(rows, estimates))
    return BookResult(rows, estimates, reused_batches=sum(kept for _, kept in runs))
