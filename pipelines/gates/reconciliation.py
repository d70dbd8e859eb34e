"""From the ledger to the triangles, and from the triangles to the reserves.

The ledger's totals are plain sums over its lines. They share no code with the claim histories.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from granular.cells.books import Aggregates
from granular.claims.claim_keys import keys_that_differ
from granular.claims.segments import coded_labels, with_coded_segments
from granular.core.book import Book
from granular.core.findings import Finding
from granular.core.histories import Histories, Measure
from granular.valuation.tables import Rows, has_claim_reserves
from pipelines.gates.checks import Check
from pipelines.settings.operations import Gate

HALF_A_CENT = 0.005
SUM_PRECISION = 1e-12
MODEL_PRECISION = 1e-8

_EVENTS = ("report_date", "payment_date", "close_date", "reserve_date")


@dataclass(frozen=True)
class Totals:
    """Of one partition of the ledger, at the valuation date."""

    by_segment: pl.DataFrame
    """A column for each measure, and `gross`: the payments without their signs, on which the
    rounding of a sum depends."""
    latest_event: date | None


def ledger_totals(as_of: date, measures: Sequence[Measure], lines: pl.DataFrame) -> Totals:
    lines = _in_their_claims_segments(lines, as_of)
    made, paid = lines.lazy().filter(pl.col("payment_date") <= as_of), pl.col("amount")
    sums = [made.group_by("segment").agg(paid=paid.sum(), gross=paid.abs().sum()).collect()]
    if set(measures) != {Measure.PAID}:
        known = _known_claims(lines, as_of)
        sums += [known.group_by("segment").len("count"), _case_reserves(lines, known, as_of)]
        sums.append(sums[0].select("segment", incurred="paid"))
    events = (pl.col(name).filter(pl.col(name) <= as_of).max() for name in _EVENTS if name in lines)
    return Totals(_summed(sums), lines.select(pl.max_horizontal(events)).item())


def cell_totals(as_of: date, cells: pl.DataFrame) -> Totals:
    """Of ready-made triangles: the latest value of each origin."""
    latest = cells.sort("evaluation_date").group_by("segment", "series", "origin_start")
    sums = latest.agg(
        *(pl.col(m).drop_nulls().last() for m in Measure), gross=pl.col("paid").abs().sum()
    )
    return Totals(_summed([sums.drop("series", "origin_start")]), as_of)


def _summed(sums: Sequence[pl.DataFrame]) -> pl.DataFrame:
    numbers = pl.exclude("segment").cast(pl.Float64)
    rows = (own.select(pl.col("segment").cast(pl.String), numbers) for own in sums)
    return pl.concat(rows, how="diagonal").group_by("segment").sum()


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
    totals: Sequence[Totals],
    labels: Mapping[str, str],
    measure: Measure,
    accounted: Mapping[str, float],
) -> Iterator[Check]:
    """In all, and for each of several segments. `accounted` is in its triangle, or left out of it.

    `labels` gives the name under which a segment of the ledger is published.
    """
    sums = _summed([total.by_segment for total in totals])
    rows = sums.select(pl.col("segment").replace(labels), measure, "gross").rows()
    ledger = {segment: (amount, gross) for segment, amount, gross in rows if amount or gross}

    def check(segments: Collection[str], name: str | None) -> Check:
        amounts = [ledger.get(segment, (0, 0)) for segment in segments]
        difference = sum(accounted.get(s, 0) for s in segments) - sum(a for a, _ in amounts)
        what = "The triangles and what was left out differ from the ledger"
        bound = HALF_A_CENT + SUM_PRECISION * sum(abs(amount) + gross for amount, gross in amounts)
        message = f"{what} by {difference:z,.2f}."
        return Check(Gate.RECONCILIATION, difference, bound, message, name, measure)

    each = {segment: check([segment], segment) for segment in sorted({*ledger, *accounted})}
    sound = [segment for segment, own in each.items() if own.passed]
    due_to = sorted(each.keys() - sound) if check(sound, None).passed else []
    yield replace(check(each, None), due_to=tuple(due_to))
    yield from each.values() if len(each) > 1 else ()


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
    if "parts" in rows:
        yield check(
            "The parts to date differ from the triangle", rows["parts"]["to_date"], in_triangle
        )
        yield check(
            "The parts' reserves differ from the reserve", rows["parts"]["reserve"], reserve
        )
    if has_claim_reserves(method, Measure(measure)):
        claims = rows["claim_reserves"]["reserve"] if "claim_reserves" in rows else pl.Series([0.0])
        rbns = float(reserves["rbns"].sum())
        yield check("The claims' reserves differ from the RBNS", claims, rbns)
    if "claim_estimates" in rows and measure == Measure.PAID:
        claims, rbns = rows["claim_estimates"]["reserve"], float(reserves["rbns"].sum())
        yield check("The claims' estimates differ from the RBNS", claims, rbns)


def _in_their_claims_segments(lines: pl.DataFrame, as_of: date) -> pl.DataFrame:
    """Where a claim's lines disagree, the last known line of its latest delivery decides."""
    lines, segment = with_coded_segments(lines), pl.col("segment")
    if len(coded_labels(lines["segment"])) < 2:
        return lines
    codes = lines.select("claim_key", segment.to_physical())
    if (is_moved := keys_that_differ(codes.lazy(), segment)) is None:
        return lines
    days = [name for name in ("payment_date", "reserve_date") if name in lines]
    closed: pl.Expr = pl.when(pl.col("close_date") <= as_of).then("close_date")
    if "reopen_date" in lines:
        is_reopened = pl.col("reopen_date").is_between("close_date", as_of, closed="right")
        closed = pl.when(is_reopened).then(None).otherwise(closed)
    ahead = (pl.coalesce(*days, "report_date") - as_of).dt.total_days().clip(0)
    known = (pl.when(pl.col(day) <= as_of).then(day) for day in days)
    dated = pl.coalesce(*known, closed, "report_date")
    moved = lines.filter(is_moved).sort("delivery", -ahead, dated, closed, segment)
    return pl.concat([lines.filter(~is_moved), moved.with_columns(segment.last().over("claim_id"))])


def _known_claims(lines: pl.DataFrame, as_of: date) -> pl.DataFrame:
    """Those with a payment by then, or a report by then in their latest delivery."""
    claims = lines.group_by("claim_id").agg(
        pl.first("segment"),
        paid=pl.col("payment_date").min(),
        latest=pl.col("delivery").max(),
        latest_reporting=pl.col("delivery").filter(pl.col("report_date") <= as_of).max(),
    )
    return claims.filter(
        (pl.col("paid") <= as_of) | (pl.col("latest") == pl.col("latest_reporting"))
    )


def _case_reserves(lines: pl.DataFrame, claims: pl.DataFrame, as_of: date) -> pl.DataFrame:
    """Each claim's last balance, and the changes after it."""
    if "reserve_date" not in lines:
        return lines.select("segment").clear()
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
    return counting.select("segment", incurred=pl.coalesce("case_reserve", "case_change"))
