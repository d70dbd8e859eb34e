"""The reserves between which a movement runs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import date

import polars as pl

from granular.core.contracts import contract

BOOK = ["segment", "measure"]
KEY = [*BOOK, "method"]
TABLES = ("reserves", "overrides", "accounts", "cashflows", "cashflows_by_year")
"""What a position is made from."""


@dataclass(frozen=True)
class Position:
    """Some tables of one valuation."""

    as_of: date
    books: pl.DataFrame
    """The segments and measures in which it had anything, with or without a reserve."""
    reserves: pl.DataFrame
    accounts: pl.DataFrame
    cashflows: pl.DataFrame
    cashflows_by_year: pl.DataFrame

    @classmethod
    def of(cls, as_of: date, books: pl.DataFrame, tables: Mapping[str, pl.DataFrame]) -> Position:
        """Any of `TABLES` and of their columns may be absent."""
        own = {name: _filled(name, tables.get(name)) for name in TABLES}
        own["reserves"] = _with_judgement(own["reserves"], own.pop("overrides"))
        return cls(as_of, books, **own)

    def including(self, other: Position, keys: pl.DataFrame) -> Position:
        """With the other's rows that match these keys."""
        names = [field.name for field in fields(self) if field.name in TABLES]
        taken = {name: getattr(other, name).join(keys, keys.columns, "semi") for name in names}
        return replace(self, **{name: getattr(self, name).vstack(taken[name]) for name in names})


@dataclass(frozen=True)
class Positions:
    opening: Position
    restated: Position
    """The later data at the earlier date, with the earlier settings."""
    bridge: Position
    """The later data at the later date, with the earlier settings."""
    closing: Position
    on_new: pl.DataFrame
    """For the books of `bridge` by `year_start`, the amount to date on claims of the period."""
    year_end: int = 12
    mixes_money: bool = False


def share_until(day: date, first: str, last: str) -> pl.Expr:
    """The share of each row's days that are not after this one."""
    days = (pl.col(last) - pl.col(first)).dt.total_days() + 1
    return (((pl.lit(day) - pl.col(first)).dt.total_days() + 1) / days).clip(0, 1)


def _filled(name: str, rows: pl.DataFrame | None) -> pl.DataFrame:
    empty = contract(name).schema.to_frame().drop("run_id", "as_of")
    both = empty if rows is None else pl.concat([empty, rows], how="diagonal_relaxed")
    return both.select(empty.columns).cast(empty.schema)


def _with_judgement(reserves: pl.DataFrame, overrides: pl.DataFrame) -> pl.DataFrame:
    """Runs that were stored without the column have each override's effect on all its origins."""
    if overrides.is_empty() or reserves["judgement"].count():
        return reserves.with_columns(pl.col("judgement").fill_null(0))
    loads = overrides.select(
        *KEY,
        first="origin_start",
        last="origin_end",
        load=pl.col("reserve") - pl.col("reserve_before"),
    ).with_row_index("override")
    weight = pl.coalesce("unpaid", "reserve").abs() + 1e-9
    spread = (
        reserves.join(loads, KEY)
        .filter(pl.col("origin_start").is_between("first", "last"))
        .with_columns(judgement=pl.col("load") * weight / weight.sum().over("override"))
        .group_by(*KEY, "origin_start")
        .agg(pl.col("judgement").sum())
    )
    found = reserves.drop("judgement").join(
        spread, [*KEY, "origin_start"], "left", maintain_order="left"
    )
    return found.with_columns(pl.col("judgement").fill_null(0)).select(reserves.columns)
