"""The movement in detail: actual against expected, by year, by claim, and discounted."""

import polars as pl

from granular.accounts.movement import Step, shown_steps, with_restatement_apart
from granular.valuation.headlines import whole_sum
from pipelines.report.sections import MOST_YEARS, Row, Section

DRIVING_CLAIMS = 8
_STATUSES = {
    "new": "New",
    "closed": "Closed",
    "reopened": "Reopened",
    "still_open": "Open",
    "still_closed": "Closed before",
    "added": "Added by a correction",
    "removed": "Removed by a correction",
}


def experience(section: Section) -> Row:
    """The section's movement, in which what older claims paid is without restatements."""
    return with_restatement_apart(section.moves("movement")).row(0, named=True)


def by_year(section: Section) -> list[Row]:
    """Each year and then all, with its `steps`. The oldest years of a long book make one row."""
    rows = section.moves("movement_by_year").sort("year_start", nulls_last=True)
    if rows.height > MOST_YEARS + 1:
        amounts = rows.select(pl.selectors.float()).columns
        early = rows.head(-MOST_YEARS).select(*map(whole_sum, amounts), pl.col("year_end").max())
        rows = pl.concat([early, rows.tail(MOST_YEARS)], how="diagonal").select(rows.columns)
    return _with_steps(with_restatement_apart(rows.with_columns(measure=pl.lit(section.measure))))


def roll_forward(section: Section) -> list[Row]:
    """The discounted reserve, and the risk adjustment if both runs have one."""
    return _with_steps(section.moves("roll_forward").sort("component"))


def _with_steps(rows: pl.DataFrame) -> list[Row]:
    """A step that any row has, all have."""
    if rows.is_empty():
        return []
    largest = rows.select(pl.selectors.float().abs().max(), pl.col("measure").first())
    every = shown_steps(largest.row(0, named=True))
    found = []
    for row in rows.to_dicts():
        own = {step.name: step for step in shown_steps(row)}
        found.append(row | {"steps": [own.get(s.name, Step(s.name, s.label, 0.0)) for s in every]})
    return found


def driving_claims(section: Section) -> tuple[list[Row], dict[str, float]]:
    """Those whose ultimate changed most, and the change on `other_claims` and on `no_claim`."""
    rows = section.tables["movement_by_claim"]
    rows = rows.filter(measure=section.measure, method=section.preferred)
    rows = rows if section.segment is None else rows.filter(segment=section.segment)
    claims = rows.drop_nulls("claim_id").sort(-pl.col("change").abs(), "claim_id")
    claims = claims.head(DRIVING_CLAIMS).with_columns(pl.col("status").replace(_STATUSES))
    unnamed = float(rows.filter(status="no_claim")["change"].sum())
    others = float(rows["change"].sum()) - float(claims["change"].sum()) - unnamed
    return claims.to_dicts(), {"other_claims": others, "no_claim": unnamed}
