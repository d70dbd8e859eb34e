"""The workers' compensation loss runs of the R package lossdb: five years of a young book.

It has not run off. The outcome is taken as what was paid up to the last loss run, plus the case
reserves that were then still held, which flatters a method that trusts case reserves.
"""

from datetime import date
from functools import partial

import polars as pl

from benchmarks.scoreboard.scoring import ESTIMATES, coverage, mean_errors, runs, score
from benchmarks.scoreboard.sections import Job, Row, Section, show
from benchmarks.scoreboard_books import PUBLIC_DATA, Known

YEARS = (2010, 2011, 2012)
"""The first loss run shows no development, and the last has no future."""


def loss_runs() -> pl.DataFrame:
    """A row for each claim and evaluation. Claims that the last one lacks are left out."""
    rows = pl.read_csv(PUBLIC_DATA / "raw" / "lossdb.csv.gz", infer_schema=False)
    closed, evaluated = pl.col("closed_date").str.to_date(), pl.col("evaluated")
    claims = rows.group_by(
        claim_id=pl.format("{}|{}", "claim_number", "incident_date"),
        occurrence_date=pl.col("incident_date").str.to_date(),
        evaluated=pl.col("evaluation_date").str.to_date(),
    ).agg(
        reported=pl.col("adjusting_loc_rec").str.to_date().min(),
        closed=pl.when(closed.null_count() == 0).then(closed.max()),
        paid=pl.col("payment_amount").cast(pl.Float64).sum(),
        incurred=pl.col("reserve_amount").cast(pl.Float64).sum(),
    )
    return claims.filter(evaluated.max().over("claim_id") == evaluated.max()).sort(
        "claim_id", evaluated
    )


def as_lines(rows: pl.DataFrame) -> pl.DataFrame:
    """A year's movement is dated at the claim's closing in that year, or else at the year's end."""
    evaluated, closed, paid = pl.col("evaluated"), pl.col("closed"), pl.col("paid")
    first_day = evaluated.dt.offset_by("-1y") + pl.duration(days=1)
    reported = pl.max_horizontal("reported", "occurrence_date", first_day).clip(None, evaluated)
    rows = rows.with_columns(report_date=reported.first().over("claim_id"))
    rows = rows.with_columns(close_date=closed.clip("report_date", evaluated))
    day = pl.when(pl.col("close_date") >= first_day).then("close_date").otherwise(evaluated)
    amount = (paid - paid.shift(fill_value=0).over("claim_id")).round(6)
    return rows.select(
        "claim_id",
        "occurrence_date",
        "report_date",
        "close_date",
        payment_date=pl.when(amount != 0).then(day),
        amount=pl.when(amount != 0).then(amount),
        reserve_date=day,
        case_reserve=(pl.col("incurred") - paid).round(6),
    )


def jobs(_: range) -> list[Job]:
    return [partial(of_year, year) for year in YEARS]


def of_year(year: int) -> list[Row]:
    every, as_of = loss_runs(), date(year, 6, 30)
    last = every.filter(pl.col("evaluated") == pl.col("evaluated").max())
    incurred = last.filter(pl.col("occurrence_date") <= as_of)["incurred"].sum()
    outcome = float(incurred) - float(every.filter(evaluated=as_of)["paid"].sum())
    row = score(Known(as_lines(every), as_of, outcome), grain="year", year_end=6)
    return [{"valued at": str(as_of), **row}]


def report(rows: pl.DataFrame) -> None:
    title = "Error in %, against later payments and the case reserves of 2013"
    show(title, rows.select("valued at", *ESTIMATES, "holds", "width"))
    show("Mean absolute error in %", rows.select(runs(), *mean_errors(), *coverage()))


SECTION = Section("Loss runs of a young book", jobs, report, is_public=True)
