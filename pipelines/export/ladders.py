"""A run's chain ladders, put together again from its tables for the workbook's live sheets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from granular.core.arrays import Bools, Floats, Ints
from granular.core.development import averages
from granular.methods.chain_ladder.options import Average

_BOOK = ["segment", "measure"]


@dataclass(frozen=True)
class Ladder:
    """One segment in one measure. Origins run from the oldest."""

    segment: str
    measure: str
    origins: pl.DataFrame
    """Their days, and chain ladder's `reserve` if it has one."""
    factors: pl.DataFrame
    """Rows of `development_factors`, with the tail last."""
    ratios: pl.DataFrame

    @property
    def days(self) -> list[tuple[date, date]]:
        return self.origins.select("origin_start", "origin_end").rows()

    @property
    def developments(self) -> int:
        return self.factors.height

    @cached_property
    def ages(self) -> Ints:
        return np.flatnonzero(self.factors["to_date"].is_not_null().to_numpy())[::-1]

    @cached_property
    def cumulative(self) -> Floats:
        """NaN after the diagonal, and where an amount is neither in a ratio nor the latest."""
        amounts = np.full((len(self.ages), self.developments), np.nan)
        origin, step = self._cells
        amounts[origin, step] = self.ratios["from_amount"].to_numpy()
        amounts[origin, step + 1] = self.ratios["to_amount"].to_numpy()
        amounts[np.arange(len(amounts)), self.ages] = self.factors["to_date"].to_numpy()[self.ages]
        return amounts

    @cached_property
    def linked(self) -> Bools:
        return self._grid(np.ones(self.ratios.height, bool))

    @cached_property
    def used(self) -> Bools:
        return self._grid(self.ratios["used"].to_numpy())

    def average(self, kind: Average) -> Floats:
        """Of the ratios that are used."""
        amounts = np.nan_to_num(self.cumulative)
        return averages(amounts[:, :-1], amounts[:, 1:], self.used, kind.power)[0]

    @cached_property
    def _cells(self) -> tuple[Ints, Ints]:
        origin = self.origins["origin_start"].search_sorted(self.ratios["origin_start"])
        return origin.to_numpy(), self.ratios["development"].to_numpy() - 1

    def _grid(self, values: Bools) -> Bools:
        grid = np.zeros((len(self.ages), self.developments - 1), bool)
        grid[self._cells] = values
        return grid


def ladders(
    ratios: pl.DataFrame, factors: pl.DataFrame, reserves: pl.DataFrame
) -> Iterator[Ladder]:
    """Of the books that have ratios, and a reserve by any method."""
    own = pl.col("reserve").filter(pl.col("method") == "chain_ladder").first()
    origins = reserves.group_by(*_BOOK, "origin_start", "origin_end").agg(own).sort("origin_start")
    origins_of, factors_of, ratios_of = (
        rows.partition_by(_BOOK, as_dict=True)
        for rows in (origins, factors.sort("development"), ratios)
    )
    books = ratios.select(_BOOK).unique().sort("measure", "segment", descending=[True, False])
    for book in books.rows():
        if book in origins_of:
            yield Ladder(book[0], book[1], origins_of[book], factors_of[book], ratios_of[book])
