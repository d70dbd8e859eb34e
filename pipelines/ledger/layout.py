"""How lines lie in files: sorted by claim key in small row groups, so a key range reads alone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import polars as pl

from granular.core.arrays import sorted_with_order
from granular.core.contracts import contract
from pipelines.warehouse.tables import MERGED, Part, Warehouse

LINE_TABLES = ("ledger", "quarantine")
DELIVERED_TABLES = (*LINE_TABLES, "cells")
ROWS_IN_GROUP = 1 << 14
LINES_IN_MEMORY = 4_000_000

SOURCE_PREFIX = "source:"
EVENTS = ("report_date", "payment_date", "close_date", "reserve_date", "evaluation_date")
PLAIN_COLUMNS = (
    *("delivery", "line", "claim_key", "claim_id", "occurrence_date", "report_date", "close_date"),
    *("payment_date", "amount", "payment_id", "segment"),
)
"""Every file holds these. It holds the others only where its delivery needs them."""
MONEY = pl.Decimal(38, 6)


@dataclass(frozen=True)
class Share(Part):
    """The rows of only some deliveries in a merged file."""

    deliveries: tuple[int, ...] = ()


def merged_batch(deliveries: Iterable[int]) -> str:
    """The partition of a merged file names its deliveries, as in `merged:1-40,42-42`."""
    steps = groupby(enumerate(sorted(deliveries)), lambda pair: pair[1] - pair[0])
    runs = ([number for _, number in run] for _, run in steps)
    return f"{MERGED}:" + ",".join(f"{run[0]}-{run[-1]}" for run in runs)


def merged_deliveries(part: Part) -> list[int]:
    """Empty for a file that a load wrote."""
    runs = (run.split("-") for run in part.partition["batch"].partition(":")[2].split(",") if run)
    return [number for first, last in runs for number in range(int(first), int(last) + 1)]


def scan_parts(warehouse: Warehouse, parts: Sequence[Part], schema: pl.Schema) -> pl.LazyFrame:
    """Files of `ledger` or `quarantine`, as `parts_of` gives them."""
    frames = [warehouse.scan([part for part in parts if not isinstance(part, Share)], schema)]
    for share in (part for part in parts if isinstance(part, Share)):
        rows = warehouse.scan([share], pl.Schema({**schema, "delivery": pl.Int32()}))
        frames.append(rows.filter(pl.col("delivery").is_in(share.deliveries)).select(*schema))
    return pl.concat(frames)


def source_column(name: str) -> str:
    """The prefix keeps a user's names apart from ours, and from Polars' patterns."""
    return SOURCE_PREFIX + name


def write_lines(warehouse: Warehouse, batch: str, lines: pl.DataFrame) -> Part:
    # A key's first 40 bits order the rows as well as ranges need, and sort much faster.
    _, order = sorted_with_order((lines["claim_key"].to_numpy() >> 24) + (1 << 39))
    return warehouse.write_part(
        "ledger",
        lines.rechunk()[order],
        {"batch": batch},
        merged=batch.startswith(MERGED),
        compression="snappy",
        row_group_size=ROWS_IN_GROUP,
    )


def partitions_for(lines: int) -> int:
    """How many key ranges it takes for each to fit in memory with ease."""
    return lines // LINES_IN_MEMORY + 1


def scan_lines(
    warehouse: Warehouse,
    parts: Sequence[Part],
    columns: Sequence[str],
    partition: int = 0,
    partitions: int = 1,
) -> pl.LazyFrame:
    """One of some equal ranges of the claim key. A column that a file lacks is null."""
    if not 0 <= partition < partitions:
        raise ValueError(f"There is no partition {partition} among {partitions}.")
    types = contract("ledger").schema
    schema = pl.Schema({name: types.get(name, pl.String()) for name in ("claim_key", *columns)})
    lines = scan_parts(warehouse, parts, schema)
    if partitions == 1:
        return lines
    first, after = ((at << 64) // partitions - (1 << 63) for at in (partition, partition + 1))
    key = pl.col("claim_key")
    return lines.filter(key >= pl.lit(first, pl.Int64), key <= pl.lit(after - 1, pl.Int64))


def without_corrected(lines: pl.DataFrame) -> pl.DataFrame:
    """Of the lines that share a claim and a payment id, the last one delivered."""
    payment = ["claim_id", "payment_id"]
    # Hashing finds the few candidates much faster than grouping by text would.
    shared = pl.col("payment_id").is_not_null() & (
        (pl.col("payment_id").hash() ^ pl.col("claim_key").hash()).is_duplicated()
    )
    is_shared = lines.select(shared).to_series()
    if not is_shared.any():
        return lines
    last = lines.filter(is_shared).sort("delivery", "line").unique(payment, keep="last")
    return pl.concat([lines.filter(~is_shared), last])
