"""From payment lines to claim histories as of a date."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import reduce
from operator import or_

import numpy as np
import polars as pl

from granular.claims.attributes import PREFIX, dated_attributes
from granular.claims.case_reserves import case_changes
from granular.claims.claim_keys import claim_keys
from granular.claims.origins import by_report, by_underwriting
from granular.claims.segments import coded_labels, with_coded_segments
from granular.core.arrays import Bools, Floats, Ints, inverse
from granular.core.dated_amounts import DatedAmounts
from granular.core.findings import Finding, info
from granular.core.histories import OPEN, Histories, Origin
from granular.core.periods import DAYS, day_number

ADJUSTMENTS = {
    "report_dates_differ": "have several report dates in one delivery; the earliest holds",
    "close_dates_differ": "have several close dates in one delivery; the latest line's holds",
    "segments_differ": "have several segments in one delivery; the latest line's holds",
    "claim_restated": "have other dates or another segment in their latest delivery, which holds",
    "paid_before_report": "were paid before their report date, which moved to the first payment",
    "paid_after_close": "were paid after their close date, which moved to the last payment",
    "paid_before_occurrence": "were paid before their restated occurrence, which moved back",
    "underwriting_date_replaced": "have no underwriting date, and take that of a further column",
    "underwritten_after_report": "have an underwriting date after their report, which stands in",
}

_FACTS = ("occurrence_date", "report_date", "close_date", "segment")


@dataclass(frozen=True)
class Segments:
    """Daily histories by segment, and how many claims needed each of `ADJUSTMENTS`."""

    histories: dict[str, Histories]
    adjusted: Counter[str]


def adjustment_findings(adjusted: Mapping[str, int]) -> list[Finding]:
    return [
        info(code, f"{adjusted[code]:,} claim(s) {what}.", adjusted[code])
        for code, what in ADJUSTMENTS.items()
        if adjusted.get(code)
    ]


def build_histories(lines: pl.DataFrame, as_of: date, origin: Origin = Origin.ACCIDENT) -> Segments:
    """Histories from all the lines of some claims, in any order.

    The lines meet the payment line contract, and their `segment` column holds the label. They may
    have a `delivery` (a number that grows with time) and their `claim_key`. Claims come out in the
    order of their keys, so partitions by key range join to the same book however they were cut.

    Further columns are optional. `background` labels a claim for BICH. On its `reserve_date` a line
    may give a `case_reserve` (a balance) or a `case_change`; of one day's balances the last by
    `delivery` and `line` holds. `undated_since` marks a line from a loss run, whose amounts moved
    at some time after that date. A `reopen_date` undoes an earlier closing, once it has come.
    A column `attribute:NAME` describes the claim as it was known on the line's date. An origin by
    underwriting needs the columns of `underwriting_dates`.
    """
    if "reopen_date" in lines:
        reopened = pl.col("reopen_date").is_between("close_date", as_of, closed="right")
        lines = lines.with_columns(pl.when(~reopened.fill_null(False)).then("close_date"))
    lines = with_coded_segments(lines)
    is_payment, paid_on, amount = _payments(lines, as_of)
    claims, owner, sizes, adjusted = _claims(lines, is_payment, as_of)
    payments = DatedAmounts.from_entries(claims.height, owner, paid_on, amount, is_payment)
    everything, moved = _fit_dates_to_payments(claims, payments, as_of)
    everything = replace(everything, background=claims.get_column("background", default=None))
    if "reserve_date" in lines:
        numbered = _known_on(as_of, lines.with_columns(claim=owner))
        everything = replace(everything, case_changes=case_changes(numbered, everything.reported))
    if any(name.startswith(PREFIX) for name in lines.columns):
        day = pl.coalesce(_event_date(lines), "report_date").to_physical()
        delivery = "delivery" if "delivery" in lines else pl.lit(0)
        dated = lines.with_columns(claim=owner, day=day, delivery=delivery)
        attributes = dated_attributes(dated, everything.reported, everything.latest)
        everything = replace(everything, attributes=attributes)
    if origin is Origin.REPORT:
        everything = by_report(everything)
    elif origin is Origin.UNDERWRITING:
        numbered = _known_on(as_of, lines.with_columns(claim=owner))
        everything, redated = by_underwriting(everything, numbered)
        moved += redated
    histories, undated, first = {}, _undated_spans(lines, as_of), 0
    for segment, size in sizes.items():
        own, first = everything.part(first, first + size), first + size
        histories[segment] = replace(own, undated=undated.get(segment, frozenset()))
    return Segments(histories, adjusted + moved)


def _undated_spans(lines: pl.DataFrame, as_of: date) -> dict[str, frozenset[tuple[date, date]]]:
    if "undated_since" not in lines:
        return {}
    spans = lines.select("segment", "undated_since", until=_event_date(lines))
    spans = spans.filter(pl.col("undated_since") < as_of).drop_nulls().unique()
    return {name: frozenset(own) for name, own in spans.rows_by_key("segment").items()}


def _event_date(lines: pl.DataFrame) -> pl.Expr:
    return pl.coalesce(name for name in ("payment_date", "reserve_date") if name in lines)


def _if_known(event: str, as_of: date) -> pl.Expr:
    return pl.when(pl.col(event) <= as_of).then(event)


def _known_on(as_of: date, lines: pl.DataFrame) -> pl.DataFrame:
    """Blank the payments, case reserves and closings that had not happened yet."""
    ahead = pl.coalesce(_event_date(lines), "report_date") - as_of
    events = [name for name in ("close_date", "payment_date", "reserve_date") if name in lines]
    return lines.with_columns(
        *(_if_known(name, as_of) for name in events),
        delivery="delivery" if "delivery" in lines else pl.lit(0),
        days_ahead=ahead.dt.total_days().clip(0).cast(pl.Int32),
    )


def _claims(
    lines: pl.DataFrame, is_payment: Bools, as_of: date
) -> tuple[pl.DataFrame, Ints, dict[str, int], Counter[str]]:
    """A row for each claim, each line's row, each segment's size, and the adjustments made.

    The known claims come segment by segment in key order, and after them those not yet known.
    A claim's lines mostly come together and agree. The first of such a run speaks for them all.
    """
    stated = lines.select("claim_id", *(name for name in (*_FACTS, "background") if name in lines))
    starts_run = _changes(stated)
    runs = lines.select(*stated.columns, pl.col("^claim_key$")).filter(starts_run).rechunk()
    runs = runs.with_columns(_if_known("close_date", as_of))
    order, starts_claim = _key_order(runs)
    runs, speaker = runs.select(stated.columns), order.compress(starts_claim)
    claim = inverse(order, np.cumsum(starts_claim, dtype=np.int32) - 1)
    owner = claim.take(np.cumsum(starts_run, dtype=np.int32) - 1)

    further, facts, adjusted = order.compress(~starts_claim), runs.drop("claim_id"), Counter[str]()
    if (differs := _differ(facts[further], facts[speaker[claim[further]]])).any():
        is_disputed = np.bincount(claim[further[differs]], minlength=len(speaker)) > 0
        disputed = lines.with_columns(claim=owner).filter(is_disputed[owner])
        settled = _settle_disputes(_known_on(as_of, disputed))
        adjusted.update({code: int(settled[code].sum()) for code in ADJUSTMENTS if code in settled})
        speaker[settled["claim"].to_numpy()] = runs.height + np.arange(settled.height)
        runs = pl.concat([runs, settled.select(runs.columns)], rechunk=True)

    is_known = (runs["report_date"] <= as_of).fill_null(False).to_numpy().take(speaker)
    is_known[owner.compress(is_payment & ~is_known.take(owner))] = True
    order, sizes = _by_segment(runs["segment"].gather(speaker), is_known)
    row = inverse(order, np.arange(len(order), dtype=np.int32))
    return runs.drop("segment")[speaker.take(order)], row.take(owner), sizes, adjusted


def _differ(these: pl.DataFrame, those: pl.DataFrame) -> Bools:
    """Row by row."""
    return reduce(or_, (column.ne_missing(those[column.name]) for column in these)).to_numpy()


def _changes(rows: pl.DataFrame) -> Bools:
    """Whether each row differs from the one before."""
    return np.append(True, _differ(rows[1:], rows[:-1]))[: rows.height]


def _key_order(runs: pl.DataFrame) -> tuple[Ints, Bools]:
    """The rows in the order of their claims, and whether each of those starts a claim."""
    ids = runs.select("claim_id")
    keys = runs["claim_key"] if "claim_key" in runs else claim_keys(runs["claim_id"])
    order = keys.arg_sort().to_numpy().astype(np.intp)
    starts = _changes(keys.to_frame()[order])
    further = np.flatnonzero(~starts)
    # Sorting by text is slow, and only needed where two ids share a key.
    if _differ(ids[order[further]], ids[order[further - 1]]).any():
        order = ids.select(pl.arg_sort_by(keys, "claim_id")).to_series().to_numpy()
        starts = _changes(ids[order])
    return order, starts


def _by_segment(segment: pl.Series, is_known: Bools) -> tuple[Ints, dict[str, int]]:
    """The order that puts each segment's known claims together, and how many those are."""
    names = coded_labels(segment)
    # NumPy sorts narrow integers in one pass.
    rank = segment.to_physical().to_numpy().astype(np.min_scalar_type(len(names)))
    rank[~is_known] = len(names)
    sizes = zip(names, np.bincount(rank).tolist(), strict=False)
    return rank.argsort(kind="stable"), {name: size for name, size in sizes if size}


