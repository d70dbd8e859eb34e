"""The user's table of exchange rates."""

import re
from datetime import date

import polars as pl

from granular.core.contracts import contract
from pipelines.ingest.parsing.formats import Formats
from pipelines.ingest.parsing.headers import find_column
from pipelines.ingest.sources import open_table
from pipelines.ingest.sources.source import Unreadable
from pipelines.ledger.layout import source_column
from pipelines.platform.errors import UsageError
from pipelines.settings.formats import DateOrder, FormatSettings

_ALWAYS = date(1900, 1, 1)
_REMARK = r"(?i)(remark|comment|note|source)s?|column \d+"
# 1,234 could be either, and is unreadable unless another rate settles the mark.
_DECIMAL_COMMA = r"^(0,\d+|\d+,(\d\d?|\d{4,}))$"


def read_rates(location: str, target: str, date_order: DateOrder) -> pl.DataFrame:
    """By date, with the target currency at 1."""
    try:
        rates = _table(location, FormatSettings(date_order=date_order))
        rate = pl.col("rate")
        is_good = pl.all_horizontal(pl.all().is_not_null(), rate > 0, rate.is_finite())
        is_good &= (pl.col("currency") != target) | (rate == 1)
        is_good &= rate.n_unique().over("currency", "date") == 1
        if (bad := rates.filter(~is_good)).height:
            raise Unreadable(f"Line {bad['line'][0]} is unreadable, impossible or contradictory.")
    except (Unreadable, UsageError) as fault:
        raise UsageError(
            f"The exchange rates cannot be used. {fault} `ingest.exchange_rates` names a table "
            f"with the columns currency, date (optional) and rate: the worth of one unit "
            f"in {target}."
        ) from None
    rates = rates.select("currency", "date", "rate")
    own = pl.DataFrame([(target, _ALWAYS, 1.0)], rates.schema, orient="row")
    return pl.concat([own, rates]).unique().sort("date", "currency")


def _table(location: str, settings: FormatSettings) -> pl.DataFrame:
    layout, source = contract("exchange_rates"), open_table(location, settings)
    fields = {n: found for n in layout.schema if (found := find_column(n, None, source.header))}
    # A further column could be a date or a target currency under another name.
    remarks = [name for name in source.header if re.fullmatch(_REMARK, name)]
    if len(fields) + len(remarks) < len(source.header) or not set(layout.required) <= set(fields):
        raise Unreadable(f"Its columns are {', '.join(source.header)}.")
    formats = Formats.settle(source, fields, layout, settings)
    records = [chunk.records() for chunk in source.chunks()]
    if not records or any(each.malformed.height for each in records):
        raise Unreadable("It has no lines, or some that do not fit its header.")
    written = {name: pl.col(source_column(columns[0])) for name, columns in fields.items()}
    typed = formats.typed(pl.concat(each.rows for each in records).select("line", **written))
    formats.refuse_ambiguous(typed.evidence)
    rate = pl.col("rate").cast(pl.String)
    is_sure = rate.str.contains(_DECIMAL_COMMA)
    has_comma = is_sure | (is_sure.any() & ~rate.str.contains(".", literal=True).any())
    rate = pl.when(has_comma).then(rate.str.replace(",", ".")).otherwise(rate)
    return typed.values.with_columns(
        currency=pl.col("currency").cast(pl.String).str.to_uppercase(),
        date="date" if "date" in fields else _ALWAYS,
        rate=rate.cast(pl.Float64, strict=False),
    )


def rates_on(rates: pl.DataFrame, currency: pl.Series, day: pl.Series) -> pl.Series:
    """The latest rate on or before each day, and null where there is none."""
    wanted = pl.DataFrame({"currency": currency, "date": day.fill_null(date.max)}).with_row_index()
    found = wanted.sort("date").join_asof(rates, on="date", by="currency", check_sortedness=False)
    return found.sort("index")["rate"]
