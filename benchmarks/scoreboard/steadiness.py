"""How the ultimate of earlier years moves when a book is valued on 90 successive nights."""

from datetime import timedelta
from functools import partial

import polars as pl

import granular
from benchmarks.scoreboard.scoring import ESTIMATES, ladders, valued
from benchmarks.scoreboard.sections import Job, Row, Section, show
from benchmarks.scoreboard_books import happening_book
from granular.simulation import true_reserves

NIGHTS = 90


def jobs(seeds: range) -> list[Job]:
    return [partial(of_book, handlers, seed) for handlers in (None, "steady") for seed in seeds]


def of_book(handlers: str | None, seed: int) -> list[Row]:
    """Moves are shares of what those years had still to pay on the first night."""
    book = happening_book("nothing", seed, handlers)
    nights = [book.as_of - timedelta(back) for back in reversed(range(NIGHTS))]
    old = book.lines.filter(pl.col("occurrence_date").dt.year() < book.as_of.year)
    size = true_reserves(old, nights[0])["outcome"].item()
    news = set(old.select(pl.col(pl.Date)).unpivot()["value"])
    rows = []
    for night in nights:
        tonight = book._replace(as_of=night)
        both = ladders(tonight)
        runs = (valued(tonight, "selected"), "paid"), (both, "paid"), (both, "incurred")
        labels = {"handlers": handlers or "none", "seed": seed, "is_quiet": night not in news}
        for name, run in zip(ESTIMATES, runs, strict=True):
            if (ultimate := old_ultimate(*run)) is not None:
                rows.append({**labels, "estimate": name, "ultimate": ultimate / size})
    return rows


def old_ultimate(results: granular.Results | None, measure: str) -> float | None:
    """By years of occurrence, since the origins of a fit shift with the valuation date."""
    if results is None:
        return None
    years = results.table("accounts").filter(
        pl.col("year_end").dt.year() < results.as_of.year, measure=measure
    )
    return float(years["ultimate"].sum()) if years.height else None


def report(rows: pl.DataFrame) -> None:
    move = pl.col("move")
    moves = rows.with_columns(
        move=pl.col("ultimate").diff().abs().over("handlers", "seed", "estimate")
    )
    summary = moves.group_by("handlers", "estimate", maintain_order=True).agg(
        move.count().alias("moves"),
        move.median().alias("median"),
        (move**2).mean().sqrt().alias("root mean square"),
        move.max().alias("largest"),
        move.filter("is_quiet").count().alias("nights without news"),
        move.filter("is_quiet").max().alias("largest of those"),
    )
    show("Nightly moves of earlier years' ultimate, in % of their true reserve", summary)


SECTION = Section(f"Steadiness over {NIGHTS} nights", jobs, report)
