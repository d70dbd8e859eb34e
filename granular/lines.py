"""From payment lines to claim histories as of a date."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from granular.case_reserves import case_changes
from granular.claim_keys import claim_keys
from granular.findings import Finding, info
from granular.histories import OPEN, Histories
from granular.movements import Movements
from granular.periods import DAYS

POOLED = "all"
BLANK = "(blank)"

ADJUSTMENTS = {
    "report_dates_differ": "have several report dates in one delivery; the earliest holds",
    "close_dates_differ": "have several close dates in one delivery; the latest line's holds",
    "segments_differ": "have several segments in one delivery; the latest line's holds",
    "claim_restated": "have other dates or another segment in their latest delivery, which holds",
    "paid_before_report": "were paid before their report date, which moved to the first payment",
    "paid_after_close": "were paid after their close date, which moved to the last payment",
    "paid_before_occurrence": "were paid before their restated occurrence, which moved back",
}

_FACTS = ("occurrence_date", "report_date", "close_date", "segment")


@dataclass(frozen=True)
class Segments:
    """Daily histories by segment, and how many claims needed each of `ADJUSTMENTS`."""

    histories: dict[str, Histories]
    adjusted: Counter[str]


def segment_label(columns: Sequence[str]) -> pl.Expr:
    """The published name of a line's segment."""
    if not columns:
        return pl.lit(POOLED)
    values = [pl.selectors.by_name(name).cast(pl.String) for name in columns]
    filled = [pl.when(value != "").then(value).otherwise(pl.lit(BLANK)) for value in values]
    return pl.concat_str(filled, separator=" / ") if len(filled) > 1 else filled[0]


def adjustment_findings(adjusted: Mapping[str, int]) -> list[Finding]:
    return [
        info(code, f"{adjusted[code]:,} claim(s) {what}.", adjusted[code])
        for code, what in ADJUSTMENTS.items()
        if adjusted.get(code)
    ]


def build_histories(lines: pl.DataFrame, as_of: date) -> Segments:
    """Histories from all the lines of some claims, in any order.

    The lines meet the payment line contract, and their `segment` column holds the label. They may
    have a `delivery` (a number that grows with time) and their `claim_key`. Claims come out in the
    order of their keys, so partitions by key range join to the same book however they were cut.

    Further columns are optional. `background` labels a claim for BICH. On its `reserve_date` a line
    may give a `case_reserve` (a balance) or a `case_change`; of one day's balances the last by
    `delivery` and `line` holds. `undated_since` marks a line from a loss run, whose amounts moved
    at some time after that date.
    """
    undated = _undated_spans(lines, as_of)
    lines = _by_claim(_known_on(as_of, lines))
    claims, adjusted = _settle_facts(lines)
    is_payment = pl.col("payment_date").is_not_null()
    if "undated_since" in lines:
        # A loss run lists a claim whether or not anything was paid.
        is_payment &= pl.col("undated_since").is_null() | (pl.col("amount") != 0)
    payments = lines.filter(is_payment)
    by_claim = Movements.from_sizes(
        np.bincount(payments["claim"].to_numpy(), minlength=claims.height),
        payments["payment_date"].to_physical().to_numpy(),
        payments["amount"].to_numpy(),
    )
    everything, moved = _fit_dates_to_payments(claims, by_claim, as_of)
    everything = replace(
        everything,
        background=claims.get_column("background", default=None),
        case_changes=case_changes(lines, everything.reported) if "reserve_date" in lines else None,
    )
    known = claims.with_row_index().filter(everything.reported <= everything.latest)
    members = known.group_by("segment").agg("index").sort("segment")
    histories = {}
    for segment, index in zip(members["segment"], members["index"], strict=True):
        own = everything if len(index) == claims.height else everything.take(index.to_numpy())
        spans = undated.filter(pl.col("segment") == segment).drop("segment")
        histories[segment] = replace(own, undated=frozenset(spans.iter_rows()))
    return Segments(histories, adjusted + moved)


def _undated_spans(lines: pl.DataFrame, as_of: date) -> pl.DataFrame:
    if "undated_since" not in lines:
        return pl.DataFrame(schema={"segment": pl.String})
    spans = lines.select("segment", "undated_since", until=_event_date(lines))
    return spans.filter(pl.col("undated_since") < as_of).drop_nulls().unique()


def _event_date(lines: pl.DataFrame) -> pl.Expr:
    return pl.coalesce(name for name in ("payment_date", "reserve_date") if name in lines)


