"""How lines lie in files: sorted by claim key in small row groups, so a key range reads alone.

The layout decides only how much a reader must read. What it finds is the same in any other.
"""

import hashlib
import io
import re
from collections.abc import Iterable, Sequence

import polars as pl

from granular.core.arrays import sorted_with_order
from granular.core.contracts import contract
from pipelines.warehouse.parts import MERGED, Part
from pipelines.warehouse.tables import Warehouse

KEYED_TABLES = ("ledger", "removals")
LINE_TABLES = (*KEYED_TABLES, "quarantine")
DELIVERED_TABLES = (*LINE_TABLES, "cells")
ROWS_IN_GROUP = 1 << 14
LINES_IN_MEMORY = 4_000_000
LINES_PER_PARTITION = 1_500_000
"""What one task of a run reads."""
MOST_REREAD = 0.4
"""The share of the ledger that a run may read a second time, before files are merged."""
ONE_SORTED_FILE = ROWS_IN_GROUP / LINES_PER_PARTITION

SOURCE_PREFIX = "source:"
EVENTS = ("report_date", "payment_date", "close_date", "reserve_date", "evaluation_date")
PLAIN_COLUMNS = (
    *("delivery", "known_from", "line", "claim_key", "claim_id", "occurrence_date", "report_date"),
    *("close_date", "payment_date", "amount", "payment_id", "segment"),
)
"""Every delivery has these, and the others only where it needs them."""
MONEY = pl.Decimal(38, 6)

_ALL_KEYS = 1 << 64


def source_column(name: str) -> str:
    """The prefix keeps a user's names apart from ours, and from Polars' patterns."""
    return SOURCE_PREFIX + name


def stored_name(column: str) -> str:
    """Delta ignores case and Spark bars some signs, so any but a plain name gets a digest."""
    if not column.startswith(SOURCE_PREFIX):
        return column
    name = column.removeprefix(SOURCE_PREFIX)
    plain = "_".join(re.findall("[a-z0-9]+", name.lower()))
    digest = "" if plain == name else f"__{hashlib.sha256(name.encode()).hexdigest()[:6]}"
    return f"source_{plain}{digest}"


def schema_of(table: str, columns: Iterable[str]) -> pl.Schema:
    """A column of the source is text."""
    types = contract(table).schema
    return pl.Schema({name: types.get(name, pl.String()) for name in columns})


def owner_column(table: str) -> str:
    """The one that names the delivery which brought a row."""
    return "known_from" if table in KEYED_TABLES else "delivery"


def merged_batch(deliveries: Sequence[int], piece: int | None = None) -> str:
    """The partition of a merged file, which holds rows of some deliveries in a span.

    Each piece of a large merge has its own, so that another engine's compaction leaves it alone.
    """
    return f"{MERGED}:{min(deliveries)}-{max(deliveries)}" + ("" if piece is None else f";{piece}")


def merged_span(part: Part) -> range:
    """Empty for the file of one load. Format 1 listed several ranges."""
    kind, _, spans = part.partition["batch"].partition(";")[0].partition(":")
    numbers = [int(number) for number in re.findall(r"\d+", spans)] if kind == MERGED else []
    return range(min(numbers), max(numbers) + 1) if numbers else range(0)


def write_lines(
    warehouse: Warehouse, batch: str, lines: pl.DataFrame, table: str = "ledger"
) -> Part:
    # A key's first 40 bits order the rows as well as ranges need, and sort much faster.
    keys = lines["claim_key"].to_numpy()
    _, order = sorted_with_order((keys >> 24) + (1 << 39))
    return warehouse.write_part(
        table,
        lines.rename(stored_name).rechunk()[order],
        {"batch": batch},
        merged=batch.startswith(MERGED),
        keys=(int(keys.min()), int(keys.max())),
        encode=_encode,
    )


def _encode(lines: pl.DataFrame, file: io.BytesIO) -> None:
    """Arrow can be told where a dictionary and statistics pay, and so is a quarter faster."""
    import pyarrow.parquet as pq

    lines = lines.select(column for column in lines if column.count())
    repeating = pl.selectors.string() | pl.selectors.by_dtype(pl.Int32)
    pq.write_table(
        lines.to_arrow(compat_level=pl.CompatLevel.newest()),
        file,
        row_group_size=ROWS_IN_GROUP,
        use_dictionary=list({*lines.select(repeating).columns} - {"claim_id", "payment_id"}),
        write_statistics=["claim_key", "known_from"],
        store_schema=False,
    )


def partitions_for(lines: int) -> int:
    """How many key ranges it takes for each to fit in memory with ease."""
    return lines // LINES_IN_MEMORY + 1


def key_range(partition: int, partitions: int) -> tuple[int, int]:
    """The first and last key of one of some equal ranges."""
    if not 0 <= partition < partitions:
        raise ValueError(f"There is no partition {partition} among {partitions}.")
    first, after = (at * _ALL_KEYS // partitions - (1 << 63) for at in (partition, partition + 1))
    return first, after - 1


def reaching(parts: Iterable[Part], keys: tuple[int, int]) -> list[Part]:
    """The files that may hold keys of this range."""
    return [p for p in parts if p.keys is None or (p.keys[0] <= keys[1] and keys[0] <= p.keys[1])]


def within(rows: pl.LazyFrame, keys: tuple[int, int]) -> pl.LazyFrame:
    if keys == key_range(0, 1):
        return rows
    key = pl.col("claim_key")
    return rows.filter(key >= pl.lit(keys[0], pl.Int64), key <= pl.lit(keys[1], pl.Int64))


def reread(parts: Iterable[Part]) -> float:
    """The share of a large ledger that a run reads again because of these files.

    Where one task's keys end and the next one's begin, both read a row group of each file that
    spans that key. Files that share no key so cost what one does, however many they are.
    """

    def rows_at_a_key(part: Part) -> float:
        first, last = part.keys or key_range(0, 1)
        together = min(part.rows, ROWS_IN_GROUP) if part.is_own else part.rows
        return together * (last - first) / _ALL_KEYS

    return sum(map(rows_at_a_key, parts)) / LINES_PER_PARTITION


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
