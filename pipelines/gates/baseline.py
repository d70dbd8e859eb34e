"""The earlier runs that a new one is set against."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from granular.core.findings import Finding, warning
from pipelines.settings.differences import OF_RESERVES, differences
from pipelines.warehouse.publishing import PublishedRun, valuations
from pipelines.warehouse.tables import Warehouse

MOST_NAMED = 5

_REPLACES = "It becomes the current run all the same. To keep the current run, use --draft."


@dataclass(frozen=True)
class Baseline:
    comparable: PublishedRun | None = None
    """Of the valuations with the same settings and no later date or ledger, the latest-dated."""
    current: PublishedRun | None = None
    """None if it saw a later ledger, so that the new run cannot replace it."""
    changed: tuple[str, ...] = ()
    """The settings that differ from the current run's."""
    later_date: date | None = None
    """The valuation date from which the new run steps back."""

    @classmethod
    def of(
        cls,
        warehouse: Warehouse,
        settings: Mapping[str, Any],
        as_of: date,
        version: int,
        is_date_given: bool,
    ) -> Baseline:
        runs = valuations(warehouse)
        earlier = runs.filter(pl.col("ledger_version") <= version, pl.col("as_of") <= as_of)
        earlier = earlier.sort("as_of", maintain_order=True).reverse()
        alike = (
            PublishedRun(warehouse, run_id)
            for run_id, own in earlier.select("run_id", "settings").iter_rows()
            if not differences(json.loads(own), settings, OF_RESERVES)
        )
        comparable = next(alike, None)
        if runs.is_empty() or (current := runs.row(-1, named=True))["ledger_version"] > version:
            return cls(comparable)
        changed = tuple(differences(json.loads(current["settings"]), settings, OF_RESERVES))
        # A date that came from a delivery since withdrawn must not make every night a step back.
        latest = max(runs["as_of"]) if is_date_given else current["as_of"]
        later_date = latest if latest > as_of else None
        return cls(comparable, PublishedRun(warehouse, current["run_id"]), changed, later_date)

    def findings(self) -> Iterator[Finding]:
        """For a run that is about to become current."""
        if self.later_date:
            message = f"This run steps back in time: {self.later_date} has been valued already."
            yield warning("steps_back", f"{message} {_REPLACES}")
        if self.changed:
            names = ", ".join(f"`{name}`" for name in self.changed[:MOST_NAMED])
            more = len(self.changed) - MOST_NAMED
            names += f" and {more} more" if more > 0 else ""
            message = f"This run has other settings than the one before it: {names}."
            yield warning("settings_changed", f"{message} {_REPLACES}")
