"""Read what the report shows. Tables that grow with the book are reduced as they are scanned."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import polars as pl

from granular.core.contracts import contract
from granular.valuation.headlines import totals
from granular.valuation.tables import Rows
from pipelines.platform.storage import storage_faults
from pipelines.warehouse.movements import stored_movement
from pipelines.warehouse.publishing import PublishedRun, Purpose, read_runs

BOOK = ["measure", "segment"]
MOST_CELLS_A_SIDE = 60
NOTABLE_CLAIMS = 8

_AS_PUBLISHED = (
    "accounts",
    "bich_percentiles",
    "cashflows",
    "ceded",
    "diagnostics",
    "fitted_curves",
    "gates",
    "net_accounts",
    "net_cashflows",
    "overrides",
    "reserves",
    "residuals",
    "run_off",
    "segments",
    "selection",
    "uncertainty",
)


@dataclass(frozen=True)
class Tables:
    run: PublishedRun
    record: dict[str, Any]
    """The run's row in `runs` or `held_runs`."""
    settings: dict[str, Any]
    frames: dict[str, pl.DataFrame]

    @classmethod
    def of(cls, run: PublishedRun, movement: Rows | None = None) -> Self:
        record = run.table("runs").row(0, named=True)
        settings = json.loads(record["settings"])
        frames = {name: run.table(name) for name in _AS_PUBLISHED}
        frames |= stored_movement(run) if movement is None else movement
        tables = frames["reserves"], frames["uncertainty"], frames["diagnostics"]
        frames["headlines"] = totals(settings["measures"], settings["methods"], *tables)
        frames["backtests"] = _backtests(run, record, settings)
        with storage_faults(run.warehouse.uri):
            frames["claims"] = _notable_claims(_scan(run, "claim_estimates"))
        return cls(run, record, settings, frames)

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.frames[name]

    def of_segment(self, name: str, segment: str) -> pl.DataFrame:
        """For the tables with a row for each cell, which are too large to be read whole."""
        with storage_faults(self.run.warehouse.uri):
            if name not in self._scans:
                self._scans[name] = _scan(self.run, name)
            return self._scans[name].filter(segment=segment).collect()

    @cached_property
    def _scans(self) -> dict[str, pl.LazyFrame]:
        return {}


def coarse_cells(triangles: pl.LazyFrame, reserves: pl.DataFrame) -> pl.DataFrame:
    """Each triangle in Lexis cells of `width` periods, counted back from the valuation date.

    `age` is 0 for the latest origin. A cell is null if any part of it is unknown.
    """
    origins = reserves.select(*BOOK, "origin_start").unique()
    origins = origins.with_columns(
        age=pl.col("origin_start").rank(descending=True).over(BOOK).cast(pl.Int64) - 1,
        width=(pl.len().over(BOOK).cast(pl.Int64) - 1) // MOST_CELLS_A_SIDE + 1,
    )
    age, width, value = pl.col("age"), pl.col("width"), pl.col("value")
    steps = pl.col("steps").fill_null(1)
    development = age // width - (age - pl.col("development") // steps) // width
    return (
        triangles.join(origins.lazy(), [*BOOK, "origin_start"])
        .group_by(*BOOK, "width", age=age // width, development=development)
        .agg(value.sum(), unknown=value.null_count())
        .with_columns(value=pl.when(pl.col("unknown") == 0).then(value))
        .collect(engine="streaming")
    )


def _notable_claims(estimates: pl.LazyFrame) -> pl.DataFrame:
    """Each segment's furthest from their case reserves, or without those its largest."""
    gap = pl.col("reserve") - pl.col("case_reserve").fill_null(0)
    ranked = estimates.with_columns(gap=gap).sort(-pl.col("gap").abs(), "claim_id")
    counted = ranked.with_columns(
        open=pl.len().over("segment"),
        all_reserves=pl.col("reserve").sum().over("segment"),
        all_case_reserves=pl.col("case_reserve").sum().over("segment"),
    )
    return counted.filter(pl.int_range(pl.len()).over("segment") < NOTABLE_CLAIMS).collect()


def _backtests(run: PublishedRun, record: dict[str, Any], settings: dict[str, Any]) -> pl.DataFrame:
    """Of this run, or else of the latest back-test of the same books at the same date."""
    if record["purpose"] != Purpose.BACKTEST:
        tests = read_runs(run.warehouse).filter(
            purpose=Purpose.BACKTEST.value, as_of=record["as_of"]
        )
        for run_id, recorded in tests.reverse().select("run_id", "settings").iter_rows():
            theirs = json.loads(recorded)
            if all(theirs.get(key) == settings.get(key) for key in ("segments", "first_origin")):
                return PublishedRun(run.warehouse, run_id).table("backtests")
    return run.table("backtests")


def _scan(run: PublishedRun, name: str) -> pl.LazyFrame:
    parts = run.warehouse.files(name, run_id=run.run_id)
    return run.warehouse.scan(parts, contract(name).schema.to_frame().drop("run_id").schema)
