"""The short table with which a run ends."""

import json
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import isclose
from typing import Any

import polars as pl

from flows.terminal import aligned, cell_text
from granular.core.histories import Origin, Part
from granular.valuation.headlines import WHOLE_BOOK, ibnr_note, inflation_note, lead_method
from granular.valuation.warnings import merged_warnings, warning_lines
from pipelines.export.summary_sheet import HEADINGS
from pipelines.platform import storage
from pipelines.platform.errors import GranularError
from pipelines.report import report_location
from pipelines.warehouse.publishing import PublishedRun, Purpose

MOST_ROWS = 15
MOST_WARNINGS = 4

_AMOUNTS = ["to_date", "rbns", "ibnr", "reserve", "unearned", "rmsep", "p05", "p95"]


def summary(run: PublishedRun, outcomes: Mapping[str, float] | None = None) -> str:
    """`outcomes` are the true amounts still to be paid by segment, where the future is known."""
    record = run.table("runs").row(0, named=True)
    everything, sections, settings = run.headlines(), [], json.loads(record["settings"])
    origin = settings.get("origin", Origin.ACCIDENT)
    periods = record["grain"] if origin == Origin.ACCIDENT else f"{origin} {record['grain']}"
    for (measure,), totals in everything.group_by("measure", maintain_order=True):
        title = f"Reserves at {record['as_of']}: {measure}, by {periods}"
        sections.append(f"{title}\n\n{_table(totals, outcomes if measure == 'paid' else None)}")
        lead = totals.filter(method=lead_method(totals)).row(-1, named=True)
        by_part = _by_part(lead, run.table("parts")) if settings.get("parts") else ()
        wide = [cell_text(note)] if (note := ibnr_note(totals, run.table("accounts"))) else []
        sections[-1] = "\n".join([sections[-1], *wide, *_coverage(lead, origin), *by_part])
    seconds = ", ".join(f"{name} {s:.1f}" for name, s in json.loads(record["timings"]).items())
    reused = f" Reused {count:,} result(s)." if (count := record["reused_results"]) else ""
    is_current = record["purpose"] == Purpose.VALUATION and record["known_at"] is None
    which = "" if is_current else f" --run {run.run_id}"
    place = f" --warehouse {shlex.quote(run.warehouse.uri)}"
    flags = which + place
    where = (
        f"Seconds: {seconds}.{reused}\n"
        f"Run {run.run_id} is published in {run.warehouse.uri}\n"
        f"Read it with: granular show reserves{flags}\n{_report(run, flags)}"
    )
    if record["purpose"] == Purpose.DRAFT:
        where += (
            "\nIt is a draft, which never becomes current. To set it against the current run: "
            f"granular compare {run.run_id}{place}"
        )
    warnings = merged_warnings(run.table("diagnostics"), everything)
    return "\n\n".join([*sections, *_listed(warnings), where])


def _report(run: PublishedRun, flags: str) -> str:
    with suppress(GranularError):
        if storage.read_bytes(report_location(run)) is not None:
            return f"The report is {report_location(run)}"
    return f"For a report: granular report --out report.html{flags}"


def _shortened(totals: pl.DataFrame) -> pl.DataFrame:
    """Every method for the whole book, and for the segments as much as fits."""
    is_whole = pl.col("segment").is_null()
    if totals.height <= MOST_ROWS or totals["segment"].n_unique() == 1:
        return totals
    leading = totals.filter(is_whole | (pl.col("method") == lead_method(totals)))
    if leading.height > MOST_ROWS and totals["segment"].has_nulls():
        return totals.filter(is_whole)
    return leading.head(MOST_ROWS)


def _table(everything: pl.DataFrame, outcomes: Mapping[str, float] | None) -> str:
    totals, note = _shortened(everything), ""
    if totals.height < everything.height:
        segments = everything["segment"].drop_nulls().n_unique()
        note = f"\nThe table `reserves` has every method for each of the {segments} segments."
    if totals["reserve"].has_nulls():
        note += "\nnone: the method did not apply to a segment. The table `diagnostics` says why."
    if inflation := inflation_note(everything):
        note += f"\n{inflation}"
    rows, amounts = [], [column for column in _AMOUNTS if column in totals]
    header = [*(HEADINGS[column] for column in ("segment", "method", *amounts)), "By"]
    for row in totals.iter_rows(named=True):
        name, reserve = row["segment"], row["reserve"]
        cells = [WHOLE_BOOK if name is None else cell_text(name), row["method"]]
        cells += ["" if row[column] is None else f"{row[column]:z,.0f}" for column in amounts]
        cells[header.index("Reserve")] = "none" if reserve is None else f"{reserve:z,.0f}"
        cells.append(row["estimator"] or "")
        if outcomes is not None:
            truth = sum(outcomes.values()) if name is None else outcomes.get(name, 0.0)
            error = f"{reserve / truth - 1:+.1%}" if truth and reserve is not None else ""
            cells += [f"{truth:,.0f}", error]
        rows.append(cells)
    header += [] if outcomes is None else ["True outcome", "Error"]
    is_number = [name not in ("Segment", "Method", "By") for name in header]
    return aligned(header, rows, is_number) + note


def _coverage(lead: Mapping[str, Any], origin: str) -> Iterator[str]:
    if origin == Origin.REPORT:
        yield "These reserves cover reported claims only."
    elif origin == Origin.UNDERWRITING:
        yield "These reserves also cover losses that have not yet occurred."
    if (unearned := lead.get("unearned")) is not None and lead["unpaid"] is not None:
        yield f"{_named(lead)}: the claims reserve is {lead['unpaid'] - unearned:z,.0f}."


def _by_part(lead: Mapping[str, Any], parts: pl.DataFrame) -> Iterator[str]:
    """Nothing unless each of its segments has parts."""
    own = parts.filter(measure=lead["measure"], method=lead["method"])
    own = own if lead["segment"] is None else own.filter(segment=lead["segment"])
    sums = {part: float(own.filter(part=part.value)["reserve"].sum()) for part in Part}
    if own.height and isclose(sum(sums.values()), lead["reserve"] or 0, abs_tol=0.01):
        yield f"{_named(lead)}: {', '.join(f'{part} {sums[part]:z,.0f}' for part in Part)}."


def _named(row: Mapping[str, Any]) -> str:
    return f"{row['method']}, {cell_text(row['segment'] or WHOLE_BOOK)}"


def _listed(warnings: pl.DataFrame) -> list[str]:
    if warnings.is_empty():
        return []
    lines = [f"Needs attention ({warnings.height}; `granular show diagnostics` has all):"]
    lines += [cell_text(f"  - {line}") for line in warning_lines(warnings.head(MOST_WARNINGS))]
    return ["\n".join(lines)]
