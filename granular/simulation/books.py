"""From drawn claims to payment lines, and the true outcome of a book whose future is known."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl
from numpy.random import Generator

from granular.core.arrays import Ints
from granular.core.dated_amounts import DatedAmounts
from granular.core.periods import Grain

CLAIMS_PER_CHUNK = 50_000
"""Each chunk has a random stream of its own, so changing this changes every book."""


@dataclass(frozen=True)
class DrawnClaims:
    """Claims of one segment from occurrence to closing. Times are day numbers."""

    segment: str
    occurred: Ints
    reported: Ints
    closed: Ints
    payments: DatedAmounts

    def lines(self, first_number: int) -> pl.DataFrame:
        """A line for each payment, and one for each claim without any."""
        numbers = pl.int_range(first_number, first_number + len(self.occurred), eager=True)
        claims = pl.DataFrame(
            {
                "claim_id": "C" + numbers.cast(pl.String).str.zfill(8),
                "occurrence_date": _dates(self.occurred),
                "report_date": _dates(self.reported),
                "close_date": _dates(self.closed),
            }
        )
        payments = pl.DataFrame(
            {"payment_date": _dates(self.payments.period), "amount": self.payments.amount}
        )
        sizes = self.payments.sizes
        claim = np.repeat(np.arange(len(sizes)), np.maximum(sizes, 1))
        is_payment = sizes[claim] > 0
        payment = pl.Series(np.cumsum(is_payment) - 1).set(pl.Series(~is_payment), None)
        lines = claims[claim].hstack(payments.select(pl.all().gather(payment)))
        return lines.with_columns(segment=pl.lit(self.segment))


Draw = Callable[[Generator, range], Iterable[DrawnClaims]]
"""Draws as many claims as the range holds: their positions in the book."""
Rewrite = Callable[[pl.DataFrame, int, int], pl.DataFrame]
"""Changes a piece of a book, given its lines, the seed and the position of its first claim."""


@dataclass(frozen=True)
class SimulatedBook:
    """A recipe for claims, and how to value them."""

    name: str
    about: str
    claims: int
    """The default size, with the claims that are reported after `as_of`."""
    as_of: date
    grain: Grain
    draw: Draw = field(repr=False)
    first_origin: date | None = None
    history_until: date | None = None
    """The last occurrence date of BICH's history, where the book sets one aside."""
    rewrites: tuple[Rewrite, ...] = field(default=(), repr=False)

    def lines(self, claims: int | None = None, seed: int = 1) -> pl.DataFrame:
        """All payment lines, future included."""
        return pl.concat(self.chunks(claims, seed), rechunk=True)

    def chunks(self, claims: int | None = None, seed: int = 1) -> Iterator[pl.DataFrame]:
        """The same lines in pieces of bounded size. No claim is split between pieces."""
        claims = self.claims if claims is None else claims
        if claims < 1:
            raise ValueError(f"A book needs 1 claim or more, not {claims}.")
        if seed < 0:
            raise ValueError(f"The seed must be 0 or more, not {seed}.")
        return (
            self._chunk(range(first, min(first + CLAIMS_PER_CHUNK, claims)), seed)
            for first in range(0, claims, CLAIMS_PER_CHUNK)
        )

    def _chunk(self, positions: range, seed: int) -> pl.DataFrame:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[positions.start]))
        parts, number = [], positions.start + 1
        for drawn in self.draw(rng, positions):
            parts.append(drawn.lines(number))
            number += len(drawn.occurred)
        lines = pl.concat(parts)
        for rewrite in self.rewrites:
            lines = rewrite(lines, seed, positions.start)
        return lines


def true_reserves(
    lines: pl.DataFrame, as_of: date, first_origin: date | None = None
) -> pl.DataFrame:
    """Each `segment`'s `outcome`: what is paid after `as_of` on claims that had occurred by then.

    Claims that were not yet reported count. Those from before `first_origin` do not.
    """
    occurred = pl.col("occurrence_date")
    inside = occurred <= as_of if first_origin is None else occurred.is_between(first_origin, as_of)
    outstanding = pl.col("amount").filter(pl.col("payment_date") > as_of)
    return (
        lines.lazy()
        .filter(inside)
        .group_by("segment")
        .agg(outcome=outstanding.cast(pl.Decimal(38, 6)).sum().cast(pl.Float64))
        .sort("segment")
        .collect()
    )


def _dates(days: Ints) -> pl.Series:
    return pl.Series(days.astype(np.int32)).cast(pl.Date)
