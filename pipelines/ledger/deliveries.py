"""The record of what was loaded, which decides what counts in the other tables."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any

import polars as pl
from deltalake import DeltaTable

from granular.core.contracts import contract
from pipelines.ledger.layout import source_column, stored_name
from pipelines.platform.errors import DataRefused, UsageError
from pipelines.settings.ingest import Mode, Shape
from pipelines.warehouse.damage import damaged
from pipelines.warehouse.parts import Part, files_of
from pipelines.warehouse.tables import Warehouse

COMMIT_ATTEMPTS = 8
"""How often a load or a withdrawal starts again, when another has taken its number."""
OUTCOMES = ("accepted", "quarantined", "already_loaded", "set_aside")
"""What can become of a line that was read."""

_TALLIES = ("read", *OUTCOMES, "corrected", "filtered", "released")
_FOR_MACHINES = ("extra_columns", "origin_years", "watermark", "checksums")
_AS_JSON = (
    *("segment_columns", "reading", "forms", "currencies", "evaluation_dates", "parts", "changes"),
    *("builds_on", *_FOR_MACHINES),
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
    checksums: dict[str, int] | None = None
    builds_on: list[int] = field(default_factory=list)
    added_lines: int | None = None
    removed_lines: int = 0
    restated_until: date | None = None
    restated_claims: int | None = None
    restated_paid: Decimal | None = None

    @property
    def stored(self) -> Tally:
        """Lines that were already loaded are its own too, so that it outlasts their withdrawal."""
        again = NOTHING if self.mends else self.already_loaded
        return self.accepted + again + self.filtered

    @property
    def table(self) -> str:
        return "cells" if self.shape is Shape.TRIANGLE else "ledger"

    def rows_in(self, table: str) -> int:
        """How many it wrote to one of the delivered tables."""
        added = self.stored.lines if self.added_lines is None else self.added_lines
        refused = 0 if self.mends else self.quarantined.lines
        return {self.table: added, "removals": self.removed_lines, "quarantine": refused}.get(
            table, 0
        )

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
        if "restated_paid" in row:
            row["restated_paid"] = Tally(0, row["restated_paid"]).amount
        row.pop("counts_as", None)
        return cls(number=row.pop("delivery"), **row)

    def to_frame(self) -> pl.DataFrame:
        row = asdict(self) | {name: json.dumps(getattr(self, name)) for name in _AS_JSON}
        for name in _TALLIES:
            tally = getattr(self, name)
            row |= {f"{name}_lines": tally.lines, f"{name}_amount": tally.amount}
        row |= {"delivery": self.number, "mode": self.mode.value, "shape": self.shape.value}
        schema = contract("deliveries").schema
        return pl.DataFrame({name: [row.get(name)] for name in schema}, schema)


def deliveries_in(warehouse: Warehouse, table: DeltaTable | None) -> list[Delivery]:
    """The rows of one version of the `deliveries` table, oldest first."""
    rows = warehouse.rows_of("deliveries", files_of(table) if table else []).sort("delivery")
    if rows["delivery"].to_list() != list(range(1, rows.height + 1)):
        raise damaged(warehouse, "a row of `deliveries` is missing, or is there twice")
    rows = rows.with_columns(pl.selectors.decimal().to_physical())
    return [Delivery.from_row(row) for row in rows.iter_rows(named=True)]


def all_deliveries(warehouse: Warehouse) -> list[Delivery]:
    return deliveries_in(warehouse, warehouse.table("deliveries"))


def commit_delivery(
    warehouse: Warehouse, new: Delivery, parts: Mapping[str, Sequence[Part]]
) -> bool:
    """Its files by table, and last its row. False if another process came first."""
    table = warehouse.create("deliveries")
    if len(earlier := deliveries_in(warehouse, table)) >= new.number:
        warehouse.discard({"batch": new.batch}, *parts)
        return False
    for name, own in parts.items():
        warehouse.commit(name, own, source_columns([new]) if name == "ledger" else None)
    rows = pl.concat([warehouse.all_rows(table), new.to_frame()], how="diagonal")
    part = warehouse.write_part("deliveries", with_standing(rows, [*earlier, new]), {})
    return warehouse.commit_next(table, part, instead_of=files_of(table))


def source_columns(deliveries: Sequence[Delivery]) -> dict[str, str]:
    """Their names in the Delta schema, each with a comment."""
    names = (name for delivery in deliveries for name in delivery.reading.get("kept", ()))
    return {stored_name(source_column(name)): f"The source's column {name}." for name in names}


def with_standing(rows: pl.DataFrame, deliveries: Sequence[Delivery]) -> pl.DataFrame:
    """`counts_as` spares other engines the rules of `in_force`. Nothing here reads it."""
    ranks = {d.number: d.mends or d.number for d in deliveries}
    counts_as = {
        own: ranks[held] for own, held in holders(in_force(deliveries), deliveries).items()
    }
    standing = pl.col("delivery").replace_strict(counts_as, default=None, return_dtype=pl.Int32)
    return rows.sort("delivery").with_columns(counts_as=standing)


def refuse_lost_deliveries(warehouse: Warehouse) -> list[Delivery]:
    """Gives all of them. Without its last rows, `deliveries` looks whole, and lines unfinished."""
    valued = max(warehouse.read("runs")["ledger_version"], default=0)
    if len(deliveries := all_deliveries(warehouse)) < valued:
        raise damaged(warehouse, f"delivery {valued} has been valued, and `deliveries` lacks it")
    return deliveries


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


def holders(held: Iterable[Delivery], deliveries: Sequence[Delivery]) -> Mapping[int, int]:
    """For each delivery whose rows are needed, which of those `held` needs them.

    A snapshot that is stored as a difference needs those that it builds on, and theirs in turn.
    """
    by_number, found = {delivery.number: delivery for delivery in deliveries}, {}
    for holder in held:
        needed = [holder]
        while needed:
            found[(delivery := needed.pop()).number] = holder.number
            needed += (by_number[number] for number in delivery.builds_on)
    return found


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
    rows = rows.drop("batch", "counts_as", *_FOR_MACHINES)
    return rows.with_columns(in_force=pl.col("delivery").is_in(held))
