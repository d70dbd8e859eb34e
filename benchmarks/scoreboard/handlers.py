"""The same claims, reserved by different handlers and by none."""

from functools import partial

import polars as pl

from benchmarks.scoreboard.scoring import coverage, mean_errors, per_claim, relative_to, runs, score
from benchmarks.scoreboard.sections import Job, Row, Section, show
from benchmarks.scoreboard_books import HANDLERS, happening_book


def jobs(seeds: range) -> list[Job]:
    return [partial(of_book, kind, seed) for kind in (None, *HANDLERS) for seed in seeds]


def of_book(handlers: str | None, seed: int) -> list[Row]:
    row = score(happening_book("nothing", seed, handlers))
    return [{"handlers": handlers or "none", "seed": seed, **row}]


def report(rows: pl.DataFrame) -> None:
    alone = rows.filter(handlers="none").select("seed", alone="selected")
    means = (
        rows.join(alone, "seed", maintain_order="left")
        .group_by("handlers", maintain_order=True)
        .agg(
            runs(),
            *mean_errors(),
            relative_to("incurred ladder").alias("selected / incurred ladder"),
            relative_to("alone").alias("selected / payments alone"),
            *coverage(),
            per_claim(),
            (pl.col("breaks") != "").mean().alias("break named"),
        )
    )
    show("Mean absolute error, and the 90% range's coverage and median width, in %", means)


SECTION = Section("Simulated claims handlers", jobs, report, draws=12)
