"""One book's reserves against its outcome. An error is the reserve over the outcome, less 1."""

from collections.abc import Sequence
from typing import Any

import polars as pl

import granular
from benchmarks.scoreboard.sections import Row, plain
from benchmarks.scoreboard_books import Known
from granular.core.findings import NotApplicable

REPLICATES = 200
LADDERS = ("paid ladder", "incurred ladder")
ESTIMATES = ("selected", *LADDERS)


def valued(
    book: Known, methods: str | Sequence[str], replicates: int = 0, **settings: Any
) -> granular.Results | None:
    """None if no method applies."""
    try:
        return granular.reserve(
            book.lines, as_of=book.as_of, methods=methods, replicates=replicates, **settings
        )
    except NotApplicable:
        return None


def ladders(book: Known, **settings: Any) -> granular.Results | None:
    measures = ["paid", "incurred"] if "case_reserve" in book.lines else ["paid"]
    return valued(book, "chain_ladder", measures=measures, **settings)


def total(results: granular.Results | None, measure: str = "paid") -> Row:
    """The whole book's row of a run of one method."""
    rows = [] if results is None else results.to_frame().filter(measure=measure).to_dicts()
    return rows[-1] if rows else {}


def error(reserve: float | None, outcome: float) -> float | None:
    return None if reserve is None else reserve / outcome - 1


def score(book: Known, replicates: int = REPLICATES, **settings: Any) -> Row:
    """The errors of `ESTIMATES`, and of `selected` also its range, breaks and claims."""
    results, both = valued(book, "selected", replicates, **settings), ladders(book, **settings)
    own = total(results)
    totals = own, total(both), total(both, "incurred")
    row: Row = {
        name: error(each.get("unpaid"), book.outcome)
        for name, each in zip(ESTIMATES, totals, strict=True)
    }
    row |= dict.fromkeys(["holds", "width", "breaks", "claim rmse", "handlers rmse"])
    if replicates:
        # A run without a range has not held.
        has_range = own.get("p05") is not None
        row["holds"] = float(has_range and own["p05"] <= book.outcome <= own["p95"])
        row["width"] = (own["p95"] - own["p05"]) / book.outcome if has_range else None
    if results is not None:
        codes = results.table("diagnostics")["code"]
        row["breaks"] = " ".join(
            codes.filter(codes.str.contains("^break_|freak_claim")).unique().sort()
        )
        if "claim_estimates" in results.tables and "case_reserve" in book.lines:
            row |= claim_errors(book, results.table("claim_estimates"))
    return row


def claim_errors(book: Known, estimates: pl.DataFrame) -> Row:
    """Root mean squared errors against what each open claim went on to cost."""
    later = book.lines.filter(pl.col("payment_date") > book.as_of)
    outcomes = later.group_by("claim_id").agg(outcome=pl.col("amount").sum())
    claims = estimates.join(outcomes, "claim_id", "left")
    misses = pl.col("reserve", "case_reserve").fill_null(0) - pl.col("outcome").fill_null(0)
    own, handlers = claims.select((misses**2).mean().sqrt()).row(0)
    return {"claim rmse": own, "handlers rmse": handlers}


def share(column: str) -> pl.Expr:
    """A column that is empty in all rows has no type of its own."""
    return pl.col(column).cast(pl.Float64)


def mean_errors(*names: str) -> list[pl.Expr]:
    return [share(name).abs().mean() for name in names or ESTIMATES]


def relative_to(*rivals: str) -> pl.Expr:
    """The mean absolute error of `selected` over that of the best of these."""
    return plain(share("selected").abs().mean() / pl.min_horizontal(mean_errors(*rivals)))


def per_claim() -> pl.Expr:
    """The root mean squared error per claim over the handlers', averaged over valuations."""
    return plain((share("claim rmse") / share("handlers rmse")).mean()).alias(
        "per claim / handlers"
    )


def runs() -> pl.Expr:
    """Says so where an estimate is missing, since the means leave those runs out."""
    missing = share("selected").null_count()
    flagged = pl.format("{} ({} without selected)", pl.len(), missing)
    return pl.when(missing > 0).then(flagged).otherwise(pl.len().cast(pl.String)).alias("runs")


def coverage() -> list[pl.Expr]:
    return [share("holds").mean(), share("width").median()]
