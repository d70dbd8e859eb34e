"""Small frames, made without Polars' query engine, whose start costs more than their rows."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl


def frame(columns: Mapping[str, Any], nan_to_null: bool = False) -> pl.DataFrame:
    """From arrays, series and lists of one length. `None` is a column of numbers, all null."""
    own = {name: _series(name, values, nan_to_null) for name, values in columns.items()}
    height = max(map(len, own.values()))
    return pl.DataFrame([own[n].clear(height) if columns[n] is None else own[n] for n in own])


def with_labels(rows: pl.DataFrame, labels: Mapping[str, str | None]) -> pl.DataFrame:
    """With columns of text that are the same in every row, in place of any of those names."""
    rows, names = rows.clone(), rows.columns
    for name, value in labels.items():
        column = _label(name, value).new_from_index(0, rows.height)
        if name in names:
            rows.replace_column(names.index(name), column)
        else:
            rows.hstack([column], in_place=True)
    return rows


def with_null_after(days: np.ndarray[Any, Any]) -> pl.Series:
    """Dates, and a null for the row that is about all of them."""
    return pl.Series([*days.astype(np.int64).tolist(), None], dtype=pl.Int32).cast(pl.Date)


def _series(name: str, values: Any, nan_to_null: bool) -> pl.Series:
    if isinstance(values, pl.Series):
        return values.alias(name)
    if values is None:
        return pl.Series(name, dtype=pl.Float64)
    if isinstance(values, np.ndarray) and values.dtype == "M8[D]":
        return pl.Series(name, values.astype(np.int32)).cast(pl.Date)
    return pl.Series(name, values, nan_to_null=nan_to_null)


@lru_cache(maxsize=256)
def _label(name: str, value: str | None) -> pl.Series:
    return pl.Series(name, [value], pl.String)
