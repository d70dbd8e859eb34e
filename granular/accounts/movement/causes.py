"""From one valuation's reserves to another's, in steps that add up.

It takes three tables of reserves: the opening and closing ones, and between them the later data
valued with the earlier settings.
"""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import polars as pl

from granular.core.arrays import MILLIONTHS, sum_money
from granular.core.book import Book
from granular.core.histories import Measure
from granular.core.periods import day_number

BOOK = ["segment", "measure"]
KEY = [*BOOK, "method"]
STEPS = ["opening", "payments", "new_origins", "experience", "scope", "changed_settings", "closing"]
RESTATED = ["restated_payments", "restated_experience"]
AMOUNTS = [*STEPS, "expected_on_old", "actual_on_old", *RESTATED]


@dataclass(frozen=True)
class Opening:
    """The earlier valuation's tables."""

    as_of: date
    reserves: pl.DataFrame
    cashflows: pl.DataFrame
    books: pl.DataFrame
    """The segments and measures in which it had anything, with or without a reserve."""


@dataclass(frozen=True)
class Bridge:
    """The later data, valued with the earlier settings."""

    as_of: date
    reserves: pl.DataFrame
    books: pl.DataFrame
    """Each segment and measure, with `on_new`: its `to_date_since` the earlier date."""
    restated: Closing | None = None
    """The later data at the earlier date. None if nothing until then has changed."""


@dataclass(frozen=True)
class Closing:
    reserves: pl.DataFrame
    books: pl.DataFrame
    """As in `Opening`."""


def to_date_since(book: Book, day: date) -> float:
    """The amount to date on claims that occurred after this day."""
    if book.daily is None:
        starts, ends = (days.astype(int) for days in book.origin_days())
        is_later = ((ends - day_number(day)) / (ends - starts + 1)).clip(0, 1)
        return float(book.triangle.to_date @ is_later)
    is_new = (book.daily.occurred > day_number(day)).astype(int)
    return float(sum_money(is_new, book.claims.amounts(book.measure).totals(), 2)[1])


def movement(
    opening: Opening, bridge: Bridge, closing: Closing, mixes_money: bool = False
) -> pl.DataFrame:
    """A row for each segment, measure and method, and with a null segment for the whole book."""
    rows = _steps(_sums(opening, bridge, closing.reserves))
    whole = _whole_book(rows, opening.books, closing.books)
    if mixes_money:
        whole = whole.filter(measure=Measure.COUNT.value)
    rows = pl.concat([rows, whole], how="diagonal").sort(KEY, nulls_last=True)
    # NumPy divides exactly, where Polars would multiply by a rounded reciprocal.
    return rows.select(KEY).with_columns(
        pl.Series(name, rows[name].to_numpy() / MILLIONTHS + 0.0) for name in AMOUNTS
    )


def _sums(opening: Opening, bridge: Bridge, closing: pl.DataFrame) -> pl.DataFrame:
    """In millionths, which add exactly. Null where a valuation has no such reserve."""
    reserve, to_date = pl.col("reserve").sum(), pl.col("to_date").sum()
    is_new = 1 - _share_until(opening.as_of, "origin_start", "origin_end")
    is_due = _share_until(bridge.as_of, "period_start", "period_end")
    first, *others = (
        opening.reserves.group_by(KEY).agg(opening=reserve, to_date_then=to_date),
        opening.cashflows.group_by(KEY).agg(expected=(pl.col("amount") * is_due).sum()),
        bridge.reserves.group_by(KEY).agg(
            bridge=reserve, to_date=to_date, new=(pl.col("ultimate") * is_new).sum()
        ),
        closing.group_by(KEY).agg(closing=reserve),
    )
    again = bridge.restated or Closing(opening.reserves, opening.books)
    others.append(again.reserves.group_by(KEY).agg(restated=reserve, to_date_restated=to_date))
    for other in others:
        first = first.join(other, KEY, "full", coalesce=True)
    then = opening.books.select(BOOK).unique().with_columns(existed=True)
    both = first.join(then, BOOK, "left").join(bridge.books, BOOK, "left")
    both = both.join(again.books.select(BOOK).unique().with_columns(exists=True), BOOK, "left")
    return both.with_columns((pl.selectors.float() * MILLIONTHS).round())


def _steps(sums: pl.DataFrame) -> pl.DataFrame:
    # A segment without claims has a reserve of zero. One whose method did not apply has none.
    had_none = pl.col("opening").is_null() & pl.col("existed").is_not_null()
    has_none = pl.col("bridge").is_null() & pl.col("on_new").is_not_null()
    is_followed = ~had_none & ~has_none & pl.coalesce("opening", "bridge").is_not_null()
    change = pl.col("bridge") - pl.col("opening")

    def followed(amount: pl.Expr) -> pl.Expr:
        return pl.when("is_followed").then(amount).otherwise(0.0)

    def restated(amount: pl.Expr) -> pl.Expr:
        return pl.when("is_restated").then(followed(amount)).otherwise(0.0)

    payments = pl.col("to_date") - pl.col("to_date_then")
    restated_payments = pl.col("to_date_restated") - pl.col("to_date_then")
    is_restated = pl.col("restated").is_not_null() | pl.col("exists").is_null()
    known = sums.with_columns(is_followed=is_followed, is_restated=is_restated).with_columns(
        pl.selectors.float().fill_null(0)
    )
    return known.select(
        *KEY,
        "opening",
        "closing",
        payments=followed(payments),
        new_origins=followed(pl.col("new")),
        experience=followed(change + payments - pl.col("new")),
        scope=change - followed(change),
        changed_settings=pl.col("closing") - pl.col("bridge"),
        expected_on_old=followed(pl.col("expected")),
        actual_on_old=followed(payments - pl.col("on_new")),
        restated_payments=restated(restated_payments),
        restated_experience=restated(pl.col("restated") - pl.col("opening") + restated_payments),
    ).join(sums.select(*KEY, has=pl.struct("opening", "closing")), KEY)


def _whole_book(rows: pl.DataFrame, then: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """Only for a method that covers every segment of the last valuation in which it stands."""

    def segments(books: pl.DataFrame, name: str) -> pl.DataFrame:
        return books.group_by("measure").agg(pl.col("segment").n_unique().alias(name))

    opened, closed = (pl.col("has").struct[name].count() for name in ("opening", "closing"))
    sums = rows.group_by("measure", "method").agg(
        pl.col(AMOUNTS).sum(), opened=opened, closed=closed
    )
    sums = sums.join(segments(then, "then"), "measure", "left")
    sums = sums.join(segments(now, "now"), "measure", "left")
    was_whole = (pl.col("closed") == 0) & (pl.col("opened") == pl.col("then"))
    is_whole = (pl.col("closed") == pl.col("now")) | was_whole
    has_several = pl.len().over("measure") > 1
    several = rows.select(BOOK).unique().filter(has_several)
    return sums.filter(is_whole).join(several, "measure", "semi").select(*KEY[1:], *AMOUNTS)


def _share_until(day: date, first: str, last: str) -> pl.Expr:
    """The share of each row's days that are not after this one."""
    days = (pl.col(last) - pl.col(first)).dt.total_days() + 1
    return (((pl.lit(day) - pl.col(first)).dt.total_days() + 1) / days).clip(0, 1)
