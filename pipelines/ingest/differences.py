"""Store a snapshot as what it adds to the deliveries that it replaces, and what it removes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial

import polars as pl

from pipelines.ledger.deliveries import Delivery, all_deliveries, holders
from pipelines.ledger.layout import partitions_for, write_lines
from pipelines.ledger.sorting import Runner
from pipelines.ledger.stored import Stored, columns_of_delivery
from pipelines.warehouse.parts import Part

_PLACE = ("delivery", "known_from", "line")
_ORDERED_BY = ("payment_id", "reserve_date")
"""Of a claim's lines that share one of these, the last in the file holds."""


@dataclass(frozen=True)
class Difference:
    old: Stored
    new: Stored
    record: Delivery
    refused: pl.Series
    """The claims with a line in quarantine, which must find its place among theirs once mended."""

    def write(
        self, run: Runner, afresh_after: timedelta | None
    ) -> tuple[Delivery, list[Part]] | None:
        """None where the snapshot is better stored whole, so that the earlier rows can rest."""
        rows, oldest = self._needed()
        if afresh_after is not None and oldest <= self.record.loaded_at - afresh_after:
            return None
        ranges = partitions_for(2 * (self.old.lines + self.new.lines))
        parts, added = list[Part](), 0
        for written in run(partial(self._write, at, ranges) for at in range(ranges)):
            parts += written
            added += sum(part.rows for part in written if part.table == "ledger")
        if rows + added >= 2 * self.new.lines:
            self.new.added.warehouse.delete(parts)
            return None
        bases = [delivery.number for delivery in self.old.deliveries]
        removed = sum(part.rows for part in parts) - added
        record = replace(self.record, builds_on=bases, added_lines=added, removed_lines=removed)
        return record, parts

    def _needed(self) -> tuple[int, datetime]:
        """How many rows a reader of the replaced deliveries reads, and since when."""
        known = all_deliveries(self.old.added.warehouse)
        needed = [known[number - 1] for number in holders(self.old.deliveries, known)]
        return sum(d.rows_in("ledger") for d in needed), min(d.loaded_at for d in needed)

    def _write(self, partition: int, partitions: int) -> list[Part]:
        own = columns_of_delivery(self.record)
        columns = list(dict.fromkeys([*own, *self.old.columns]))
        old, new = (s.scan(columns, partition, partitions).collect() for s in (self.old, self.new))
        added, removed = differing(old, new, self.refused)
        number = pl.lit(self.record.number, pl.Int32)
        removed = removed.select("claim_key", "line", line_from="known_from", known_from=number)
        write = partial(write_lines, self.new.added.warehouse, self.record.batch)
        tables = {"ledger": added.select(own), "removals": removed}
        return [write(rows, table) for table, rows in tables.items() if rows.height]


def differing(
    old: pl.DataFrame, new: pl.DataFrame, refused: pl.Series
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The lines that only `new` has, and those that only `old` has. Equal lines pair one to one."""
    content = [name for name in new.columns if name not in _PLACE]
    content = [name for name in content if old[name].count() or new[name].count()]
    pairs = _numbered(new, content).join(_numbered(old, content), on=["hash", "nth"], suffix="_old")
    # The hash only proposes a pair.
    ours, theirs = new.select(content)[pairs["row"]], old.select(content)[pairs["row_old"]]
    is_same = pl.DataFrame(column.eq_missing(theirs[column.name]) for column in ours)
    pairs = pairs.filter(is_same.select(pl.all_horizontal(True, pl.all())).to_series())
    pairs = pairs.join(_out_of_order(old, new, pairs, refused), on="row", how="anti")
    return _without(new, pairs["row"]), _without(old, pairs["row_old"])


def _numbered(lines: pl.DataFrame, content: Sequence[str]) -> pl.DataFrame:
    rows = pl.DataFrame({"hash": lines.select(content).hash_rows(), "line": lines["line"]})
    rows = rows.with_row_index("row").with_columns(nth=pl.lit(0, pl.Int64))
    is_repeated = rows["hash"].is_duplicated()
    repeated = rows.filter(is_repeated).sort("line")
    repeated = repeated.with_columns(nth=pl.int_range(pl.len()).over("hash"))
    return pl.concat([rows.filter(~is_repeated), repeated]).drop("line")


def _out_of_order(
    old: pl.DataFrame, new: pl.DataFrame, pairs: pl.DataFrame, refused: pl.Series
) -> pl.DataFrame:
    """A kept line keeps its old number, so lines whose order counts stay together or not at all."""
    named = [name for name in _ORDERED_BY if name in new and new[name].count()]
    is_refused = pl.col("claim_id").is_in(refused.implode())
    shared = (
        pl.col(name).is_not_null()
        & ((pl.col(name).hash() ^ pl.col("claim_key").hash()).is_duplicated() | is_refused)
        for name in named
    )
    rows = new.with_row_index("row")
    rows = rows.filter(pl.any_horizontal(shared)) if named else rows.clear()
    rows = rows.select("row", "claim_key", "line", is_refused=is_refused)
    places = old.select("known_from", was_at="line").with_row_index("row_old")
    rows = rows.join(pairs.join(rows, on="row", how="semi").join(places, "row_old"), "row", "left")
    was_at = pl.col("was_at")
    is_moved = was_at.is_null() | (was_at < was_at.shift()) | (pl.col("known_from").n_unique() > 1)
    return rows.sort("line").filter((is_moved | pl.col("is_refused")).any().over("claim_key"))


def _without(lines: pl.DataFrame, rows: pl.Series) -> pl.DataFrame:
    return lines.filter(pl.repeat(True, lines.height, eager=True).scatter(rows, False))
