"""A driver's values as text, which keeps every digit, and the fingerprints of those texts.

Warehouses store the fingerprints, so their definition must never change.
"""

import re
from decimal import Decimal
from typing import Any

import polars as pl
import pyarrow as pa

from granular.claims.claim_keys import claim_keys
from pipelines.platform.databases.drivers import Column

EMPTY = 0
"""The fingerprint of a null."""

_OFFSET = re.compile(r"Z?|([+-])(\d\d):?(\d\d)?:?(\d\d)?")
_DAY_SECONDS = 86_400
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
        text = _in_utc(text)
    return claim_keys(text)


def _in_utc(text: pl.Series) -> pl.Series:
    """As seconds since 1970. Midnight is written as its day, so dates may become times."""
    clock = text.str.slice(0, 19).str.replace("T", " ", literal=True)
    local = clock.str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False, cache=False).dt.epoch("s")
    rest = text.str.slice(19)
    zone = rest.str.strip_chars_start(".0123456789")
    fraction = rest.str.strip_suffix(zone).str.strip_chars_end("0").str.strip_suffix(".")
    offsets = {each: _seconds_ahead(each) for each in zone.unique()}
    seconds = local - zone.replace_strict(offsets, return_dtype=pl.Int64)
    is_midnight = (seconds % _DAY_SECONDS == 0) & (fraction == "")
    day = pl.when(is_midnight).then(seconds // _DAY_SECONDS).cast(pl.Date).cast(pl.String)
    return pl.select(pl.coalesce(day, "@" + seconds.cast(pl.String) + fraction, text)).to_series()


def _seconds_ahead(zone: str) -> int | None:
    if not (found := _OFFSET.fullmatch(zone)):
        return None
    sign, hours, minutes, seconds = found.groups("0")
    return int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes) + int(seconds))


def keys_of_rows(values: pl.DataFrame) -> pl.Series:
    return claim_keys(values.select(pl.concat_str(pl.all(), separator="\0")).to_series())
