"""From cumulative snapshots to the payments between them."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from pipelines.ledger.deliveries import Delivery
from pipelines.ledger.joining import loss_runs_as_one
from pipelines.ledger.layout import MONEY
from pipelines.settings.ingest import MissingClaims

BEFORE_ALL = date(1900, 1, 1)


def evaluations(deliveries: Sequence[Delivery]) -> pl.DataFrame:
    """For each delivery's evaluation dates, those before and after it in its feed."""
    originals = {delivery.number: delivery for delivery in deliveries}
    rows = []
    for delivery in deliveries:
        original = originals[delivery.mends or delivery.number]
        for evaluated in map(date.fromisoformat, delivery.evaluation_dates):
            rows.append((delivery.feed, original.number, evaluated, _rule(original)))
    schema = pl.Schema(
        {"feed": pl.String, "delivery": pl.Int32, "evaluation_date": pl.Date, "rule": pl.String}
    )
    delivered = pl.DataFrame(rows, schema, orient="row").unique()
    day = pl.col("evaluation_date")
    days = delivered.select("feed", day).unique().sort(day)
    days = days.with_columns(
        undated_since=day.shift(fill_value=BEFORE_ALL).over("feed"),
        next_evaluation=day.shift(-1).over("feed"),
    )
    return delivered.join(days, on=["feed", "evaluation_date"]).drop("feed")


def _rule(delivery: Delivery) -> str:
    rule, columns = MissingClaims(delivery.reading["missing_claims"]), delivery.reading["columns"]
    dates = {*columns["occurrence_date"], *columns["report_date"]}
    is_renamable = not dates.isdisjoint(columns["claim_id"])
    return (MissingClaims.KEEP if rule is MissingClaims.AUTO and not is_renamable else rule).value


def as_payments(lines: pl.DataFrame, evaluated: pl.DataFrame) -> pl.DataFrame:
    """Each snapshot pays what the claim's one before it, and dated payments since, leave over."""
    account = ["claim_id", "currency"] if "currency" in lines else ["claim_id"]
    is_snapshot = pl.col("evaluation_date").is_not_null()
    dated = lines.filter(~is_snapshot)
    snapshots = _one_a_day(lines.filter(is_snapshot), account)
    snapshots = snapshots.join(evaluated, on=["delivery", "evaluation_date"], how="left")
    snapshots = _with_missing_claims(snapshots, account).sort("evaluation_date")
    undated = pl.col("paid_to_date") - _dated_by_then(snapshots, dated, account)
    snapshots = snapshots.with_columns(undated=undated).with_columns(
        loss_runs_as_one(),
        payment_date="evaluation_date",
        amount=pl.col("undated") - pl.col("undated").shift().over(account).fill_null(0),
    )
    return pl.concat([dated, snapshots.drop("undated")], how="diagonal_relaxed")


def _with_missing_claims(snapshots: pl.DataFrame, account: Sequence[str]) -> pl.DataFrame:
    """Mark a claim's last snapshot if it `goes_missing`, or add one of zeros: `taken_back`."""
    day, after, rule = pl.col("evaluation_date"), pl.col("next_evaluation"), pl.col("rule")
    is_missing = (day == day.max().over(account)) & after.is_not_null()
    is_open = pl.col("close_date").is_null()
    leaves = (rule == MissingClaims.TAKE_BACK) | ((rule == MissingClaims.AUTO) & is_open)
    zeros = {
        name: pl.lit(0, MONEY) for name in ("paid_to_date", "case_reserve") if name in snapshots
    }
    closing = snapshots.filter(is_missing & leaves).with_columns(
        (after.alias(name) for name in ("evaluation_date", "reserve_date") if name in snapshots),
        close_date=pl.coalesce("close_date", after),
        undated_since=day,
        taken_back=True,
        **zeros,
    )
    marked = snapshots.with_columns(goes_missing=is_missing & ~leaves)
    return pl.concat([marked, closing], how="diagonal")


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
