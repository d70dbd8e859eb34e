"""Draft a settings file from one delivery: what it shows, and questions for what it does not."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from pipelines.ingest.parsing.dates import order_of
from pipelines.ingest.parsing.formats import Formats
from pipelines.ingest.parsing.mapping import ColumnMap, Suggestion, suggest
from pipelines.ingest.parsing.unmapped import refuse_unmapped
from pipelines.ingest.sources import find_inputs
from pipelines.ingest.sources.source import Source, Unreadable
from pipelines.ledger.layout import source_column
from pipelines.platform.errors import DataRefused, UsageError
from pipelines.settings import Settings, load_settings
from pipelines.settings.formats import DecimalMark
from pipelines.settings.ingest import Shape

_MOST_SEGMENTS = 20
_COLUMNS_SHOWN = 60
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


@dataclass(frozen=True)
class SettingsDraft:
    text: str
    questions: list[str]


@dataclass
class _Inferred:
    """What the values of a source say about its formats."""

    settings: dict[str, str] = field(default_factory=dict)
    readings: dict[str, str] = field(default_factory=dict)
    questions: list[str] = field(default_factory=list)


def draft_settings(path: str, settings: Settings) -> SettingsDraft:
    """Settings that are given already are kept."""
    inputs = find_inputs([path], settings.ingest)
    if not inputs:
        raise UsageError(f"There is no file to look at in {path}.")
    try:
        source = inputs[0].open()
        shape = _shape_of(source, settings)
        rows, found = source.head().records().rows, _infer(source, shape, settings)
    except Unreadable as error:
        raise DataRefused(f"{inputs[0].name} cannot be read. {error}") from None
    given = settings.model_dump(mode="json", include={"ingest", "columns"}, exclude_none=True)
    used = {name for names in shape.fields.values() for name in names}
    spare = [name for name in source.header if name not in used]
    absent = ", ".join(name for name in shape.layout.schema if name not in shape.fields)
    lines = [
        *_comment(f"Settings for deliveries like {inputs[0].short_name}.", *source.notes),
        *_measures(shape),
        *_segments(spare, rows),
        "\n[columns]",
        *_columns(shape, rows, found.readings, given["columns"]),
        *_questions(shape.questions, "columns"),
        *_comment(*shape.notes, *([f"No column found for: {absent}."] if absent else [])),
        *_comment(f"Other columns: {', '.join(spare[:_COLUMNS_SHOWN]) or 'none'}."),
        "\n[ingest]",
        *_ingest(shape, found, given["ingest"]),
    ]
    return SettingsDraft("\n".join(lines) + "\n", [*shape.questions.values(), *found.questions])


def _shape_of(source: Source, settings: Settings) -> Suggestion:
    """With the questions that only the values raise, which a written shape would silence."""
    shape = suggest(source.header, settings.columns, settings.ingest)
    if not shape.questions:
        try:
            mapped = ColumnMap.of(source, settings.columns, settings.ingest)
            refuse_unmapped(source, mapped, settings.columns, settings.ingest)
        except Unreadable as ambiguity:
            shape.questions["columns"] = str(ambiguity)
    return shape


def _infer(source: Source, shape: Suggestion, settings: Settings) -> _Inferred:
    """Dates and amounts are settled apart, so that a question on one hides none on the other."""
    found = _Inferred()
    for kind in ("date", "number"):
        fields = {n: shape.fields[n] for n in shape.layout.names_of(kind) if n in shape.fields}
        try:
            formats = Formats.settle(source, fields, shape.layout, settings.ingest)
            rows = formats.records(source.head()).rows
            typed = formats.typed(rows.select(map(formats.written, fields)))
            formats.refuse_ambiguous(typed.evidence)
        except Unreadable as question:
            found.questions.append(str(question))
            continue
        found.readings |= formats.record()
        for name in fields:
            unread = typed.written[name].filter(typed.values[name].is_null()).drop_nulls()
            if len(unread) > settings.ingest.max_bad_share * rows.height:
                first = unread.cast(pl.String)[0]
                found.questions.append(f"`{first}` is unreadable. {formats.advice(name)}")
        # A later, smaller delivery may not settle these by itself.
        orders = {order_of(formats.patterns[name]) for name in fields if name in formats.patterns}
        marks = {formats.marks[name] for name in fields if name in formats.marks}
        for key, told in (("date_order", orders), ("decimal_mark", marks)):
            if len(choices := {str(each) for each in told} - {DecimalMark.AUTO}) == 1:
                found.settings[key] = choices.pop()
    return found


def _measures(shape: Suggestion) -> Iterator[str]:
    if shape.shape is Shape.LINE_LIST and not shape.questions:
        yield "\n# It has no amounts to reserve."
        yield 'measures = ["count"]'


def _segments(spare: list[str], rows: pl.DataFrame) -> Iterator[str]:
    values = {name: rows[source_column(name)].drop_nulls().cast(pl.String) for name in spare}
    few = [
        name
        for name, text in values.items()
        if 1 < text.n_unique() <= _MOST_SEGMENTS and text.str.contains(r"\pL").all()
    ]
    if few:
        yield ""
        yield from _comment(f"Columns with few values, to reserve by: {', '.join(few)}.")
        yield f"# segments = {_toml(few[:1])}"


def _columns(
    shape: Suggestion, rows: pl.DataFrame, readings: Mapping[str, str], given: Mapping[str, Any]
) -> Iterator[str]:
    for name, columns in shape.fields.items():
        values = rows[source_column(columns[0])].drop_nulls().cast(pl.String)
        about = f"such as {values[0][:40]}" if len(values) else "empty in the first lines"
        about += f" ({readings[name]})" if name in readings else ""
        value = _toml(columns if len(columns) > 1 else columns[0])
        yield f"{name} = {value}  # {_CONTROL.sub(' ', about)}"
    yield from _pairs({name: value for name, value in given.items() if name not in shape.fields})


def _ingest(shape: Suggestion, found: _Inferred, given: dict[str, Any]) -> Iterator[str]:
    defaults = load_settings(environ={}).ingest.model_dump(mode="json", exclude_none=True)
    chosen = _changes(given, defaults)
    if not shape.questions:
        chosen.setdefault("shape", str(shape.shape))
    yield from _pairs(chosen)
    if inferred := {key: value for key, value in found.settings.items() if key not in chosen}:
        yield "# As this file shows. A smaller delivery might not."
        yield from _pairs(inferred)
    yield from _questions(shape.questions, "ingest")
    for question in found.questions:
        yield from _comment(f"TO SETTLE: {question}")
    if "mode" not in chosen:
        yield "# If each delivery holds the whole book, and replaces the one before:"
        yield '# mode = "snapshot"'


def _changes(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _changes(value, defaults.get(key, {})) if isinstance(value, Mapping) else value
        for key, value in given.items()
        if value != defaults.get(key)
    }


def _questions(questions: Mapping[str, str], table: str) -> Iterator[str]:
    for setting, question in questions.items():
        if setting.startswith(table):
            yield from _comment(f"TO SETTLE: {question}")
            if key := setting.partition(".")[2]:
                yield f'# {key} = "..."'


def _comment(*sentences: str) -> Iterator[str]:
    for sentence in sentences:
        yield from (f"# {line}" for line in textwrap.wrap(_CONTROL.sub(" ", sentence), 98))


def _pairs(table: Mapping[str, Any]) -> Iterator[str]:
    return (f"{key} = {_toml(value)}" for key, value in table.items())


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
