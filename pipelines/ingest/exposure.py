"""Read the user's file of exposure or premium.

Faults are kept as rows with a `problem`, so they stop only the methods that need those rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isclose

import polars as pl

from granular.claims.exposure import Exposure
from granular.claims.exposure_table import ExposureProblem, read_exposure_table, row_schema
from pipelines.ingest.parsing.words import any_word
from pipelines.ingest.small_table import SmallTable, has_digit, is_total, unit_of
from pipelines.ingest.sources.source import Unreadable
from pipelines.platform.errors import GranularError, PassingFault
from pipelines.settings import Settings

Columns = dict[str, list[str]]

_says_to_date = any_word(r"ytd|itd|to date|cum|cumul\w*|kumul\w*")
_BASIS = r"((accident|acc|loss|origin|calendar|cal|fiscal|financial|exposure|earned|earning) )?"
_NAMES = {
    "premium": (
        r"premiums?",
        r"(?!.*\bunearned).*\b(earned (\w+ )?prem\w*|prem\w* earned|[gn]?ep)\b.*",
        r"(?!.*\b(written|unearned|ceded|rate|average)\b).*\b(prem(iums?)?|pramien?|primes?|"
        r"primas?|premi[eo]?|beitrage?)\b.*",
    ),
    "exposure": (
        r"exposures?",
        r"(earned )?(exposures?( units| amount)?|(car|vehicle|policy|house) years|payroll)",
    ),
    "loss_ratio": (
        r"loss ratio",
        r"((expected|a priori|prior|initial|plan) )*(loss ratio|i?elr)( %)?",
    ),
    "period_start": (r"period start", r"(period |date )?(start|from|begin)( date)?"),
    "period_end": (r"period end", r"(period |date )?(end|to|until)( date)?"),
    "year": (
        r"year",
        rf"{_BASIS}(year|yr)|[acf]y|(schaden|anfall|geschafts)?jahr|annee|exercice|an+o|jaar",
        rf"{_BASIS}(period|quarter|qtr|month|half( year)?|date)|origin",
    ),
    "segment": (r"segment", r"line( of business)?|lob|class( of business)?|product|portfolio"),
}
"""For each field, its names in plain words. An earlier pattern is preferred."""


def read_exposure(settings: Settings, segment_columns: list[str]) -> Exposure | None:
    if settings.exposure is None:
        return None
    try:
        return _exposure(_table(settings.exposure, settings), settings, segment_columns)
    except (ExposureProblem, Unreadable) as problem:
        row = {"line": 0, "problem": f"{settings.exposure}: {problem}"}
        return Exposure(pl.DataFrame([row], row_schema()))


def _table(location: str, settings: Settings) -> SmallTable:
    try:
        return SmallTable.read(location, settings.ingest)
    except PassingFault:
        raise
    except (OSError, Unreadable, GranularError) as error:
        raise ExposureProblem(f"Cannot read it; check the setting `exposure`. {error}") from None


def _exposure(table: SmallTable, settings: Settings, segments: Sequence[str]) -> Exposure:
    found = _columns(table, settings, segments)
    dating = [found[name] for name in ("year", "period_start", "period_end") if name in found]
    dating += table.period_texts(found["year"])[1] if "year" in found else []
    totals = [
        (line, cells)
        for line, cells in table.rows
        if any(is_total(cell, at in dating) for at, cell in enumerate(cells))
    ]
    body = replace(table, rows=[row for row in table.rows if row not in totals])
    _refuse_running_totals(body, found)
    _refuse_currencies(body, found, segments, settings.ingest.convert_to)
    columns = {name: body.texts(column) for name, column in found.items()}
    columns |= _periods(body, found, settings.year_end) | _numbers(body, found)
    lines = [(line, [c[at] for c in columns.values()]) for at, line in enumerate(body.lines)]
    rows = read_exposure_table(list(columns), lines, segments, settings.year_end).rows
    rows = _with_long_lines(rows, [row[0] for row in body.rows if body.is_too_long(row)])
    wrong = _wrong_totals(replace(table, rows=totals), body, found) if totals else ()
    return Exposure(pl.concat([rows, pl.DataFrame(list(wrong), row_schema())]))


def _columns(table: SmallTable, settings: Settings, segments: Sequence[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for name in segments:
        alias = settings.columns.segment if name == "segment" else None
        own = [at for at in map(table.column_named, (name, alias or name)) if at is not None]
        found |= {name: own[0]} if own else {}
    for name, patterns in _NAMES.items():
        choices = ([c for c in table.columns_like(p) if c not in found.values()] for p in patterns)
        columns = [] if name in found else next(filter(None, choices), [])
        if len(columns) > 1 and (name != "exposure" or "premium" not in found):
            names = " or ".join(f"`{table.header[column]}`" for column in columns)
            raise ExposureProblem(f"Its {name} could be {names}. Remove or rename all but one.")
        found |= {name: columns[0]} if columns else {}
    if len(segments) == 1 and segments[0] not in found and "segment" in found:
        found[segments[0]] = found.pop("segment")
    return found


def _refuse_running_totals(table: SmallTable, found: dict[str, int]) -> None:
    """Periods within a year are added up. A whole year's figure to date is just its figure."""
    column = found.get("premium", found.get("exposure"))
    heading = "" if column is None else table.header[column]
    if "year" not in found or not _says_to_date(heading):
        return
    labels, _ = table.period_texts(found["year"])
    periods = table.whole_periods(labels, "date", 12).values()
    if any((last - first).days < 360 for first, last in periods):
        raise ExposureProblem(f"`{heading}` holds running totals. Give each period's own amount.")


