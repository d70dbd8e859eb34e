"""How far the reserves moved since the last comparable run."""

import json
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import polars as pl

from granular.settings.model import ValuationSettings
from granular.settings.registry import METHODS
from pipelines.gates.checks import Check, Gate
from pipelines.platform.errors import UsageError
from pipelines.settings import Settings, recorded_settings
from pipelines.settings.operations import Bound
from pipelines.warehouse.publishing import PublishedRun, valuations
from pipelines.warehouse.tables import Warehouse

AUTO_BOUND = 0.5
RECENT = timedelta(days=7)
SMALL_RESERVE = 0.01
"""A reserve counts as at least this share of the amount to date, so that run-off holds nothing."""

_DECIDING = {*ValuationSettings.model_fields, *METHODS, "exposure"}
_DECIDING -= {"as_of", "seed", "replicates", "bich", "accounts", "parts", "reinsurance"}


def bound_of(settings: Settings) -> float | None:
    bound = settings.gates.max_move
    if bound is Bound.AUTO:
        is_past = settings.as_of is not None and settings.as_of < date.today() - RECENT
        return None if is_past else AUTO_BOUND
    return None if bound is Bound.NONE else float(bound)


def last_comparable(
    warehouse: Warehouse, record: Mapping[str, Any], as_of: date, version: int
) -> PublishedRun | None:
    """The latest valuation that has the same settings and no later date or ledger."""
    earlier = valuations(warehouse, version).filter(pl.col("as_of") <= as_of).reverse()
    wanted = _with_defaults(_deciding(record))
    for run_id, settings in earlier.select("run_id", "settings").iter_rows():
        if _with_defaults(_deciding(json.loads(settings))) == wanted:
            return PublishedRun(warehouse, run_id)
    return None


def movement(
    reserves: pl.DataFrame, before: PublishedRun, bound: float | None, by_segment: bool
) -> Iterator[Check]:
    """Segments' moves are added without their signs, so that they cannot cancel."""
    key = ["segment", "measure", "method"]
    sums = {"amount": pl.coalesce("unpaid", "reserve").sum(), "to_date": pl.col("to_date").sum()}
    then, now = (rows.group_by(key).agg(**sums) for rows in (before.table("reserves"), reserves))
    both = then.join(now, key, "full", suffix="_now", coalesce=True).fill_null(0.0)
    both = both.with_columns(
        move=(pl.col("amount_now") - pl.col("amount")).abs(),
        base=pl.max_horizontal(pl.col("amount").abs(), SMALL_RESERVE * pl.col("to_date").abs()),
    )
    for _, rows in both.sort(key).group_by(key if by_segment else key[1:], maintain_order=True):
        if not (base := float(rows["base"].sum())):
            continue
        share, most = float(rows["move"].sum()) / base, rows.top_k(1, by="move").row(0, named=True)
        message = (
            f"Reserves moved by {share:.1%} since run {before.run_id}, most in `{most['segment']}`"
            f": from {most['amount']:z,.0f} to {most['amount_now']:z,.0f}."
        )
        if bound is not None:
            message += f" `gates.max_move` allows {bound:.1%}."
        segment = most["segment"] if by_segment else None
        yield Check(Gate.MOVEMENT, share, bound, message, segment, most["measure"], most["method"])


def _deciding(record: Mapping[str, Any]) -> str:
    return json.dumps({key: record[key] for key in sorted(record.keys() & _DECIDING)})


@lru_cache
def _with_defaults(deciding: str) -> Settings | None:
    """A setting that a later release adds must not make every earlier run look different."""
    try:
        return recorded_settings(json.loads(deciding))
    except UsageError:  # The run used a method that is no longer installed.
        return None
