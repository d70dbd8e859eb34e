"""Tell successive snapshots from the parts of one, which would displace each other."""

from collections.abc import Mapping
from itertools import combinations

import polars as pl

from pipelines.ingest.parsing.mapping import ColumnMap
from pipelines.ingest.sources.source import Source
from pipelines.platform.errors import UsageError

_LEAST_SHARE_KEPT = 0.5


def refuse_parts_of_one_snapshot(files: Mapping[str, tuple[Source, ColumnMap]]) -> None:
    """A later snapshot still holds most of the lines of the one that it replaces."""
    if len(files) < 2:
        return
    one_in = max(1, *(source.chunk_count for source, _ in files.values()))
    samples = {name: _sample(*file, one_in) for name, file in files.items()}
    replaced = set()
    for first, second in combinations(files, 2):
        if first in replaced or not files[first][1].shape.overlaps(files[second][1].shape):
            continue
        replaced.add(first)
        before, after = samples[first], samples[second]
        if before.is_in(after.implode()).sum() < _LEAST_SHARE_KEPT * len(before):
            raise UsageError(
                f"{first} and {second} look like parts of one snapshot, but each file replaces "
                "all that its feed held. Nothing was loaded. Join the parts into one file, or give "
                "each its own `ingest.feed`. If the second should replace the first, load it alone."
            )


def _sample(source: Source, columns: ColumnMap, one_in: int) -> pl.Series:
    """A sample that takes the same lines from every file."""
    names = ["claim_id", "payment_date"] if "claim_id" in columns.fields else ["report_date"]
    line = pl.struct(*map(columns.value, names)).hash()
    sampled = line.filter(line % one_in == 0)
    found = [chunk.records().rows.select(sampled).to_series() for chunk in source.chunks()]
    return pl.concat([pl.Series(dtype=pl.UInt64), *found])
