"""From the ledger to the triangles, and from the triangles to the reserves.

The ledger's totals are plain sums over its lines. They share no code with the claim histories.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from granular.cells.books import Aggregates
from granular.core.book import Book
from granular.core.findings import Finding
from granular.core.histories import Histories, Measure
from granular.valuation.tables import Rows, has_claim_reserves
from pipelines.gates.checks import Check, Gate

HALF_A_CENT = 0.005
SUM_PRECISION = 1e-12
MODEL_PRECISION = 1e-8

_EVENTS = ("report_date", "payment_date", "close_date", "reserve_date")


@dataclass(frozen=True)
class Totals:
    """Of one partition of the ledger, at the valuation date."""

    amounts: Mapping[Measure, float]
    gross: float
    """The payments without their signs, on which the rounding of a sum depends."""
    latest_event: date | None


def ledger_totals(as_of: date, measures: Sequence[Measure], lines: pl.DataFrame) -> Totals:
    payments = lines["amount"].filter(lines["payment_date"] <= as_of)
    paid = float(payments.sum())
    amounts = {Measure.PAID: paid}
    if set(measures) != {Measure.PAID}:
        known = _known_claims(lines, as_of)
        amounts[Measure.COUNT] = known.height
        amounts[Measure.INCURRED] = paid + _case_reserves(lines, known, as_of)
    events = (pl.col(name).filter(pl.col(name) <= as_of).max() for name in _EVENTS if name in lines)
    latest = lines.select(pl.max_horizontal(events)).item()
    return Totals(amounts, float(payments.abs().sum()), latest)


def cell_totals(as_of: date, cells: pl.DataFrame) -> Totals:
    """Of ready-made triangles: the latest value of each origin."""
    latest = cells.sort("evaluation_date").group_by("series", "origin_start")
    sums = latest.agg(pl.col(measure).drop_nulls().last() for measure in Measure)
    amounts = {measure: float(sums[measure].sum()) for measure in Measure}
    return Totals(amounts, float(cells["paid"].abs().sum()), as_of)


def left_out(daily: Histories | Aggregates, book: Book | Finding, measure: Measure) -> float:
    """What is in no triangle for a stated reason: the whole segment, or its older claims."""
    if isinstance(daily, Aggregates):
        return daily.left_out.get(measure, 0.0)
    claims = daily if isinstance(book, Finding) else book.older
    if claims is None:
        return 0.0
    if measure is Measure.INCURRED and claims.case_changes is None:
        measure = Measure.PAID
    return float(claims.amounts(measure).amount.sum())


def triangle_total(book: Book, rows: Rows) -> float:
    """The published cells, and the amounts that loss runs leave undated."""
    triangle = book.triangle
    total = float(rows["triangles"]["value"].sum()) if "triangles" in rows else 0.0
    if triangle.unknown_periods:
        total += float(triangle.values[np.isnan(triangle.increments())].sum())
    return total


def ledger_to_triangles(
    totals: Sequence[Totals], measure: Measure, in_triangles: float, set_aside: float
) -> Check:
    ledger = sum(total.amounts[measure] for total in totals)
    size = abs(ledger) + sum(total.gross for total in totals)
    difference = in_triangles + set_aside - ledger
    message = f"The triangles and what was left out differ from the ledger by {difference:z,.2f}."
    bound = HALF_A_CENT + SUM_PRECISION * size
    return Check(Gate.RECONCILIATION, difference, bound, message, measure=measure)


def triangle_to_reserves(in_triangle: float, rows: Rows) -> Iterator[Check]:
    """For the rows of one method on one book."""
    if (reserves := rows.get("reserves")) is None:
        return
    segment, measure, method = reserves.select("segment", "measure", "method").row(0)

    def check(what: str, found: pl.Series, expected: float) -> Check:
        difference = float(found.sum()) - expected
        size = float(found.abs().sum()) + abs(expected)
        message = f"{what} by {difference:z,.2f}."
        bound = HALF_A_CENT + MODEL_PRECISION * size
        return Check(Gate.RECONCILIATION, difference, bound, message, segment, measure, method)

    reserve = float(reserves["reserve"].sum())
    yield check("`to_date` differs from the triangle", reserves["to_date"], in_triangle)
    cashflows = rows["cashflows"]["amount"] if "cashflows" in rows else pl.Series([0.0])
    yield check("The cash flows differ from the reserve", cashflows, reserve)
    if not reserves["rbns"].has_nulls():
        split = reserves["rbns"] + reserves["ibnr"]
        yield check("RBNS and IBNR differ from the reserve", split, reserve)
    if has_claim_reserves(method, Measure(measure)):
        claims = rows["claim_reserves"]["reserve"] if "claim_reserves" in rows else pl.Series([0.0])
        rbns = float(reserves["rbns"].sum())
        yield check("The claims' reserves differ from the RBNS", claims, rbns)
    if "claim_estimates" in rows and measure == Measure.PAID:
        claims, rbns = rows["claim_estimates"]["reserve"], float(reserves["rbns"].sum())
        yield check("The claims' estimates differ from the RBNS", claims, rbns)


def _known_claims(lines: pl.DataFrame, as_of: date) -> pl.DataFrame:
    """Those with a payment by then, or a report by then in their latest delivery."""
    claims = lines.group_by("claim_id").agg(
        paid=pl.col("payment_date").min(),
        latest=pl.col("delivery").max(),
        latest_reporting=pl.col("delivery").filter(pl.col("report_date") <= as_of).max(),
    )
    return claims.filter(
        (pl.col("paid") <= as_of) | (pl.col("latest") == pl.col("latest_reporting"))
    )


def _case_reserves(lines: pl.DataFrame, claims: pl.DataFrame, as_of: date) -> float:
    """Each claim's last balance, and the changes after it."""
    if "reserve_date" not in lines:
        return 0.0
    order = ("reserve_date", "delivery", "line", "case_reserve", "case_change")
    entries = (
        lines.filter(pl.col("reserve_date") <= as_of)
        .join(claims, "claim_id", "semi")
        .with_columns(pl.lit(None, pl.Float64).alias(name) for name in order if name not in lines)
        .sort(order)
    )
    is_balance = pl.col("case_reserve").is_not_null()
    later_balances = is_balance.cum_sum(reverse=True).over("claim_id") - is_balance
    counting = entries.filter(later_balances == 0).cast({pl.selectors.starts_with("case_"): float})
    return float(counting.select(pl.coalesce("case_reserve", "case_change").sum()).item())
