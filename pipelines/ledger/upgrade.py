"""From stored format 1 to 2. Each step is one commit, and readers understand every state between.

A delivery without checksums is what marks the work as unfinished, so they are recorded last.
"""

import json
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from pipelines.ledger.cells import cell_rows
from pipelines.ledger.checksums import Checksums
from pipelines.ledger.deliveries import (
    COMMIT_ATTEMPTS,
    Delivery,
    all_deliveries,
    deliveries_in,
    source_columns,
    with_standing,
)
from pipelines.ledger.layout import source_column, write_lines
from pipelines.ledger.sorting import MOST_ROWS
from pipelines.ledger.stored import Rows, Stored, refuse_changed
from pipelines.platform import storage
from pipelines.platform.errors import PassingFault
from pipelines.platform.progress import log
from pipelines.warehouse.parts import Part, files_of
from pipelines.warehouse.tables import FORMAT_VERSION, Warehouse

_LOST = -1
"""No checksum is negative, so a run that needs such a column stops."""


def upgrade_steps(warehouse: Warehouse, deliveries: Sequence[Delivery] | None = None) -> list[str]:
    """What `upgrade` would do now."""
    if (found := warehouse.format_version()) is None:
        return []
    old = _outdated(all_deliveries(warehouse) if deliveries is None else deliveries)
    steps = []
    if found < FORMAT_VERSION:
        steps.append(
            f"Mark the warehouse as format {FORMAT_VERSION}, which earlier releases refuse."
        )
    if parts := _unchanged(Rows.of(warehouse, "ledger", old).parts):
        steps.append(
            f"Rewrite {sum(part.rows for part in parts):,} line(s) with all their columns in the "
            f"Delta schema. That takes about {sum(part.size for part in parts) / 1e6:,.1f} MB more "
            "until upkeep deletes the old files."
        )
    if old:
        steps.append(f"Record the checksums of {len(old):,} delivery(s).")
    return steps


def upgrade(warehouse: Warehouse, deliveries: Sequence[Delivery] | None = None) -> bool:
    """Every command that writes calls this first. False if there was nothing to do."""
    if not (steps := upgrade_steps(warehouse, deliveries)):
        return False
    log.info("Upgrading %s. %s", warehouse.uri, " ".join(steps))
    for _ in range(COMMIT_ATTEMPTS):
        try:
            if _attempt(warehouse):
                return True
        except storage.FileMissing:
            # Another process may have finished first, and its upkeep deleted the old files.
            if not upgrade_steps(warehouse):
                return True
            raise
    raise PassingFault(f"Other processes kept writing to {warehouse.uri}. Run again.")


def _attempt(warehouse: Warehouse) -> bool:
    old = _outdated(all_deliveries(warehouse))
    checksums = _checksums(warehouse, old)
    if warehouse.format_version() != FORMAT_VERSION:
        warehouse.stamp()
    if not old:
        return True
    warehouse.create("removals")
    if not _rewrite(warehouse, old):
        return False
    table = warehouse.create("deliveries")
    deliveries = deliveries_in(warehouse, table)
    if not {delivery.number for delivery in _outdated(deliveries)} <= checksums.keys():
        return False
    texts = {number: json.dumps(sums) for number, sums in checksums.items()}
    recorded = pl.col("delivery").replace_strict(texts, default=pl.col("checksums"))
    rows = with_standing(warehouse.all_rows(table).with_columns(checksums=recorded), deliveries)
    part = warehouse.write_part("deliveries", rows, {}, merged=True)
    return warehouse.replace(table, files_of(table), [part], changes_rows=True)


def _outdated(deliveries: Sequence[Delivery]) -> list[Delivery]:
    return [d for d in deliveries if d.checksums is None and not (d.withdraws or d.deleted_at)]


def _checksums(warehouse: Warehouse, old: Sequence[Delivery]) -> dict[int, dict[str, int]]:
    """Of the rows as they are before any is rewritten, so later reads also check the rewriting."""
    of_lines = [delivery for delivery in old if delivery.table == "ledger"]
    stored = Stored.of(warehouse, of_lines)
    lines = Checksums.join(map(stored.checksums, stored.in_pieces(stored.columns)))
    refuse_changed(warehouse, of_lines, lines)
    cells = Checksums.of(cell_rows(warehouse, [d for d in old if d.table == "cells"]), "delivery")
    found = {d.number: (lines if d.table == "ledger" else cells).record(d.number) for d in old}
    for delivery in of_lines:
        if lost := _lost_columns(delivery, stored.added):
            log.warning(
                "Another engine rewrote delivery %d (%s) and dropped its column(s) %s. A run that "
                "needs one will stop. Withdraw the delivery, and load it again with "
                "`ingest.reload_withdrawn = true`.",
                *(delivery.number, delivery.source, ", ".join(lost)),
            )
            found[delivery.number] |= dict.fromkeys(map(source_column, lost), _LOST)
    return found


def _lost_columns(delivery: Delivery, rows: Rows) -> list[str]:
    """Format 1 kept the source's columns outside the Delta schema, where others do not see them."""
    names = {source_column(name): name for name in delivery.reading["kept"]}
    if not names or not (foreign := tuple(part for part in rows.parts if not part.is_own)):
        return []
    own = replace(rows, parts=foreign).scan([*names, "known_from"])
    own = own.filter(known_from=delivery.number)
    lines, *filled = own.select(pl.len(), pl.exclude("known_from").count()).collect().row(0)
    return [name for name, count in zip(names.values(), filled, strict=True) if lines and not count]


def _unchanged(parts: Sequence[Part]) -> list[Part]:
    """Only format 2 records the range of a file's keys."""
    return [part for part in parts if not (part.is_own and part.keys)]


def _rewrite(warehouse: Warehouse, old: Sequence[Delivery]) -> bool:
    """Each file keeps its rows and its partition. Upkeep merges them where that pays."""
    table = warehouse.create("ledger", source_columns(old))
    stored = Stored.of(warehouse, [delivery for delivery in old if delivery.table == "ledger"])
    if not (parts := _unchanged(stored.added.parts)):
        return True
    new = []
    for part in parts:
        lines = replace(stored.added, parts=(part,)).scan(stored.columns)
        for start in range(0, part.rows, MOST_ROWS):
            with storage.storage_faults(warehouse.uri):
                rows = lines.slice(start, MOST_ROWS).collect()
            new += [write_lines(warehouse, part.partition["batch"], rows)] if rows.height else []
    return warehouse.replace(table, parts, new, changes_rows=True)
