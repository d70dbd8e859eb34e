"""The table `triangles` laid out as triangles: origins down, development across."""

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
            for page in _pages(blocks):
                squares = [b.cumulative() if kind == "cumulative" else b.increments for b in page]
                name = _write_sheet(sheets, f"{measure} {kind}", title, page, squares)
                yield name, sum(map(len, squares)), f"{title}."


def _pages(blocks: Sequence[Block]) -> Iterator[list[Block]]:
    page, rows = list[Block](), _HEADING
    for block in blocks:
        if page and rows + len(block.starts) > MOST_ROWS:
            yield page
            page, rows = [], _HEADING
        page.append(block)
        rows += len(block.starts) + 1
    yield page


def _write_sheet(
    sheets: Sheets, name: str, title: str, blocks: Sequence[Block], squares: Sequence[Floats]
) -> str:
    sheet, size = sheets.add(name), max(map(len, squares))
    labels = sheets.fitted(name, pl.DataFrame({"segment": [block.segment for block in blocks]}))
    largest = max(np.abs(np.nan_to_num(square)).max() for square in squares)
    pattern = WHOLE if largest >= 1000 or name.startswith("count") else "#,##0.00"
    front = [min(width_of(labels["segment"]), WIDEST / 2)] * labels.width + [12.0, 12.0]
    _arrange(sheet, front, [max(len(f"{largest:,.0f}") + 2, 6 if pattern == WHOLE else 9)] * size)
    sheet.write_string(0, 0, title, sheets.style(bold=True, font_size=13))
    about = "Across: development periods. Bold: the latest."
    if any(np.isnan(square).any() for square in squares):
        about += f" {UNKNOWN}: unknown, as between loss runs."
    sheet.write_string(1, 0, about, sheets.style(**NOTE))
    header = [*labels.columns, "origin_start", "origin_end", *range(size)]
    write_row(sheet, _HEADING - 1, header, [sheets.style(**HEADER)] * len(header))
    row, day = _HEADING, sheets.style(num_format=DAY, align="left")
    past, latest = (sheets.style(num_format=pattern, align="right", bold=b) for b in (False, True))
    styles = [*[sheets.text()] * labels.width, day, day]
    for label, block, square in zip(labels.iter_rows(), blocks, squares, strict=True):
        # Amounts have six decimals. What lies beyond is the rounding of their sums.
        for at, values in enumerate(np.round(square, 6) + 0.0):
            seen = [UNKNOWN if math.isnan(v) else v for v in values[: len(square) - at].tolist()]
            cells = [*label, block.starts[at].item(), block.ends[at].item(), *seen]
            write_row(sheet, row + at, cells, [*styles, *[past] * (len(seen) - 1), latest])
        row += len(square) + 1
    return sheet.name


def _arrange(sheet: Any, front: Sequence[float], cells: Sequence[float]) -> None:
    """From the widths of the labels and of the cells. Labels stay in view, and on each page."""
    set_widths(sheet, [*front, *cells])
    sheet.freeze_panes(_HEADING, len(front))
    sheet.repeat_rows(0, _HEADING - 1)
    sheet.repeat_columns(0, len(front) - 1)
    sheet.fit_to_pages(math.ceil((sum(front) + sum(cells)) / PAGE_WIDTH), 0)
