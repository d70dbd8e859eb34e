"""The movement of each accident year, in the fiscal years of the later valuation."""

from datetime import date

import numpy as np
import polars as pl

from granular.accounts.movement import causes
from granular.accounts.movement.positions import BOOK, KEY, Position, Positions, share_until
from granular.core.arrays import sum_money
from granular.core.book import Book
from granular.core.periods import Calendar, Grain, day_number

YEAR = [*KEY, "year_start"]


def movement_by_year(positions: Positions) -> pl.DataFrame:
    """The rows of `movement` with a null year, and for each of them the years that add up to it."""
    totals = causes.total_sums(positions)
    years = causes.steps(_tied_to(totals, _sums(positions)), YEAR)
    rows = pl.concat([years, causes.steps(totals)], how="diagonal")
    rows = causes.with_whole_book(rows, causes.whole_books(totals, positions), YEAR)
    if of_years(positions.opening.cashflows_by_year, positions.year_end).is_empty():
        rows = rows.with_columns(pl.when(pl.col("year_start").is_null()).then("expected_on_old"))
    year_end = pl.col("year_start").dt.offset_by("1y") - pl.duration(days=1)
    return causes.in_units(rows).with_columns(year_end=year_end)


def to_date_since(book: Book, day: date, year_end: int) -> list[tuple[date, float]]:
    """By each year's first day, the amount to date on claims that occurred after this day."""
    fiscal = Calendar.fiscal(Grain.YEAR, year_end)
    fiscal = fiscal.starting_at(fiscal.period_of(day))
    years = np.arange(fiscal.period_of(book.triangle.as_of) + 1)
    if book.daily is None:
        starts, ends = (days.astype(int)[:, None] for days in book.origin_days())
        first = np.maximum(fiscal.starts(years).astype(int), day_number(day) + 1)
        days = np.minimum(ends, fiscal.ends(years).astype(int)) - np.maximum(starts, first) + 1
        amounts = book.triangle.to_date @ (days.clip(0) / (ends - starts + 1))
    else:
        new = np.flatnonzero(book.daily.occurred > day_number(day))
        totals = book.claims.amounts(book.measure).take(new).totals()
        amounts = sum_money(fiscal.periods_of(book.daily.occurred[new]), totals, len(years))
    return list(zip(fiscal.starts(years).tolist(), amounts.tolist(), strict=True))


def of_new_days(amount: pl.Expr, position: Position, since: date, year_end: int) -> pl.DataFrame:
    """By `YEAR`, the origins' amount for the days after this one, as `new`."""
    is_new = 1 - share_until(since, "first", "last")
    pieces = _pieces(position.reserves, year_end)
    return pieces.group_by(YEAR).agg(new=(amount * is_new).sum())


def of_years(rows: pl.DataFrame, year_end: int) -> pl.DataFrame:
    """The rows of one segment and one year. There are none if the run had other years."""
    is_ours = pl.col("year_start").dt.month() == year_end % 12 + 1
    return rows.filter(is_ours, pl.col("segment").is_not_null())


def _sums(positions: Positions) -> pl.DataFrame:
    since, year_end = positions.opening.as_of, positions.year_end
    is_due = share_until(positions.bridge.as_of, "period_start", "period_end")
    flows = of_years(positions.opening.cashflows_by_year, year_end)
    sums = causes.joined(
        YEAR,
        *(
            causes.at_stage(stage, _held(getattr(positions, stage), year_end), YEAR)
            for stage in causes.STAGES
        ),
        flows.group_by(YEAR).agg(expected=(pl.col("amount") * is_due).sum()),
        of_new_days(causes.UNJUDGED, positions.bridge, since, year_end),
    )
    return causes.in_millionths(sums.join(positions.on_new, [*BOOK, "year_start"], "left"))


def _held(position: Position, year_end: int) -> pl.DataFrame:
    """As the run itself split its origins, or by days where it has not done so for these years."""
    by_days = _pieces(position.reserves, year_end).select(*YEAR, *causes.HELD)
    accounts = of_years(position.accounts, year_end).select(*YEAR, "reserve", "to_date")
    flows = of_years(position.cashflows_by_year, year_end)
    loads = flows.select(*YEAR, "judgement")
    parts = (
        accounts,
        loads,
        by_days.drop("judgement").join(accounts, KEY, "anti"),
        by_days.select(loads.columns).join(loads, KEY, "anti"),
    )
    return pl.concat(parts, how="diagonal")


def _pieces(reserves: pl.DataFrame, year_end: int) -> pl.DataFrame:
    """Each origin's days in each year, from `first` to `last`, with their share of its amounts."""
    month = year_end % 12 + 1

    def year_of(day: str) -> pl.Expr:
        return pl.col(day).dt.year() - (pl.col(day).dt.month() < month).cast(pl.Int32)

    years = pl.int_ranges(year_of("origin_start"), year_of("origin_end") + 1)
    pieces = reserves.with_columns(year=years).explode("year", empty_as_null=False)
    starts, ends = (pl.date(pl.col("year") + ahead, month, 1) for ahead in (0, 1))
    pieces = pieces.with_columns(
        year_start=starts,
        first=pl.max_horizontal(starts, "origin_start"),
        last=pl.min_horizontal(ends - pl.duration(days=1), "origin_end"),
    )
    own, whole = (
        (pl.col(last) - pl.col(first)).dt.total_days() + 1
        for first, last in (("first", "last"), ("origin_start", "origin_end"))
    )
    return pieces.with_columns(pl.col(*causes.HELD, "ultimate") * (own / whole))


def _tied_to(totals: pl.DataFrame, years: pl.DataFrame) -> pl.DataFrame:
    """The millionths that rounding leaves over go to the year with the largest amount."""
    names = years.select(pl.selectors.float()).columns
    both = years.join(totals, KEY, suffix="_total").sort(YEAR)

    def tied(name: str) -> pl.Expr:
        own = pl.col(name)
        is_largest = pl.int_range(pl.len()) == own.abs().arg_max()
        return (own + is_largest * (pl.col(f"{name}_total") - own.sum())).over(KEY)

    return both.with_columns(map(tied, names))
