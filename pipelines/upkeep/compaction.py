"""Merge small files. Delta's own compaction would drop `source:NAME` columns and the order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl

from pipelines.ledger.deliveries import Delivery, all_deliveries, in_force
from pipelines.ledger.layout import merged_batch, merged_deliveries, write_lines
from pipelines.platform import storage
from pipelines.upkeep.tasks import UpkeepTask, damaged
from pipelines.warehouse.tables import Part, Warehouse, files_of

MOST_ROWS = 2_000_000
"""In a merged file, which is made in memory."""
_OUTWEIGHS = 4


@dataclass(frozen=True)
class _Lot:
    """Files that move together: those of one load, or one merged file."""

    deliveries: tuple[Delivery, ...]
    parts: tuple[Part, ...]

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    @property
    def kept(self) -> list[Delivery]:
        return [delivery for delivery in self.deliveries if not delivery.deleted_at]


def of_lines(warehouse: Warehouse, name: str, merge_after: int) -> Iterator[UpkeepTask]:
    """For `ledger` or `quarantine`. It also drops the lines that retention has released."""
    table = warehouse.table(name)
    parts = [] if table is None else files_of(table)
    deliveries = all_deliveries(warehouse)
    held = {delivery.number for delivery in in_force(deliveries)}
    alike, spent = defaultdict(list), []
    for lot in _lots(parts, deliveries):
        first = lot.deliveries[0]
        if not lot.kept:
            spent.append(lot)
        elif len(lot.kept) < len(lot.deliveries):
            yield _task(warehouse, name, [lot])
        # Mended lines carry another delivery's number, so only their own file tells them apart.
        elif not first.mends and any(delivery.number in held for delivery in lot.deliveries):
            alike[first.feed, first.shape].append(lot)
    if spent:
        yield _task(warehouse, name, spent)
    for lots in alike.values():
        yield from (_task(warehouse, name, each) for each in _worth_merging(lots, merge_after))


def of_list(warehouse: Warehouse, name: str, merge_after: int) -> Iterator[UpkeepTask]:
    """For a table that gains a file of one row with each load or run."""
    if (table := warehouse.table(name)) is None or len(parts := files_of(table)) < merge_after:
        return

    def merge() -> bool:
        merged = warehouse.write_part(name, stored_rows(warehouse, parts), {}, merged=True)
        return warehouse.replace(table, parts, [merged], changes_rows=False)

    yield UpkeepTask(f"{name}: merge {len(parts):,} files", merge)


def stored_rows(warehouse: Warehouse, parts: Sequence[Part]) -> pl.DataFrame:
    """With every column that any of the files has, whether or not this release knows it."""
    frames = []
    for part in parts:
        with storage.storage_faults(location := warehouse.locate(part.table, part.path)):
            frames.append(pl.read_parquet(location, glob=False, hive_partitioning=False))
        if frames[-1].height != part.rows:
            raise damaged(warehouse, f"{location} has {frames[-1].height:,} of {part.rows:,} rows")
    return pl.concat(frames, how="diagonal", rechunk=True)


def _lots(parts: Sequence[Part], deliveries: Sequence[Delivery]) -> list[_Lot]:
    """Oldest first, and without the files of loads that are not complete."""
    by_batch = defaultdict(list)
    for part in parts:
        by_batch[part.partition["batch"]].append(part)
    lots = [_Lot((d,), tuple(by_batch[d.batch])) for d in deliveries if d.batch in by_batch]
    by_number = {delivery.number: delivery for delivery in deliveries}
    for part in parts:
        if numbers := merged_deliveries(part):
            lots.append(_Lot(tuple(by_number[number] for number in numbers), (part,)))
    return sorted(lots, key=lambda lot: lot.deliveries[0].number)


def _worth_merging(lots: Sequence[_Lot], merge_after: int) -> Iterator[list[_Lot]]:
    """A large file waits for the others to catch up, so a line is rewritten only a few times."""
    small = sorted((lot for lot in lots if lot.rows <= MOST_ROWS // 2), key=lambda lot: lot.rows)
    while small and small[-1].rows > _OUTWEIGHS * sum(lot.rows for lot in small[:-1]):
        small.pop()
    if len(small) < merge_after:
        return
    groups: list[list[_Lot]] = [[]]
    for lot in sorted(small, key=lambda lot: lot.deliveries[0].number):
        if lot.rows + sum(each.rows for each in groups[-1]) > MOST_ROWS:
            groups.append([])
        groups[-1].append(lot)
    yield from (group for group in groups if len(group) > 1)


def _task(warehouse: Warehouse, name: str, lots: Sequence[_Lot]) -> UpkeepTask:
    parts = [part for lot in lots for part in lot.parts]
    kept = [delivery for lot in lots for delivery in lot.kept]
    what = f"merge {len(parts):,} files of {sum(lot.rows for lot in lots):,} lines"
    if dropped := sum(len(lot.deliveries) for lot in lots) - len(kept):
        what = f"take out the lines of {dropped:,} delivery(s)"
    return UpkeepTask(
        f"{name}: {what}", partial(_rewrite, warehouse, name, parts, kept, bool(dropped))
    )


def _rewrite(
    warehouse: Warehouse, name: str, parts: Sequence[Part], kept: Sequence[Delivery], drops: bool
) -> bool:
    # Opened before the new file is written, so that a sweep which sees that file can forestall it.
    table = warehouse.create(name)
    if not {part.path for part in parts} <= {part.path for part in files_of(table)}:
        return False
    if not kept:
        return warehouse.replace(table, parts, [], changes_rows=True)
    numbers = [delivery.number for delivery in kept]
    rows, batch = stored_rows(warehouse, parts), merged_batch(numbers)
    rows = rows.filter(pl.col("delivery").is_in(numbers)) if drops else rows
    due = {d.number: (d.stored if name == "ledger" else d.quarantined).lines for d in kept}
    if dict(rows["delivery"].value_counts().iter_rows()) != due:
        raise damaged(warehouse, f"`{name}` does not hold the lines that `deliveries` records")
    if name == "ledger":
        merged = write_lines(warehouse, batch, rows)
    else:
        rows = rows.sort("delivery", "line")
        merged = warehouse.write_part(name, rows, {"batch": batch}, merged=True)
    return warehouse.replace(table, parts, [merged], changes_rows=drops)
