"""The rows of some deliveries, in whichever files they lie."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import polars as pl

from granular.claims.segments import BLANK
from pipelines.ledger.checksums import LINES, MONEY, Checksums
from pipelines.ledger.deliveries import (
    Delivery,
    Tally,
    all_deliveries,
    holders,
    refuse_deleted,
)
from pipelines.ledger.layout import (
    PLAIN_COLUMNS,
    key_range,
    merged_span,
    owner_column,
    partitions_for,
    reaching,
    schema_of,
    source_column,
    stored_name,
    within,
)
from pipelines.platform.storage import storage_faults
from pipelines.warehouse.damage import damaged
from pipelines.warehouse.parts import Part
from pipelines.warehouse.tables import Warehouse

SAMPLE_LINES = 20_000


@dataclass(frozen=True)
class Rows:
    """Those that some deliveries wrote to one table."""

    warehouse: Warehouse
    table: str
    parts: tuple[Part, ...] = ()
    numbers: tuple[int, ...] = ()
    """Of the deliveries. A merged file may hold others too."""
    format_1: Mapping[str, int] | None = None
    """The batch and number of each delivery of mended lines, if files may be of that format."""

    @classmethod
    def of(cls, warehouse: Warehouse, table: str, deliveries: Sequence[Delivery]) -> Rows:
        writers = [delivery for delivery in deliveries if delivery.rows_in(table)]
        batches = {delivery.batch: delivery.number for delivery in writers}
        files = warehouse.files(table) if writers else []
        own = [part for part in files if part.partition["batch"] in batches]
        unmerged = {batches[part.partition["batch"]] for part in own}
        moved = set(batches.values()) - unmerged
        merged = [part for part in files if not moved.isdisjoint(merged_span(part))]
        rows = cls(warehouse, table, (*own, *merged), tuple(sorted(moved)))
        if table == "ledger" and any(delivery.checksums is None for delivery in writers):
            return replace(rows, format_1={d.batch: d.number for d in writers if d.mends})
        return rows

    def scan(self, columns: Sequence[str], keys: tuple[int, int] = key_range(0, 1)) -> pl.LazyFrame:
        """A column that a file lacks is null."""
        owner, parts = owner_column(self.table), reaching(self.parts, keys)
        own, merged = [p for p in parts if not merged_span(p)], [p for p in parts if merged_span(p)]
        frames = [within(self._scan(own, columns), keys)]
        if merged:
            rows = within(self._scan(merged, [*columns, owner]), keys)
            frames.append(rows.filter(pl.col(owner).is_in(self.numbers)).select(columns))
        return pl.concat(frames)

    def collect(self, columns: Sequence[str]) -> pl.DataFrame:
        with storage_faults(self.warehouse.uri):
            return self.scan(columns).collect()

    def _scan(self, parts: Sequence[Part], columns: Sequence[str]) -> pl.LazyFrame:
        names = {name: stored_name(name) for name in columns}
        if self.format_1 is None or not parts:
            rows = self.warehouse.scan(parts, schema_of(self.table, names.values()))
            return rows.select(pl.col(stored).alias(name) for name, stored in names.items())
        # There, the source's columns had other names, and only its batch dated a mended line.
        schema = schema_of(self.table, [*names, *names.values(), "delivery", "known_from"])
        values = {n: pl.coalesce(stored, pl.selectors.by_name(n)) for n, stored in names.items()}
        frames, mending = [], self.format_1
        for number, alike in groupby(parts, lambda part: mending.get(part.partition["batch"])):
            known_from = pl.coalesce("known_from", pl.lit(number, pl.Int32), "delivery")
            rows = self.warehouse.scan(list(alike), schema).with_columns(known_from)
            frames.append(rows.select(**values))
        return pl.concat(frames)


@dataclass(frozen=True)
class Stored:
    """The lines of some deliveries, as if each were stored whole."""

    added: Rows
    removed: Rows
    lines: int
    deliveries: tuple[Delivery, ...] = ()
    holders: Mapping[int, int] = field(default_factory=dict)
    """For each delivery that a snapshot among them builds on, that snapshot."""

    @classmethod
    def of(cls, warehouse: Warehouse, held: Sequence[Delivery]) -> Stored:
        refuse_deleted(held)
        known = all_deliveries(warehouse) if any(d.builds_on for d in held) else held
        needed = holders(held, known)
        writers = [delivery for delivery in known if delivery.number in needed]
        return cls(
            Rows.of(warehouse, "ledger", writers),
            Rows.of(warehouse, "removals", writers),
            sum(delivery.stored.lines for delivery in held),
            tuple(held),
            {number: holder for number, holder in needed.items() if number != holder},
        )

    @classmethod
    def written(cls, warehouse: Warehouse, parts: Sequence[Part]) -> Stored:
        """Files that are not committed yet."""
        added = Rows(warehouse, "ledger", tuple(parts))
        return cls(added, Rows(warehouse, "removals"), sum(part.rows for part in parts))

    def beside(self, new: Delivery, parts: Sequence[Part]) -> Stored:
        """With a delivery that is written whole, and not committed yet."""
        added = replace(self.added, parts=(*self.added.parts, *parts))
        lines = self.lines + new.stored.lines
        return replace(self, added=added, lines=lines, deliveries=(*self.deliveries, new))

    def scan(self, columns: Sequence[str], partition: int = 0, partitions: int = 1) -> pl.LazyFrame:
        """One of some equal ranges of the claim key, which is always among the columns.

        `delivery` is that of the snapshot which holds a line, not of the one that brought it.
        """
        keys = key_range(partition, partitions)
        columns = list(dict.fromkeys(["claim_key", *columns]))
        if not self.holders:
            return self.added.scan(columns, keys)
        lines = self.added.scan(list(dict.fromkeys([*columns, "known_from", "line"])), keys)
        if self.removed.parts:
            gone = self.removed.scan(["claim_key", "line_from", "line"], keys)
            gone = gone.select("line", known_from="line_from")
            lines = lines.join(gone, on=["known_from", "line"], how="anti", maintain_order="left")
        if "delivery" in columns:
            lines = lines.with_columns(delivery=pl.coalesce(self._holder(), "delivery"))
        return lines.select(columns)

    def sample(self, columns: Sequence[str], lines: int | None = None) -> pl.DataFrame:
        """All lines of some claims. For one number of `lines`, they are the same claims."""
        return self.scan(columns, 0, (lines or self.lines) // SAMPLE_LINES + 1).collect()

    def lines_by(self, label: str) -> Counter[str]:
        found = self.scan([label]).group_by(pl.col(label).fill_null(BLANK)).len()
        return Counter(dict(found.collect(engine="streaming").iter_rows()))

    def in_pieces(self, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        partitions = partitions_for(self.lines)
        for partition in range(partitions):
            with storage_faults(self.added.warehouse.uri):
                piece = self.scan(columns, partition, partitions).collect()
            yield piece

    @property
    def columns(self) -> list[str]:
        """All that any of the deliveries may have filled."""
        names = (name for delivery in self.deliveries for name in columns_of_delivery(delivery))
        return list(dict.fromkeys(names))

    def checksums(self, lines: pl.DataFrame) -> Checksums:
        """Of lines that were read with `known_from`."""
        if self.holders:
            lines = lines.with_columns(known_from=pl.coalesce(self._holder(), "known_from"))
        return Checksums.of(lines)

    def audit(self) -> None:
        """Read all, and refuse what is not as it was loaded."""
        found = Checksums.join(map(self.checksums, self.in_pieces(self.columns)))
        refuse_changed(self.added.warehouse, self.deliveries, found)

    def _holder(self) -> pl.Expr:
        known = pl.col("known_from")
        return known.replace_strict(self.holders, default=None, return_dtype=pl.Int32)


def columns_of_delivery(delivery: Delivery) -> list[str]:
    further = ["closed_by_status"] if delivery.closed_by_status else []
    kept = map(source_column, delivery.reading.get("kept", ()))
    return [*PLAIN_COLUMNS, *delivery.extra_columns, *further, *kept]


def refuse_changed(warehouse: Warehouse, deliveries: Sequence[Delivery], found: Checksums) -> None:
    """`found` covers all their rows. Format 1 recorded only how many those are."""
    for delivery in deliveries:
        now = found.record(delivery.number)
        then = delivery.checksums or now | {LINES: delivery.stored.lines}
        if not (columns := found.differing(delivery.number, then)):
            continue
        was, is_now = (Tally(sums[LINES], sums[MONEY]) for sums in (then, now))
        names = ", ".join(f"`{stored_name(name)}`" for name in columns)
        change = f"has other values of {names}" if was == is_now else f"had {was}, and has {is_now}"
        where = f"in `{delivery.table}`, delivery {delivery.number} ({delivery.source})"
        raise damaged(warehouse, f"{where} {change}")
    numbers = {delivery.number for delivery in deliveries}
    if others := sum(
        n for (own, name), n in found.sums.items() if name == LINES and own not in numbers
    ):
        raise damaged(warehouse, f"it has {others:,} line(s) that no delivery brought")
