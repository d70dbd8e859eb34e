"""The movement by cause, in steps that add up. Amounts are in millionths until the end."""

from collections.abc import Sequence

import polars as pl

from granular.accounts.movement.positions import BOOK, KEY, Position, Positions, share_until
from granular.core.arrays import MILLIONTHS
from granular.core.histories import Measure

STEPS = ["opening", "payments", "new_origins", "experience", "scope", "changed_settings", "closing"]
RESTATED = ["restated_payments", "restated_experience"]
AMOUNTS = [*STEPS, "expected_on_old", "actual_on_old", *RESTATED, "judgement"]
STAGES = ("opening", "restated", "bridge", "closing")
HELD = ("reserve", "to_date", "judgement")
"""What is summed at each stage, into columns such as `opening_reserve`."""
UNJUDGED = pl.col("ultimate") - pl.col("judgement")


def movement(positions: Positions) -> pl.DataFrame:
    """A row for each segment, measure and method, and with a null segment for the whole book."""
    sums = total_sums(positions)
    return in_units(with_whole_book(steps(sums), whole_books(sums, positions)))


def total_sums(positions: Positions) -> pl.DataFrame:
    """By `KEY`, what the steps are made from, and in Boolean columns how the row is treated."""
    opening, bridge = positions.opening, positions.bridge
    is_new = 1 - share_until(opening.as_of, "origin_start", "origin_end")
    is_due = share_until(bridge.as_of, "period_start", "period_end")
    sums = joined(
        KEY,
        *(at_stage(name, getattr(positions, name).reserves, KEY) for name in STAGES),
        opening.cashflows.group_by(KEY).agg(expected=(pl.col("amount") * is_due).sum()),
        bridge.reserves.group_by(KEY).agg(new=(UNJUDGED * is_new).sum()),
    )
    sums = sums.join(positions.on_new.group_by(BOOK).agg(pl.col("on_new").sum()), BOOK, "left")

    def has_book(position: Position) -> pl.Expr:
        return pl.struct(BOOK).is_in(position.books.select(BOOK).to_struct().implode())

    opened, restated, bridged, closed = (pl.col(f"{s}_reserve").is_not_null() for s in STAGES)
    # A segment without claims has a reserve of zero. One whose method did not apply has none.
    had_none, has_none = ~opened & has_book(opening), ~bridged & has_book(bridge)
    return in_millionths(
        sums.with_columns(
            is_opened=opened,
            is_bridged=bridged,
            is_closed=closed,
            is_followed=~had_none & ~has_none & (opened | bridged),
            is_restated=restated | ~has_book(positions.restated),
        )
    )


def steps(sums: pl.DataFrame, by: Sequence[str] = KEY) -> pl.DataFrame:
    """Judgement is taken out of every stage, so that it is never taken for experience."""
    opening, restated, bridge, closing = (
        pl.col(f"{stage}_reserve") - pl.col(f"{stage}_judgement") for stage in STAGES
    )
    judgement = pl.col("closing_judgement") - pl.col("opening_judgement")
    payments = pl.col("bridge_to_date") - pl.col("opening_to_date")
    restated_payments = pl.col("restated_to_date") - pl.col("opening_to_date")

    def followed(amount: pl.Expr, *conditions: str) -> pl.Expr:
        return pl.when("is_followed", *conditions).then(amount).otherwise(0.0)

    return sums.select(
        *by,
        opening="opening_reserve",
        payments=followed(payments),
        new_origins=followed(pl.col("new")),
        experience=followed(bridge - opening + payments - pl.col("new")),
        scope=bridge - opening - followed(bridge - opening),
        changed_settings=closing - bridge + judgement,
        closing="closing_reserve",
        expected_on_old=followed(pl.col("expected")),
        actual_on_old=followed(payments - pl.col("on_new")),
        restated_payments=followed(restated_payments, "is_restated"),
        restated_experience=followed(restated - opening + restated_payments, "is_restated"),
        judgement=judgement,
    )


def whole_books(sums: pl.DataFrame, positions: Positions) -> pl.DataFrame:
    """The measures and methods that cover every segment of the last valuation that has them."""

    def segments(position: Position, name: str) -> pl.DataFrame:
        return position.books.group_by("measure").agg(pl.col("segment").n_unique().alias(name))

    counts = sums.group_by("measure", "method").agg(pl.col("is_opened", "is_closed").sum())
    counts = counts.join(segments(positions.opening, "then"), "measure", "left")
    counts = counts.join(segments(positions.closing, "now"), "measure", "left")
    was_whole = (pl.col("is_closed") == 0) & (pl.col("is_opened") == pl.col("then"))
    is_whole = (pl.col("is_closed") == pl.col("now")) | was_whole
    adds_up = (pl.col("measure") == Measure.COUNT.value) | (not positions.mixes_money)
    several = sums.select(BOOK).unique().filter(pl.len().over("measure") > 1)
    return counts.filter(is_whole, adds_up).join(several, "measure", "semi").select(KEY[1:])


def with_whole_book(
    rows: pl.DataFrame, wholes: pl.DataFrame, by: Sequence[str] = KEY
) -> pl.DataFrame:
    """With the sums over segments for `wholes`, and in order."""
    sums = (
        rows.join(wholes, wholes.columns, "semi").group_by(by[1:]).agg(pl.selectors.float().sum())
    )
    return pl.concat([rows, sums], how="diagonal").sort(by, nulls_last=True)


def at_stage(stage: str, rows: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    return rows.group_by(by).agg(pl.col(HELD).sum().name.prefix(f"{stage}_"))


def joined(by: Sequence[str], first: pl.DataFrame, *others: pl.DataFrame) -> pl.DataFrame:
    for other in others:
        first = first.join(other, by, "full", coalesce=True)
    return first


def in_millionths(rows: pl.DataFrame) -> pl.DataFrame:
    """Whole numbers, which add exactly."""
    return rows.with_columns((pl.selectors.float() * MILLIONTHS).round().fill_null(0))


def in_units(rows: pl.DataFrame) -> pl.DataFrame:
    # NumPy divides exactly, where Polars would multiply by a rounded reciprocal.
    return rows.with_columns(
        pl.Series(column.name, column.to_numpy() / MILLIONTHS + 0.0, nan_to_null=True)
        for column in rows.select(pl.selectors.float())
    )