def _known_on(as_of: date, lines: pl.DataFrame) -> pl.DataFrame:
    """Blank the payments, case reserves and closings that had not happened yet."""
    ahead = pl.coalesce(_event_date(lines), "report_date") - as_of
    events = [name for name in ("close_date", "payment_date", "reserve_date") if name in lines]
    carried = ("background", "case_reserve", "case_change", "line", "undated_since")
    return lines.select(
        "claim_id",
        "occurrence_date",
        "report_date",
        "segment",
        *(pl.when(pl.col(name) <= as_of).then(name) for name in events),
        *(name for name in carried if name in lines),
        claim_key="claim_key" if "claim_key" in lines else claim_keys(lines["claim_id"]),
        delivery="delivery" if "delivery" in lines else pl.lit(0),
        amount=pl.col("amount").cast(pl.Float64).fill_null(0.0),
        days_ahead=ahead.dt.total_days().clip(0).cast(pl.Int32),
    )


def _changes(*columns: str) -> pl.Expr:
    return pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in columns)


def _by_claim(lines: pl.DataFrame) -> pl.DataFrame:
    """Sort into one order, whatever order they came in, and number the claims."""
    lines = lines.sort("claim_key", "payment_date", "amount").with_columns(
        starts_claim=_changes("claim_id")
    )
    # Sorting by text is slow, and only needed where two ids share a key.
    if lines.select((pl.col("starts_claim") & ~_changes("claim_key")).any()).item():
        lines = lines.sort("claim_key", "claim_id", "payment_date", "amount").with_columns(
            starts_claim=_changes("claim_id")
        )
    return lines.with_columns(claim=pl.col("starts_claim").cum_sum() - 1)


def _settle_facts(lines: pl.DataFrame) -> tuple[pl.DataFrame, Counter[str]]:
    """One row a claim. Most claims' lines agree, and their first line will do."""
    facts = [name for name in (*_FACTS, "background") if name in lines]
    claims = lines.filter("starts_claim").select("claim", "claim_id", *facts)
    disputed = lines.filter(_changes(*facts) & ~pl.col("starts_claim")).select("claim").unique()
    if disputed.is_empty():
        return claims, Counter()
    settled = _settle_disputes(lines.join(disputed, on="claim", how="semi"))
    adjusted = Counter({code: int(settled[code].sum()) for code in ADJUSTMENTS if code in settled})
    claims = claims.update(settled.select("claim", *facts), on="claim", include_nulls=True)
    return claims.sort("claim"), adjusted


def _settle_disputes(lines: pl.DataFrame) -> pl.DataFrame:
    """The latest delivery wins, and within it the latest-dated line that was known by then."""
    lines = lines.with_columns(
        dated=pl.coalesce(_event_date(lines), "close_date", "report_date"),
        in_latest=pl.col("delivery") == pl.col("delivery").max().over("claim"),
    )
    # Lines of later payments speak only for a claim that has no other line, the nearest first.
    by_value = [name for name in ("close_date", "segment", "background") if name in lines]
    lines = lines.sort("delivery", -pl.col("days_ahead"), "dated", *by_value)
    latest = pl.col("in_latest")
    known = latest & (pl.col("days_ahead") == 0)

    def differ(column: str) -> pl.Expr:
        return pl.col(column).filter(known).n_unique() > 1

    def restated(column: str) -> pl.Expr:
        earlier = pl.col(column).filter(~latest).last()
        return (earlier != pl.col(column).filter(known).last()).fill_null(False)

    return lines.group_by("claim").agg(
        pl.col("occurrence_date", *by_value).last(),
        pl.col("report_date").filter(latest).min(),
        report_dates_differ=differ("report_date"),
        close_dates_differ=differ("close_date"),
        segments_differ=differ("segment"),
        claim_restated=pl.any_horizontal(restated(column) for column in _FACTS),
    )


def _fit_dates_to_payments(
    claims: pl.DataFrame, payments: Movements, as_of: date
) -> tuple[Histories, Counter[str]]:
    occurred, reported, closed = (
        claims[name].to_physical().fill_null(OPEN).to_numpy() for name in _FACTS[:3]
    )
    has_paid = payments.sizes > 0
    first_payment = np.full(claims.height, OPEN, np.int32)
    first_payment[has_paid] = payments.period[payments.offsets[:-1][has_paid]]
    moved = Counter(
        paid_before_occurrence=int(np.sum(first_payment < occurred)),
        paid_before_report=int(np.sum(first_payment < reported)),
        paid_after_close=int(np.sum(payments.last_periods(closed) > closed)),
    )
    occurred, reported = np.minimum(occurred, first_payment), np.minimum(reported, first_payment)
    return Histories(DAYS, as_of, occurred, reported, closed, payments, claims["claim_id"]), moved