def _payments(lines: pl.DataFrame, as_of: date) -> tuple[Bools, Ints, Floats]:
    """Which lines are payments that had been made, and the day and amount of each line."""
    day = lines["payment_date"].to_physical().fill_null(OPEN).to_numpy()
    amount = _as_floats(lines["amount"])
    is_payment = day <= day_number(as_of)
    if "undated_since" in lines:
        # A loss run lists a claim whether or not anything was paid.
        is_payment &= lines["undated_since"].is_null().to_numpy() | (amount != 0)
    return is_payment, day, amount


def _as_floats(amount: pl.Series) -> Floats:
    if isinstance(amount.dtype, pl.Decimal):  # By way of 64 bits it takes half the time.
        units = amount.to_physical().cast(pl.Int64, strict=False)
        if units.null_count() == amount.null_count():
            return units.fill_null(0).to_numpy() / 10.0**amount.dtype.scale
    return amount.cast(pl.Float64).fill_null(0.0).to_numpy()


def _settle_disputes(lines: pl.DataFrame) -> pl.DataFrame:
    """The latest delivery wins, and within it the latest-dated line that was known by then."""
    lines = lines.with_columns(
        dated=pl.coalesce(_event_date(lines), "close_date", "report_date"),
        in_latest=pl.col("delivery") == pl.col("delivery").max().over("claim"),
    )
    # Lines of later payments speak only for a claim that has no other line, the nearest first.
    by_value = [name for name in ("close_date", "segment", "background") if name in lines]
    ties = *by_value, "occurrence_date", "report_date"
    lines = lines.sort("delivery", -pl.col("days_ahead"), "dated", *ties)
    latest = pl.col("in_latest")
    known = latest & (pl.col("days_ahead") == 0)

    def differ(column: str) -> pl.Expr:
        return pl.col(column).filter(known).n_unique() > 1

    def restated(column: str) -> pl.Expr:
        earlier = pl.col(column).filter(~latest).last()
        return (earlier != pl.col(column).filter(known).last()).fill_null(False)

    return lines.group_by("claim").agg(
        pl.col("claim_id", "occurrence_date", *by_value).last(),
        pl.col("report_date").filter(latest).min(),
        report_dates_differ=differ("report_date"),
        close_dates_differ=differ("close_date"),
        segments_differ=differ("segment"),
        claim_restated=pl.any_horizontal(restated(column) for column in _FACTS),
    )


def _fit_dates_to_payments(
    claims: pl.DataFrame, payments: DatedAmounts, as_of: date
) -> tuple[Histories, Counter[str]]:
    occurred, reported, closed = (
        claims[name].to_physical().fill_null(OPEN).to_numpy() for name in _FACTS[:3]
    )
    first_payment = payments.first_periods(np.full(claims.height, OPEN, np.int32))
    moved = Counter(
        paid_before_occurrence=int(np.sum(first_payment < occurred)),
        paid_before_report=int(np.sum(first_payment < reported)),
        paid_after_close=int(np.sum(payments.last_periods(closed) > closed)),
    )
    occurred, reported = np.minimum(occurred, first_payment), np.minimum(reported, first_payment)
    return Histories(DAYS, as_of, occurred, reported, closed, payments, claims["claim_id"]), moved
