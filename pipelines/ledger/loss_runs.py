"""From cumulative snapshots to the payments between them."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from pipelines.ledger.deliveries import Delivery
from pipelines.ledger.joining import loss_runs_as_one

BEFORE_ALL = date(1900, 1, 1)


def evaluations(deliveries: Sequence[Delivery]) -> pl.DataFrame:
    """For each delivery's evaluation dates, the one before it in its feed, and the feed's last."""
    rows = [
        (d.feed, d.mends or d.number, date.fromisoformat(day))
        for d in deliveries
        for day in d.evaluation_dates
    ]
    schema = pl.Schema({"feed": pl.String, "delivery": pl.Int32, "evaluation_date": pl.Date})
    delivered = pl.DataFrame(rows, schema, orient="row").unique()
    day = pl.col("evaluation_date")
    days = delivered.select("feed", day).unique().sort(day)
    days = days.with_columns(
        undated_since=day.shift(fill_value=BEFORE_ALL).over("feed"),
        last_evaluation=day.max().over("feed"),
    )
    return delivered.join(days, on=["feed", "evaluation_date"]).drop("feed")


def as_payments(lines: pl.DataFrame, evaluated: pl.DataFrame) -> pl.DataFrame:
    """Each snapshot pays what the claim's one before it, and dated payments since, leave over."""
    account = ["claim_id", "currency"] if "currency" in lines else ["claim_id"]
    is_snapshot = pl.col("evaluation_date").is_not_null()
    dated = lines.filter(~is_snapshot)
    snapshots = _one_a_day(lines.filter(is_snapshot), account).sort("evaluation_date")
    undated = pl.col("paid_to_date") - _dated_by_then(snapshots, dated, account)
    snapshots = snapshots.with_columns(undated=undated).with_columns(
        payment_date="evaluation_date",
        amount=pl.col("undated") - pl.col("undated").shift().over(account).fill_null(0),
    )
    snapshots = snapshots.join(evaluated, on=["delivery", "evaluation_date"], how="left")
    return pl.concat(
        [dated, snapshots.drop("undated").with_columns(loss_runs_as_one())], how="diagonal_relaxed"
    )


def _one_a_day(snapshots: pl.DataFrame, account: Sequence[str]) -> pl.DataFrame:
    """The latest delivery of a day holds, and its lines add up. One open line keeps it open."""
    latest = pl.col("delivery") == pl.col("delivery").max().over("claim_id", "evaluation_date")
    key, closed = [*account, "evaluation_date"], pl.col("close_date")
    merged = {
        "paid_to_date": pl.col("paid_to_date").sum(),
        "report_date": pl.col("report_date").min(),
        "close_date": pl.when(closed.null_count() == 0).then(closed.max()),
    }
    if "case_reserve" in snapshots:
        merged["case_reserve"] = pl.col("case_reserve").sum()
    labels = [name for name in snapshots.columns if name.startswith(("segment", "source:"))]
    ordered = snapshots.filter(latest).sort("paid_to_date", *labels)
    return ordered.group_by(key).agg(pl.exclude(*key, *merged).last(), **merged)


def _dated_by_then(
    snapshots: pl.DataFrame, dated: pl.DataFrame, account: Sequence[str]
) -> pl.Series:
    """What other deliveries say had been paid by each snapshot. Its figure includes that."""
    name = pl.concat_str(account, separator="\0", ignore_nulls=True).alias("account")
    paid = dated.drop_nulls("payment_date").select(name, "payment_date", "amount")
    paid = paid.sort("payment_date").with_columns(pl.col("amount").cum_sum().over("account"))
    found = snapshots.select(name, "evaluation_date").join_asof(
        paid,
        left_on="evaluation_date",
        right_on="payment_date",
        by="account",
        check_sortedness=False,
    )
    return found["amount"].fill_null(0)
