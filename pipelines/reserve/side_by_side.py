"""Two published runs next to each other. Nothing is valued again."""

import json
from typing import Any

import polars as pl

from pipelines.platform.errors import DataRefused
from pipelines.settings.differences import OF_NUMBERS, differences
from pipelines.warehouse.publishing import PublishedRun, Purpose, read_runs
from pipelines.warehouse.tables import Warehouse

_BOOK = ["measure", "segment", "method"]
_AMOUNTS = ("reserve", "ultimate")


def latest_draft(warehouse: Warehouse) -> PublishedRun:
    drafts = read_runs(warehouse).filter(purpose=Purpose.DRAFT.value)
    if drafts.is_empty():
        raise DataRefused(
            f"{warehouse.uri} has no draft. Make one with `granular reserve --draft`, or name the "
            "runs to compare; `granular show runs` lists them."
        )
    return PublishedRun(warehouse, drafts["run_id"][-1])


def side_by_side(first: PublishedRun, second: PublishedRun, by_origin: bool) -> pl.DataFrame:
    """What a run lacks is null, and so is its change. A null segment is the whole book."""
    key = [*_BOOK, "origin_start", "origin_end"] if by_origin else _BOOK
    one, other = (
        (run.table("reserves") if by_origin else run.headlines()).select(*key, *_AMOUNTS)
        for run in (first, second)
    )
    both = one.join(
        other, key, "full", nulls_equal=True, coalesce=True, maintain_order="left_right"
    )
    columns: dict[str, pl.Expr] = {}
    for name in _AMOUNTS:
        then, now = pl.col(name), pl.col(f"{name}_right")
        columns |= {f"{name}_first": then, f"{name}_second": now, f"{name}_change": now - then}
    # The methods of a segment keep the order of the first run's summary.
    return both.select(*key, **columns).sort(
        pl.col("measure").cast(pl.Enum(both["measure"].unique(maintain_order=True))),
        "segment",
        nulls_last=True,
        maintain_order=True,
    )


def settings_apart(first: PublishedRun, second: PublishedRun) -> dict[str, tuple[Any, Any]]:
    one, other = (json.loads(run.table("runs")["settings"].item()) for run in (first, second))
    return differences(one, other, OF_NUMBERS - {"as_of"})
