"""Tell successive snapshots from the parts of one, which would displace each other."""

from collections.abc import Mapping
from itertools import pairwise

import polars as pl

from pipelines.errors import UsageError
from pipelines.ingest.mapping import ColumnMap
from pipelines.ingest.sources.source import Source

_LEAST_SHARE_KEPT = 0.5


def refuse_parts_of_one_snapshot(files: Mapping[str, tuple[Source, ColumnMap]]) -> None:
    """A later snapshot still holds most of the payments of the one before."""
    if len(files) < 2:
        return
    one_in = max(1, *(source.chunk_count for source, _ in files.values()))
    samples = ((name, _payments(*file, one_in)) for name, file in files.items())
    for (first, before), (second, after) in pairwise(samples):
        if before.is_in(after.implode()).sum() < _LEAST_SHARE_KEPT * len(before):
            raise UsageError(
                f"{first} and {second} look like parts of one snapshot, but each file replaces "
                "all that its feed held. Nothing was loaded. Join the parts into one file, or give "
                "each its own `ingest.feed`. If the second should replace the first, load it alone."
            )


def _payments(source: Source, columns: ColumnMap, one_in: int) -> pl.Series:
    """A sample that takes the same payments from every file."""
    fields = (columns.value(name).cast(pl.String) for name in ("claim_id", "payment_date"))
    payment = pl.struct(*fields).hash()
    sampled = payment.filter(payment % one_in == 0)
    found = [chunk.records().rows.select(sampled).to_series() for chunk in source.chunks()]
    return pl.concat([pl.Series(dtype=pl.UInt64), *found])
