"""Merge small files, and sort again those that another engine has rewritten."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl
from deltalake import DeltaTable

from pipelines.ledger.deliveries import Delivery, all_deliveries, holders, in_force
from pipelines.ledger.layout import (
    KEYED_TABLES,
    MOST_REREAD,
    ONE_SORTED_FILE,
    merged_batch,
    merged_span,
    owner_column,
    reread,
)
from pipelines.ledger.sorting import MOST_ROWS, Merge
from pipelines.platform import storage
from pipelines.upkeep.tasks import UpkeepTask
from pipelines.warehouse.damage import damaged
from pipelines.warehouse.parts import Part, columns_of, files_of, name_of
from pipelines.warehouse.tables import Warehouse


@dataclass(frozen=True)
class _Lot:
    """Files that move together: those of one load, or of one merge."""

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
    needed = holders(in_force(deliveries), deliveries)
    in_use, released = [], []
    for lot in _lots(warehouse, name, parts, deliveries):
        if not lot.kept:
            released.append(lot)
        elif len(lot.kept) < len(lot.deliveries):
            yield _task(warehouse, name, [lot])
        elif any(delivery.number in needed for delivery in lot.deliveries):
            in_use.append(lot)
    if released:
        yield _task(warehouse, name, released)
    merging = _worth_merging(in_use, merge_after)
    if name in KEYED_TABLES:
        merging += _out_of_order([lot for lot in in_use if lot not in merging])
    if merging:
        yield _task(warehouse, name, merging)


def of_list(warehouse: Warehouse, name: str, merge_after: int) -> Iterator[UpkeepTask]:
    """For a table that gains a file of one row with each run."""
    if (table := warehouse.table(name)) is None or len(parts := files_of(table)) < merge_after:
        return
    yield UpkeepTask(f"{name}: merge {len(parts):,} files", partial(rewrite_list, warehouse, table))


def rewrite_list(
    warehouse: Warehouse,
    table: DeltaTable,
    edit: Callable[[pl.DataFrame], pl.DataFrame] | None = None,
) -> bool:
    """Replace all files of this version of a list by one."""
    rows, parts = warehouse.all_rows(table), files_of(table)
    merged = warehouse.write_part(name_of(table), edit(rows) if edit else rows, {}, merged=True)
    return warehouse.replace(table, parts, [merged], changes_rows=edit is not None)


def _lots(
    warehouse: Warehouse, name: str, parts: Sequence[Part], deliveries: Sequence[Delivery]
) -> Iterator[_Lot]:
    """Without the files of loads that are not complete."""
    by_batch = defaultdict(list)
    for part in parts:
        by_batch[part.partition["batch"].partition(";")[0]].append(part)
    yield from (_Lot((d,), tuple(by_batch[d.batch])) for d in deliveries if d.batch in by_batch)
    owner = owner_column(name)
    for merged in (files for files in by_batch.values() if files and merged_span(files[0])):
        with storage.storage_faults(warehouse.locate(name)):
            owners = warehouse.scan(merged, pl.Schema({owner: pl.Int32()})).unique()
            numbers = set(owners.collect(engine="streaming")[owner])
        yield _Lot(tuple(d for d in deliveries if d.number in numbers), tuple(merged))


def _worth_merging(lots: Sequence[_Lot], merge_after: int) -> list[_Lot]:
    """A large lot waits for the others to catch up, so a line is rewritten only a few times."""
    small = sorted(lots, key=lambda lot: lot.rows)
    while small and small[-1].rows > _outweighs(small[-1]) * sum(lot.rows for lot in small[:-1]):
        small.pop()
    return small if len(small) >= merge_after else []


def _outweighs(lot: _Lot) -> float:
    """One that fills files of its own is dear to rewrite, and waits longer."""
    return 4 if lot.rows <= MOST_ROWS // 2 else 1 / 4


def _out_of_order(lots: Sequence[_Lot]) -> list[_Lot]:
    """Those that another engine has rewritten, and those that a run pays too much for."""
    foreign = [lot for lot in lots if not all(part.is_own for part in lot.parts)]
    others = [lot for lot in lots if lot not in foreign]
    if reread(part for lot in others for part in lot.parts) <= MOST_REREAD:
        return foreign
    return [*foreign, *(lot for lot in others if reread(lot.parts) > 1.5 * ONE_SORTED_FILE)]


def _task(warehouse: Warehouse, name: str, lots: Sequence[_Lot]) -> UpkeepTask:
    parts = [part for lot in lots for part in lot.parts]
    kept = [delivery for lot in lots for delivery in lot.kept]
    what = f"merge {len(parts):,} files of {sum(lot.rows for lot in lots):,} lines"
    if dropped := sum(len(lot.deliveries) for lot in lots) - len(kept):
        what = f"take out the lines of {dropped:,} delivery(s)"
    rewrite = partial(_rewrite_lines, warehouse, name, parts, kept, bool(dropped))
    return UpkeepTask(f"{name}: {what}", rewrite)


def _rewrite_lines(
    warehouse: Warehouse, name: str, parts: Sequence[Part], kept: Sequence[Delivery], drops: bool
) -> bool:
    # Opened before a new file is written, so that a vacuum that sees that file can fence it off.
    table = warehouse.create(name)
    if not {part.path for part in parts} <= {part.path for part in files_of(table)}:
        return False
    if not kept:
        return warehouse.replace(table, parts, [], changes_rows=True)
    numbers, schema = [delivery.number for delivery in kept], columns_of(table)
    keep = pl.col(owner_column(name)).is_in(numbers) if drops else None
    if name in KEYED_TABLES:
        merged = Merge(warehouse, name, schema, partial(merged_batch, numbers), keep).of(parts)
    else:
        with storage.storage_faults(warehouse.locate(name)):
            rows = warehouse.scan(parts, schema).filter(True if keep is None else keep).collect()
        rows, batch = rows.sort("delivery", "line"), {"batch": merged_batch(numbers)}
        merged = [warehouse.write_part(name, rows, batch, merged=True)]
    if not drops and sum(part.rows for part in merged) != sum(part.rows for part in parts):
        raise damaged(warehouse, f"the files of `{name}` do not hold the rows that its log records")
    return warehouse.replace(table, parts, merged, changes_rows=drops)
