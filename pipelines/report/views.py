"""One view of a segment, or of the whole book, in all its measures."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from granular.core.arrays import Floats
from granular.valuation.warnings import merged_warnings
from pipelines.report.canvas import Canvas
from pipelines.report.link_ratios import MOST_STEPS, LinkRatios
from pipelines.report.reading import Tables
from pipelines.report.sections import TERMS, MeasureView, Row, Section
from pipelines.report.triangles import MOST_ROWS, Grid, Layout, diagnostic_grids

_IS_BREAK = pl.col("code").str.contains("^break_|^selected_freak_claim$")
_BREAKS = {
    "selected_freak_claim": "A very large claim",
    "break_catastrophe": "A catastrophe",
    "break_migration": "A change of claims system",
    "break_lines": "A change in how payments are recorded",
    "break_counts": "A change in how claims are counted",
    "break_payments": "A change in the flow of payments",
    "break_closings": "A change in how claims are closed",
    "break_reporting": "A change in the speed of reporting",
    "break_settlement": "A change in the speed of settlement",
    "break_case_level": "A change in the level of case reserves",
}
_LEVELS = ("reserve", "p05", "p95", "p995")


@dataclass
class View:
    tables: Tables
    segment: str | None
    sections: list[Section]
    """Paid, incurred and counts, as far as the run has them."""
    triangles: list[Grid] = field(default_factory=list)
    diagnostic_triangles: list[Grid] = field(default_factory=list)
    link_ratios: dict[str, LinkRatios] = field(default_factory=dict)
    """By measure."""
    _stride: int = 1

    @property
    def anchor(self) -> str:
        return self.sections[0].anchor

    @cached_property
    def main(self) -> Section:
        """The measure that the charts and years show."""
        fitted = (section for section in self.sections if section.lead["reserve"] is not None)
        return next(fitted, self.sections[0])

    def rows(self, table: str) -> pl.DataFrame:
        return self.tables[table].filter(pl.col("segment").eq_missing(self.segment))

    def _rows_within(self, table: str) -> pl.DataFrame:
        """For the whole book, those of all its segments."""
        return self.tables[table] if self.segment is None else self.rows(table)

    @cached_property
    def case_reserves(self) -> float | None:
        """Runs from before `accounts` had them show them as the gap between two measures."""
        if self.main.account and self.main.account["case_reserve"] is not None:
            return float(self.main.account["case_reserve"])
        rows = self.rows("headlines").filter(measure="incurred").drop_nulls("unpaid")
        return next(iter(rows["unpaid"] - rows["reserve"]), None)

    def beyond_case(self, reserve: float | None) -> float | None:
        """IBNR in the wide sense."""
        held = self.case_reserves
        return None if reserve is None or held is None else reserve - held

    @property
    def shows_unpaid(self) -> bool:
        """Whether incurred can be set beside paid, with its case reserves added."""
        return self.main.measure == "paid" or self.main.lead["unpaid"] is not None

    @cached_property
    def methods(self) -> list[Row]:
        """A row for each method on each measure of money. Selected has one reserve for both."""
        if not self.shows_unpaid:
            return self.main.methods
        money = [section for section in self.sections if section.measure != "count"]
        rows = [_as_unpaid(row) for section in money for row in section.methods]
        once = [r for r in rows if r["method"] != "selected" or r["measure"] == self.main.measure]
        order = [row["method"] for row in self.main.methods]
        return sorted(once, key=lambda row: order.index(row["method"]))

    @property
    def has_two_measures(self) -> bool:
        """Whether `methods` must say what each is fitted to."""
        return self.shows_unpaid and any(row["measure"] == "incurred" for row in self.methods)

    @cached_property
    def ultimates(self) -> dict[tuple[str, str], dict[date | None, float]]:
        """For `methods`, by the last day of each of the main section's years, and None for all."""
        ends = pl.col("year_end").clip(self.main.years[0]["year_end"])
        sums = self.rows("accounts").group_by("method", "measure", ends).agg(pl.sum("ultimate"))
        found = sums.partition_by("method", "measure", as_dict=True, include_key=False)
        keys = ((row["method"], row["measure"]) for row in self.methods)
        return {key: dict(found[key].iter_rows()) for key in keys if key in found}

    @property
    def counts(self) -> Section | None:
        others = (section for section in self.sections if section is not self.main)
        return next((section for section in others if section.measure == "count"), None)

    @cached_property
    def reinsurance(self) -> dict[str, Row]:
        """Gross, ceded and net, for all years."""
        rows = self.rows("net_accounts").filter(pl.col("year_start").is_null())
        found = {row["view"]: row for row in rows.to_dicts()}
        return {name: found[name] for name in ("gross", "ceded", "net") if found}

    @cached_property
    def treaties(self) -> list[Row]:
        rows = self._rows_within("ceded")
        return (
            rows.group_by("treaty")
            .agg(pl.sum("to_date", "reserve", "ultimate"))
            .sort("treaty")
            .to_dicts()
        )

    @cached_property
    def judgements(self) -> list[Row]:
        return self._rows_within("overrides").filter(measure=self.main.measure).to_dicts()

    @cached_property
    def breaks(self) -> list[Row]:
        rows = self._rows_within("diagnostics").filter(_IS_BREAK)
        rows = rows.sort(pl.col("measure") == "count", maintain_order=True)
        once = rows.filter(pl.col("measure") == pl.col("measure").first().over("segment"))
        once = once.sort("at_stake", descending=True, nulls_last=True, maintain_order=True)
        return [row | {"title": _BREAKS.get(row["code"], "A break")} for row in once.to_dicts()]

    @cached_property
    def warnings(self) -> list[Row]:
        """Without the breaks, which have a place of their own."""
        return merged_warnings(self._findings, self.rows("headlines")).to_dicts()

    @property
    def doubts(self) -> int:
        return len(self.warnings) + sum(row["severity"] != "info" for row in self.breaks)

    @cached_property
    def notes(self) -> list[Row]:
        return self._findings.filter(severity="info").to_dicts()

    @property
    def _findings(self) -> pl.DataFrame:
        return self.rows("diagnostics").drop_nulls(["segment", "measure"]).filter(~_IS_BREAK)

    def draw(self, canvas: Canvas) -> None:
        if self.main.lead["reserve"] is None:
            return
        if self.segment is None:
            self.main.draw(canvas, None)
            return
        cells = self.tables.of_segment("triangles", self.segment)
        self._stride = next(iter(cells["steps"]), None) or 1
        # The table of numbers shows a small triangle whole.
        is_large = self.main.of_lead("reserves").height > MOST_ROWS
        self.main.draw(canvas, cells.filter(measure=self.main.measure) if is_large else None)
        self._lay_out(cells, self.tables.of_segment("diagnostic_triangles", self.segment))

    def add_link_ratios(self, room: int) -> int:
        """Those of each measure for which there is room. Returns how many ratios they are."""
        assert self.segment is not None
        factors = self.tables.of_segment("development_factors", self.segment).sort("development")
        if not 1 < max(factors["development"], default=0) <= MOST_STEPS + 1:
            return 0
        ratios, taken = self.tables.of_segment("link_ratios", self.segment), 0
        for section in self.sections:
            own = ratios.filter(measure=section.measure)
            if 0 < own.height <= room - taken and section.lead["reserve"] is not None:
                steps = factors.filter(measure=section.measure).to_dicts()
                self.link_ratios[section.measure] = LinkRatios(section, own, steps, self._stride)
                taken += own.height
        return taken

    def _lay_out(self, cells: pl.DataFrame, levels: pl.DataFrame) -> None:
        year_end = self.tables.settings.get("year_end", 12)
        squares: dict[str, tuple[Layout, Floats]] = {}
        for section in self.sections:
            if (origins := section.of_lead("reserves")).height:
                layout = Layout.of(origins, year_end)
                own = cells.filter(measure=section.measure)
                squares[section.measure] = layout, layout.cumulative(own, origins)
        if levels.height:
            layout = Layout.of(levels, year_end)
            self.diagnostic_triangles = list(diagnostic_grids(layout, levels))
            # Paid and incurred stand together, whichever of them the run reserves.
            for name in {"paid", "incurred"} - squares.keys():
                if levels[name].count() and self.main.measure != "count":
                    squares[name] = layout, layout.levels(levels, name)
        sizes = {name: np.abs(np.nan_to_num(square)).max() for name, (_, square) in squares.items()}
        money = max(sizes.get("paid", 0), sizes.get("incurred", 0))
        for name in (name for name in TERMS if name in squares):
            layout, square = squares[name]
            largest = sizes[name] if name == "count" else money
            self.triangles.append(layout.amounts(TERMS[name].title, square, largest))


def views_of(tables: Tables, measures: list[MeasureView]) -> list[View]:
    """The whole book, and then the segments in the order of the first measure."""
    sections: dict[str | None, list[Section]] = {}
    for section in (section for measure in measures for section in measure.sections):
        sections.setdefault(section.segment, []).append(section)
    views = [View(tables, segment, own) for segment, own in sections.items()]
    return sorted(views, key=lambda view: view.segment is not None)


def _as_unpaid(row: Row) -> Row:
    """The case reserves are known, so they move a range and leave its width."""
    if row["measure"] == "paid":
        return row
    if row["unpaid"] is None:
        return row | dict.fromkeys([*_LEVELS, "ibnr", "rmsep", "estimator"])
    held = row["unpaid"] - row["reserve"]
    return row | {name: row[name] + held for name in _LEVELS if row[name] is not None}
