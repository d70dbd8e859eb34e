"""The triangle that users hold."""

from collections.abc import Sequence
from datetime import date
from typing import Any, Self

import numpy as np
import polars as pl

from granular.api import aggregates
from granular.api.claims import segments_of
from granular.api.display import html_table
from granular.api.frames import ColumnNames, Frame, as_polars
from granular.claims.parts import whole_parts
from granular.claims.segments import POOLED
from granular.core import triangle as core
from granular.core.histories import Measure, Part
from granular.core.memory import LISTING, require_room_for
from granular.core.periods import Grain
from granular.settings.checking import checked
from granular.settings.model import ValuationSettings
from granular.valuation.tables import cell_rows

MOST_SHOWN = 40


class Triangle:
    """Amounts or counts by origin and development. Make one with a `from_` method."""

    def __init__(self, cells: core.Triangle) -> None:
        self._cells = cells

    @classmethod
    def from_lines(
        cls,
        lines: Frame,
        *,
        as_of: date | str | None = None,
        grain: str = "quarter",
        development_grain: str | None = None,
        measure: str = "paid",
        year_end: int = 12,
        columns: ColumnNames | None = None,
        origin: str = "accident",
        underwriting_column: str | Sequence[str] = "underwriting_date",
        part: str | None = None,
    ) -> Self:
        """All the lines together, in calendar or fiscal periods, as `granular triangle` prints."""
        table = {"as_of": as_of, "grain": grain, "year_end": year_end, "parts": part is not None}
        dating = {"origin": origin, "underwriting_column": underwriting_column}
        given = checked(ValuationSettings, {**table, **dating})
        claims = segments_of(as_polars(lines), columns, [], given)[0].histories[POOLED]
        if part is not None:
            claims = whole_parts(claims, Measure(measure))[Part(part)]
        finer = Grain(development_grain or grain)
        require_room_for(claims, given.grain, finer)
        return cls(core.fiscal_triangle(claims, Measure(measure), given.grain, finer, year_end))

    @classmethod
    def from_rows(
        cls,
        rows: Sequence[Sequence[float]],
        *,
        cumulative: bool,
        as_of: date | str,
        grain: str = "year",
    ) -> Self:
        """A square triangle, oldest origin first, whose latest diagonal ends on `as_of`.

        Rows may be ragged, or padded with NaN or zeros after the diagonal. Before it, a cumulative
        value that is not known is NaN.
        """
        given = checked(ValuationSettings, {"as_of": as_of, "grain": grain})
        return cls(aggregates.from_rows(rows, cumulative, given.grain, given.as_of or date.max))

    @classmethod
    def from_frame(
        cls,
        frame: Frame,
        *,
        cumulative: bool,
        origin: str = "origin_start",
        development: str = "development",
        value: str = "value",
        grain: str = "year",
        development_grain: str | None = None,
    ) -> Self:
        """A frame with a row for each cell.

        `origin` holds years, or each origin's first day. `development` holds periods from 0, or the
        year or the day of each valuation. An increment that has no row is zero, and a cumulative
        value that has none is unknown.
        """
        grains = Grain(grain), Grain(development_grain or grain)
        return cls(aggregates.from_frame(frame, (origin, development, value), cumulative, *grains))

    @classmethod
    def from_chainladder(cls, triangle: Any) -> Self:
        """From a chainladder-python triangle with one index and one column."""
        return cls(aggregates.from_chainladder(triangle))

    @property
    def as_of(self) -> date:
        return self._cells.as_of

    def to_frame(self, *, cumulative: bool = False) -> pl.DataFrame:
        """A row for each observed cell. `part` marks those whose period is not over."""
        return cell_rows(self._to_list(), cumulative)

    def to_numpy(self, *, cumulative: bool = False) -> np.ndarray[Any, np.dtype[np.float64]]:
        """By origin and development, with NaN after the diagonal and in unknown cells."""
        cells = self._to_list()
        if cumulative:
            return np.where(cells.known, cells.cumulative(), np.nan)
        return np.where(cells.observed, cells.increments(), np.nan)

    def to_chainladder(self) -> Any:
        """A cumulative chainladder-python triangle. That package must be installed."""
        return aggregates.to_chainladder(self._cells)

    def __repr__(self) -> str:
        return f"{self._caption()}\n{self._wide()}"

    def _repr_html_(self) -> str:
        wide = self._wide()
        return html_table(self._caption(), wide.columns, wide.iter_rows())

    def _to_list(self) -> core.Triangle:
        cells = self._cells
        LISTING.require(cells.origins, cells.developments, cells.calendar.grain)
        return cells

    def _caption(self) -> str:
        cells = self._cells
        caption = f"Incremental, at {self.as_of}, development by {cells.calendar.grain}"
        if cells.has_part_diagonal:
            caption += "; the last diagonal is a part period"
        if cells.developments > MOST_SHOWN:
            caption += f"; at most {MOST_SHOWN} of {cells.origins:,} × {cells.developments:,} shown"
        return caption

    def _wide(self) -> pl.DataFrame:
        cells = self._cells
        shown = self.to_numpy()[-MOST_SHOWN:, :MOST_SHOWN]
        starts = cells.origin_days()[0][-MOST_SHOWN:]
        columns = {str(age): column for age, column in enumerate(shown.T)}
        return pl.DataFrame({"origin_start": starts, **columns}, nan_to_null=True)
