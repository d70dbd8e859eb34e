"""A segment is the values of its columns. Its label joins them, and never stands for two."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import polars as pl

T = TypeVar("T")

POOLED = "all"
BLANK = "(blank)"

_SLOTS = 1 << 18
_BETWEEN = " / "
_UNCLEAR = r'(^| )/( |$)|^"'
_VALUE = re.compile(r'"((?:[^"]|"")*)"(?: / |\Z)|(.+?)(?: / |\Z)', re.DOTALL)


def segment_label(columns: Sequence[str]) -> pl.Expr:
    """A line's segment. A value that could be taken for two stands in quotes."""
    if not columns:
        return pl.lit(POOLED)
    values = [pl.selectors.by_name(name).cast(pl.String) for name in columns]
    filled = [pl.when(value != "").then(value).otherwise(pl.lit(BLANK)) for value in values]
    return pl.concat_str(map(_quoted, filled), separator=_BETWEEN) if filled[1:] else filled[0]


def with_coded_segments(lines: pl.DataFrame) -> pl.DataFrame:
    """With `segment` as an Enum in the labels' order, which is much faster to work with."""
    if isinstance((labels := lines["segment"]).dtype, pl.Enum):
        return lines
    # Polars' own cast takes twice as long as a table with a slot for each hash's last bits.
    hashes = labels.hash().to_numpy().view(np.int64)
    slot, table = hashes & (_SLOTS - 1), np.full(_SLOTS, -1, np.int32)
    table[slot] = np.arange(len(labels), dtype=np.int32)
    examples = table[used := np.flatnonzero(table >= 0)]
    table[used] = np.arange(len(used))
    code, names = table.take(slot), labels.gather(examples)
    if (hashes[examples].take(code) != hashes).any():  # Two labels share a slot.
        return lines.with_columns(labels.cast(pl.Enum(labels.unique().sort())))
    return lines.with_columns(names.cast(pl.Enum(names.sort())).gather(code))


def coded_labels(segment: pl.Series) -> list[str]:
    assert isinstance(segment.dtype, pl.Enum)
    return segment.dtype.categories.to_list()


def labels_of(values: pl.DataFrame) -> pl.Series:
    """The published label of each row, in a table that has all the segments."""
    labels = values.select(segment_label(values.columns).alias("segment")).to_series()
    return labels.replace(published_labels(labels.unique(), values.columns))


def _quoted(value: pl.Expr) -> pl.Expr:
    def of_all(values: pl.Series) -> pl.Series:
        unclear = (distinct := values.unique()).filter(distinct.str.contains(_UNCLEAR))
        quoted = '"' + unclear.str.replace_all('"', '""', literal=True) + '"'
        return values.replace(unclear, quoted) if len(unclear) else values

    # Polars would take the name of a user's column for a pattern.
    return value.alias("value").map_batches(of_all, pl.String, is_elementwise=True)


def values_of(label: str, columns: Sequence[str]) -> list[str]:
    """From a label as `segment_label` gives it."""
    if len(columns) < 2:
        return [label] * len(columns)
    return [plain or quoted.replace('""', '"') for quoted, plain in _VALUE.findall(label)]


def unquoted(label: str, columns: Sequence[str]) -> str:
    return _BETWEEN.join(values_of(label, columns)) or label


def published_labels(labels: Iterable[str], columns: Sequence[str]) -> dict[str, str]:
    """Quotes stay only where two of these segments would be alike without them."""
    plain = {label: unquoted(label, columns) for label in labels}
    uses = Counter([*plain.values(), *(label for label in plain if label != plain[label])])
    return {label: bare if uses[bare] == 1 else label for label, bare in plain.items()}


def by_published_label(data: Mapping[str, T], columns: Sequence[str]) -> dict[str, T]:
    labels = published_labels(data, columns)
    return {labels[label]: data[label] for label in sorted(data, key=labels.__getitem__)}


def segment_rows(labels: Iterable[str], columns: Sequence[str]) -> pl.DataFrame:
    """The table `segments`."""
    rows = [
        (published, position, name, None if value == BLANK else value)
        for label, published in published_labels(labels, columns).items()
        for position, (name, value) in enumerate(
            zip(columns, values_of(label, columns), strict=True), 1
        )
    ]
    names = {"segment": pl.String, "position": pl.Int32, "name": pl.String, "value": pl.String}
    return pl.DataFrame(rows, pl.Schema(names), orient="row")
