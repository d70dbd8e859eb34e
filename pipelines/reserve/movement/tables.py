"""The tables of the movement from one start."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import polars as pl

from granular.accounts.movement.by_claim import movement_by_claim
from granular.accounts.movement.by_year import movement_by_year
from granular.accounts.movement.causes import movement
from granular.accounts.movement.positions import Position
from granular.accounts.movement.roll_forward import roll_forward
from granular.core.contracts import contract
from granular.core.histories import Origin
from granular.valuation.steps import Plan
from pipelines.reserve.movement.claims import claim_changes
from pipelines.reserve.movement.revaluing import Revalued, books_as_before
from pipelines.reserve.movement.sides import Earlier, Later
from pipelines.warehouse.publishing import PublishedRun


@dataclass(frozen=True)
class Movement:
    """All that is needed of the claims. The closing tables can follow once those are let go."""

    earlier: Earlier
    plan: Plan
    """The later run's."""
    revalued: Revalued
    changes: pl.DataFrame | None

    @classmethod
    def gather(cls, start: PublishedRun, later: Later, names_claims: bool) -> Self:
        earlier = Earlier.of(start)
        own, has_same_books = books_as_before(earlier, later)
        changes = claim_changes(earlier, later, own) if names_claims else None
        revalued = Revalued.of(earlier, later, own, has_same_books)
        return cls(earlier, later.valuation.plan, revalued, changes)

    def table(self, name: str, closing: Position) -> pl.DataFrame:
        """Without the later run's id and date."""
        rows = self._rows(name, closing)
        if rows is None:
            return contract(name).schema.to_frame().drop("run_id", "as_of")
        return rows.with_columns(
            from_run=pl.lit(self.earlier.run.run_id), from_as_of=self.earlier.as_of
        )

    def _rows(self, name: str, closing: Position) -> pl.DataFrame | None:
        positions = self.revalued.between(self.earlier.position, closing)
        settings = self.earlier.settings
        if name == "movement_by_year":
            return movement_by_year(positions)
        if name == "movement_by_claim":
            return None if self.changes is None else movement_by_claim(self.changes, positions)
        if name == "roll_forward":
            # By another origin, the reserve is not the liability for incurred claims.
            if {settings.origin, self.plan.origin} != {Origin.ACCIDENT}:
                return None
            return roll_forward(positions, settings.accounts, self.plan.accounts)
        return movement(positions)
