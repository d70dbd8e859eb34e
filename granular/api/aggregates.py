"""Triangles that come ready-made: from rows, from a frame of cells, or from chainladder-python."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from granular.api.frames import Frame, as_polars, column_of, dates_of
from granular.core.arrays import Floats, Ints
from granular.core.memory import LISTING
from granular.core.periods import Calendar, Grain
from granular.core.triangle import Triangle
from granular.valuation.tables import cell_rows

EARLIEST_YEAR = 1900
_THEIR_GRAINS = {"Y": Grain.YEAR, "S": Grain.HALF, "Q": Grain.QUARTER, "M": Grain.MONTH}


def from_rows(
    rows: Sequence[Sequence[float]], cumulative: bool, grain: Grain, as_of: date
) -> Triangle:
    arrays = [np.asarray(row, dtype=np.float64) for row in rows]
    for origin, row in enumerate(arrays):
        if np.nan_to_num(row[len(arrays) - origin :]).any():
            raise ValueError(
                f"Row {origin} goes on past the diagonal of a triangle with {len(arrays)} rows. "
                "Give the oldest origin first, or use `from_frame` for other shapes."
            )
    if not arrays:
        raise ValueError("The triangle has no rows.")
    return Triangle.from_rows([*map(list, arrays)], cumulative=cumulative, grain=grain, as_of=as_of)


def from_frame(
    frame: Frame, names: Sequence[str], cumulative: bool, origin_grain: Grain, grain: Grain
) -> Triangle:
    source = as_polars(frame)
    if "part" in source.columns and source["part"].any():
        raise ValueError("The last diagonal is a part period. Leave its cells out.")
    origins, developments, values = (column_of(source, name) for name in names)
    given = values.cast(pl.Float64).fill_nan(None).is_not_null()
    if not given.any() or not grain.divides(origin_grain):
        raise ValueError("The frame needs values, and origins that hold whole development periods.")
    origins, developments = origins.filter(given), developments.filter(given)
    starts = _days(origins, month=1, day=1)
    calendar = _calendar_from(starts, grain)
    first, step = calendar.periods_of(starts), round(origin_grain.days / grain.days)
    if (first % step).any():
        raise ValueError(
            f"`{origins.name}` does not step by {origin_grain}. Give the right `grain`."
        )
    age = _ages(developments, calendar, first)
    size = int((first + age).max()) + 1
    LISTING.require(rows := (size - 1) // step + 1, size, grain)
    blank = Triangle(np.zeros((rows, size)), calendar, calendar.end(size - 1), step)
    if len(np.unique(first * size + age)) < len(age):
        raise ValueError("A cell has several rows. Pick one segment, or add them up first.")
    cells = np.full(blank.values.shape, np.nan)
    cells[first // step, age] = values.filter(given).cast(pl.Float64).to_numpy()
    if np.isinf(cells).any():
        raise ValueError(f"`{values.name}` has an infinite value.")
    if cumulative:
        return _holding(cells, blank, int(age.max()))
    return Triangle(np.nan_to_num(cells), calendar, blank.as_of, step)


def from_chainladder(theirs: Any) -> Triangle:
    if tuple(theirs.shape[:2]) != (1, 1):
        raise ValueError(
            f"The triangle has {theirs.shape[0]} index row(s) and {theirs.shape[1]} column(s). "
            "Pick one of each, as in `triangle['paid'].sum()`."
        )
    if theirs.is_cumulative is None:
        raise ValueError("The triangle does not say whether it is cumulative. Set `is_cumulative`.")
    by_age = theirs.val_to_dev().set_backend("numpy")
    grains = _THEIR_GRAINS[by_age.origin_grain], _THEIR_GRAINS[by_age.development_grain]
    origins, ages = by_age.shape[2:]
    cells = pl.DataFrame(
        {
            "origin": np.tile(by_age.origin.to_timestamp().to_numpy(), ages),
            "valuation": by_age.valuation.to_numpy(),
            # That package stores a zero as NaN.
            "value": np.nan_to_num(by_age.values[0, 0].T.reshape(origins * ages)),
        }
    )
    seen = cells.filter(pl.col("valuation").dt.date() <= theirs.valuation_date.date())
    return from_frame(seen, seen.columns, theirs.is_cumulative, *grains)


def to_chainladder(triangle: Triangle) -> Any:
    import chainladder

    calendar = triangle.calendar
    if not calendar.grain.months or calendar.start(0).day != 1 or triangle.has_part_diagonal:
        raise ValueError("chainladder-python takes whole periods of whole months only.")
    cells = cell_rows(triangle, cumulative=True)
    periods = calendar.periods_of(cells["origin_start"].to_physical().to_numpy())
    valuation = calendar.ends(periods + cells["development"].to_numpy())
    frame = cells.with_columns(valuation=valuation).select("origin_start", "valuation", "value")
    return chainladder.Triangle(
        frame.to_pandas(), "origin_start", "valuation", "value", cumulative=True, trailing=True
    )


def _days(column: pl.Series, month: int, day: int) -> Ints:
    """Day numbers. A year stands for the given day in it."""
    if column.dtype.is_numeric():
        if not column.is_between(EARLIEST_YEAR, 2200).all():
            raise ValueError(f"`{column.name}` must hold years such as 2024, or dates.")
        column = pl.select(pl.date(pl.lit(column), month, day).alias(column.name)).to_series()
    if (dates := dates_of(column)).has_nulls():
        raise ValueError(f"`{column.name}` is empty in a row that has a value.")
    return dates.to_physical().to_numpy()


def _calendar_from(starts: Ints, grain: Grain) -> Calendar:
    """The calendar in which each of these days begins a period."""
    days = np.unique(starts).astype("datetime64[D]")
    # The anchor must show the day of the month, which a short month may hide.
    for day in days[:12]:
        calendar = Calendar(grain, day.item() - timedelta(days=1))
        calendar = calendar.starting_at(calendar.period_of(days[0].item()))
        if (calendar.starts(calendar.periods_of(days.astype(np.int64))) == days).all():
            return calendar
    raise ValueError(f"The origins do not all begin a {grain}. Give their first days and `grain`.")


def _ages(column: pl.Series, calendar: Calendar, first: Ints) -> Ints:
    if column.dtype.is_numeric() and (column < EARLIEST_YEAR).any():
        if column.has_nulls() or column.min() != 0 or (column % 1 != 0).any():
            raise ValueError(
                f"`{column.name}` must count periods from 0, and starts at {column.min()!s}. "
                "Subtract 1 from ages that count from 1; turn months into periods."
            )
        return column.cast(pl.Int64).to_numpy()
    days = _days(column, month=12, day=31)
    periods = calendar.periods_of(days)
    if (calendar.ends(periods).astype(np.int64) != days).any() or (periods < first).any():
        raise ValueError(
            f"Each of `{column.name}` must end a {calendar.grain}, in its origin or later. A part "
            "period cannot be fitted as a whole one: leave it out, or use a finer development."
        )
    return periods - first


def _holding(cells: Floats, shape: Triangle, oldest: int) -> Triangle:
    """After the oldest age given, nothing moves. Before it, a missing cell is unknown."""
    cells[:, oldest:] = cells[:, [oldest]]
    for origin in np.flatnonzero(np.isnan(cells[np.arange(shape.origins), shape.ages])):
        raise ValueError(
            f"The origin {shape.origin_days()[0][origin]} has no value at development "
            f"{min(shape.ages[origin], oldest)}, its latest. Give 0 if nothing had happened."
        )
    return shape.holding(cells)
