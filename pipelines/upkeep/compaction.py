"""Merge small files. Delta's own compaction would drop `source:NAME` columns and the order."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl
from deltalake import DeltaTable

from pipelines.ledger.deliveries import Delivery, all_deliveries, in_force
from pipelines.ledger.layout import merged_batch, merged_deliveries, write_lines
from pipelines.platform import storage
from pipelines.upkeep.tasks import UpkeepTask, damaged
from pipelines.warehouse.tables import Part, Warehouse, files_of, name_of

MOST_ROWS = 2_000_000
"""In a merged file, which is made in memory."""
_OUTWEIGHS = 4


@dataclass(frozen=True)
class _Batch:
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
    """For a table of deliveries' rows. It also drops those that retention has released."""
    parts = warehouse.files(name)
    deliveries = all_deliveries(warehouse)
    held = {delivery.number for delivery in in_force(deliveries)}
    alike, released = defaultdict(list), []
    for batch in _batches(parts, deliveries):
        first = batch.deliveries[0]
        if not batch.kept:
            released.append(batch)
        elif len(batch.kept) < len(batch.deliveries):
            yield _task(warehouse, name, [batch])
        # Mended lines carry another delivery's number, so only their own file tells them apart.
        elif not first.mends and any(delivery.number in held for delivery in batch.deliveries):
            alike[first.feed, first.shape].append(batch)
    if released:
        yield _task(warehouse, name, released)
    for batches in alike.values():
        yield from (_task(warehouse, name, each) for each in _worth_merging(batches, merge_after))


def of_list(warehouse: Warehouse, name: str, merge_after: int) -> Iterator[UpkeepTask]:
    """For a table that gains a file of one row with each load or run."""
    if (table := warehouse.table(name)) is None or len(parts := files_of(table)) < merge_after:
        return
    yield UpkeepTask(f"{name}: merge {len(parts):,} files", partial(rewrite_list, warehouse, table))


def rewrite_list(
    warehouse: Warehouse,
    table: DeltaTable,
    edit: Callable[[pl.DataFrame], pl.DataFrame] | None = None,
) -> bool:
    """Replace all files of this version of a list by one."""
    rows = stored_rows(warehouse, parts := files_of(table))
    merged = warehouse.write_part(name_of(table), edit(rows) if edit else rows, {}, merged=True)
    return warehouse.replace(table, parts, [merged], changes_rows=edit is not None)


def stored_rows(warehouse: Warehouse, parts: Sequence[Part]) -> pl.DataFrame:
    """With every column that any of the files has, whether or not this release knows it."""
    frames = []
    for part in parts:
        with storage.storage_faults(location := warehouse.locate(part.table, part.path)):
            frames.append(pl.read_parquet(location, glob=False, hive_partitioning=False))
        if frames[-1].height != part.rows:
            raise damaged(warehouse, f"{location} has {frames[-1].height:,} of {part.rows:,} rows")
    return pl.concat(frames, how="diagonal", rechunk=True)


def _batches(parts: Sequence[Part], deliveries: Sequence[Delivery]) -> list[_Batch]:
    """Oldest first, and without the files of loads that are not complete."""
    by_batch = defaultdict(list)
    for part in parts:
        by_batch[part.partition["batch"]].append(part)
    batches = [_Batch((d,), tuple(by_batch[d.batch])) for d in deliveries if d.batch in by_batch]
    by_number = {delivery.number: delivery for delivery in deliveries}
    for part in parts:
        if numbers := merged_deliveries(part):
            batches.append(_Batch(tuple(by_number[number] for number in numbers), (part,)))
    return sorted(batches, key=lambda batch: batch.deliveries[0].number)


def _worth_merging(batches: Sequence[_Batch], merge_after: int) -> Iterator[list[_Batch]]:
    """A large file waits for the others to catch up, so a line is rewritten only a few times."""
    by_size = sorted(batches, key=lambda batch: batch.rows)
    small = [batch for batch in by_size if batch.rows <= MOST_ROWS // 2]
    while small and small[-1].rows > _OUTWEIGHS * sum(batch.rows for batch in small[:-1]):
        small.pop()
    if len(small) < merge_after:
        return
    groups: list[list[_Batch]] = [[]]
    for batch in sorted(small, key=lambda batch: batch.deliveries[0].number):
        if batch.rows + sum(each.rows for each in groups[-1]) > MOST_ROWS:
            groups.append([])
        groups[-1].append(batch)
    yield from (group for group in groups if len(group) > 1)


def _task(warehouse: Warehouse, name: str, batches: Sequence[_Batch]) -> UpkeepTask:
    parts = [part for batch in batches for part in batch.parts]
    kept = [delivery for batch in batches for delivery in batch.kept]
    what = f"merge {len(parts):,} files of {sum(batch.rows for batch in batches):,} lines"
    if dropped := sum(len(batch.deliveries) for batch in batches) - len(kept):
        what = f"take out the lines of {dropped:,} delivery(s)"
    rewrite = partial(_rewrite_lines, warehouse, name, parts, kept, bool(dropped))
    return UpkeepTask(f"{name}: {what}", rewrite)


def _rewrite_lines(
    warehouse: Warehouse, name: str, parts: Sequence[Part], kept: Sequence[Delivery], drops: bool
) -> bool:
    # Opened before the new file is written, so that a vacuum that sees that file can fence it off.
    table = warehouse.create(name)
    if not {part.path for part in parts} <= {part.path for part in files_of(table)}:
        return False
    if not kept:
        return warehouse.replace(table, parts, [], changes_rows=True)
    numbers = [delivery.number for delivery in kept]
    rows, batch = stored_rows(warehouse, parts), merged_batch(numbers)
    rows = rows.filter(pl.col("delivery").is_in(numbers)) if drops else rows
    due = {d.number: (d.quarantined if name == "quarantine" else d.stored).lines for d in kept}
    if dict(rows["delivery"].value_counts().iter_rows()) != due:
        raise damaged(warehouse, f"`{name}` does not hold the lines that `deliveries` records")
    if name == "ledger":
        merged = write_lines(warehouse, batch, rows)
    else:
        rows = rows.sort("delivery", "line")
        merged = warehouse.write_part(name, rows, {"batch": batch}, merged=True)
    return warehouse.replace(table, parts, [merged], changes_rows=drops)
