"""A close date for the claims that only their status calls closed."""

import polars as pl


def with_close_dates(lines: pl.DataFrame) -> pl.DataFrame:
    """The day of the claim's last payment, or of the first loss run since it was last open."""
    is_undated, closed = pl.col("closed_by_status").fill_null(False), pl.col("close_date")
    day = pl.max_horizontal(closed, pl.col("payment_date").max().over("claim_id"))
    if "evaluation_date" in lines:
        evaluated = pl.col("evaluation_date")
        last_open = evaluated.filter(~is_undated).max().over("claim_id")
        lines = lines.with_columns(is_since=is_undated & (evaluated > last_open).fill_null(True))
        first = closed.filter(pl.col("is_since")).min().over("claim_id")
        day = pl.when(evaluated.is_null()).then(day).otherwise(pl.min_horizontal(closed, first))
    lines = lines.with_columns(close_date=pl.when(is_undated).then(day).otherwise(closed))
    return lines.drop("is_since", strict=False)
