"""From the opening to the closing discounted reserve and risk adjustment, in IFRS 17's steps.

The discount unwinds on a constant curve: each term keeps its spot rate as time passes. An unchanged
`accounts.discount` therefore shows no change of rates.
"""

from datetime import date

import polars as pl

from granular.accounts.movement import causes
from granular.accounts.movement.by_year import YEAR, of_new_days, of_years
from granular.accounts.movement.positions import BOOK, KEY, Position, Positions, share_until
from granular.accounts.options import AccountsOptions
from granular.accounts.years import discount_factors
from granular.core.histories import Measure
from granular.core.periods import DAYS_A_YEAR

STEPS = [
    *("opening", "new_claims", "past_service", "payments"),
    *("unwinding", "changed_rates", "scope", "closing"),
]


def roll_forward(positions: Positions, then: AccountsOptions, now: AccountsOptions) -> pl.DataFrame:
    """`then` and `now` have the curves of the two valuations."""
    sums = causes.total_sums(positions).filter(measure=Measure.PAID.value)
    rows = _discounted(sums, positions, then, now)
    rows = causes.with_whole_book(rows, causes.whole_books(sums, positions))
    components = {"discounted": rows, "risk_adjustment": _risk_adjustment(rows, positions)}
    both = pl.concat(
        _balanced(own).select(*KEY, *STEPS, component=pl.lit(name))
        for name, own in components.items()
    )
    return causes.in_units(both.sort(*KEY, "component", nulls_last=True))


def _discounted(
    sums: pl.DataFrame, positions: Positions, then: AccountsOptions, now: AccountsOptions
) -> pl.DataFrame:
    opening, closing = positions.opening, positions.closing
    # A segment or method that is dropped is rolled forward first, so that its payments show.
    later = closing.including(positions.bridge, sums.filter(~pl.col("is_closed")).select(KEY))
    values = causes.joined(
        KEY,
        _values(opening.cashflows, KEY, opening=(opening.as_of, then), grown=(later.as_of, then)),
        _values(later.cashflows, KEY, later=(later.as_of, now), at_old=(later.as_of, then)),
        _of_new_claims(later, positions, then, now),
    )
    rows = sums.join(causes.in_millionths(values), KEY, "left")
    rows = rows.with_columns(pl.selectors.float().fill_null(0))

    def followed(amount: pl.Expr) -> pl.Expr:
        return pl.when("is_followed").then(amount).otherwise(0.0)

    value, new_value = pl.col("later"), pl.col("new_later")
    closing_value = pl.when("is_closed").then(value).otherwise(0.0)
    return rows.select(
        *KEY,
        "opening",
        new_claims=followed(pl.col("on_new") + new_value),
        payments=followed(pl.col("bridge_to_date") - pl.col("opening_to_date")),
        unwinding=followed(pl.col("grown") - pl.col("opening")),
        changed_rates=followed(value - new_value - pl.col("at_old") + pl.col("new_at_old")),
        scope=closing_value - pl.when("is_followed").then(value).otherwise("opening"),
        closing=closing_value,
        on_new_claims=followed(new_value),
        is_kept=pl.col("is_followed") & (pl.col("is_closed") | ~pl.col("is_bridged")),
    )


def _of_new_claims(
    later: Position, positions: Positions, then: AccountsOptions, now: AccountsOptions
) -> pl.DataFrame:
    """Their reserve on each curve. They are paid as their accident year is, or else their book."""
    curves = {"later": (later.as_of, now), "at_old": (later.as_of, then)}

    def factors(flows: pl.DataFrame, by: list[str]) -> pl.DataFrame:
        values = _values(flows, by, **curves).filter(pl.col("amount") != 0)
        return values.select(*by, (pl.col(list(curves)) / pl.col("amount")).clip(0, 2))

    years = (
        of_new_days(pl.col("ultimate"), later, positions.opening.as_of, positions.year_end)
        .join(positions.on_new, [*BOOK, "year_start"], "left")
        .join(factors(of_years(later.cashflows_by_year, positions.year_end), YEAR), YEAR, "left")
        .join(factors(later.cashflows, KEY), KEY, "left", suffix="_of_book")
    )
    reserve = pl.col("new") - pl.col("on_new").fill_null(0)
    return years.group_by(KEY).agg(
        (reserve * pl.coalesce(name, f"{name}_of_book", 1.0)).sum().alias(f"new_{name}")
        for name in curves
    )


def _values(
    flows: pl.DataFrame, by: list[str], **curves: tuple[date, AccountsOptions]
) -> pl.DataFrame:
    """The sum of `amount`, and of its value on each day and curve. What is due by then is whole."""

    def value(day: date, options: AccountsOptions) -> pl.Expr:
        first = pl.col("period_start") - pl.duration(days=1)
        days = [(edge - day).dt.total_days().clip(0) for edge in (first, pl.col("period_end"))]
        terms = flows.select((days[0] + days[1]) / 2 / DAYS_A_YEAR).to_series().to_numpy()
        due = share_until(day, "period_start", "period_end")
        return pl.col("amount") * (due + (1 - due) * pl.Series(discount_factors(terms, options)))

    values = flows.select(*by, "amount", **{name: value(*at) for name, at in curves.items()})
    return values.group_by(by).agg(pl.selectors.float().sum())


def _risk_adjustment(discounted: pl.DataFrame, positions: Positions) -> pl.DataFrame:
    """Its steps are the same shares of it as the discounted reserve's are of that."""
    rows = discounted
    for name in "opening", "closing":
        accounts = getattr(positions, name).accounts.filter(pl.col("year_start").is_null())
        own = causes.in_millionths(
            accounts.select(*KEY, pl.col("risk_adjustment").alias(f"{name}_risk")).drop_nulls(
                f"{name}_risk"
            )
        )
        rows = rows.join(own, KEY, "left", nulls_equal=True)
    # Only a reserve of nothing is known to have no risk.
    rows = rows.filter(
        pl.any_horizontal(pl.col("opening_risk", "closing_risk").is_not_null()),
        *(
            pl.col(f"{end}_risk").is_not_null() | (pl.col(end) == 0)
            for end in ("opening", "closing")
        ),
    ).with_columns(
        pl.col("opening_risk", "closing_risk").fill_null(0), pl.col("is_kept").fill_null(True)
    )

    def in_proportion(step: str, end: str) -> pl.Expr:
        share = (pl.col(step) / pl.col(end)).clip(-1, 1)
        is_known = pl.col("is_kept") & (pl.col(end) != 0)
        return pl.when(is_known).then((pl.col(f"{end}_risk") * share).round()).otherwise(0.0)

    change = pl.col("closing_risk") - pl.col("opening_risk")
    return rows.select(
        *KEY,
        opening="opening_risk",
        new_claims=in_proportion("on_new_claims", "closing"),
        payments=0.0,
        unwinding=in_proportion("unwinding", "opening"),
        changed_rates=in_proportion("changed_rates", "closing"),
        scope=pl.when("is_kept").then(0.0).otherwise(change),
        closing="closing_risk",
    )


def _balanced(rows: pl.DataFrame) -> pl.DataFrame:
    others = pl.sum_horizontal("opening", "new_claims", "unwinding", "changed_rates", "scope")
    return rows.with_columns(past_service=pl.col("closing") - others + pl.col("payments"))
