"""Small segments in one run of many, which does not back-test them, and in two runs of fewer."""

from functools import partial

import polars as pl

from benchmarks.scoreboard.scoring import coverage, valued
from benchmarks.scoreboard.sections import Job, Row, Section, show, with_all
from benchmarks.scoreboard_books import HAPPENINGS, PLAIN, Known, known, rival, simulated
from granular.claims.claim_keys import claim_keys
from granular.selected.prepared_book import MANY_SEGMENTS
from granular.simulation import Handlers, eventful_book, realistic_book, true_reserves

FAMILIES = ("our simulator", "other generators", "happenings")
CLAIMS, REPLICATES = 300, 100
"""Of a segment, unless the book has too few."""
SEGMENTS = MANY_SEGMENTS + 10


def jobs(seeds: range) -> list[Job]:
    return [partial(of_book, family, seed) for seed in seeds for family in FAMILIES]


def drawn(family: str, seed: int) -> Known:
    if family == "happenings":
        happenings = [*HAPPENINGS.values()][seed % len(HAPPENINGS)]
        book = realistic_book([PLAIN], claims=CLAIMS * SEGMENTS)
        return known(eventful_book(book, happenings, Handlers() if seed % 2 else None), seed)
    case = (simulated if family == "our simulator" else rival)(seed)
    return Known(case.lines, case.book.triangle.as_of, case.outcome)


def of_book(family: str, seed: int) -> list[Row]:
    book = drawn(family, seed)
    parts = max(book.lines["claim_id"].n_unique() // CLAIMS, SEGMENTS)
    lines = book.lines.with_columns(part=claim_keys(book.lines["claim_id"]) % parts)
    part = pl.col("part")
    lines = lines.filter(part < SEGMENTS).with_columns(segment=part.cast(pl.String))
    outcomes, rows = true_reserves(lines, book.as_of).select("segment", "outcome"), []
    for tests, runs in (
        ("without", [lines]),
        ("with", [lines.filter(part % 2 == n) for n in (0, 1)]),
    ):
        results = [valued(book._replace(lines=own), "selected", REPLICATES) for own in runs]
        found = pl.concat(own.to_frame() for own in results).join(outcomes, "segment")
        outcome, miss = pl.col("outcome"), pl.col("reserve") - pl.col("outcome")
        rows += found.select(
            family=pl.lit(family),
            back_tests=pl.lit(tests),
            segments=pl.len(),
            by_segment=miss.abs().sum() / outcome.sum(),
            in_total=miss.sum().abs() / outcome.sum(),
            holds=outcome.is_between("p05", "p95").fill_null(False).mean(),
            width=(pl.col("p95") - pl.col("p05")).sum() / outcome.sum(),
        ).to_dicts()
    return rows


def report(rows: pl.DataFrame) -> None:
    groups = with_all(rows, "family").group_by("family", "back_tests", maintain_order=True)
    errors = pl.col("by_segment", "in_total").mean()
    show("Mean absolute error in %", groups.agg(pl.sum("segments"), errors, *coverage()))


SECTION = Section("Many small segments", jobs, report, draws=8)
