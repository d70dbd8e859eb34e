"""A book whose share of serious injuries rises: one segment with the attribute, or two without."""

from functools import partial
from typing import Any

import polars as pl

from benchmarks.scoreboard.scoring import mean_errors, per_claim, runs, score, share
from benchmarks.scoreboard.sections import Job, Row, Section, show
from benchmarks.scoreboard_books import attribute_book

SETTINGS: dict[str, dict[str, Any]] = {
    "one segment": {},
    "attribute noise": {"attributes": ["noise"]},
    "attribute injury": {"attributes": ["injury"]},
    "both attributes": {"attributes": ["injury", "noise"]},
    "segments by injury": {"segments": ["injury"]},
}


def jobs(seeds: range) -> list[Job]:
    return [partial(of_book, handlers, seed) for handlers in (None, "steady") for seed in seeds]


def of_book(handlers: str | None, seed: int) -> list[Row]:
    book = attribute_book(seed, handlers)
    labels = {"handlers": handlers or "none", "seed": seed}
    return [{**labels, "settings": name, **score(book, 0, **SETTINGS[name])} for name in SETTINGS]


def report(rows: pl.DataFrame) -> None:
    own = share("selected")
    rows = rows.with_columns(moved=own - own.first().over("handlers", "seed"))
    means = rows.group_by("handlers", "settings", maintain_order=True).agg(
        runs(),
        *mean_errors(),
        own.mean().alias("bias of selected"),
        pl.col("moved").abs().mean().alias("distance from one segment"),
        per_claim(),
    )
    show("Mean absolute error in %", means)


SECTION = Section("Attributes of claims", jobs, report, draws=8)
