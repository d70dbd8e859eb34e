"""The short table with which a run ends."""

import json
import shlex
from collections.abc import Mapping
from typing import Any

import polars as pl

from flows.terminal import aligned, cell_text
from granular.headlines import SEVERAL_CURRENCIES
from pipelines.publishing import PublishedRun

WHOLE_BOOK = "whole book"
MOST_SEGMENTS = 12
MOST_WARNINGS = 6

_HEADER = [
    "Segment",
    "Method",
    "To date",
    "RBNS",
    "IBNR",
    "Reserve",
    "Root MSEP",
    "5%",
    "95%",
    "By",
]
_AMOUNTS = ["to_date", "rbns", "ibnr", "reserve", "rmsep", "p05", "p95"]


def summary(run: PublishedRun, outcomes: Mapping[str, float] | None = None) -> str:
    """`outcomes` are the true amounts still to be paid by segment, where the future is known."""
    record = run.table("runs").row(0, named=True)
    reserves, uncertainty = run.table("reserves"), run.table("uncertainty")
    settings = json.loads(record["settings"])
    diagnostics = run.table("diagnostics")
    mixes_money = SEVERAL_CURRENCIES in diagnostics["code"]
    sections = []
    for measure in settings["measures"]:
        of_measure = pl.col("measure") == measure
        totals = _totals(reserves.filter(of_measure), uncertainty.filter(of_measure), settings)
        if mixes_money and measure != "count":
            totals = totals.drop_nulls("segment")
        title = f"Reserves at {record['as_of']}: {measure}, by {record['grain']}"
        sections.append(f"{title}\n\n{_table(totals, outcomes if measure == 'paid' else None)}")
    seconds = ", ".join(f"{name} {s:.1f}" for name, s in json.loads(record["timings"]).items())
    which = "" if record["purpose"] == "valuation" else f" --run {run.run_id}"
    where = (
        f"Seconds: {seconds}.\n"
        f"Run {run.run_id} is published in {run.warehouse.uri}\n"
        f"Read it with: granular show reserves{which} --warehouse {shlex.quote(run.warehouse.uri)}"
    )
    return "\n\n".join([*sections, *_warnings(diagnostics), where])


def _totals(
    reserves: pl.DataFrame, uncertainty: pl.DataFrame, settings: Mapping[str, Any]
) -> pl.DataFrame:
    """A row for each segment and method. A total with a segment missing is left empty."""
    sums = [pl.when(pl.col(c).null_count() == 0).then(pl.col(c).sum()) for c in _AMOUNTS[:4]]
    methods = pl.DataFrame({"method": settings["methods"]})
    grid = reserves.select("segment").unique().join(methods, how="cross")
    totals = grid.join(reserves.group_by("segment", "method").agg(sums), grid.columns, "left")
    if reserves["segment"].n_unique() > 1:
        totals = pl.concat([totals, totals.group_by("method").agg(sums)], how="diagonal")
    ranges = (
        uncertainty.filter(pl.col("origin_start").is_null())
        .sort(pl.col("estimator") != "bich", "estimator")
        .unique(["segment", "method"], keep="first")
        .select("segment", "method", "estimator", *_AMOUNTS[4:])
    )
    return totals.join(ranges, ["segment", "method"], "left", nulls_equal=True).sort(
        "segment", pl.col("method").cast(pl.Enum(settings["methods"])), nulls_last=True
    )


def _table(totals: pl.DataFrame, outcomes: Mapping[str, float] | None) -> str:
    segments = totals["segment"].drop_nulls().n_unique()
    note = ""
    if segments > MOST_SEGMENTS and totals["segment"].has_nulls():
        totals = totals.filter(pl.col("segment").is_null())
        note = f"\nThe table `reserves` has each of the {segments} segments."
    if totals["reserve"].has_nulls():
        note += "\nnone: the method did not apply to a segment. The table `diagnostics` says why."
    rows = []
    for row in totals.iter_rows(named=True):
        name, reserve = row["segment"], row["reserve"]
        cells = [WHOLE_BOOK if name is None else cell_text(name), row["method"]]
        cells += ["" if row[column] is None else f"{row[column]:z,.0f}" for column in _AMOUNTS]
        cells[_HEADER.index("Reserve")] = "none" if reserve is None else f"{reserve:z,.0f}"
        cells.append(row["estimator"] or "")
        if outcomes is not None:
            truth = sum(outcomes.values()) if name is None else outcomes.get(name, 0.0)
            error = f"{reserve / truth - 1:+.1%}" if truth and reserve is not None else ""
            cells += [f"{truth:,.0f}", error]
        rows.append(cells)
    header = _HEADER if outcomes is None else [*_HEADER, "True outcome", "Error"]
    return (
        aligned(header, rows, [name not in ("Segment", "Method", "By") for name in header]) + note
    )


def _warnings(diagnostics: pl.DataFrame) -> list[str]:
    serious = diagnostics.filter(pl.col("severity") != "info").sort(
        "severity", ~pl.col("code").str.ends_with("not_applicable"), maintain_order=True
    )
    if serious.is_empty():
        return []
    lines = [f"Needs attention ({serious.height}; `granular show diagnostics` has all):"]
    for row in (
        serious.unique("code", maintain_order=True).head(MOST_WARNINGS).iter_rows(named=True)
    ):
        where = ", ".join(filter(None, [row["segment"], row["method"]]))
        lines.append(cell_text(f"  - {where + ': ' if where else ''}{row['message']}"))
    return ["\n".join(lines)]
