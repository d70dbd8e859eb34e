"""All that a run needs of one method on one book. The forecast itself may be too large to keep."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from granular import valuation
from granular.accounts.years import Years
from granular.book import Book, Peers
from granular.forecast import Forecast
from granular.methods.method import Method
from granular.tables import Rows, finding_rows, fit_rows, merged
from granular.uncertainty.ranges import Range
from granular.valuation import Fit, Plan


@dataclass(frozen=True)
class Estimate:
    """The small part, which is added up over segments."""

    method: str
    ranges: tuple[Range, ...] = ()
    years: Years | None = None


@dataclass(frozen=True)
class Appraisal:
    rows: Rows
    estimate: Estimate
    by_origin: Fit
    """The fit with its reserves but no cash flows, for BICH."""


def appraise(book: Book, method: Method, plan: Plan) -> Appraisal:
    fit = valuation.fit(book, method)
    rows = fit_rows(book, fit)
    if (forecast := fit.forecast) is None:
        return Appraisal(rows, Estimate(method.name), fit)
    simulated, findings = valuation.simulate(book, fit, plan) if plan.replicates else (None, [])
    ranges = tuple(estimate for estimate in (fit.analytic_range, simulated) if estimate)
    years = Years.of(book, forecast, plan.year_end, plan.accounts)
    slim = Forecast(forecast.reserves[:, None], in_todays_prices=forecast.in_todays_prices)
    return Appraisal(
        merged([rows, finding_rows(findings)]),
        Estimate(method.name, ranges, years),
        replace(fit, forecast=slim),
    )


def own_triangles(book: Book) -> Peers:
    return Peers(book.triangle, book.counts)


def added_up(segments: Sequence[Peers]) -> Peers:
    first, *others = segments
    return Peers(
        sum((other.amounts for other in others), first.amounts),
        sum((other.counts for other in others), first.counts),
    )


def among(peers: Peers, book: Book) -> Book:
    return replace(book, peers=peers)
