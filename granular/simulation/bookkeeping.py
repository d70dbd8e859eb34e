"""Happenings that change only how claims are recorded. Every claim costs what it did.

They come after the handlers, and take the case reserves along.
"""

from dataclasses import replace

import polars as pl
from numpy.random import Generator

from granular.simulation.records import Records

REVERSAL_DAYS = 30
"""The longest wait until a payment is found to be wrong."""

_REPORTED, _CLOSED, _DAY, _AMOUNT = map(pl.col, ("reported", "closed", "day", "amount"))


def fee_lines(book: Records, day: int, share: float, rng: Generator) -> Records:
    return _split(book, day > _DAY, share)


def tax_lines(book: Records, day: int, share: float, rng: Generator) -> Records:
    return _split(book, day <= _DAY, share)


def reversals(book: Records, day: int, share: float, rng: Generator) -> Records:
    """A payment is reversed, and issued again on the same day, before its claim closes."""
    count = book.payments.height
    later = pl.min_horizontal(_DAY + rng.integers(1, REVERSAL_DAYS + 1, count), _CLOSED)
    chosen = (day <= _DAY) & pl.Series(rng.random(count) < share)
    again = book.beside_claims(book.payments).with_columns(day=later, chosen=chosen)
    again = again.filter("chosen").select(book.payments.columns)
    return book.with_payments(pl.concat([book.payments, again.with_columns(-_AMOUNT), again]))


def lost_closings(book: Records, day: int, share: float, rng: Generator) -> Records:
    is_lost = (day <= _CLOSED) & _chosen(book, share, rng)
    return book.with_claims(closed=pl.when(~is_lost).then(_CLOSED))


def late_closings(book: Records, day: int, days: float, rng: Generator) -> Records:
    return book.with_claims(closed=_CLOSED + round(days) * (day <= _CLOSED).cast(pl.Int64))


def clean_up(book: Records, day: int, share: float, rng: Generator) -> Records:
    is_stale = (day > _CLOSED) & _chosen(book, share, rng)
    return book.with_claims(closed=pl.when(is_stale).then(day).otherwise(_CLOSED))


def early_closings(book: Records, day: int, share: float, rng: Generator) -> Records:
    is_live = (day > _REPORTED) & (day < _CLOSED).fill_null(True)
    claims = book.claims.filter(is_live & _chosen(book, share, rng))
    coming = book.payments.filter(day < _DAY).group_by("claim_id").agg(reopened=_DAY.min())
    lapses = claims.select("claim_id", lapsed=pl.lit(day, pl.Int64))
    return _closed_early(book, lapses.join(coming, "claim_id", "left", maintain_order="left"))


def automatic_closings(book: Records, day: int, days: float, rng: Generator) -> Records:
    """A claim is small while it has been paid less than the median claim costs."""
    small = book.with_totals()["cost"].median()
    reports = book.claims.select("claim_id", day="reported", amount=0.0)
    moves = pl.concat([reports, book.payments]).sort("claim_id", "day", maintain_order=True)
    quiet = book.beside_claims(moves).with_columns(
        paid=_AMOUNT.cum_sum().over("claim_id"),
        lapsed=(_DAY + max(round(days), 1)).clip(day),
        reopened=_DAY.shift(-1).over("claim_id"),
    )
    in_time = (pl.col("lapsed") < pl.coalesce("reopened", "closed")).fill_null(True)
    lapses = quiet.filter(in_time, pl.col("paid") < small)
    return _closed_early(book, lapses.select("claim_id", "lapsed", "reopened"))


def paid_claims_only(book: Records, day: int, share: float, rng: Generator) -> Records:
    """Claims that the extract of `day` lacks show up with their first payment, or never."""
    first_paid = book.with_totals()["first_paid"]
    is_missing = (first_paid > day).fill_null(True) & _chosen(book, share, rng)
    book = book.with_claims(reported=pl.when(is_missing).then(first_paid).otherwise(_REPORTED))
    book = book.where(book.claims["reported"].is_not_null())
    if book.lapses is not None:
        lapses = book.beside_claims(book.lapses).filter(pl.col("lapsed") >= _REPORTED)
        book = replace(book, lapses=lapses.select(book.lapses.columns))
    if book.reserves is None:
        return book
    known = book.beside_claims(book.reserves).with_columns(_DAY.clip(_REPORTED))
    return replace(book, reserves=_last_of_day(known.select(book.reserves.columns)))


def migration(book: Records, day: int, share: float, rng: Generator) -> Records:
    return _migrated(book, day, _chosen(book, share, rng), pl.lit(day, pl.Int64))


def migration_at_closing(book: Records, day: int, share: float, rng: Generator) -> Records:
    return _migrated(book, day, _chosen(book, share, rng), pl.min_horizontal(_CLOSED, day))


def migration_at_report(book: Records, day: int, share: float, rng: Generator) -> Records:
    return _migrated(book, day, _chosen(book, share, rng), _REPORTED)


def _chosen(book: Records, share: float, rng: Generator) -> pl.Series:
    return pl.Series(rng.random(book.claims.height) < share)


def _split(book: Records, is_split: pl.Expr, share: float) -> Records:
    part = (_AMOUNT * share).round(2)
    rest = pl.when(is_split).then((_AMOUNT - part).round(6)).otherwise(_AMOUNT)
    parts = book.payments.filter(is_split).with_columns(amount=part)
    return book.with_payments(pl.concat([book.payments.with_columns(amount=rest), parts]))


def _closed_early(book: Records, lapses: pl.DataFrame) -> Records:
    """The case reserve is released until the next payment. With none, the closing stands."""
    final = lapses.filter(pl.col("reopened").is_null())
    closed = book.claims.join(final, "claim_id", "left", maintain_order="left")["lapsed"]
    earlier = [] if book.lapses is None else [book.lapses]
    book = book.with_claims(closed=pl.coalesce(closed, _CLOSED))
    book = replace(book, lapses=pl.concat([*earlier, lapses.drop_nulls()]))
    if book.reserves is None:
        return book
    inside = (pl.col("lapsed") <= _DAY) & (pl.col("reopened") > _DAY).fill_null(True)
    shut = book.reserves.join(lapses, "claim_id").filter(inside)
    kept = book.reserves.join(shut, ["claim_id", "day"], "anti", maintain_order="left")
    released = lapses.select("claim_id", day="lapsed", case_reserve=0.0)
    return replace(book, reserves=_last_of_day(pl.concat([kept, released])))


def _migrated(book: Records, day: int, is_moved: pl.Series, dated: pl.Expr) -> Records:
    """Of earlier case reserves, the new system keeps only the balance on its first day."""
    marked, is_old = book.with_claims(moved=pl.lit(is_moved)), pl.col("moved") & (day >= _DAY)
    payments = marked.beside_claims(book.payments)
    old = payments.filter(is_old).with_columns(day=dated)
    merged = old.group_by("claim_id", "day", maintain_order=True).agg(_AMOUNT.sum().round(6))
    book = replace(book, payments=pl.concat([merged, payments.filter(~is_old)[merged.columns]]))
    if book.reserves is None:
        return book
    reserves = marked.beside_claims(book.reserves.sort("claim_id", "day"))
    reserves = reserves.with_columns(day=pl.when(is_old).then(day).otherwise(_DAY))
    return replace(book, reserves=_last_of_day(reserves.select(book.reserves.columns)))


def _last_of_day(reserves: pl.DataFrame) -> pl.DataFrame:
    ordered = reserves.sort("claim_id", "day", maintain_order=True)
    return ordered.unique(["claim_id", "day"], keep="last", maintain_order=True)
