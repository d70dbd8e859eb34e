"""Small books written by hand, public books, and the command line."""

import io
import subprocess
import sys
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from granular.claims.lines import build_histories
from granular.core.book import Book
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.triangle import Triangle

ROOT = Path(__file__).parent.parent
HEADER = "claim_id,occurrence_date,report_date,close_date,payment_date,amount,segment"
TYPES = dict(
    zip(HEADER.split(","), [pl.String, *[pl.Date] * 4, pl.Float64, pl.String], strict=True)
)

VALUED_AT = {
    "splice_1": date(2019, 12, 31),
    "splice_2": date(2019, 12, 31),
    "splice_4": date(2019, 12, 31),
    "tychobra": date(2018, 12, 31),
    "ausautobi": date(1996, 12, 31),
    "prism": date(2013, 12, 31),
}


def public_file(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data file {name} is not beside the checkout")
    return path


def public_lines(name):
    """One of `VALUED_AT`, future included."""
    if name != "prism":
        return pl.read_csv(public_file(f"books/{name}.csv.gz"), schema=TYPES)
    return pl.read_csv(public_file("raw/prism.csv.gz"), infer_schema=False).select(
        claim_id="ClaimNo",
        occurrence_date=pl.col("AccidentDate").str.to_date(),
        report_date=pl.col("ReportDate").str.to_date("%m/%d/%Y"),
        close_date=pl.col("CloseDate").str.to_date("%m/%d/%Y"),
        payment_date=pl.col("PaymentDate").str.to_date(),
        amount=pl.col("Paid").cast(pl.Float64).round(6),
        segment="Line",
    )


def lines_of(*rows):
    """Lines in the layout of `HEADER`, each a row of CSV."""
    return pl.read_csv(io.StringIO("\n".join([HEADER, *rows]) + "\n"), schema=TYPES)


def histories_of(lines, as_of):
    """Daily histories with all segments pooled."""
    return build_histories(lines.with_columns(segment=pl.lit("all")), as_of).histories["all"]


def book_of(lines, as_of, grain=Grain.QUARTER, measure=Measure.PAID, first_origin=None):
    return Book.from_histories(histories_of(lines, as_of), grain, measure, first_origin)


def public_book(name):
    """Pooled, by quarter, at its usual valuation date."""
    first_origin = date(1993, 7, 1) if name == "ausautobi" else None
    return book_of(public_lines(name), VALUED_AT[name], first_origin=first_origin)


def granular(*arguments, **options):
    """Run the command line in a process of its own."""
    command = [sys.executable, "-m", "flows", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def cut_at(as_of, lines):
    """The file as an extract on that day would have had it."""
    paid = pl.col("payment_date") <= as_of
    lines = lines.sort("payment_date", "segment", nulls_last=False).with_columns(
        close_date=pl.when(pl.col("close_date") <= as_of).then("close_date"),
        known=paid.fill_null(pl.col("report_date") <= as_of),
    )
    unpaid = lines.filter(~pl.col("known").any().over("claim_id"), pl.col("report_date") <= as_of)
    unpaid = unpaid.filter(pl.col("payment_date") == pl.col("payment_date").min().over("claim_id"))
    unpaid = unpaid.with_columns(payment_date=None, amount=None)
    return pl.concat([lines.filter("known"), unpaid], how="vertical_relaxed").drop("known")


def steady_lines(first, last, delays=(0, 40, 200, 500), segment="all"):
    """One claim a day, reported at once, that pays 100 after each delay and then closes."""
    occurred = pl.date_range(first, last, eager=True).alias("occurrence_date").to_frame()
    return occurred.join(pl.DataFrame({"delay": delays}), how="cross").select(
        claim_id=pl.format("{}-{}", pl.lit(segment), "occurrence_date"),
        occurrence_date="occurrence_date",
        report_date="occurrence_date",
        close_date=pl.col("occurrence_date") + pl.duration(days=max(delays)),
        payment_date=pl.col("occurrence_date") + pl.duration(days="delay"),
        amount=100.0,
        segment=pl.lit(segment),
    )


def public_triangle(name):
    """raa or genins."""
    cells = pl.read_csv(public_file(f"triangles/{name}.csv")).sort("origin", "development")
    rows = cells.group_by("origin", maintain_order=True).agg("values")["values"].to_list()
    return Triangle.from_rows(rows, cumulative=True)
