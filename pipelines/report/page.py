"""Put the page together."""

import hashlib
import json
from base64 import b64encode
from collections.abc import Iterator, Mapping
from functools import partial
from importlib.resources import files
from typing import Any

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from granular.valuation.headlines import mixes_money
from granular.valuation.tables import Rows
from granular.valuation.warnings import merged_warnings
from pipelines.report import formatting, movement, wording
from pipelines.report.canvas import Canvas
from pipelines.report.link_ratios import exclusions
from pipelines.report.quality import LedgerSummary, gate_verdicts
from pipelines.report.reading import BOOK, Tables
from pipelines.report.scales import Scale, steps
from pipelines.report.sections import TERMS, MeasureView
from pipelines.report.standing import Standing
from pipelines.report.views import View, views_of
from pipelines.warehouse.publishing import PublishedRun

MOST_SECTIONS = 160
"""Beyond these a segment has only its row in the overview, which keeps the file small."""
MOST_WITH_CHARTS = 64
MOST_WITH_RESIDUALS = 12
MOST_RATIOS = 30_000
LONG_NUMBER = 1e10
LEADING_WARNINGS = 3

_OPERATIONAL = {
    "warehouse",
    "workers",
    "scheduler",
    "reuse",
    "serve",
    "ingest",
    "columns",
    "export",
    "upkeep",
}


def page(run: PublishedRun, moves: Rows | None = None) -> str:
    tables = Tables.of(run, moves)
    record, settings, diagnostics = tables.record, tables.settings, tables["diagnostics"]
    # Paid leads, wherever it stands in the settings.
    names = [name for name in TERMS if name in tables["headlines"]["measure"]]
    measures = [MeasureView.of(tables, name) for name in names]
    views = views_of(tables, measures)
    shown = views[:MOST_SECTIONS]
    with Canvas.open() as canvas:
        for view in shown[:MOST_WITH_CHARTS]:
            view.draw(canvas)
        for view in shown[:MOST_WITH_RESIDUALS]:
            for section in view.sections:
                section.draw_residuals(canvas)
    _add_link_ratios(shown[:MOST_WITH_CHARTS])
    warnings = merged_warnings(diagnostics, tables["headlines"])
    general = diagnostics.join(tables["headlines"], BOOK, "anti", maintain_order="left")
    data = LedgerSummary.at(run.warehouse, record["ledger_version"])
    currencies = tables["segments"].filter(name="currency").drop_nulls("value")
    return (
        _environment()
        .get_template("page.html")
        .render(
            run=record,
            held=run.held,
            standing=Standing.of(run, record["as_of"], measures[0].name, measures[0].method),
            settings=settings,
            listed_settings=list(_flattened(settings)),
            timings=json.loads(record["timings"]),
            currency=data.currency(settings.get("ingest", {}).get("currency")),
            currencies=dict(currencies.select("segment", "value").iter_rows()),
            mixes_money=mixes_money(diagnostics),
            discount=wording.discount_rates(settings.get("accounts", {}).get("discount", 0)),
            measures=measures,
            views={view.segment: view for view in views},
            shown={view.segment: view for view in shown},
            has_long_numbers=(tables["headlines"]["ultimate"].abs() >= LONG_NUMBER).any(),
            plain=partial(wording.plain, names={view.segment for view in views if view.segment}),
            warnings=warnings.height,
            leading_warnings=warnings.head(LEADING_WARNINGS).to_dicts(),
            general=[
                *merged_warnings(general, tables["headlines"]).to_dicts(),
                *general.filter(severity="info").to_dicts(),
            ],
            judgements=tables["overrides"]
            .filter(pl.col("status").ne_missing("lapsed"), measure=measures[0].name)
            .height,
            earlier=next(tables["movement"].iter_rows(named=True), None),
            gates=gate_verdicts(tables["gates"]),
            data=data,
            script=_script(),
            exclusions=json.dumps(exclusions(settings)),
        )
    )


def _add_link_ratios(views: list[View]) -> None:
    """For the largest segments, as far as the file has room."""
    room = MOST_RATIOS
    for view in views:
        if view.triangles:
            room -= view.add_link_ratios(room)


def _script() -> dict[str, str]:
    """With the digest by which the page allows this script, and no other."""
    text = (files("pipelines.report") / "templates/link_ratios.js").read_text("utf-8")
    digest = b64encode(hashlib.sha256(text.encode()).digest()).decode()
    return {"text": Markup(text), "digest": digest}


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
    filters = ("amount", "day", "estimator", "method", "sentence", "share", "span", "typed", "year")
    environment.filters |= {name: getattr(formatting, name) for name in filters}
    environment.filters |= {"counted": wording.counted, "rate": wording.rate}
    environment.globals |= {"Scale": Scale, "steps": steps, "movement": movement}
    return environment
