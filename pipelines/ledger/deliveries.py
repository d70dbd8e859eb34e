"""The record of what was loaded, which decides what counts in the other tables."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any

import polars as pl
from deltalake import DeltaTable

from granular.core.contracts import contract
from pipelines.ledger.layout import Share, merged_deliveries
from pipelines.platform.errors import DataRefused, UsageError
from pipelines.platform.storage import storage_faults
from pipelines.settings.ingest import Mode, Shape
from pipelines.warehouse.tables import Part, Warehouse, files_of

COMMIT_ATTEMPTS = 8
"""How often a load or a withdrawal starts again, when another has taken its number."""
OUTCOMES = ("accepted", "quarantined", "already_loaded", "set_aside")
"""What can become of a line that was read."""

_TALLIES = ("read", *OUTCOMES, "corrected", "filtered", "released")
_FOR_MACHINES = ("extra_columns", "origin_years", "watermark")
_AS_JSON = (
    *("segment_columns", "reading", "forms", "currencies", "evaluation_dates", "parts", "changes"),
    *_FOR_MACHINES,
)


@dataclass(frozen=True)
class Tally:
    """Some lines and their exact amount."""

    lines: int = 0
    millionths: int = 0

    @classmethod
    def of(cls, rows: pl.DataFrame, column: str = "stated_amount") -> Tally:
        return cls(rows.height, int(rows[column].to_physical().sum()))

    @property
    def amount(self) -> Decimal:
        return Decimal(f"{self.millionths}e-6")

    def __add__(self, other: Tally) -> Tally:
        return Tally(self.lines + other.lines, self.millionths + other.millionths)

    def __sub__(self, other: Tally) -> Tally:
        return Tally(self.lines - other.lines, self.millionths - other.millionths)

    def __str__(self) -> str:
        return f"{self.lines:,} line(s) of {self.amount:,.2f} in all"


NOTHING = Tally()
CURRENCY_SIGN = "currency sign"
"""A key in `forms` of a delivery whose amounts have one, and that names no currency."""

# Deliveries share their equal values, so a year of them is quick to read and to send to a task.
_tally, _parsed = lru_cache(Tally), lru_cache(json.loads)


@dataclass(frozen=True)
class Delivery:
    """A row of `deliveries`, whose contract explains the fields."""

    number: int
    batch: str
    source: str
    digest: str
    feed: str
    mode: Mode
    shape: Shape
    loaded_at: datetime
    read: Tally = NOTHING
    accepted: Tally = NOTHING
    quarantined: Tally = NOTHING
    already_loaded: Tally = NOTHING
    set_aside: Tally = NOTHING
    corrected: Tally = NOTHING
    filtered: Tally = NOTHING
    released: Tally = NOTHING
    latest_event: date | None = None
    has_payment_ids: bool = False
    segment_columns: list[str] = field(default_factory=list)
    extra_columns: list[str] = field(default_factory=list)
    reading: dict[str, Any] = field(default_factory=dict)
    forms: dict[str, str] = field(default_factory=dict)
    currencies: dict[str, str] = field(default_factory=dict)
    evaluation_dates: list[str] = field(default_factory=list)
    origin_years: dict[str, int] = field(default_factory=dict)
    watermark: dict[str, Any] | None = None
    mends: int | None = None
    withdraws: int | None = None
    reason: str | None = None
    parts: dict[str, dict[str, str]] = field(default_factory=dict)
    closed_by_status: int = 0
    changes: list[str] = field(default_factory=list)
    accepted_because: str | None = None
    deleted_at: datetime | None = None

    @property
    def stored(self) -> Tally:
        """Lines that were already loaded are stored again, so each delivery stands on its own."""
        again = NOTHING if self.mends else self.already_loaded
        return self.accepted + again + self.filtered

    @property
    def has_money(self) -> bool:
        return self.shape.has_payments or "reserve_date" in self.extra_columns

    @classmethod
    def from_row(cls, row: dict[str, Any]) -> Delivery:
        """A column that is newer than the row is null, and takes the field's default."""
        row = {name: value for name, value in row.items() if value is not None}
        for name in _TALLIES:
            row[name] = _tally(row.pop(f"{name}_lines", 0), row.pop(f"{name}_amount", 0))
        row |= {name: _parsed(row[name]) for name in _AS_JSON if name in row}
        row |= {"mode": Mode(row["mode"]), "shape": Shape(row["shape"])}
        return cls(number=row.pop("delivery"), **row)

    def to_frame(self) -> pl.DataFrame:
        row = asdict(self) | {name: json.dumps(getattr(self, name)) for name in _AS_JSON}
        for name in _TALLIES:
            tally = getattr(self, name)
            row |= {f"{name}_lines": tally.lines, f"{name}_amount": tally.amount}
        row |= {"delivery": self.number, "mode": self.mode.value, "shape": self.shape.value}
        schema = contract("deliveries").schema
        return pl.DataFrame({name: [row[name]] for name in schema}, schema)


