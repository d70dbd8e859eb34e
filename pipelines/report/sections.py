"""What the page says about one measure, and about one segment or the whole book in it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import Any, Self

import polars as pl

from granular.core.ranges import PERCENTILES
from granular.valuation.headlines import SELECTED, lead_method, mixes_money, whole_sum
from pipelines.report import charts, formatting, residuals
from pipelines.report.canvas import Canvas
from pipelines.report.reading import Tables, coarse_cells

Row = dict[str, Any]

MOST_YEARS = 12
YEARS_AHEAD = 9
_SUMS_OF_YEARS = (
    *("to_date", "paid", "case_reserve", "wide_ibnr", "reserve", "unpaid", "ultimate"),
    *("discounted", "discounted_unpaid", "premium", "handling_reserve"),
)


@dataclass(frozen=True)
class Terms:
    """A measure's own words."""

    title: str
    reserve: str
    to_date: str
    flows: str


TERMS = {
    "paid": Terms("Paid", "Reserve", "Paid to date", "Cash flows"),
    "incurred": Terms("Incurred", "Further incurred", "Incurred to date", "Changes of incurred"),
    "count": Terms("Claim counts", "Unreported", "Reported", "Future reports"),
}


@dataclass
class Section:
    """One segment in one measure. Without a segment it is the whole book."""

    tables: Tables
    measure: str
    segment: str | None
    anchor: str
    preferred: str
    """The measure's lead method."""
    decimals: int
    figures: list[charts.Chart] = field(default_factory=list)
    residual_figures: list[charts.Chart] = field(default_factory=list)

    @property
    def terms(self) -> Terms:
        return TERMS[self.measure]

    def number(self, value: float | None, sign: str = "") -> str:
        return formatting.amount(value, self.decimals, sign)

    def rows(self, table: str) -> pl.DataFrame:
        own = pl.col("segment").eq_missing(self.segment)
        return self.tables[table].filter(own, measure=self.measure)

    @cached_property
    def methods(self) -> list[Row]:
        return self.rows("headlines").to_dicts()

    @cached_property
    def headline(self) -> Row:
        """The row of the measure's lead method, which may have missed this segment."""
        return next(row for row in self.methods if row["method"] == self.preferred)

    @cached_property
    def lead(self) -> Row:
        """The row of the method that the section's charts show."""
        fitted = (row for row in [self.headline, *self.methods] if row["reserve"] is not None)
        return next(fitted, self.headline)

    def of_lead(self, table: str) -> pl.DataFrame:
        return self.rows(table).filter(method=self.lead["method"])

    def moves(self, table: str) -> pl.DataFrame:
        """The section's rows in a table of movements, by the measure's lead method."""
        moves = self.tables[table].filter(measure=self.measure, method=self.preferred)
        whole = moves.filter(pl.col("segment").is_null())
        # The only segment stands for the whole book, which may have had others before.
        if self.segment is None or (whole.height and self._is_alone):
            return whole
        return moves.filter(segment=self.segment)

    @cached_property
    def _is_alone(self) -> bool:
        return self.tables["headlines"].filter(measure=self.measure)["segment"].n_unique() == 1

    @cached_property
    def movement(self) -> Row | None:
        return next(self.moves("movement").iter_rows(named=True), None)

    @cached_property
    def account(self) -> Row | None:
        total = self.of_lead("accounts").filter(pl.col("year_start").is_null())
        return next(total.iter_rows(named=True), None)

    @cached_property
    def years(self) -> list[Row]:
        """The oldest years of a long book make one row, which has no percentiles."""
        years = self.of_lead("accounts").drop_nulls("year_start")
        if years.height > MOST_YEARS:
            early = years.head(1 - MOST_YEARS).select(
                *map(whole_sum, _SUMS_OF_YEARS), pl.col("year_end").max()
            )
            has_premium = pl.col("premium") > 0
            early = early.with_columns(
                loss_ratio=pl.when(has_premium).then(pl.col("ultimate") / pl.col("premium"))
            )
            years = pl.concat([early, years.tail(MOST_YEARS - 1)], how="diagonal")
        return years.to_dicts()

    @cached_property
    def flows_by_year(self) -> list[Row]:
        """By year after the valuation date, in which a period counts where it ends."""
        flows = self._summed("cashflows", "period_start", "period_end", "amount")
        if (self.measure, self.lead["method"]) == ("paid", SELECTED):
            net = self.tables["net_cashflows"]
            net = net if self.segment is None else net.filter(segment=self.segment)
            flows = pl.concat([flows, net.select("period_end", "net")], how="diagonal")
        start = pl.lit(self.tables.record["as_of"] + timedelta(days=1))
        ends = (start.dt.offset_by(f"{year}y") for year in range(1, YEARS_AHEAD + 1))
        year = 1 + pl.sum_horizontal(pl.col("period_end") >= end for end in ends)
        years = flows.group_by(year=year).agg(
            pl.selectors.float().sum(), pl.col("period_end").max()
        )
        amount = pl.col("amount")
        return (
            years.sort("year")
            .with_columns(later=pl.col("year") > YEARS_AHEAD, share=amount.cum_sum() / amount.sum())
            .to_dicts()
        )

    @cached_property
    def run_off(self) -> list[Row]:
        """The far years of a long run-off make one row, which has only their cost."""
        years = self.of_lead("run_off").drop_nulls("capital")
        if years.height > YEARS_AHEAD + 1:
            later = years.slice(YEARS_AHEAD).select(
                pl.col("opening_reserve").first(), pl.col("cost_of_capital").sum()
            )
            years = pl.concat([years.head(YEARS_AHEAD), later], how="diagonal")
        return years.to_dicts()

    @cached_property
    def backtests(self) -> list[Row]:
        """As `granular backtest` sums them up: ratios have geometric means."""
        ratio = pl.col("cell_ratio")
        scores = self.rows("backtests").group_by("run_id", "method", maintain_order=True)
        means = scores.agg(
            pl.col("cell_error", "total_error").mean(),
            cell_ratio=ratio.log().mean().exp(),
            tests=pl.len(),
        )
        return means.fill_nan(None).sort("cell_error", "method", nulls_last=True).to_dicts()

    @cached_property
    def blend(self) -> list[Row]:
        return self.rows("selection").sort("weight", descending=True).to_dicts()

    @cached_property
    def curve(self) -> pl.DataFrame:
        """One smoothed curve over development: factors, if any method has them."""
        curves = self.rows("fitted_curves").filter(~pl.col("curve").str.contains("origin"))
        curves = curves.sort(pl.col("curve") != "factor", "curve", "method", "period")
        same = pl.col("curve", "method")
        return curves.filter(pl.all_horizontal(same == same.first()))

    def draw(self, canvas: Canvas, cells: pl.DataFrame | None) -> None:
        """`cells` are rows of `triangles`, for a heat map."""
        self.figures.extend(self._charts(canvas, cells, self.tables.record["grain"]))

    def draw_residuals(self, canvas: Canvas) -> None:
        if (rows := self.rows("residuals")).height >= residuals.FEWEST:
            grain = self.tables.record["grain"]
            self.residual_figures = residuals.residual_charts(canvas, rows, grain)

    def _charts(
        self, canvas: Canvas, cells: pl.DataFrame | None, grain: str
    ) -> Iterator[charts.Chart]:
        origins = self._summed("reserves", "origin_start", "origin_end", "rbns", "ibnr", "reserve")
        yield charts.reserve_by_origin(canvas, origins, grain)
        if self.lead["rmsep"]:
            yield charts.distribution(canvas, self._percentiles(), self.lead["reserve"])
        flows = self._summed("cashflows", "period_start", "period_end", "amount")
        if (flows["amount"] != 0).any():
            yield charts.cash_flows(canvas, flows, grain, TERMS[self.measure].flows)
        if cells is not None and cells.height:
            cells = coarse_cells(cells.lazy(), self.of_lead("reserves"))
            starts = [*origins["origin_start"], origins["origin_end"][-1] + timedelta(days=1)]
            yield charts.heat_map(canvas, cells, starts, grain)
        if self.curve.height:
            yield charts.development(canvas, self.curve, grain)
        if misses := self._misses():
            yield charts.backtests(canvas, misses)

    def _misses(self) -> dict[str, pl.DataFrame]:
        """By method, with the lead method first if it was tested."""
        actual = pl.col("actual")
        tests = self.rows("backtests").filter(actual != 0)
        tests = tests.with_columns(miss=(pl.col("predicted") - actual) / actual.abs())
        tests = tests.sort(pl.col("method") != self.lead["method"], "method", "valued_at")
        return {rows["method"][0]: rows for rows in tests.partition_by("method")}

    def _summed(self, table: str, start: str, end: str, *amounts: str) -> pl.DataFrame:
        """The lead method's amounts by period, over all segments for the whole book."""
        rows = self.tables[table].filter(measure=self.measure, method=self.lead["method"])
        if self.segment is not None:
            rows = rows.filter(segment=self.segment)
        return rows.group_by(end).agg(pl.col(start).min(), *map(whole_sum, amounts)).sort(end)

    def _percentiles(self) -> dict[str, dict[float, float]]:
        found = {}
        for row in [self.lead, *self.methods]:
            if row["p05"] is not None:
                points = {chance: row[name] for name, chance in PERCENTILES.items()}
                if row["estimator"] == "bich":
                    more = self.rows("bich_percentiles").filter(method=row["method"])
                    points |= dict(more.select("probability", "outstanding").iter_rows())
                found[row["method"]] = points
        return found


