"""A 64-bit key for each claim id, which spreads claims evenly and puts them in one fixed order.

Ledgers store the key, so its definition must never change. Polars' own hash does between versions.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

Words = NDArray[np.uint64]

_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], dtype=np.uint64)
_IN_CACHE = 1 << 16
_CODE_MASK = (1 << 17) - 1
"""Wide enough for all the days that a contract allows, and all the segments that a run does."""


def claim_keys(claim_id: pl.Series) -> pl.Series:
    """Start from the id's length in UTF-8, and mix in its bytes eight at a time."""
    parts = [_keys(claim_id.slice(at, _IN_CACHE)) for at in range(0, len(claim_id), _IN_CACHE)]
    return pl.Series("claim_key", np.concatenate([np.zeros(0, np.uint64), *parts]).view(np.int64))


def keys_that_differ(lines: pl.LazyFrame, code: pl.Expr) -> pl.Expr | None:
    """Picks the lines of the claims that have several codes, and perhaps of a few others.

    Sorting numbers that hold a key's first bits and the code's last 17 is far faster than grouping.
    """
    prefix = pl.col("claim_key") & ~_CODE_MASK
    packed = lines.select(prefix | (code.cast(pl.Int64) & _CODE_MASK)).drop_nulls().collect()
    each = packed.to_series().to_numpy()
    # A claim's lines mostly come together, and stored ones in stretches that are sorted already.
    ordered = np.append(each[:1], each[1:].compress(each[1:] != each[:-1]))
    ordered.sort(kind="stable")
    changed = ordered[1:] ^ ordered[:-1]
    suspects = ordered[1:][(changed > 0) & (changed <= _CODE_MASK)] & ~_CODE_MASK
    return prefix.is_in(pl.Series(suspects).implode()) if len(suspects) else None


def _keys(ids: pl.Series) -> Words:
    ids = ids.fill_null("")
    left = ids.str.len_bytes().to_numpy().astype(np.int64)
    text = ids.str.join("").item().encode() + bytes(8)
    words: Words = np.ndarray(len(text) - 7, dtype="<u8", buffer=text, strides=1)
    at = np.cumsum(left) - left
    keys = left.astype(np.uint64)
    rows = np.arange(len(ids))
    while len(rows):
        keys[rows] = _mix(keys[rows] ^ _mix(words[at] & _FIRST_BYTES[np.minimum(left, 8)]))
        longer = left > 8
        rows, at, left = rows[longer], at[longer] + 8, left[longer] - 8
    return keys


def _mix(words: Words) -> Words:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014, with Stafford's constants)."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
