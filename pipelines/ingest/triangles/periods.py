"""Read the origins and the evaluations of a triangle's values."""

import re
from collections.abc import Mapping, Sequence
from datetime import date

import polars as pl

from granular.cells.dating import dated, edges_of
from granular.claims.period_labels import Period
from pipelines.ingest.small_table import SmallTable, has_digit
from pipelines.ingest.sources.source import Unreadable
from pipelines.ingest.triangles.ages import age_in
from pipelines.settings import Settings

_AS_AT = re.compile(
    r"(?i)\b(?:as (?:at|of)|(?:valued|evaluated) (?:at|on)|valuation date)\W+"
    r"(\d{4}-\d\d-\d\d|\d\d?\W\w{1,9}\W\d{4}|[a-z]{3,9} (?:\d\d?, )?\d{4})"
)
_ADVICE = {
    "origin": "an origin like the others. Write origins as 2024 or 2024Q1, or as their first days. "
    "Years such as 2023/24 need `year_end`",
    "when": "an age or an evaluation like the others. Write ages in months or in periods, or give "
    "the days of the evaluations",
}


def with_periods(values: pl.DataFrame, table: SmallTable, settings: Settings) -> pl.DataFrame:
    """From the texts `origin` and `when`. `evaluation_date` is null in padding."""
    origins = table.whole_periods(values["origin"].unique(), "origin", settings.year_end)
    _refuse_unread(values, "origin", origins)
    starts, ends = edges_of(values["origin"], origins)
    values = values.with_columns(
        _evaluations(values, table, settings.year_end), origin_start=starts, origin_end=ends
    )
    return dated(values, (pl.col("field") != "premium") & (pl.col("value") != 0), settings.triangle)


def refuse_other_date(values: pl.DataFrame, titles: Sequence[str], table: SmallTable) -> None:
    """Ages such as 12, 24, 36 can hide fiscal years, or a last diagonal that is a part period."""
    latest = max(values["evaluation_date"].drop_nulls(), default=date.min)
    for found in filter(None, map(_AS_AT.search, titles)):
        try:
            stated = table.periods([found[1]], "date").get(found[1], (latest, latest))[1]
        except Unreadable:
            continue
        if abs((stated - latest).days) > 7:
            raise Unreadable(
                f"Its title says `{found[0]}`, but its ages put the latest values at {latest}. If "
                "its years are fiscal, set `year_end`. Otherwise write the true ages in months, "
                "such as 9, 21, 33, leave out a part diagonal, or mend the title."
            )


def is_transposed(values: pl.DataFrame, table: SmallTable, year_end: int) -> bool:
    """Whether a wide triangle's origins run across, and its ages or evaluations down."""
    pairs = values.filter(pl.col("text").str.contains("[1-9]")).select("origin", "when")
    down, across = (_periods(texts.unique(), table, year_end) for texts in pairs)
    if not down or not across:
        return bool(across)
    both = [(down[o], across[w]) for o, w in pairs.rows() if o in down and w in across]
    has_begun = all(column[0] <= row[1] for row, column in both)
    return has_begun and any(column[1] < row[0] for row, column in both)


def _periods(texts: pl.Series, table: SmallTable, year_end: int) -> dict[str, Period]:
    """Empty for ages."""
    if all(age_in(text) is not None for text in filter(has_digit, texts)):
        return {}
    return table.periods(texts, "date", year_end)


def _evaluations(values: pl.DataFrame, table: SmallTable, year_end: int) -> pl.Series:
    texts = values["when"]
    if periods := _periods(texts.unique(), table, year_end):
        _refuse_unread(values, "when", periods)
        return edges_of(texts, periods)[1].alias("evaluation_date")
    ages = {text: float(age) for text in texts.unique() if (age := age_in(text))}
    _refuse_unread(values, "when", ages)
    return texts.replace_strict(ages, return_dtype=pl.Float64).alias("development")


def _refuse_unread(values: pl.DataFrame, column: str, read: Mapping[str, object]) -> None:
    unread = values.filter(~pl.col(column).is_in(list(read))).sort("line")
    for line, text in unread.select("line", column).head(1).rows():
        raise Unreadable(f"Line {line} has `{text}`, which is not {_ADVICE[column]}.")
