"""`triangles` and `diagnostic_triangles` laid out as such: origins down, development across."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import numpy as np
import polars as pl

from granular.core.arrays import Floats, Ints
from granular.core.periods import Calendar, Dates, Grain
from pipelines.export.sheets import (
    DAY,
    HEADER,
    MOST_ROWS,
    NOTE,
    PAGE_WIDTH,
    WHOLE,
    WIDEST,
    Sheets,
    set_widths,
    width_of,
    write_row,
)

MOST_PERIODS = 1_000
MOST_CELLS = 1_000_000
"""In the triangles of one measure. Beyond either, a sheet is too slow to be of use."""

UNKNOWN = "n/a"

_WIDTHS = {
    Grain.DAY: (1, 7, 28, 91, 364),
    Grain.WEEK: (1, 4, 13, 52),
    Grain.MONTH: (1, 3, 12),
    Grain.QUARTER: (1, 4),
    Grain.HALF: (1, 2),
    Grain.YEAR: (1,),
}
_HEADING = 3
_DIAGNOSTICS = {
    "paid_to_incurred": ("Paid over incurred amounts", "0.0%"),
    "closure_rate": ("Closed over reported claims", "0.0%"),
    "mean_case_reserve": ("Case reserves over open claims", None),
    "mean_paid": ("Payments over closed claims", None),
}
"""Each with its title, and its format unless it is money."""


@dataclass(frozen=True)
class Shown:
    """One segment's triangle as it goes on a sheet."""

    segment: str
    days: Sequence[tuple[date, date]]
    rows: Sequence[Floats]
    """Each origin's values up to its latest. NaN is unknown."""


