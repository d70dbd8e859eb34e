"""The pipeline's steps in one process."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from granular import appraisal, valuation
from granular.appraisal import Estimate
from granular.book import Book
from granular.choices.checking import checked
from granular.choices.model import Choices
from granular.findings import Finding, NotApplicable
from granular.interface.exposures import exposure_of
from granular.interface.frames import (
    ColumnNames,
    Frame,
    as_polars,
    latest_event,
    payment_lines,
    segment_columns,
)
from granular.interface.results import Results
from granular.interface.triangles import Triangle
from granular.lines import POOLED, adjustment_findings, build_histories
from granular.methods import METHODS
from granular.tables import Rows, finding_rows, merged, triangle_rows
from granular.totals import Subject, WholeBook
from granular.valuation import Fit, Plan

_NOT_FOR_TRIANGLES = ("as_of", "grain", "segments", "first_origin", "columns")


def reserve(
    data: Frame | Triangle,
    *,
    as_of: date | str | None = None,
    grain: str | None = None,
    methods: Sequence[str] | str | None = None,
    columns: ColumnNames | None = None,
    exposure: Frame | Sequence[float] | None = None,
    **settings: Any,
) -> Results:
    """Reserve payment lines, or a triangle. The numbers are those that the pipeline publishes.

    `data` is a Polars, pandas or Arrow frame with a row for each payment. `columns` names those of
    its columns that differ from the contract's, as in `{"amount": "Paid"}`. `exposure` is a frame
    like the pipeline's exposure table, or for a triangle a number for each origin. All other
    keywords are the pipeline's settings, with the same defaults: `replicates=0`,
    `segments=["line"]`, `rdc={"quantiles": 10}`. For a triangle the default method is chain ladder.

    Raises `ValueError` for a bad line or setting, and `NotApplicable` if no method gives a reserve.
    """
    named = {"as_of": as_of, "grain": grain, "methods": methods, "columns": columns}
    settings |= {key: value for key, value in named.items() if value is not None}
    if isinstance(data, Triangle):
        for key in settings.keys() & _NOT_FOR_TRIANGLES:
            raise ValueError(f"`{key}` is for payment lines. A triangle already has its shape.")
        choices = _choices({"methods": ["chain_ladder"]} | settings)
        plan = choices.plan(data.as_of)
        return _valued([_book_of(data, plan, exposure)], plan, choices.findings())
    settings.pop("columns", None)
    choices = _choices(settings)
    source = as_polars(data)
    keys = segment_columns(source, columns, choices.segments)
    lines = payment_lines(source, columns, keys, choices.bich.background_columns)
    table = None if exposure is None else exposure_of(exposure, keys, choices.year_end)
    plan = choices.plan(choices.as_of or latest_event(lines), table)
    segments = build_histories(lines, plan.as_of)
    if not segments.histories:
        raise NotApplicable(f"No claim had been reported by {plan.as_of}. Choose a later `as_of`.")
    books = [
        (Subject(name, measure), valuation.open_book(daily, name, measure, plan))
        for name, daily in segments.histories.items()
        for measure in plan.measures
    ]
    findings = [*choices.findings(), *adjustment_findings(segments.adjusted)]
    return _valued(books, plan, findings + (table.findings(segments.histories) if table else []))


def _choices(settings: dict[str, Any]) -> Choices:
    tables = {name: settings.pop(name) for name in METHODS if name in settings}
    choices = checked(Choices, settings | {"method_tables": tables})
    for name in tables:
        choices.method(name)
    return choices


def _book_of(
    triangle: Triangle, plan: Plan, exposure: Sequence[float] | None
) -> tuple[Subject, Book]:
    cells, volume = triangle._cells, None if exposure is None else np.asarray(exposure, float)
    if volume is not None and not (volume.shape == (cells.origins,) and (volume >= 0).all()):
        raise ValueError(f"`exposure` needs {cells.origins} numbers from 0, one for each origin.")
    if len(plan.measures) > 1:
        raise ValueError("A triangle has one measure.")
    return Subject(POOLED, plan.measures[0]), Book(cells, plan.measures[0], exposure=volume)


def _valued(
    opened: Sequence[tuple[Subject, Book | Finding]], plan: Plan, findings: Sequence[Finding]
) -> Results:
    books = {subject: book for subject, book in opened if isinstance(book, Book)}
    names = {(subject.segment, subject.measure) for subject in books}
    parts = [finding_rows([*findings, *(f for m in plan.methods for f in m.unmatched(names))])]
    parts += [s.label(finding_rows([why])) for s, why in opened if isinstance(why, Finding)]
    whole = WholeBook(plan.accounts)
    for subject, book in books.items():
        peers = [other for s, other in books.items() if s.measure == subject.measure]
        if book.is_thin and len(peers) > 1:
            book = replace(book, peers=appraisal.added_up([*map(appraisal.own_triangles, peers)]))
        whole.origin_starts[subject] = book.origin_days()[0]
        for rows, estimates in _steps(book, plan):
            parts.append(subject.label(rows))
            for estimate in estimates:
                whole.add(subject, estimate)
    tables = merged([*parts, *whole.rows()])
    if "reserves" not in tables:
        reasons = tables["diagnostics"].filter(tables["diagnostics"]["severity"] != "info")
        raise NotApplicable(" ".join(reasons["message"].unique(maintain_order=True).head(4)))
    measures, methods = [m.value for m in plan.measures], [m.name for m in plan.methods]
    return Results(plan.as_of, measures, methods, tables)


def _steps(book: Book, plan: Plan) -> Iterator[tuple[Rows, Sequence[Estimate]]]:
    yield triangle_rows(book) | finding_rows(valuation.book_findings(book)), []
    fits: list[Fit] = []
    for method in plan.methods:
        result = appraisal.appraise(book, method, plan)
        fits.append(result.by_origin)
        yield result.rows, [result.estimate]
    if plan.replicates and book.histories is not None and any(m.is_resampled for m in plan.methods):
        yield _bootstrap(book, fits, plan)


def _bootstrap(book: Book, fits: Sequence[Fit], plan: Plan) -> tuple[Rows, Sequence[Estimate]]:
    from granular.uncertainty.bich.bootstrap import batches

    bootstrap = valuation.prepare_bootstrap(book, fits, plan, book.segment)
    if isinstance(bootstrap, Finding):
        return finding_rows([bootstrap]), []
    replicates = [bootstrap.run(batch) for batch in batches(plan.replicates)]
    result = valuation.summarise_bootstrap(bootstrap, fits, replicates)
    estimates = [Estimate(method, (own,)) for method, own in result.ranges.items()]
    return merged([finding_rows(result.findings), result.details]), estimates
