"""Triangles as tables of numbers, in periods that are long enough for a table to be read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import partial
from math import ceil
from typing import Self

import numpy as np
import polars as pl

from granular.core.arrays import Floats
from granular.core.periods import Calendar, Grain
from pipelines.report import formatting

MOST_ROWS = 16
SHADES = 5
_UNITS = ((1e12, 1e9, "billions"), (1e9, 1e6, "millions"), (1e6, 1e3, "thousands"))
"""From an amount of this size on, a table counts in that unit."""


@dataclass(frozen=True)
class Grid:
    """A triangle to print. A row is its label, and each cell's text and shade."""

    title: str
    unit: str | None
    rows: list[tuple[str, list[tuple[str, int]]]]
    is_cut: bool
    """Whether older origins are left out."""


@dataclass(frozen=True)
class Layout:
    """Origins joined into rows: the accounts' own years or quarters, where they nest in those.

    Columns end a whole number of rows before the valuation date, so every diagonal is complete.
    """

    origins: pl.DataFrame
    """Each `origin_start` with its `age` and its `row`, which are 0 for the latest."""
    labels: list[str]
    """Oldest first."""
    width: int
    """The origins in a row."""

    @classmethod
    def of(cls, origins: pl.DataFrame, year_end: int) -> Self:
        days = origins.select("origin_start", "origin_end").unique().sort("origin_start")
        starts, ends = (column.to_list() for column in days)
        age = np.arange(len(starts))[::-1]
        width, calendar = _joining(starts, year_end)
        if calendar is None:
            row = age // width
            lasts = range(int(age[0]) % width, len(starts), width)
            bounds = [(starts[max(last + 1 - width, 0)], ends[last]) for last in lasts]
        else:
            periods = np.array([calendar.period_of(day) for day in starts])
            row = periods[-1] - periods
            bounds = [(calendar.start(n), calendar.end(n)) for n in np.unique(periods).tolist()]
        rows = days.select("origin_start").with_columns(age=age, row=row)
        return cls(rows, formatting.periods(bounds), width)

    def cumulative(self, cells: pl.DataFrame, to_date: pl.DataFrame) -> Floats:
        """From rows of `triangles`. Past an unknown cell, totals are counted back from today's."""
        ago = (pl.col("age") - pl.col("development") // pl.col("steps").fill_null(1)) // self.width
        steps = self._square(cells, ago, "value")
        latest = self._square(to_date, pl.lit(0), "to_date").sum(axis=1)
        to_come = np.pad(np.cumsum(steps[:, :0:-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        forward = np.cumsum(steps, axis=1)
        return np.where(np.isnan(forward), latest[:, None] - to_come, forward)

    def levels(self, cells: pl.DataFrame, name: str) -> Floats:
        """From rows of `diagnostic_triangles`, whose values are cumulative already."""
        last = cells.group_by("origin_start").agg(last=pl.col("development").max())
        lasts = sorted(last["last"])
        stride = self.width * (lasts[1] - lasts[0] if len(lasts) > 1 else 1)
        back = pl.col("last") - pl.col("development")
        cells = cells.join(last, "origin_start").filter(back % stride == 0)
        return self._square(cells, back // stride, name)

    def _square(self, cells: pl.DataFrame, ago: pl.Expr, name: str) -> Floats:
        """Sums by row and column, which are NaN if a part is unknown."""
        placed = cells.join(self.origins, "origin_start").with_columns(column=pl.col("row") - ago)
        square = np.zeros((len(self.labels), len(self.labels)))
        places = len(square) - 1 - placed["row"].to_numpy(), placed["column"].to_numpy()
        np.add.at(square, places, placed[name].cast(pl.Float64).to_numpy())
        return square

    def amounts(self, title: str, values: Floats, largest: float) -> Grid:
        """In a unit that keeps `largest` short. The darker a cell, the more it added."""
        size, unit = next(((n, u) for least, n, u in _UNITS if largest >= least), (1, None))
        decimals = 2 if largest < 100 and np.nan_to_num(values % 1).any() else 0
        added = np.nan_to_num(np.diff(values, prepend=0.0))[-MOST_ROWS:].clip(0)
        shades = np.sqrt(added / (added.max() or 1))
        text = partial(formatting.amount, decimals=decimals)
        return self._grid(title, unit, values / size, shades, text)

    def ratios(self, title: str, above: Floats, below: Floats, is_share: bool) -> Grid | None:
        """The darker a cell, the higher it is in its column, so that a drift shows."""
        values = (above / np.where(below > 0, below, np.nan))[-MOST_ROWS:]
        if np.isnan(values).all():
            return None
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        # A column that hardly varies stays pale.
        spread = np.fmax(high - low, 0.1 * np.abs(high)) + 1e-12
        text = formatting.share if is_share else formatting.amount
        return self._grid(title, None, values, 0.8 * np.nan_to_num((values - low) / spread), text)

    def _grid(
        self,
        title: str,
        unit: str | None,
        values: Floats,
        shades: Floats,
        text: Callable[[float | None], str],
    ) -> Grid:
        labels, rows = self.labels[-MOST_ROWS:], []
        levels = (SHADES * shades).astype(int).clip(0, SHADES - 1)
        for number, (label, own) in enumerate(zip(labels, values[-MOST_ROWS:], strict=True)):
            texts = [text(None if np.isnan(x) else x) for x in own[: len(labels) - number]]
            rows.append((label, list(zip(texts, levels[number].tolist(), strict=False))))
        return Grid(title, unit, rows, len(self.labels) > MOST_ROWS)


def diagnostic_grids(layout: Layout, cells: pl.DataFrame) -> Iterator[Grid]:
    """Joined rows need ratios of sums, so these are worked out again from their parts."""
    paid, incurred, reported, closed = (
        layout.levels(cells, name) for name in ("paid", "incurred", "reported", "closed")
    )
    grids = (
        layout.ratios("Paid as a share of incurred", paid, incurred, True),
        layout.ratios("Closed claims as a share of those reported", closed, reported, True),
        layout.ratios(
            "Mean case reserve of open claims", incurred - paid, reported - closed, False
        ),
        layout.ratios("Paid for each closed claim", paid, closed, False),
    )
    return filter(None, grids)


def _joining(starts: list[date], year_end: int) -> tuple[int, Calendar | None]:
    """How many origins make a row, and the accounts' calendar if the rows can be its periods."""
    if len(starts) <= MOST_ROWS:
        return 1, None
    months = round((starts[-1] - starts[0]).days / (len(starts) - 1) / Grain.MONTH.days)
    if not months:
        return ceil(len(starts) / MOST_ROWS), None
    grain = Grain.QUARTER if len(starts) * months <= 3 * (MOST_ROWS - 1) else Grain.YEAR
    is_nested = all(day.day == 1 and (day.month - 1 - year_end) % months == 0 for day in starts)
    return grain.months // months, Calendar.fiscal(grain, year_end) if is_nested else None
