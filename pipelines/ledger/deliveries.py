"""The record of what was loaded, which decides what counts in the other tables."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import polars as pl
from deltalake import DeltaTable

from pipelines.contracts import contract
from pipelines.settings.ingest import Mode
from pipelines.warehouse import Part, Warehouse, files_of

_TALLIES = ("read", "accepted", "quarantined", "already_loaded", "set_aside", "corrected")
_AS_JSON = ("segment_columns", "reading", "date_formats")


@dataclass(frozen=True)
class Tally:
    """Some lines and their exact amount."""

    lines: int = 0
    millionths: int = 0

    @classmethod
    def of(cls, rows: pl.DataFrame) -> Tally:
        return cls(rows.height, int(rows["amount"].to_physical().sum()))

    @property
    def amount(self) -> Decimal:
        return Decimal(f"{self.millionths}e-6")

    def __add__(self, other: Tally) -> Tally:
        return Tally(self.lines + other.lines, self.millionths + other.millionths)

    def __sub__(self, other: Tally) -> Tally:
        return Tally(self.lines - other.lines, self.millionths - other.millionths)


@dataclass(frozen=True)
class Delivery:
    """A row of `deliveries`, whose contract explains the fields."""

    number: int
    batch: str
    source: str
    digest: str
    feed: str
    mode: Mode
    loaded_at: datetime
    read: Tally
    accepted: Tally
    quarantined: Tally
    already_loaded: Tally
    set_aside: Tally
    corrected: Tally
    latest_event: date | None
    has_payment_ids: bool
    segment_columns: list[str]
    reading: dict[str, Any]
    date_formats: dict[str, str]

    @property
    def stored(self) -> Tally:
        """Lines that were already loaded are stored again, so each delivery stands on its own."""
        return self.accepted + self.already_loaded

    @classmethod
    def from_row(cls, row: dict[str, Any]) -> Delivery:
        for name in _TALLIES:
            row[name] = Tally(row.pop(f"{name}_lines"), row.pop(f"{name}_amount"))
        row |= {name: json.loads(row[name]) for name in _AS_JSON}
        return cls(number=row.pop("delivery"), mode=Mode(row.pop("mode")), **row)

    def to_frame(self) -> pl.DataFrame:
        row = asdict(self) | {name: json.dumps(getattr(self, name)) for name in _AS_JSON}
        for name in _TALLIES:
            tally = getattr(self, name)
            row |= {f"{name}_lines": tally.lines, f"{name}_amount": tally.amount}
        row |= {"delivery": self.number, "mode": self.mode.value}
        schema = contract("deliveries").schema
        return pl.DataFrame({name: [row[name]] for name in schema}, schema)


def deliveries_in(warehouse: Warehouse, table: DeltaTable | None) -> list[Delivery]:
    """The rows of one version of the `deliveries` table, oldest first."""
    paths = [warehouse.locate("deliveries", f.path) for f in files_of(table)] if table else []
    if not paths:
        return []
    rows = pl.read_parquet(paths, glob=False).sort("delivery")
    rows = rows.with_columns(pl.selectors.decimal().to_physical())
    return [Delivery.from_row(row) for row in rows.iter_rows(named=True)]


def in_force(deliveries: Iterable[Delivery]) -> list[Delivery]:
    """Those that no later snapshot of their feed has replaced."""
    held: list[Delivery] = []
    for delivery in deliveries:
        if delivery.mode is Mode.SNAPSHOT:
            held = [earlier for earlier in held if earlier.feed != delivery.feed]
        held.append(delivery)
    return held


def parts_of(warehouse: Warehouse, name: str, deliveries: Iterable[Delivery]) -> list[Part]:
    """The files of `ledger` or `quarantine` that belong to these deliveries."""
    batches = {delivery.batch for delivery in deliveries}
    if not batches or (table := warehouse.table(name)) is None:
        return []
    return [part for part in files_of(table) if part.partition["batch"] in batches]


def read_deliveries(warehouse: Warehouse) -> pl.DataFrame:
    """Every delivery with its reconciliation, and whether it is still in force."""
    deliveries = deliveries_in(warehouse, warehouse.table("deliveries"))
    rows = pl.concat(
        [contract("deliveries").schema.to_frame(), *(d.to_frame() for d in deliveries)]
    )
    held = [delivery.number for delivery in in_force(deliveries)]
    return rows.drop("batch").with_columns(in_force=pl.col("delivery").is_in(held))


def read_quarantine(warehouse: Warehouse) -> pl.DataFrame:
    """The refused lines of the deliveries in force."""
    held = in_force(deliveries_in(warehouse, warehouse.table("deliveries")))
    paths = [warehouse.locate(p.table, p.path) for p in parts_of(warehouse, "quarantine", held)]
    if not paths:
        return contract("quarantine").schema.to_frame().drop("batch")
    return pl.read_parquet(paths, glob=False, hive_partitioning=False).sort("delivery", "line")
