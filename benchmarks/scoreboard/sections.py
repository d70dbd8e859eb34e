"""What a section of the scoreboard is, and how its tables are printed."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

import polars as pl

Row = dict[str, Any]
Job = partial[list[Row]]


@dataclass(frozen=True)
class Section:
    title: str
    jobs: Callable[[range], list[Job]]
    """For these seeds."""
    report: Callable[[pl.DataFrame], None]
    """Prints the rows of all jobs."""
    draws: int = 1
    """The default number of seeds."""
    is_public: bool = False
    """Whether it needs the public data."""


def stored(store: Path, deadline: float, job: Job) -> pl.DataFrame | None:
    """None if the time is up before the job starts."""
    name = repr((job.func.__module__, job.func.__name__, job.args))
    path = store / f"{sha256(name.encode()).hexdigest()[:16]}.parquet"
    if not path.exists():
        if time.time() > deadline:
            return None
        pl.DataFrame(job(), infer_schema_length=None).write_parquet(path.with_suffix(".part"))
        path.with_suffix(".part").rename(path)
    return pl.read_parquet(path)


def show(title: str, frame: pl.DataFrame) -> None:
    """As Markdown. Floats are shares, and are printed in %."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{100 * value:z.1f}"
        return "–" if value is None else str(value)

    rows = [" | ".join(map(text, row)) for row in (frame.columns, *frame.rows())]
    header, *body = (f"| {row} |" for row in rows)
    print("", title, "", header, "|---" * frame.width + "|", *body, sep="\n")


def plain(number: pl.Expr, decimals: int = 2) -> pl.Expr:
    """A number that `show` must not take for a share."""
    return number.cast(pl.Float64).fill_nan(None).round(decimals).cast(pl.String)


def with_all(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    """The rows once more, as the group `all`."""
    return pl.concat([rows, rows.with_columns(pl.lit("all").alias(column))])
