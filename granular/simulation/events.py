"""Happenings that change which claims there are, or when they are paid.

They come before the handlers, who then reserve the claims as they have become.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.random import Generator

from granular.core.arrays import Ints
from granular.simulation.records import Records

STORM_DAYS = 3
STORM_COST, STORM_TIME = 0.18, 0.25
"""A storm claim's cost and all its delays, relative to an ordinary claim's."""
CATCH_UP_DAYS = 21
"""The time it takes to work off a backlog, or to carry out a bulk settlement."""

_OCCURRED, _REPORTED, _CLOSED, _DAY = map(pl.col, ("occurred", "reported", "closed", "day"))


def storm(book: Records, day: int, share: float, rng: Generator) -> Records:
    copies = _copies(book, _sample(book, share, rng), f"storm{day}")
    days = day + rng.integers(STORM_DAYS, size=copies.claims.height)
    return _joined(book, _moved(_scaled(copies, STORM_COST), days, STORM_TIME))


def surge(book: Records, day: int, share: float, rng: Generator) -> Records:
    copies = _copies(book, _sample(book, share, rng), f"surge{day}")
    return _joined(book, _moved(copies, np.full(copies.claims.height, day)))


def large_claim(book: Records, day: int, times: float, rng: Generator) -> Records:
    """It lives as long as the claim that is slower than nine in ten."""
    claims = book.with_totals().with_row_index()
    paid = claims.filter(pl.col("cost") > 0).sort(pl.col("last_paid") - _OCCURRED, "claim_id")
    if paid.is_empty():
        raise ValueError("A large claim needs a book with payments. Simulate more claims.")
    model = paid.row(paid.height * 9 // 10, named=True)
    copy = _copies(book, np.array([model["index"]]), f"large{day}")
    scale = times * claims["cost"].to_numpy().mean() / model["cost"]
    return _joined(book, _moved(_scaled(copy, scale), np.array([day])))


def nil_notices(book: Records, day: int, per_claim: float, rng: Generator) -> Records:
    """A notice arrives like a claim, and is dropped in half the time."""
    notices = rng.poisson(per_claim * (book.claims["reported"].to_numpy() >= day))
    copies = _copies(book, np.repeat(np.arange(len(notices)), notices), f"notice{day}")
    life = rng.permutation((copies.claims["closed"] - copies.claims["reported"]).to_numpy())
    closed = _REPORTED + pl.Series(life // 2).fill_nan(None).cast(pl.Int64)
    return _joined(book, replace(copies.with_claims(closed=closed), payments=book.payments.clear()))


def nil_unregistered(book: Records, day: int, share: float, rng: Generator) -> Records:
    claims = book.with_totals()
    is_nil = claims["first_paid"].is_null() & (claims["reported"] >= day)
    return book.where(~(is_nil & pl.Series(rng.random(claims.height) < share)))


def settlement_speed(book: Records, day: int, faster: float, rng: Generator) -> Records:
    start = _REPORTED.clip(day)
    return _retimed(book, lambda time: _hastened(time, start, 1 + faster))


def bulk_settlement(book: Records, day: int, share: float, rng: Generator) -> Records:
    count = book.claims.height
    is_chosen = (day > _REPORTED) & pl.Series(rng.random(count) < share)
    settled = pl.when(is_chosen).then(day + rng.integers(CATCH_UP_DAYS, size=count))
    marked = book.with_claims(mark=settled)
    return _unmarked(_retimed(marked, lambda time: time.clip(None, pl.col("mark").fill_null(time))))


def reporting_speed(book: Records, day: int, faster: float, rng: Generator) -> Records:
    return _reported_on(book, _hastened(_REPORTED, _OCCURRED.clip(day), 1 + faster))


def registration_backlog(book: Records, day: int, days: float, rng: Generator) -> Records:
    return _reported_on(book, _held_up(_REPORTED, day, days))


def payment_freeze(book: Records, day: int, days: float, rng: Generator) -> Records:
    return book.with_payments(book.payments.with_columns(day=_held_up(_DAY, day, days)))


def monthly_batches(book: Records, day: int, share: float, rng: Generator) -> Records:
    marked = book.with_claims(mark=pl.lit(rng.random(book.claims.height) < share))
    payments, is_batched = marked.beside_claims(book.payments), pl.col("mark") & (day <= _DAY)
    month_end = _DAY.cast(pl.Int32).cast(pl.Date).dt.month_end().cast(pl.Int64)
    batches = payments.filter(is_batched).group_by("claim_id", month_end, maintain_order=True)
    merged = batches.agg(pl.col("amount").sum().round(6))
    return book.with_payments(pl.concat([payments.filter(~is_batched)[merged.columns], merged]))


def _hastened(time: pl.Expr, start: pl.Expr, speed: float) -> pl.Expr:
    return pl.when(time > start).then(start + (time - start) / speed).otherwise(time)


def _held_up(time: pl.Expr, day: int, days: float) -> pl.Expr:
    """Nothing is done for `days` from `day`. The backlog is then worked off in its order."""
    backlog = (time - day) / (days + CATCH_UP_DAYS)
    delayed = (day + days + CATCH_UP_DAYS * backlog).cast(pl.Int64)
    return pl.when(backlog.is_between(0, 1)).then(delayed).otherwise(time)


def _retimed(book: Records, when: Callable[[pl.Expr], pl.Expr]) -> Records:
    """Move payments and closings by a rule that may read the claim's facts."""
    payments = book.beside_claims(book.payments)
    payments = payments.select("claim_id", day=when(_DAY).cast(pl.Int64), amount="amount")
    return replace(book.with_claims(closed=when(_CLOSED).cast(pl.Int64)), payments=payments)


def _reported_on(book: Records, reported: pl.Expr) -> Records:
    """The rest of a claim's life moves with its report."""
    marked, shift = book.with_claims(mark=reported.cast(pl.Int64) - _REPORTED), pl.col("mark")
    moved = _retimed(marked, lambda time: time + shift)
    return _unmarked(moved.with_claims(reported=_REPORTED + shift))


def _moved(book: Records, occurred: Ints, time_scale: float = 1) -> Records:
    def when(time: pl.Expr) -> pl.Expr:
        return (pl.col("mark") + (time - _OCCURRED) * time_scale).cast(pl.Int64)

    moved = _retimed(book.with_claims(mark=pl.lit(occurred)), when)
    return _unmarked(moved.with_claims(reported=when(_REPORTED), occurred=pl.col("mark")))


def _unmarked(book: Records) -> Records:
    return replace(book, claims=book.claims.drop("mark"))


def _sample(book: Records, share: float, rng: Generator) -> Ints:
    return rng.integers(book.claims.height, size=round(share * book.claims.height))


def _copies(book: Records, rows: Ints, label: str) -> Records:
    """New claims like those at `rows`, with ids of their own."""
    name = pl.format("{}-{}-{}", "claim_id", pl.lit(label), pl.int_range(pl.len()))
    claims = book.claims[rows].with_columns(copy=name)
    payments = claims.select("claim_id", "copy").join(
        book.payments, "claim_id", maintain_order="left_right"
    )
    return Records(*(f.with_columns(claim_id="copy").drop("copy") for f in (claims, payments)))


def _scaled(book: Records, factor: float) -> Records:
    return replace(book, payments=book.payments.with_columns((pl.col("amount") * factor).round(2)))


def _joined(book: Records, more: Records) -> Records:
    claims = pl.concat([book.claims, more.claims])
    return replace(book, claims=claims, payments=pl.concat([book.payments, more.payments]))
