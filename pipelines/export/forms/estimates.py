"""Which run speaks for each year end, and what it estimated."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

import polars as pl

from granular.core.histories import Origin
from granular.valuation.headlines import lead_method
from pipelines.warehouse.booking import sign_offs
from pipelines.warehouse.publishing import PublishedRun, Purpose, read_runs, valuations
from pipelines.warehouse.tables import Warehouse

BOOKED, RESTATED = "booked", "restated"


@dataclass(frozen=True)
class Estimate:
    """A run's reserves. A segment of None is the whole book."""

    run: PublishedRun
    basis: str
    """Booked, restated, or else the run's purpose."""
    record: dict[str, Any]

    @property
    def as_of(self) -> date:
        return self.record["as_of"]

    @property
    def made_on(self) -> date:
        return self.record["held_at" if self.run.held else "published_at"].date()

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Older runs may lack some."""
        usual = {"year_end": 12, "origin": Origin.ACCIDENT.value, "first_origin": None}
        return usual | json.loads(self.record["settings"])

    @property
    def first_origin(self) -> date:
        return date.fromisoformat(self.settings["first_origin"] or date.min.isoformat())

    @cached_property
    def totals(self) -> pl.DataFrame:
        """The headlines of money: in paid, unless incurred covers more segments."""
        rows = self.run.headlines().filter(pl.col("measure") != "count")
        covered = pl.col("reserve").count().over("measure")
        rows = rows.filter(covered == covered.max())
        return rows.filter(pl.col("measure") == pl.col("measure").max())

    @cached_property
    def segments(self) -> list[str]:
        return self.totals["segment"].drop_nulls().unique(maintain_order=True).to_list()

    @cached_property
    def _accounts(self) -> pl.DataFrame:
        return self.run.table("accounts").join(self.totals, ["measure"], "semi")

    @cached_property
    def left_out(self) -> list[str]:
        """The segments that gave no triangle, and so are in no total."""
        notes = self.run.table("diagnostics").filter(code="segment_left_out")
        return notes.join(self.totals, ["measure"], "semi")["segment"].to_list()

    def has_years_of(self, other: Estimate) -> bool:
        return all(self.settings[key] == other.settings[key] for key in ("year_end", "origin"))

    def accounts(self, segment: str | None, method: str | None) -> pl.DataFrame:
        """By that method, or else by the one that the run led with. Empty if it has none."""
        if self.totals.is_empty():
            return self._accounts
        if segment is None and len(self.segments) == 1:
            segment = self.segments[0]
        is_own = pl.col("segment").eq_missing(segment)
        return self._accounts.filter(is_own, method=method or lead_method(self.totals))


@dataclass
class Archive:
    """The published runs of a warehouse, each read at most once."""

    warehouse: Warehouse
    _read: dict[str, Estimate] = field(default_factory=dict)

    def __post_init__(self) -> None:
        runs, self._signed = read_runs(self.warehouse), sign_offs(self.warehouse)
        self._booked = self._signed.unique("as_of", keep="last")
        backfills = runs.filter(purpose=Purpose.BACKFILL.value)
        ranked = backfills, valuations(self.warehouse), runs.join(self._booked, "run_id", "semi")
        self._best_first = pl.concat(ranked).reverse()

    def at(self, day: date) -> Iterator[Estimate]:
        """The booked run, then the valuations and then the backfills, each from the latest back."""
        for record in self._best_first.filter(as_of=day).iter_rows(named=True):
            yield self._estimate(PublishedRun(self.warehouse, record["run_id"]), record)

    def latest(self, run_id: str | None) -> Estimate:
        """That run; or else the current one, unless another is booked for its date."""
        run = PublishedRun.open(self.warehouse, run_id)
        own = self._estimate(run, run.table("runs").row(0, named=True))
        is_booked = own.as_of in self._booked["as_of"]
        return next(self.at(own.as_of)) if run_id is None and is_booked else own

    def _estimate(self, run: PublishedRun, record: dict[str, Any]) -> Estimate:
        basis = "held" if run.held else record["purpose"]
        if run.run_id in self._booked["run_id"]:
            was_replaced = self._signed.filter(as_of=record["as_of"])["restates"].count()
            basis = RESTATED if was_replaced else BOOKED
        return self._read.setdefault(run.run_id, Estimate(run, basis, record))
