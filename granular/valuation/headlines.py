"""A run's headline totals, as the terminal, the report, the workbook and a notebook give them."""

from collections.abc import Iterable, Sequence

import polars as pl

from granular.core.ranges import MIXED, ONE_YEAR, Range

SEVERAL_CURRENCIES = "no_total_over_currencies"
"""The code of the finding that a run's amounts must not be added over segments."""

SELECTED = "selected"
WHOLE_BOOK = "whole book"
SUMS = ("to_date", "rbns", "ibnr", "reserve", "ultimate", "unpaid")
RANGE = ("estimator", "rmsep", "p05", "p50", "p75", "p95", "p995")

_ESTIMATORS = (MIXED, "bich_full", "bich", "odp", "mack", "liu_verrall")
"""Those that cover more sources of error come first."""


def totals(
    measures: Sequence[str],
    methods: Sequence[str],
    reserves: pl.DataFrame,
    uncertainty: pl.DataFrame,
    diagnostics: pl.DataFrame,
) -> pl.DataFrame:
    """A row for each measure, segment and method, with the columns `SUMS`, `RANGE` and `inflation`.

    Where there are several segments, a null segment is the whole book. It is absent for money in
    several currencies, and its amounts are null if the method missed a segment. Reserves by
    underwriting date also have `unearned`.
    """
    key = ["measure", "segment", "method"]
    further = ["unearned"] if "unearned" in reserves and reserves["unearned"].count() else []
    sums = [whole_sum(column) for column in (*SUMS, *further)]
    # A segment on which every method failed has no reserves, but still belongs to the book.
    failed = diagnostics.filter(pl.col("code").is_in(["method_not_applicable", "method_failed"]))
    books = pl.concat([rows.select(key[:2]) for rows in (reserves, failed)]).drop_nulls()
    grid = books.select("measure").unique().join(books.select("segment").unique(), how="cross")
    grid = grid.join(pl.DataFrame({"method": methods}), how="cross")
    parts = grid.join(reserves.group_by(key).agg(sums), key, "left").sort(key)
    whole = parts.filter(pl.col("segment").n_unique().over("measure") > 1)
    if mixes_money(diagnostics):
        whole = whole.filter(measure="count")
    rows = pl.concat([parts, whole.group_by("measure", "method").agg(sums)], how="diagonal")
    ranges = best_ranges(uncertainty).filter(pl.col("origin_start").is_null())
    rows = rows.join(ranges.select(*key, *RANGE), key, "left", nulls_equal=True)
    return _with_inflation(rows, diagnostics).sort(
        _rank("measure", measures),
        "segment",
        _rank("method", [SELECTED, *methods]),
        nulls_last=True,
    )


def _with_inflation(rows: pl.DataFrame, diagnostics: pl.DataFrame) -> pl.DataFrame:
    """The yearly rate that a method assumes. The whole book has its segments' mean, by reserve."""
    key, rate = ["measure", "segment", "method"], pl.col("inflation")
    rates = diagnostics.filter(code="inflation_future").select(*key, inflation="value").unique(key)
    size = pl.coalesce("unpaid", "reserve").abs() * rate.is_not_null()
    mean = ((rate * size).sum() / size.sum()).over("measure", "method").fill_nan(None)
    rows = rows.join(rates, key, "left")
    return rows.with_columns(
        inflation=pl.when(pl.col("segment").is_null()).then(mean).otherwise(rate)
    )


def inflation_note(headlines: pl.DataFrame) -> str | None:
    """For the lead method of rows that are all in one measure."""
    rows = headlines.filter(method=lead_method(headlines)).drop_nulls("inflation")
    if rows.is_empty():
        return None
    low, high = (f"{rate:z.1%}" for rate in (min(rows["inflation"]), max(rows["inflation"])))
    rates = f"{low} a year" if low == high else f"{low} to {high} a year, by segment"
    return f"{rows['method'][0]} assumes future inflation of {rates}."


def ibnr_note(headlines: pl.DataFrame, accounts: pl.DataFrame) -> str | None:
    """What finance calls IBNR, by the lead method of rows that are all in one measure."""
    lead = headlines.filter(method=lead_method(headlines)).row(-1, named=True)
    if "wide_ibnr" not in accounts:
        return None
    same = [pl.col(name).eq_missing(lead[name]) for name in ("segment", "measure", "method")]
    rows = accounts.filter(*same, pl.col("year_start").is_null())
    if (rows := rows.drop_nulls(["case_reserve", "wide_ibnr"])).is_empty():
        return None
    unpaid, held, wide = rows.select("unpaid", "case_reserve", "wide_ibnr").row(0)
    pure = "" if lead["ibnr"] is None else " Pure IBNR is for unreported claims alone."
    return (
        f"{lead['method']}, {lead['segment'] or WHOLE_BOOK}: {unpaid:z,.0f} unpaid, less "
        f"{held:z,.0f} of case reserves, is {wide:z,.0f} of IBNR in the wide sense.{pure}"
    )


def lead_method(headlines: pl.DataFrame) -> str:
    """The first of these rows' methods that misses fewest segments: `selected` if it can be."""
    gaps = headlines.group_by("method", maintain_order=True).agg(pl.col("reserve").null_count())
    return gaps.sort("reserve", maintain_order=True)["method"][0]


def best_ranges(uncertainty: pl.DataFrame) -> pl.DataFrame:
    """The rows of one estimator for each segment, measure and method. It looks to the end."""
    estimator = pl.col("estimator")
    ranked = uncertainty.filter(estimator != ONE_YEAR)
    ranked = ranked.sort(_rank("estimator", _ESTIMATORS), "estimator", maintain_order=True)
    return ranked.filter(estimator == estimator.first().over("segment", "measure", "method"))


def best_range(ranges: Iterable[Range]) -> Range:
    """Of one segment, measure and method, the range whose rows `best_ranges` takes."""
    places = {name: place for place, name in enumerate(_ESTIMATORS)}
    return min(ranges, key=lambda own: (places.get(own.estimator, len(places)), own.estimator))


def mixes_money(diagnostics: pl.DataFrame) -> bool:
    return SEVERAL_CURRENCIES in diagnostics["code"]


def whole_sum(column: str) -> pl.Expr:
    """Null if any part is."""
    return pl.when(pl.col(column).null_count() == 0).then(pl.col(column).sum())


def _rank(column: str, order: Sequence[str]) -> pl.Expr:
    places = {name: list(order).index(name) for name in order}
    return pl.col(column).replace_strict(places, default=len(order))
