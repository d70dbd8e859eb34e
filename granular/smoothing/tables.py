"""Rows of the two tables that smoothing methods publish: `bandwidths` and `fitted_curves`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from granular.core.arrays import Floats
from granular.smoothing.smoother import Side

Widths = Floats | Sequence[float] | None


class LazyRows(Mapping[str, pl.DataFrame]):
    """Rows that are built when first read. A bootstrap reads none of its thousands of fits'."""

    def __init__(self, build: Callable[[], dict[str, pl.DataFrame]]) -> None:
        self._build = build

    @cached_property
    def _rows(self) -> dict[str, pl.DataFrame]:
        return self._build()

    def __getitem__(self, table: str) -> pl.DataFrame:
        return self._rows[table]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __reduce__(self) -> tuple[type, tuple[dict[str, pl.DataFrame]]]:
        # Between workers the rows travel, and not the book that `build` may hold.
        return dict, (self._rows,)


def bandwidth_rows(
    curve: str,
    selector: str,
    *,
    origin: Widths = None,
    delay: Widths = None,
    scores: Floats | None = None,
    chosen: int | None = 0,
    side: Side = Side.BOTH,
) -> pl.DataFrame:
    """A row for each candidate, of which number `chosen` was used.

    A surface has both `origin` and `delay`. A score that is not finite is published as null.
    """
    size = max(len(widths) for widths in (origin, delay) if widths is not None)
    return pl.DataFrame(
        {
            "curve": [curve] * size,
            "selector": [str(selector)] * size,
            "side": [side.value] * size,
            "origin_bandwidth": _numbers(origin, size),
            "delay_bandwidth": _numbers(delay, size),
            "score": _numbers(scores, size),
            "chosen": np.arange(size) == chosen,
        }
    )


def curve_rows(
    curve: str,
    raw: Floats,
    smoothed: Floats,
    band: tuple[Floats, Floats] | None = None,
    first: int = 0,
) -> pl.DataFrame:
    """A row for each period from `first`. Values that are not finite are published as null."""
    size = len(smoothed)
    lower, upper = band or (None, None)
    columns = {"raw": raw, "smoothed": smoothed, "lower": lower, "upper": upper}
    return pl.DataFrame(
        {
            "curve": [curve] * size,
            "period": np.arange(first, first + size),
            **{name: _numbers(column, size) for name, column in columns.items()},
        }
    )


def _numbers(values: Widths, size: int) -> pl.Series:
    numbers = np.full(size, np.nan) if values is None else np.asarray(values, dtype=np.float64)
    return pl.Series(np.where(np.isfinite(numbers), numbers, np.nan), nan_to_null=True)
