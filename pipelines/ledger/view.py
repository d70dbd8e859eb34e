"""One version of the ledger, to read from any process."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import polars as pl

from granular.lines import segment_label
from pipelines.errors import DataRefused, UsageError, suggestion
from pipelines.ledger.deliveries import Delivery, Tally, deliveries_in, in_force, parts_of
from pipelines.ledger.layout import (
    EVENTS,
    partitions_for,
    scan_lines,
    source_column,
    without_corrected,
)
from pipelines.warehouse import Part, Warehouse

_FOR_HISTORIES = (
    "claim_id",
    "claim_key",
    "delivery",
    "occurrence_date",
    "report_date",
    "close_date",
    "payment_date",
    "amount",
)


@dataclass(frozen=True)
class Ledger:
    """The lines that were in force after delivery number `version`."""

    warehouse: Warehouse
    version: int
    deliveries: tuple[Delivery, ...]
    parts: tuple[Part, ...]

    @classmethod
    def open(cls, warehouse: Warehouse, version: int | None = None) -> Ledger:
        deliveries = deliveries_in(warehouse, warehouse.table("deliveries"))
        if not deliveries:
            raise DataRefused(
                f"Nothing has been loaded into {warehouse.uri}. Load payment lines with "
                "`granular ingest FILE`, or name another warehouse with --warehouse."
            )
        latest = deliveries[-1].number
        if version is None:
            version = latest
        if not 1 <= version <= latest:
            raise UsageError(f"The ledger has no version {version}. Choose from 1 to {latest}.")
        held = in_force(delivery for delivery in deliveries if delivery.number <= version)
        return cls.of(warehouse, version, held)

    @classmethod
    def of(cls, warehouse: Warehouse, version: int, held: Sequence[Delivery]) -> Ledger:
        ledger = cls(warehouse, version, tuple(held), tuple(parts_of(warehouse, "ledger", held)))
        if (found := sum(part.rows for part in ledger.parts)) != ledger.lines:
            raise DataRefused(
                f"The ledger in {warehouse.uri} is damaged: its deliveries stored "
                f"{ledger.lines:,} lines, but its files hold {found:,}. Restore it from a backup."
            )
        return ledger

    @property
    def lines(self) -> int:
        """How many lines are stored. Corrections leave fewer in force."""
        return sum(delivery.stored.lines for delivery in self.deliveries)

    @property
    def columns(self) -> list[str]:
        """The columns that can be segments. Each is blank in a delivery that lacked it."""
        return list(dict.fromkeys(name for d in self.deliveries for name in d.segment_columns))

    @property
    def quarantined(self) -> int:
        return sum(delivery.quarantined.lines for delivery in self.deliveries)

    @property
    def quarantined_amount(self) -> Decimal:
        return sum((delivery.quarantined for delivery in self.deliveries), Tally()).amount

    def latest_event(self, not_after: date) -> date | None:
        """The last report, payment or closing up to a date."""
        recorded = max((d.latest_event for d in self.deliveries if d.latest_event), default=None)
        corrected = any(delivery.corrected.lines for delivery in self.deliveries)
        if recorded is None or (recorded <= not_after and not corrected):
            return recorded
        last = pl.max_horizontal(pl.col(e).filter(pl.col(e) <= not_after).max() for e in EVENTS)
        partitions = partitions_for(self.lines)
        found = (self._in_force(EVENTS, at, partitions).select(last) for at in range(partitions))
        return pl.concat(found).max().item()

    def require_columns(self, columns: Sequence[str]) -> None:
        for name in columns:
            if name not in self.columns:
                advice = suggestion(name, self.columns) if self.columns else "Set `segments = []`."
                raise UsageError(f"The ledger has no column `{name}` to segment by. {advice}")

    def read(self, partition: int, partitions: int, columns: Sequence[str]) -> pl.DataFrame:
        """The lines in force in one of some equal key ranges, in segments by `columns`."""
        self.require_columns(columns)
        stored = [name if name == "segment" else source_column(name) for name in columns]
        lines = self._in_force([*_FOR_HISTORIES, *stored], partition, partitions)
        return lines.with_columns(segment=segment_label(stored)).select(*_FOR_HISTORIES, "segment")

    def _in_force(self, columns: Sequence[str], partition: int, partitions: int) -> pl.DataFrame:
        correctable = any(delivery.has_payment_ids for delivery in self.deliveries)
        if correctable:
            columns = [*columns, "claim_id", "payment_id", "delivery", "line"]
        lines = scan_lines(self.warehouse, self.parts, columns, partition, partitions).collect()
        return without_corrected(lines) if correctable else lines
