"""The periods in which a run sees its triangles."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from granular.cells.dating import GRAIN_MONTHS, MEASURES, months_of
from granular.core.arrays import Ints
from granular.core.findings import NotApplicable
from granular.core.periods import Calendar, Grain

_GRAINS = {grain.months: grain for grain in Grain if grain.months}


def day_numbers(days: pl.Series) -> Ints:
    return days.to_physical().to_numpy()


@dataclass(frozen=True)
class Layout:
    """One for all segments, so that their origins can be added up."""

    origins: Calendar
    evaluations: Calendar
    """Its period 0 ends on the valuation date."""
    lag: int = 0
    """The evaluations that pass before an origin's first: 1 where ages run 15, 27, 39."""

    @classmethod
    def of(cls, cells: pl.DataFrame, as_of: date, grain: Grain) -> Layout:
        """As fine as both the cells and `grain` allow."""
        cells = cells.filter(pl.any_horizontal(pl.col(MEASURES).is_not_null()))
        _refuse_other_day(cells["evaluation_date"], as_of)
        cells = cells.filter(pl.col("evaluation_date") <= as_of)
        own = cells.select((months_of("origin_end") - months_of("origin_start")).max()).item() + 1
        spacing = max(_spacing(part, own) for part in cells.partition_by("segment"))
        length = max(own, spacing, grain.months)
        ends = Calendar(_GRAINS[own], cells["origin_end"][0])
        # Origins are joined counting back from the valuation date, as claims are.
        anchor = ends.end(ends.period_of(as_of))
        layout = cls(
            Calendar(_GRAINS[length], anchor),
            Calendar(_GRAINS[spacing if length == own else length], as_of),
        )
        first, last = (layout.origin_of(cells[edge]) for edge in ("origin_start", "origin_end"))
        if (first != last).any():
            raise NotApplicable(
                f"The triangles' origins do not all fit into the same periods of a "
                f"{layout.origins.grain}. Reserve those with other years in another warehouse."
            )
        ages = layout.evaluations.periods_of(day_numbers(cells["evaluation_date"]))
        ages = ages - layout.first_period(first)
        return cls(layout.origins, layout.evaluations, int(ages.min()))

    @property
    def step(self) -> int:
        return self.origins.grain.months // self.evaluations.grain.months

    def origin_of(self, days: pl.Series) -> Ints:
        return self.origins.periods_of(day_numbers(days))

    def first_period(self, origins: Ints) -> Ints:
        """Of each origin's development 0."""
        return self.evaluations.periods_of(self.origins.starts(origins).astype(np.int64)) + self.lag


def _refuse_other_day(evaluated: pl.Series, as_of: date) -> None:
    if as_of in evaluated:
        return
    days = evaluated.unique().sort()
    nearest = [*days.filter(days < as_of).tail(1), *days.filter(days > as_of).head(1)]
    raise NotApplicable(
        f"The triangles were not evaluated on {as_of}, so the amounts to date are not known. Value "
        f"them at {' or '.join(map(str, nearest)) or 'a day for which they have values'}. If their "
        "ages were misread, set `triangle.development`."
    )


def _spacing(cells: pl.DataFrame, otherwise: int) -> int:
    """The usual number of months between evaluations."""
    gaps = cells.select(months_of("evaluation_date").unique().sort().diff().drop_nulls())
    counts = Counter(gaps.to_series())
    usual = max(counts, key=lambda gap: (counts[gap], gap), default=otherwise)
    return max(months for months in GRAIN_MONTHS if usual % months == 0)
