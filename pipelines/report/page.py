"""Put the page together."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined

from granular.valuation.warnings import merged_warnings
from pipelines.report import formatting
from pipelines.report.canvas import Canvas
from pipelines.report.quality import LedgerSummary, gate_verdicts
from pipelines.report.reading import BOOK, Tables
from pipelines.report.scales import Scale, steps
from pipelines.report.sections import MeasureView, Section
from pipelines.warehouse.publishing import PublishedRun

MOST_SECTIONS = 160
"""Beyond these a segment has only its row in the overview, which keeps the file small."""
MOST_WITH_CHARTS = 64
LONG_NUMBER = 1e10
LEADING_WARNINGS = 3

_OPERATIONAL = {
    "warehouse",
    "workers",
    "scheduler",
    "serve",
    "ingest",
    "columns",
    "export",
    "upkeep",
}


def page(run: PublishedRun) -> str:
    tables = Tables.of(run)
    # Money leads, wherever counts stand in the settings.
    names = sorted(tables["headlines"]["measure"].unique(maintain_order=True), key="count".__eq__)
    measures = [MeasureView.of(tables, name) for name in names]
    shown = _in_page_order(measures)[:MOST_SECTIONS]
    with Canvas.open() as canvas:
        for section in shown[:MOST_WITH_CHARTS]:
            section.draw(canvas)
    anchors = {section.anchor for section in shown}
    diagnostics = tables["diagnostics"]
    warnings = merged_warnings(diagnostics, tables["headlines"])
    sections = pl.DataFrame(
        [(s.measure, s.segment) for m in measures for s in m.segments], BOOK, orient="row"
    )
    general = diagnostics.join(sections, BOOK, "anti", maintain_order="left")
    template = _environment().get_template("page.html")
    return template.render(
        run=tables.record,
        held=run.held,
        settings=tables.settings,
        listed_settings=list(_flattened(tables.settings)),
        timings=json.loads(tables.record["timings"]),
        measures=measures,
        has_long_numbers=(tables["headlines"]["ultimate"].abs() >= LONG_NUMBER).any(),
        shown=anchors,
        links={(s.measure, s.segment): s.anchor for s in shown},
        warnings=warnings.height,
        leading_warnings=warnings.head(LEADING_WARNINGS).to_dicts(),
        general=[
            *merged_warnings(general, tables["headlines"]).to_dicts(),
            *general.filter(severity="info").to_dicts(),
        ],
        overrides=tables["overrides"].filter(measure=measures[0].name).height,
        earlier=next(tables["movement"].iter_rows(named=True), None),
        gates=gate_verdicts(tables["gates"]),
        data=LedgerSummary.at(run.warehouse, tables.record["ledger_version"]),
    )


def _in_page_order(measures: list[MeasureView]) -> list[Section]:
    """Whole books, and then each measure's segments in turn."""
    wholes = [measure.whole for measure in measures if measure.whole]
    return [*wholes, *(section for measure in measures for section in measure.segments)]


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Those that decide the numbers. A report travels, so it names no warehouse or source."""
    for key, value in settings.items():
        if not prefix and key in _OPERATIONAL:
            continue
        if isinstance(value, Mapping) and not prefix:
            yield from _flattened(value, f"{key}.")
        else:
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            yield f"{prefix}{key}", text


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("pipelines.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = ("amount", "day", "estimator", "method", "sentence", "share", "typed")
    environment.filters |= {name: getattr(formatting, name) for name in filters}
    environment.globals |= {"Scale": Scale, "steps": steps}
    return environment
