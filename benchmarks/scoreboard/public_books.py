"""Public books that have more than payments: case reserves, or attributes."""

from datetime import date
from functools import partial
from typing import Any

import polars as pl

from benchmarks.scoreboard.scoring import (
    ESTIMATES,
    LADDERS,
    coverage,
    mean_errors,
    per_claim,
    relative_to,
    runs,
    score,
)
from benchmarks.scoreboard.sections import Job, Row, Section, show, with_all
from benchmarks.scoreboard_books import PUBLIC_DATA, Known
from granular.simulation import true_reserves
from tests.support import VALUED_AT, public_lines

WITH_CASE_RESERVES = ("splice_1", "splice_2", "splice_4", "tychobra")
YEARS_BACK = range(4)
GABRIELLI_SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "tail = 1": {"tail": 1},
    "tail = 1, with attributes": {"tail": 1, "attributes": ["cc", "age", "inj_part"]},
}
"""The book's future stops after 12 years, so only `tail = 1` compares like with like."""


def with_case_reserves(name: str, years_back: int) -> Known:
    """As one segment."""
    lines = public_lines(name).with_columns(segment=pl.lit("all"))
    reserves = pl.read_csv(
        PUBLIC_DATA / "books" / f"{name}_case_reserves.csv.gz",
        schema={"claim_id": pl.String, "date": pl.Date, "case_reserve": pl.Float64},
    ).rename({"date": "reserve_date"})
    claims = lines.drop("payment_date", "amount").unique("claim_id")
    both = pl.concat(
        [lines, reserves.join(claims, "claim_id", maintain_order="left")], how="diagonal"
    )
    as_of = VALUED_AT[name].replace(year=VALUED_AT[name].year - years_back)
    return Known(both, as_of, true_reserves(lines, as_of)["outcome"].item())


def case_reserve_jobs(_: range) -> list[Job]:
    return [partial(of_book, name, back) for name in WITH_CASE_RESERVES for back in YEARS_BACK]


def of_book(name: str, years_back: int) -> list[Row]:
    book = with_case_reserves(name, years_back)
    return [{"book": name, "valued at": book.as_of, **score(book)}]


def report_case_reserves(rows: pl.DataFrame) -> None:
    each = rows.group_by("book", "valued at", maintain_order=True)
    show("Error in %", each.agg(pl.col(*ESTIMATES).first(), *coverage(), per_claim()))
    means = (
        with_all(rows, "book")
        .group_by("book", maintain_order=True)
        .agg(
            runs(),
            *mean_errors(),
            relative_to(*LADDERS).alias("selected / better ladder"),
            *coverage(),
            per_claim(),
        )
    )
    show("Mean absolute error, and the 90% range's coverage and median width, in %", means)


def gabrielli_jobs(_: range) -> list[Job]:
    earlier = [partial(of_gabrielli, "tail = 1", year) for year in (2004, 2003, 2002)]
    return [*(partial(of_gabrielli, name, 2005) for name in GABRIELLI_SETTINGS), *earlier]


def of_gabrielli(settings: str, year: int) -> list[Row]:
    """The outcome stops at the oldest age that the book has reached by then."""
    path, as_of = PUBLIC_DATA / "books" / "gabrielli.csv.gz", date(year, 12, 31)
    labels = dict.fromkeys(["claim_id", "cc", "inj_part"], pl.String)
    lines = pl.read_csv(path, try_parse_dates=True, schema_overrides=labels)
    occurred, paid = (pl.col(name).dt.year() for name in ("occurrence_date", "payment_date"))
    later = lines.filter(occurred <= year, paid > year, paid - occurred <= year - occurred.min())
    book = Known(lines, as_of, float(later["amount"].sum()))
    row = score(book, grain="year", **GABRIELLI_SETTINGS[settings])
    return [{"valued at": str(as_of), "settings": settings, **row}]


def report_gabrielli(rows: pl.DataFrame) -> None:
    shown = rows.select("valued at", "settings", "selected", "paid ladder", "holds", "width")
    show("Error in %, by year and line", shown)


CASE_RESERVES = Section(
    "Public books with case reserves", case_reserve_jobs, report_case_reserves, is_public=True
)
GABRIELLI = Section(
    "Gabrielli and Wüthrich's book", gabrielli_jobs, report_gabrielli, is_public=True
)
