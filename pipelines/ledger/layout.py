"""How lines lie in files: sorted by claim key in small row groups, so a key range reads alone."""

from collections.abc import Sequence

import polars as pl

from pipelines.contracts import contract
from pipelines.warehouse import Part, Warehouse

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


def source_column(name: str) -> str:
    """The prefix keeps a user's names apart from ours, and from Polars' patterns."""
    return SOURCE_PREFIX + name


def write_lines(warehouse: Warehouse, batch: str, lines: pl.DataFrame) -> Part:
    order = lines["claim_key"].to_numpy().argsort()  # Faster than Polars' own sort.
    return warehouse.write_part(
        "ledger",
        lines.rechunk()[order],
        {"batch": batch},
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
    if not parts:
        return pl.LazyFrame(schema=schema)
    lines = pl.scan_parquet(
        [warehouse.locate(part.table, part.path) for part in parts],
        schema=schema,
        glob=False,
        hive_partitioning=False,
        missing_columns="insert",
        extra_columns="ignore",
    )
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
