"""The user's table of exchange rates."""

from datetime import date

import polars as pl

from granular.core.contracts import contract
from pipelines.ingest.small_table import SmallTable, is_empty
from pipelines.ingest.sources.source import Unreadable
from pipelines.platform.errors import UsageError
from pipelines.settings.formats import DecimalMark, FormatSettings

_ALWAYS = date(1900, 1, 1)
_NAMES = {
    "currency": r"(from |source )?(currency|ccy|curr)( code| from)?|from|code|iso( code)?|wahrung",
    "date": r"((effective|rate|start|value|from) )?date|(valid|effective) from|as (of|at)|datum"
    r"|day|year|quarter|month|period",
    "rate": r"((exchange|fx|conversion|spot|closing|average) )?rate( (to|in) {0})?|fx|kurs"
    r"|{0} per unit",
    "target": r"(to|target|reporting)( currency| ccy)?|(currency|ccy) to",
    "remark": r"(remark|comment|note|source)s?|(currency )?name|country|",
}


def read_rates(location: str, target: str, settings: FormatSettings) -> pl.DataFrame:
    """By date, with the target currency at 1."""
    try:
        rates = _rates(SmallTable.read(location, settings), target)
        rate = pl.col("rate")
        is_good = pl.all_horizontal(pl.all().is_not_null(), rate > 0)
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


def _rates(table: SmallTable, target: str) -> pl.DataFrame:
    found = {name: table.columns_like(like.format(target.lower())) for name, like in _NAMES.items()}
    days, dating = table.period_texts(found["date"][0]) if found["date"] else ([], [])
    # A further column could be a date or a target currency under another name.
    used = {*dating, *found["currency"], *found["rate"], *found["target"], *found["remark"]}
    if len(used) < len(table.header) or any(len(found[n]) != 1 for n in ("currency", "rate")):
        raise Unreadable(f"Its columns are {', '.join(table.header)}.")
    if not table.rows or any(map(table.is_too_long, table.rows)):
        raise Unreadable("It has no lines, or some that do not fit its header.")
    periods, written = table.periods(days, "date"), table.texts(found["rate"][0])
    starts = [periods[text][0] if text in periods else None for text in days]
    rates = pl.DataFrame(
        {
            "line": table.lines,
            "currency": [text.upper() or None for text in table.texts(found["currency"][0])],
            "date": starts or [_ALWAYS] * len(written),
            "rate": list(map(_numbers(table, written).get, written)),
        },
        {"line": pl.Int64, **contract("exchange_rates").schema},
    )
    # A day without a quotation keeps the rate before it.
    wanted = pl.Series([bool(dating) and is_empty(text) for text in written]).not_()
    for column in found["target"]:
        wanted &= pl.Series(table.texts(column)).str.to_uppercase() == target
    if not wanted.any():
        raise Unreadable(f"It has no rate into {target}.")
    return rates.filter(wanted)


def _numbers(table: SmallTable, texts: list[str]) -> dict[str, float]:
    """1.234 has decimals. So has 1,234 only if another rate or the settings say so."""
    first, *second = table.readings(texts)
    if not second:
        return first
    if table.settings.decimal_mark is DecimalMark.COMMA and "." not in "".join(texts):
        return second[0]
    return {text: rate for text, rate in first.items() if "," not in text}


def rates_on(rates: pl.DataFrame, currency: pl.Series, day: pl.Series) -> pl.Series:
    """The latest rate on or before each day, and null where there is none."""
    wanted = pl.DataFrame({"currency": currency, "date": day.fill_null(date.max)}).with_row_index()
    found = wanted.sort("date").join_asof(rates, on="date", by="currency", check_sortedness=False)
    return found.sort("index")["rate"]
