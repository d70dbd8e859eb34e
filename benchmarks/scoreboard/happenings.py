"""Books to which something happened, and ordinary ones in which no break should be found."""

from functools import partial

import polars as pl

from benchmarks.scoreboard.scoring import (
    ESTIMATES,
    LADDERS,
    coverage,
    mean_errors,
    runs,
    score,
    share,
)
from benchmarks.scoreboard.sections import Job, Row, Section, show, with_all
from benchmarks.scoreboard_books import HANDLERS, HAPPENINGS, happening_book, known
from granular.simulation import SEGMENTS, eventful_book, realistic_book

WITH_AND_WITHOUT = (None, "steady")
NAMED = (pl.col("breaks") != "").fill_null(False).mean().alias("break named")
CODES = (
    pl.col("breaks")
    .str.extract_all(r"\w+")
    .explode()
    .drop_nulls()
    .str.strip_prefix("break_")
    .unique()
    .sort()
    .str.join(", ")
)


def jobs(seeds: range) -> list[Job]:
    kinds = [(kind, handlers) for handlers in WITH_AND_WITHOUT for kind in HAPPENINGS]
    return [partial(of_happening, *kind, seed) for kind in kinds for seed in seeds]


def of_happening(kind: str, handlers: str | None, seed: int) -> list[Row]:
    row = score(happening_book(kind, seed, handlers))
    return [{"kind": kind, "handlers": handlers or "none", **row}]


def report(rows: pl.DataFrame) -> None:
    for (handlers,), own in rows.group_by("handlers", maintain_order=True):
        names = ESTIMATES[:2] if handlers == "none" else ESTIMATES
        happened = own.filter(pl.col("kind") != "nothing").with_columns(
            kind=pl.lit("all happenings")
        )
        both = [
            pl.format(
                "{} ({})", _percent(share(name).abs().mean()), _percent(share(name).median())
            ).alias(name)
            for name in names
        ]
        above = share("selected").abs().mean() - pl.min_horizontal(mean_errors(*LADDERS))
        kinds = pl.concat([own, happened]).group_by("kind", maintain_order=True)
        means = kinds.agg(
            runs(), *both, above.alias("above better ladder"), *coverage(), NAMED, CODES
        )
        title = "Without case reserves" if handlers == "none" else "With steady handlers"
        show(f"{title}: mean absolute error (median error), and the 90% range, in %", means)


def _percent(number: pl.Expr) -> pl.Expr:
    return (100 * number).round(1)


def ordinary_jobs(seeds: range) -> list[Job]:
    return [partial(of_ordinary, handlers, seed) for handlers in WITH_AND_WITHOUT for seed in seeds]


def of_ordinary(handlers: str | None, seed: int) -> list[Row]:
    """Seeds take the realistic book's segments in turn, so seasons and large claims are in."""
    model, staff = SEGMENTS[seed % len(SEGMENTS)], HANDLERS[handlers] if handlers else None
    book = known(eventful_book(realistic_book([model], claims=4_000), (), staff), seed)
    return [{"handlers": handlers or "none", "book": model.name, **score(book, 0)}]


def report_ordinary(rows: pl.DataFrame) -> None:
    groups = with_all(rows.sort("book"), "book").group_by("handlers", "book", maintain_order=True)
    means = groups.agg(runs(), *mean_errors(), NAMED, CODES).sort("handlers", maintain_order=True)
    show("Mean absolute error, and runs with a break, in %", means)


SECTION = Section("Happenings", jobs, report, draws=5)
ORDINARY = Section("Breaks on ordinary books", ordinary_jobs, report_ordinary, draws=60)
