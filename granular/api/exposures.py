"""A user's frame of premium or exposure. A bad row is an error, as among payment lines."""

from collections.abc import Sequence

import polars as pl

from granular.exposure import Exposure
from granular.interface.frames import (
    Frame,
    amounts_of,
    as_polars,
    column_of,
    dates_of,
    refuse,
    text_of,
)
from granular.lines import segment_label

_FORM = (
    "With payment lines, `exposure` is a frame with the segment columns, `premium` or `exposure`, "
    "and either `year` or both `period_start` and `period_end`."
)


def exposure_of(frame: Frame, segments: Sequence[str], year_end: int) -> Exposure:
    try:
        source = as_polars(frame)
    except TypeError:
        raise ValueError(_FORM) from None
    basis = next((name for name in ("premium", "exposure") if name in source), None)
    if basis is None or source.is_empty() or not set(segments) <= set(source.columns):
        raise ValueError(_FORM)
    start, end = _periods(source, year_end)
    refuse(source[basis], ~(start <= end).fill_null(False), "lacks a period, or it ends too soon")
    refuse(source[basis], amounts_of(source[basis]).is_null(), "is empty")
    texts = source.with_columns(text_of(source[name]) for name in segments)
    is_added_up = "segment" in source and "segment" not in segments
    rows = texts.with_columns(segment_label(segments).alias("label")).select(
        segment="label",
        part=text_of(source["segment"]) if is_added_up else pl.lit(None, pl.String),
        period_start=start,
        period_end=end,
        basis=pl.lit(basis),
        volume=_numbers(source[basis]),
        loss_ratio=_numbers(source["loss_ratio"]) if "loss_ratio" in source else None,
        problem=pl.lit(None, pl.String),
    )
    return Exposure(rows.cast({"loss_ratio": pl.Float64}).with_row_index("line"))


def _periods(source: pl.DataFrame, year_end: int) -> tuple[pl.Series, pl.Series]:
    if "period_start" in source or "period_end" in source:
        start, end = (dates_of(column_of(source, name)) for name in ("period_start", "period_end"))
        return start, end
    if "year" not in source:
        raise ValueError(_FORM)
    year = text_of(source["year"]).str.extract(r"^((?:19|20)\d\d)(?:\.0+)?$").cast(pl.Int32)
    refuse(source["year"], year.is_null(), "is not a year such as 2024")
    last_month = pl.select(pl.date(pl.lit(year), year_end, 1)).to_series()
    return last_month.dt.offset_by("-11mo"), last_month.dt.month_end()


def _numbers(column: pl.Series) -> pl.Series:
    refuse(column, amounts_of(column) < 0, "is negative")
    return text_of(column).cast(pl.Float64)