@dataclass(frozen=True)
class Layout:
    """Periods `width` times as long as the run's, counted back from the valuation date."""

    calendar: Calendar
    width: int

    @classmethod
    def fitting(cls, calendar: Calendar, first_origins: pl.Series) -> Self:
        """The finest that keeps within the limits, or else the coarsest."""
        for width in _WIDTHS[calendar.grain]:
            sizes = cls(calendar, width).ages(first_origins) + 1
            if sizes.max() <= MOST_PERIODS and (sizes * (sizes + 1) // 2).sum() <= MOST_CELLS:
                break
        return cls(calendar, width)

    @property
    def period(self) -> str:
        grain = "half-year" if self.calendar.grain is Grain.HALF else str(self.calendar.grain)
        return grain if self.width == 1 else f"{self.width} {grain}s"

    def ages(self, days: pl.Series, later: Ints | int = 0) -> Ints:
        """How many periods before the latest lies each day, moved on by the run's periods."""
        periods = self.calendar.periods_of(days.to_physical().to_numpy()).astype(np.int64)
        return -(periods + later) // self.width

    def origins(self, first: date) -> tuple[Dates, Dates]:
        ends = -self.width * np.arange(self.ages(pl.Series([first]))[0], -1, -1)
        starts = np.maximum(self.calendar.starts(ends - self.width + 1), np.datetime64(first))
        return starts, self.calendar.ends(ends)


@dataclass(frozen=True)
class Block:
    """One segment's square of increments, with NaN where one is unknown."""

    segment: str
    starts: Dates
    ends: Dates
    increments: Floats
    to_date: Floats

    @classmethod
    def of(cls, segment: str, cells: pl.DataFrame, origins: pl.DataFrame, layout: Layout) -> Self:
        first = pl.concat([cells["origin_start"], origins["origin_start"]]).sort()[0]
        starts, ends = layout.origins(first)
        later = (cells["development"] // cells["steps"].fill_null(1)).to_numpy()
        development = layout.ages(cells["origin_start"]) - layout.ages(cells["origin_start"], later)
        if layout.width == 1 and not np.isin(origins["origin_end"].to_numpy(), ends).all():
            # The origins of a ready-made triangle need not be counted back from the valuation date.
            starts, ends = (
                origins[edge].sort().to_numpy() for edge in ("origin_start", "origin_end")
            )
        increments = np.zeros((size := len(starts), size))
        row, at = (
            np.searchsorted(ends, own["origin_start"].to_numpy()) for own in (cells, origins)
        )
        np.add.at(increments, (row, development), cells["value"].to_numpy())
        to_date = np.full(size, 0.0 if origins.height else np.nan)
        np.add.at(to_date, at, origins["to_date"].to_numpy())
        return cls(segment, starts, ends, increments, to_date)

    def cumulative(self) -> Floats:
        """Past an unknown increment, totals are found backwards from the amount to date."""
        forwards = np.cumsum(self.increments, axis=1)
        later = np.cumsum(self.increments[:, :0:-1], axis=1)[:, ::-1]
        backwards = self.to_date[:, None] - np.pad(later, ((0, 0), (0, 1)))
        return np.where(np.isnan(forwards), backwards, forwards)

    def shown(self, square: Floats) -> Shown:
        days = list(zip(self.starts.tolist(), self.ends.tolist(), strict=True))
        # Amounts have six decimals. What lies beyond is the rounding of their sums.
        rows = [row[: len(square) - at] for at, row in enumerate(np.round(square, 6) + 0.0)]
        return Shown(self.segment, days, rows)


def write_triangles(
    sheets: Sheets, triangles: pl.DataFrame, reserves: pl.DataFrame, calendar: Calendar
) -> Iterator[tuple[str, int, str]]:
    """Two sheets for each measure. Gives each sheet's name, number of origins and title."""
    origins = reserves.unique(["segment", "measure", "origin_start"])
    key = ["measure", "segment"]
    both = pl.concat([rows.select(*key, "origin_start") for rows in (triangles, origins)])
    books = both.group_by(key).min().sort(key, descending=[True, False])
    cells_of, origins_of = (rows.partition_by(key, as_dict=True) for rows in (triangles, origins))
    for (measure,), of_measure in books.group_by("measure", maintain_order=True):
        layout = Layout.fitting(calendar, of_measure["origin_start"])
        if layout.width > 1:
            sheets.notes.append(
                f"The {measure} triangles are too large to show by {calendar.grain}, and are "
                f"summed to periods of {layout.period}. For every cell, export the table "
                "`triangles` to CSV or Parquet."
            )
        blocks = [
            Block.of(
                segment,
                cells_of.get((measure, segment), triangles.clear()),
                origins_of.get((measure, segment), origins.clear()),
                layout,
            )
            for segment in of_measure["segment"]
        ]
        for kind in "cumulative", "incremental":
            title = f"{kind.capitalize()} {measure} triangles, by {layout.period}"
            shown = [
                b.shown(b.cumulative() if kind == "cumulative" else b.increments) for b in blocks
            ]
            pattern = WHOLE if measure == "count" else None
            for page in _pages(shown):
                name = _write_sheet(sheets, f"{measure} {kind}", title, page, pattern)
                yield name, sum(len(own.rows) for own in page), f"{title}."


def write_diagnostics(sheets: Sheets, cells: pl.DataFrame) -> Iterator[tuple[str, int, str]]:
    """A sheet for each ratio that the data gives, with the segments that have it."""
    if cells.height > MOST_CELLS:
        sheets.notes.append(
            "The diagnostic triangles are too large to lay out, and are only listed."
        )
        return
    origins = (
        cells.sort("segment", "origin_start", "development")
        .group_by("segment", "origin_start", "origin_end", "width", maintain_order=True)
        .agg(*_DIAGNOSTICS)
    )
    for column, (title, pattern) in _DIAGNOSTICS.items():
        shown = [
            Shown(
                f"{own['segment'][0]}" + (f" (by {width} periods)" if width > 1 else ""),
                own.select("origin_start", "origin_end").rows(),
                [row.to_numpy() for row in own[column]],
            )
            for own in origins.partition_by("segment")
            for width in own["width"].head(1)
            if own[column].list.drop_nulls().list.len().sum()
        ]
        for page in _pages(shown) if shown else ():
            name = _write_sheet(sheets, column.replace("_", " "), title, page, pattern)
            yield name, sum(len(own.rows) for own in page), f"{title}, as triangles."


def _pages(blocks: Sequence[Shown]) -> Iterator[list[Shown]]:
    page, rows = list[Shown](), _HEADING
    for block in blocks:
        if page and rows + len(block.rows) > MOST_ROWS:
            yield page
            page, rows = [], _HEADING
        page.append(block)
        rows += len(block.rows) + 1
    yield page


def _write_sheet(
    sheets: Sheets, name: str, title: str, blocks: Sequence[Shown], pattern: str | None
) -> str:
    sheet, size = sheets.add(name), max(len(block.rows[0]) for block in blocks)
    values = np.concatenate([row for block in blocks for row in block.rows])
    labels = sheets.fitted(name, pl.DataFrame({"segment": [block.segment for block in blocks]}))
    largest = np.abs(np.nan_to_num(values)).max()
    pattern = pattern or (WHOLE if largest >= 1000 else "#,##0.00")
    front = [min(width_of(labels["segment"]), WIDEST / 2)] * labels.width + [12.0, 12.0]
    _arrange(sheet, front, [max(len(f"{largest:,.0f}") + 2, 6 if pattern == WHOLE else 9)] * size)
    sheet.write_string(0, 0, title, sheets.style(bold=True, font_size=13))
    about = "Across: development periods. Bold: the latest."
    if np.isnan(values).any():
        about += f" {UNKNOWN}: unknown, as between loss runs, or a ratio to zero."
    sheet.write_string(1, 0, about, sheets.style(**NOTE))
    header = [*labels.columns, "origin_start", "origin_end", *range(size)]
    write_row(sheet, _HEADING - 1, header, [sheets.style(**HEADER)] * len(header))
    row, day = _HEADING, sheets.style(num_format=DAY, align="left")
    past, latest = (sheets.style(num_format=pattern, align="right", bold=b) for b in (False, True))
    styles = [*[sheets.text()] * labels.width, day, day]
    for label, block in zip(labels.iter_rows(), blocks, strict=True):
        for days, own in zip(block.days, block.rows, strict=True):
            seen = [UNKNOWN if math.isnan(value) else value for value in own.tolist()]
            looks = [*styles, *[past] * (len(seen) - 1), latest]
            write_row(sheet, row, [*label, *days, *seen], looks)
            row += 1
        row += 1
    return sheet.name


def _arrange(sheet: Any, front: Sequence[float], cells: Sequence[float]) -> None:
    """From the widths of the labels and of the cells. Labels stay in view, and on each page."""
    set_widths(sheet, [*front, *cells])
    sheet.freeze_panes(_HEADING, len(front))
    sheet.repeat_rows(0, _HEADING - 1)
    sheet.repeat_columns(0, len(front) - 1)
    sheet.fit_to_pages(math.ceil((sum(front) + sum(cells)) / PAGE_WIDTH), 0)