@dataclass(frozen=True)
class MeasureView:
    name: str
    method: str
    segments: list[Section]
    """Largest reserve first, or by name where currencies differ."""
    whole: Section | None
    decimals: int

    @classmethod
    def of(cls, tables: Tables, measure: str) -> Self:
        rows = tables["headlines"].filter(measure=measure)
        method = lead_method(rows)
        leading = rows.filter(method=method).drop_nulls("segment")
        if measure == "count" or not mixes_money(tables["diagnostics"]):
            leading = leading.sort("reserve", descending=True, maintain_order=True)
        is_small = not (rows["ultimate"].abs() >= 1000).any()
        decimals = (1 if measure == "count" else 2) if is_small else 0
        segments = [
            Section(tables, measure, segment, f"{measure}-{number}", method, decimals)
            for number, segment in enumerate(leading["segment"], start=1)
        ]
        whole = Section(tables, measure, None, f"{measure}-book", method, decimals)
        return cls(measure, method, segments, whole if whole.methods else None, decimals)

    @property
    def terms(self) -> Terms:
        return TERMS[self.name]

    @property
    def total(self) -> Section | None:
        """The whole book, which may be the only segment. None over currencies."""
        return self.segments[0] if len(self.segments) == 1 else self.whole

    @property
    def diversification(self) -> list[Row]:
        """At each upper percentile, the margins above the reserve: added up, and for the book."""
        if self.whole is None or (whole := self.whole.headline)["p95"] is None:
            return []
        parts, rows = [section.headline for section in self.segments], []
        for name in ("p75", "p95", "p995"):
            apart = sum(part[name] - part["reserve"] for part in parts)
            together = whole[name] - whole["reserve"]
            rows.append({"level": PERCENTILES[name], "apart": apart, "together": together})
        return rows

    @property
    def sections(self) -> list[Section]:
        return [self.whole, *self.segments] if self.whole else self.segments

    def number(self, value: float | None, sign: str = "") -> str:
        return formatting.amount(value, self.decimals, sign)
