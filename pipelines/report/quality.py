"""The data behind a run, and the checks that it went through."""

from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from granular.claims.segments import BLANK
from granular.core.arrays import MILLIONTHS
from pipelines.ledger.currencies import currencies_of
from pipelines.ledger.deliveries import CURRENCY_SIGN, OUTCOMES, Delivery, all_deliveries, in_force
from pipelines.ledger.quarantine import quarantined_lines
from pipelines.warehouse.tables import Warehouse


@dataclass(frozen=True)
class LedgerSummary:
    """The ledger as the run saw it, whatever was loaded since."""

    deliveries: list[Delivery]
    reasons: list[tuple[str, int]]
    """Why lines were still in quarantine, commonest first."""

    @classmethod
    def at(cls, warehouse: Warehouse, ledger_version: int) -> Self:
        held = in_force(d for d in all_deliveries(warehouse) if d.number <= ledger_version)
        counts = quarantined_lines(warehouse, held).group_by("reasons").len()
        return cls(held, counts.sort("len", "reasons", descending=[True, False]).rows())

    def currency(self, assumed: str | None) -> str | None:
        """Where the data name one, and only one. Else their sign, or the one that is `assumed`."""
        if found := currencies_of(self.deliveries):
            return found[0] if len(found) == 1 and found[0] != BLANK else None
        signs = {d.forms[CURRENCY_SIGN] for d in self.deliveries if CURRENCY_SIGN in d.forms}
        return min(signs) if len(signs) == 1 else assumed

    @property
    def reconciliation(self) -> list[tuple[str, int, float | None]]:
        """Lines, and their amount as delivered unless that is in several currencies."""
        named = {name for delivery in self.deliveries for name in delivery.currencies}
        adds_up = len(named | set(currencies_of(self.deliveries))) <= 1
        rows = []
        for name in (*OUTCOMES, "read"):
            label = name.replace("_", " ").capitalize()
            tallies = [getattr(delivery, name) for delivery in self.deliveries]
            amount = sum(tally.millionths for tally in tallies) / MILLIONTHS
            rows.append((label, sum(tally.lines for tally in tallies), amount if adds_up else None))
        return rows


def gate_verdicts(gates: pl.DataFrame) -> list[dict[str, Any]]:
    """For each gate its number of checks, and the message of the worst."""
    worst_first = gates.sort(
        "passed", pl.col("value").abs(), descending=[False, True], maintain_order=True
    )
    verdicts = worst_first.group_by("gate").agg(
        pl.col("message").first(),
        checks=pl.len(),
        failed=(~pl.col("passed")).sum(),
        has_bound=pl.col("bound").is_not_null().any(),
    )
    return verdicts.sort("gate").to_dicts()
