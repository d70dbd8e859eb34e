"""Give a checked delivery the form in which it is kept, and commit it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

import polars as pl

from pipelines.ingest.differences import Difference
from pipelines.ledger import Ledger
from pipelines.ledger.deliveries import Delivery, commit_delivery
from pipelines.ledger.layout import LINE_TABLES, MOST_REREAD, reread, schema_of, stored_name
from pipelines.ledger.restatements import Valued, with_restatement
from pipelines.ledger.sorting import Merge, Runner
from pipelines.ledger.stored import Rows, Stored, columns_of_delivery
from pipelines.settings.ingest import Mode
from pipelines.warehouse.parts import Part
from pipelines.warehouse.tables import Warehouse


@dataclass(frozen=True)
class Storing:
    target: Warehouse
    """Where the delivery's files are written, which for a dry run is not where the ledger is."""
    held: Sequence[Delivery]
    staying: Ledger
    """What stays in force beside the delivery."""
    keep_replaced_days: float | None
    run: Runner

    def prepare(self, new: Delivery, parts: Sequence[Part]) -> tuple[Delivery, list[Part]]:
        """From the files that hold it whole, to its record and the files to commit."""
        if not parts:
            return new, []
        whole = self._laid_out(new, [part for part in parts if part.table == "ledger"])
        others = [part for part in parts if part.table != "ledger"]
        new, kept = self._difference(new, whole, others) or (new, whole)
        new = self._with_restatement(new, whole, kept)
        if kept is not whole:
            self.target.delete(whole)
        return new, [*kept, *others]

    def commit(self, new: Delivery, parts: Sequence[Part]) -> bool:
        """False if another load was committed meanwhile, which voids this one's checks."""
        by_table = {name: [part for part in parts if part.table == name] for name in LINE_TABLES}
        return commit_delivery(self.target, new, by_table)

    def _laid_out(self, new: Delivery, parts: list[Part]) -> list[Part]:
        """Each chunk's file spans all claims, so a run can afford only so many of them."""
        if len(parts) < 2 or reread([*self.staying.stored.added.parts, *parts]) <= MOST_REREAD:
            return parts
        schema = schema_of("ledger", map(stored_name, columns_of_delivery(new)))
        merged = Merge(self.target, "ledger", schema, lambda _: new.batch).of(parts, self.run)
        self.target.delete(parts)
        return merged

    def _difference(
        self, new: Delivery, whole: Sequence[Part], quarantine: Sequence[Part]
    ) -> tuple[Delivery, list[Part]] | None:
        staying = {delivery.number for delivery in self.staying.deliveries}
        replaced = [d for d in self.held if d.number not in staying and d.shape is new.shape]
        if not replaced:
            return None
        values = Rows(self.target, "quarantine", tuple(quarantine)).collect(["values"])["values"]
        old, lines = Stored.of(self.staying.warehouse, replaced), Stored.written(self.target, whole)
        difference = Difference(old, lines, new, values.str.json_path_match("$.claim_id").unique())
        # Retention can delete a replaced line only once no snapshot builds on its delivery.
        days = self.keep_replaced_days
        return difference.write(self.run, None if days is None else timedelta(days))

    def _with_restatement(
        self, new: Delivery, whole: Sequence[Part], kept: Sequence[Part]
    ) -> Delivery:
        warehouse = self.staying.warehouse
        if not (valued := Valued.of(warehouse)):
            return new
        is_append = new.mode is Mode.APPEND
        before = self.staying if is_append else Ledger.of(warehouse, new.number - 1, self.held)
        ledgers = before, self.staying.beside(new, whole)
        replaced = len(self.held) - len(self.staying.deliveries)
        # A loss run also speaks of the claims that it lacks.
        if replaced != len(new.builds_on) or new.evaluation_dates:
            return with_restatement(new, valued, ledgers, run=self.run)
        lines = 2 * sum(part.rows for part in kept) + before.lines // 8
        touched = partial(_keys_in, self.target, kept)
        return with_restatement(new, valued, ledgers, touched, lines, self.run)


def _keys_in(
    target: Warehouse, parts: Sequence[Part], partition: int, partitions: int
) -> pl.Series:
    return Stored.written(target, parts).scan([], partition, partitions).collect()["claim_key"]
