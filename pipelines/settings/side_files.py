"""Settings that take either values or the name of a file, which each run reads anew."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from glob import glob
from pathlib import Path
from typing import Any

from granular.adjustments.inflation.options import Inflation, checked_index
from granular.claims.period_labels import middle_of, periods_named
from pipelines.platform.storage import is_remote

INFLATION, DISCOUNT = "inflation", "accounts.discount"

_DAYS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%d %H:%M:%S"),
    *("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d-%b-%Y"),
)


def put_aside(table: Mapping[str, Any]) -> dict[str, Any]:
    """With the names of files under `side_files`, and harmless values in their place."""
    table, files = dict(table), {}
    if _names_a_file(value := table.get("inflation")) and value not in tuple(Inflation):
        files[INFLATION], table["inflation"] = value, Inflation.AUTO
    accounts = table.get("accounts")
    if isinstance(accounts, Mapping) and _names_a_file(value := accounts.get("discount")):
        files[DISCOUNT], table["accounts"] = value, {**accounts, "discount": 0.0}
    elif isinstance(accounts, Mapping) and isinstance(value, str) and re.search("[a-z]{2}", value):
        raise ValueError(f"`{DISCOUNT} = {value}` is not a rate, a curve or a file that exists")
    return table | {"side_files": files}


def put_back(record: dict[str, Any], files: Mapping[str, str]) -> dict[str, Any]:
    if INFLATION in files:
        record = record | {"inflation": files[INFLATION]}
    if DISCOUNT in files:
        record = record | {"accounts": record["accounts"] | {"discount": files[DISCOUNT]}}
    return record


def index_from_table(value: Any) -> Any:
    """A year, a quarter or a month stands for its middle."""
    if isinstance(value, bool | str) and value not in tuple(Inflation):
        raise ValueError("it should be none, auto, a yearly rate, an index, or a file that exists")
    if not isinstance(value, Mapping):
        return value
    try:
        days, levels = _days(list(map(str, value))), list(map(float, value.values()))
    except (TypeError, ValueError):
        raise ValueError(
            "write its dates as 2024, 2024-06 or 2024-06-30, and its levels as 104.5"
        ) from None
    return checked_index(days, levels)


def _days(texts: list[str]) -> tuple[date, ...]:
    """Raises `ValueError` unless they have exactly one reading."""
    named, readings = periods_named(texts), set()
    for form in _DAYS:
        with suppress(ValueError):
            days = {t: datetime.strptime(t, form).date() for t in texts if t not in named}
            readings.add(tuple(days.get(t) or middle_of(named[t]) for t in texts))
    (only,) = readings
    return only


def _names_a_file(value: Any) -> bool:
    if not isinstance(value, str) or not value:
        return False
    path = Path(value).expanduser()
    is_address = is_remote(value) or value.startswith("sql:")
    return bool(is_address or path.exists() or glob(str(path)))  # noqa: PTH207
