"""Results as rows of the published tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict

import numpy as np
import polars as pl

from granular.accounts.unearned import unearned
from granular.core.book import Book
from granular.core.findings import Finding
from granular.core.forecast import Forecast
from granular.core.frames import frame, with_labels, with_null_after
from granular.core.histories import Measure
from granular.core.periods import Dates
from granular.core.ranges import PERCENTILES, Range
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.validation.options import BacktestOptions
from granular.valuation.steps import Backtest, Fit, backtest

Rows = dict[str, pl.DataFrame]
"""Frames by the name of their table."""

_FINDING = pl.Schema(
    {
        "severity": pl.String,
        "code": pl.String,
        "message": pl.String,
        "value": pl.Float64,
        "method": pl.String,
        "at_stake": pl.Float64,
    }
)
_NO_FINDINGS = pl.DataFrame(schema=_FINDING)


def merged(parts: Iterable[Mapping[str, pl.DataFrame]]) -> Rows:
    frames: dict[str, list[pl.DataFrame]] = {}
    for part in parts:
        for table, rows in part.items():
            frames.setdefault(table, []).append(rows)
    return {table: _stacked(each) for table, each in frames.items()}


def _stacked(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    try:
        return pl.concat(frames, how="diagonal")
    except pl.exceptions.SchemaError:  # To find common types is rarely needed, and slow.
        return pl.concat(frames, how="diagonal_relaxed")


def labelled(rows: Mapping[str, pl.DataFrame], **labels: str | None) -> Rows:
    """Add columns that are the same in every row, such as the segment."""
    return {table: with_labels(own, labels) for table, own in rows.items() if own.height}


def finding_rows(findings: Iterable[Finding]) -> Rows:
    rows = [vars(finding) | {"at_stake": _size(finding.at_stake)} for finding in findings]
    return {"diagnostics": pl.DataFrame(rows, _FINDING) if rows else _NO_FINDINGS.clone()}


def _size(amount: float | None) -> float | None:
    return None if amount is None or np.isnan(amount) else abs(float(amount))


def triangle_rows(book: Book) -> Rows:
    triangle = book.triangle
    values = triangle.increments() if triangle.unknown_periods else triangle.values
    origin, development = np.nonzero(values)
    cells = {
        "origin_start": book.origin_days()[0][origin],
        "development": development,
        "value": values[origin, development],
    }
    rows = frame(cells, nan_to_null=True)
    return {"triangles": rows.with_columns(steps=triangle.step) if triangle.step > 1 else rows}


def cell_rows(triangle: Triangle, cumulative: bool) -> pl.DataFrame:
    """A row for each observed cell. `part` marks those whose period is not over."""
    origin, development = np.nonzero(triangle.observed)
    starts, ends = triangle.origin_days()
    values = triangle.increments()
    if cumulative:
        values = np.where(triangle.known, np.round(triangle.cumulative(), 6), np.nan)
    return pl.DataFrame(
        {
            "origin_start": starts[origin],
            "origin_end": ends[origin],
            "development": development,
            "value": pl.Series(values[origin, development], nan_to_null=True),
            "part": (development == triangle.ages[origin]) & triangle.has_part_diagonal,
        }
    )


def fit_rows(book: Book, fit: Fit, measures: Sequence[Measure] = ()) -> Rows:
    """All of a fit but its range, which is first combined with those of other segments."""
    rows = finding_rows(fit.findings)
    if (forecast := fit.forecast) is None:
        return rows
    tables = {"reserves": _reserves(book, forecast), "cashflows": _cashflows(book, forecast)}
    tables |= forecast.details
    if book.measure is Measure.INCURRED and Measure.PAID in measures:
        tables.pop("claim_estimates", None)  # They are the same in both, and must count once.
    rows |= labelled(tables, method=fit.method.name)
    if has_claim_reserves(fit.method.name, book.measure):
        rows["claim_reserves"] = _claim_reserves(book, forecast)
    return rows


def has_claim_reserves(method: str, measure: Measure) -> bool:
    """The table has no column for the method, so a second one's rows would count twice."""
    return method == "rdc" and measure is not Measure.COUNT


def backtest_rows(
    book: Book, results: Sequence[Backtest], known: Mapping[int, Book] | None = None
) -> Rows:
    """Each error also relative to plain chain ladder's, whether or not that was asked for."""
    rows = finding_rows(finding for result in results for finding in result.findings)
    scores = [{"method": r.method.name, **asdict(score)} for r in results for score in r.scores]
    if not scores:
        return rows
    cuts = BacktestOptions(tuple(score["cut"] for score in scores))
    baseline = {score.cut: score for score in backtest(book, ChainLadder(), cuts, known).scores}
    for score in scores:
        for name in ("cell", "calendar", "total"):
            own = score[f"{name}_error"]
            base = getattr(baseline.get(score["cut"]), f"{name}_error", None)
            score[f"{name}_ratio"] = own / base if base else None
    return rows | {"backtests": pl.DataFrame(scores, infer_schema_length=None)}


def range_rows(estimate: Range, origin_starts: Dates) -> Rows:
    """The range covers the latest of `origin_starts`, and then all origins together."""
    starts = origin_starts[len(origin_starts) + 1 - len(estimate.reserve) :]
    rows = frame(
        {
            "origin_start": with_null_after(starts),
            "reserve": estimate.reserve,
            "rmsep": estimate.rmsep,
            **dict(zip(PERCENTILES, estimate.percentiles(), strict=True)),
        }
    )
    return labelled({"uncertainty": rows}, estimator=estimate.estimator)


def _reserves(book: Book, forecast: Forecast) -> pl.DataFrame:
    starts, ends = book.origin_days()
    to_date, reserve = book.triangle.to_date, forecast.reserves
    columns = {
        "origin_start": starts,
        "origin_end": ends,
        "to_date": to_date,
        "rbns": forecast.rbns_reserves,
        "ibnr": forecast.ibnr_reserves,
        "reserve": reserve,
        "ultimate": to_date + reserve,
        "unpaid": reserve if book.measure is Measure.PAID else None,
    }
    if book.measure is Measure.INCURRED and book.has(Measure.PAID):
        columns["unpaid"] = to_date + reserve - book.paid.to_date
    if (not_occurred := unearned(book, forecast)) is not None:
        columns["unearned"] = not_occurred
    if forecast.judgement is not None:
        columns["judgement"] = forecast.judgement
    return frame(columns)


def _cashflows(book: Book, forecast: Forecast) -> pl.DataFrame:
    periods = book.periods + np.arange(len(forecast.cashflows))
    return frame(
        {
            "period_start": book.calendar.starts(periods),
            "period_end": book.calendar.ends(periods),
            "amount": forecast.cashflows,
        }
    )


def _claim_reserves(book: Book, forecast: Forecast) -> pl.DataFrame:
    claims = book.claims.where(book.claims.is_open)
    return frame(
        {
            "claim_id": pl.Series([None] * len(claims))
            if claims.claim_id is None
            else claims.claim_id,
            "origin_start": book.origin_days()[0][claims.occurred],
            "paid": claims.payments.totals(),
            "reserve": forecast.claim_reserves,
        }
    )