def _refuse_currencies(
    table: SmallTable, found: dict[str, int], segments: Sequence[str], target: str | None
) -> None:
    """Premium is never converted, so each segment must have the currency of its claims."""
    labels = [found[name] for name in segments if name in found]
    for at in table.columns_like("currency|ccy|curr") if "premium" in found else ():
        pairs = {(*(row[c] for c in labels), row[at].upper()) for _, row in table.rows if row[at]}
        named = {pair[-1] for pair in pairs}
        if len(pairs) > len({pair[:-1] for pair in pairs}) or (target and named - {target.upper()}):
            raise ExposureProblem(
                f"Its premium is in {' and '.join(sorted(named))}, and is not converted. Give it "
                f"in {target or 'the currency of the claims'}."
            )


def _periods(table: SmallTable, found: dict[str, int], year_end: int) -> Columns:
    """As ISO dates. What cannot be read stays as it was written, to be named in the problem."""
    edges = [name for name in ("period_start", "period_end") if name in found]
    if len(edges) == 2:
        texts = [table.texts(found[name]) for name in edges]
        known = table.periods([*texts[0], *texts[1]], "date", year_end)
        return {
            name: [str(known[text][at]) if text in known else text for text in texts[at]]
            for at, name in enumerate(edges)
        }
    if (column := found.get("year", found.get(edges[0]) if edges else None)) is None:
        return {}
    labels, _ = table.period_texts(column)
    periods = table.whole_periods(labels, "date", year_end)
    return {"year": labels} | {
        name: [str(periods[text][at]) if text in periods else "" for text in labels]
        for at, name in enumerate(("period_start", "period_end"))
    }


def _numbers(table: SmallTable, found: dict[str, int]) -> Columns:
    columns = {}
    for name in found.keys() & {"premium", "exposure", "loss_ratio"}:
        texts, heading = table.texts(found[name]), table.header[found[name]]
        numbers = table.amounts(texts)
        unit = unit_of(heading, *table.titles) if name == "premium" else 1.0
        if name == "loss_ratio" and "%" in heading and max(numbers.values(), default=0) > 5:
            unit = 0.01
        columns[name] = [
            f"{numbers[text] * (0.01 if text.endswith('%') else unit):.15g}"
            if text in numbers
            else _unread(text)
            for text in texts
        ]
    return columns


def _unread(text: str) -> str:
    """In quotes, so that a number with the other decimal mark is not taken for a plain one."""
    return f'"{text}"' if has_digit(text) else text


def _with_long_lines(rows: pl.DataFrame, lines: Sequence[int]) -> pl.DataFrame:
    """Such a line's cells may have slipped, so its segment counts only if another line names it."""
    is_long, segment = pl.col("line").is_in(lines), pl.col("segment")
    problem = pl.format(
        "Line {} has more values than the header. Remove its thousands separators, or quote them.",
        "line",
    )
    is_placed = ~is_long | segment.is_in(segment.filter(~is_long).implode())
    return rows.with_columns(
        problem=pl.when(is_long).then(problem).otherwise("problem"),
        segment=pl.when(is_placed).then(segment),
    )


def _wrong_totals(
    totals: SmallTable, body: SmallTable, found: dict[str, int]
) -> Iterator[dict[str, object]]:
    """A total may be that of all lines, of those next to it, or of those that share a label."""
    column = found.get("premium", found.get("exposure", 0))
    numbers = body.amounts([*body.texts(column), *totals.texts(column)])
    if any(text not in numbers for text in body.texts(column)):
        return
    marks = [0, *totals.lines, max(body.lines, default=0) + 1]
    for at, (line, cells) in enumerate(totals.rows):
        labels = [
            (c, text) for c, text in enumerate(cells) if c != column and text in body.texts(c)
        ]
        groups = [
            body.rows,
            [row for row in body.rows if marks[at] < row[0] < line],
            [row for row in body.rows if line < row[0] < marks[at + 2]],
            [row for row in body.rows if all(row[1][c] == text for c, text in labels if text)],
        ]
        sums = [sum(numbers[row[1][column]] for row in group) for group in groups]
        stated = numbers.get(cells[column], sums[0])
        if not any(isclose(stated, each, rel_tol=1e-3, abs_tol=1) for each in sums):
            problem = (
                f"The total on line {line} says {stated:,.2f}, which the lines do not add up to. "
                "Mend the lines, or remove the total."
            )
            yield {"line": line, "problem": problem}