def deliveries_in(warehouse: Warehouse, table: DeltaTable | None) -> list[Delivery]:
    """The rows of one version of the `deliveries` table, oldest first."""
    rows = warehouse.rows_of("deliveries", files_of(table) if table else []).sort("delivery")
    rows = rows.with_columns(pl.selectors.decimal().to_physical())
    return [Delivery.from_row(row) for row in rows.iter_rows(named=True)]


def all_deliveries(warehouse: Warehouse) -> list[Delivery]:
    return deliveries_in(warehouse, warehouse.table("deliveries"))


def numbered(number: int, deliveries: Iterable[Delivery]) -> Delivery:
    for delivery in deliveries:
        if delivery.number == number:
            return delivery
    raise UsageError(f"There is no delivery {number}. See `granular show deliveries`.")


def surviving(held: Iterable[Delivery], feed: str, shape: Shape) -> list[Delivery]:
    """Those that a snapshot of this feed and shape leaves in force."""
    return [old for old in held if old.feed != feed or not old.shape.overlaps(shape)]


def in_force(deliveries: Iterable[Delivery]) -> list[Delivery]:
    """Those neither withdrawn nor replaced. Mended lines stand and fall with their delivery."""
    deliveries = list(deliveries)
    withdrawn = {delivery.withdraws for delivery in deliveries}
    held: list[Delivery] = []
    for delivery in deliveries:
        if delivery.withdraws or delivery.number in withdrawn:
            continue
        if delivery.mode is Mode.SNAPSHOT:
            held = surviving(held, delivery.feed, delivery.shape)
        if delivery.mends is None or any(old.number == delivery.mends for old in held):
            held.append(delivery)
    return held


def parts_of(warehouse: Warehouse, name: str, deliveries: Iterable[Delivery]) -> list[Part]:
    """The files of `ledger` or `quarantine` that belong to these deliveries."""
    deliveries = list(deliveries)
    refuse_deleted(deliveries)
    if not deliveries or (table := warehouse.table(name)) is None:
        return []
    batches, numbers = {d.batch for d in deliveries}, {d.number for d in deliveries}
    parts = []
    for part in files_of(table):
        within = set(merged_deliveries(part))
        if part.partition["batch"] in batches or (within and within <= numbers):
            parts.append(part)
        elif wanted := tuple(sorted(within & numbers)):
            parts.append(_share(warehouse, part, wanted))
    return parts


def _share(warehouse: Warehouse, part: Part, wanted: tuple[int, ...]) -> Share:
    numbers = warehouse.scan([part], pl.Schema({"delivery": pl.Int32()}))
    with storage_faults(warehouse.uri):
        rows = numbers.select(pl.col("delivery").is_in(wanted).sum()).collect().item()
    return Share(part.table, part.path, part.size, rows, part.partition, wanted)


def refuse_deleted(deliveries: Iterable[Delivery]) -> None:
    for delivery in deliveries:
        if delivery.deleted_at:
            raise DataRefused(
                f"That needs the lines of delivery {delivery.number} ({delivery.source}), which "
                f"were deleted on {delivery.deleted_at:%Y-%m-%d} under "
                "`upkeep.keep_replaced_days`. Load the right data as a new snapshot."
            )


def read_deliveries(warehouse: Warehouse) -> pl.DataFrame:
    """Every delivery with its reconciliation, and whether it is still in force."""
    deliveries = all_deliveries(warehouse)
    rows = pl.concat(
        [contract("deliveries").schema.to_frame(), *(d.to_frame() for d in deliveries)]
    )
    held = [delivery.number for delivery in in_force(deliveries)]
    return rows.drop("batch", *_FOR_MACHINES).with_columns(in_force=pl.col("delivery").is_in(held))
