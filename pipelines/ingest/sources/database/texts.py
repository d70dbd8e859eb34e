"""A driver's values as text, which keeps every digit, and the fingerprints of those texts.

Warehouses store the fingerprints, so their definition must never change.
"""

from decimal import Decimal
from typing import Any

import polars as pl
import pyarrow as pa

from granular.claims.claim_keys import claim_keys
from pipelines.platform.databases.drivers import Column

EMPTY = 0
"""The fingerprint of a null."""

_INSTANT = (
    r"^(?<day>\d{4}-\d\d-\d\d)[ T](?<clock>\d\d:\d\d:\d\d)(?:\.(?<fraction>\d*?)0*)?"
    r"(?:Z|(?<sign>[+-])(?<hours>\d\d):?(?<minutes>\d\d)?:?(?<seconds>\d\d)?)?$"
)
_TRUTHS = {True: "true", False: "false"}


def as_text(column: Column) -> tuple[pl.Series, bool]:
    """And whether the values are numbers, whose point is a decimal point for certain."""
    if isinstance(column, pa.ChunkedArray):
        kind = column.type
        if pa.types.is_floating(kind):
            text = pl.Series(column).cast(pl.String).str.strip_suffix(".0")
            return text.fill_null(""), True
        if _is_written_by_arrow(kind):
            text = pl.Series(column.cast(pa.large_string()))
            return text.fill_null(""), pa.types.is_decimal(kind) or pa.types.is_integer(kind)
        column = column.to_pylist()
    kinds = set(map(type, column)) - {type(None)}
    texts = column if kinds <= {str} else list(map(_written, column))
    return pl.Series(texts, dtype=pl.String).fill_null(""), kinds <= {int, float, Decimal}


def _is_written_by_arrow(kind: pa.DataType) -> bool:
    names = "string large_string string_view integer decimal boolean date timestamp"
    return any(getattr(pa.types, f"is_{name}")(kind) for name in names.split())


def _written(value: Any) -> str:
    match value:
        case None:
            return ""
        case bool():
            return _TRUTHS[value]
        case Decimal():
            return f"{value:f}"
        case float():
            return repr(value).removesuffix(".0")
        case bytes() | bytearray() | memoryview():
            text = bytes(value).decode(errors="surrogateescape")
            return text if text.isprintable() else value.hex()
    return str(value)


def fingerprints(text: pl.Series, is_number: bool) -> pl.Series:
    """The same for a number at any scale, and for an instant in any time zone."""
    if is_number:
        text = text.str.replace(r"^(-?\d+)(?:\.0*|(\.\d*?)0+)$", "${1}${2}")
    elif text.str.contains(r"^\d{4}-\d\d-\d\d[ T]\d").any():
        distinct = text.unique()
        text = text.replace_strict(distinct, _in_utc(distinct), return_dtype=pl.String)
    return claim_keys(text)


def _in_utc(text: pl.Series) -> pl.Series:
    """Midnight is written as its day, so a column of dates may become one of times."""
    units = {"hours": 3600, "minutes": 60, "seconds": 1}
    ahead = pl.sum_horizontal(pl.col(name).cast(pl.Int64) * size for name, size in units.items())
    ahead = pl.when(pl.col("sign") == "-").then(-ahead).otherwise(ahead)
    local = (pl.col("day") + " " + pl.col("clock")).str.to_datetime("%F %T", strict=False)
    written = (local - pl.duration(seconds=ahead)).dt.strftime("%F %T.")
    written = (written + pl.col("fraction").fill_null("")).str.strip_suffix(" 00:00:00.")
    parts = text.str.extract_groups(_INSTANT).struct.unnest().with_columns(text=text)
    return parts.select(written.fill_null(pl.col("text"))).to_series()


def keys_of_rows(values: pl.DataFrame) -> pl.Series:
    return claim_keys(values.select(pl.concat_str(pl.all(), separator="\0")).to_series())
