"""The user's table of exchange rates."""

from datetime import date
from pathlib import Path

import polars as pl

from pipelines.contracts import contract
from pipelines.errors import UsageError

_ALWAYS = date(1900, 1, 1)


def read_rates(location: str, target: str) -> pl.DataFrame:
    """By date, with the target currency at 1."""
    layout = contract("exchange_rates")

    def refuse(fault: str) -> UsageError:
        return UsageError(
            f"The exchange rates in {location} {fault}. `ingest.exchange_rates` names a CSV file "
            "with the columns currency, date (optional, YYYY-MM-DD) and rate: what one unit is "
            f"worth in {target}."
        )

    try:
        text = pl.read_csv(Path(location).expanduser().read_bytes(), infer_schema=False)
        text = text.rename(lambda name: name.strip().lower())
    except (OSError, pl.exceptions.PolarsError) as error:
        raise refuse(f"cannot be read ({str(error).splitlines()[0]})") from None
    if not set(layout.required) <= set(text.columns) <= set(layout.schema):
        raise refuse(f"have the columns {', '.join(text.columns)}")
    text = text.filter(pl.any_horizontal(pl.all().is_not_null())).select(pl.all().str.strip_chars())
    day = pl.col("date").str.to_date("%Y-%m-%d", strict=False) if "date" in text else _ALWAYS
    rate = pl.col("rate")
    rates = text.select(
        pl.col("currency").str.to_uppercase(), date=day, rate=rate.cast(pl.Float64, strict=False)
    )
    is_good = pl.all_horizontal(pl.all().is_not_null(), rate > 0, rate.is_finite())
    is_good &= (pl.col("currency") != target) | (rate == 1)
    is_good &= rate.n_unique().over("currency", "date") == 1
    if (bad := text.filter(~rates.select(is_good).to_series())).height:
        raise refuse(f"have a wrong or contradictory line, {bad.row(0)}")
    own = pl.DataFrame([(target, _ALWAYS, 1.0)], rates.schema, orient="row")
    return pl.concat([own, rates]).unique().sort("date", "currency")


def rates_on(rates: pl.DataFrame, currency: pl.Series, day: pl.Series) -> pl.Series:
    """The latest rate on or before each day, and null where there is none."""
    wanted = pl.DataFrame({"currency": currency, "date": day.fill_null(date.max)}).with_row_index()
    found = wanted.sort("date").join_asof(rates, on="date", by="currency", check_sortedness=False)
    return found.sort("index")["rate"]
