"""Deliveries that lack rows, or have spoilt ones."""

from collections.abc import Iterator

import polars as pl

from pipelines.ingest.changes.comparison import ENOUGH, FEW, Comparison
from pipelines.ingest.sources.limits import SHEET_ROWS
from pipelines.ingest.sources.source import Source
from pipelines.ledger.deliveries import Delivery
from pipelines.ledger.origins import origin_years
from pipelines.settings.ingest import MissingClaims, Shape

_DAYS_BACK = 7
_NIGHTS = 8
_CUT = "It may be cut short. Have it sent again, or raise `ingest.max_lost_share`."


def full_sheet(source: Source, new: Delivery) -> Iterator[str]:
    """A spreadsheet drops the rows that it has no room for, and CSV saved from it lacks them."""
    if source.fills_sheet or (source.separator and new.read.lines + 1 == SHEET_ROWS):
        yield (
            "It runs to the last row that a sheet of Excel has, so further lines were probably "
            "cut off. Export it as CSV straight from the source."
        )


def lost_lines(delivery: Comparison) -> Iterator[str]:
    new, share = delivery.new, delivery.max_lost_share
    had = sum(d.accepted.lines - d.corrected.lines for d in delivery.alike)
    has = new.accepted.lines + new.quarantined.lines
    if had - has >= FEW and had - has > share * had:
        yield (
            f"As a snapshot it has {has:,} lines, and would replace the {had:,} of the feed "
            f"`{new.feed}`: {1 - has / had:.0%} fewer. {_CUT}"
        )
    now, is_one = origin_years([new]), len(delivery.alike) == 1 and new.shape is not Shape.LOSS_RUN
    for year, lines in sorted(origin_years(delivery.alike).items()) if is_one else ():
        if lines - now[year] >= ENOUGH and lines - now[year] > max(share, 0.5) * lines:
            yield (
                f"As a snapshot it has {now[year]:,} lines of claims from {year}, and its feed "
                f"held {lines:,}. {_CUT}"
            )


def lost_days(delivery: Comparison) -> Iterator[str]:
    last = max((d.latest_event for d in delivery.alike if d.latest_event), default=None)
    end = delivery.new.latest_event
    if not last or not end or (last - end).days <= _DAYS_BACK or delivery.max_lost_share == 1:
        return
    days = ("report_date", "payment_date", "reserve_date", "evaluation_date")
    later = delivery.before.scan(days).select((pl.max_horizontal(days) > end).sum())
    if (lines := later.collect().item()) >= FEW:
        yield (
            f"As a snapshot it ends on {end}, and would take back {lines:,} later lines of its "
            f"feed, which run to {last}. It may be an old file, or cut short. Have it sent again, "
            "or raise `ingest.max_lost_share` to 1."
        )


def lost_claims(delivery: Comparison) -> Iterator[str]:
    """New lines can hide lost ones. Days of loss tell claims apart however their ids are spelt."""
    if not delivery.new.shape.has_claims or len(delivery.alike) > 1:
        return
    old, new = (
        lines.scan(["occurrence_date"]).group_by("occurrence_date").len().drop_nulls().collect()
        for lines in (delivery.before, delivery.lines)
    )
    lost = old.join(new, on="occurrence_date", how="anti")["len"]
    share = int(lost.sum()) / max(int(old["len"].sum()), 1)
    if len(lost) >= FEW and share > delivery.max_lost_share:
        yield (
            f"As a snapshot it lacks the claims of {share:.0%} of its feed's lines. If it is "
            f"another book, give it its own `ingest.feed`. {_CUT}"
        )


def spoilt_lines(delivery: Comparison) -> Iterator[str]:
    """A join that doubles lines, or a column that has stopped being filled."""
    old, new = delivery.samples
    if min(old.height, new.height) < ENOUGH:
        return
    cure = "Check the job that writes it."
    before, now = (1 - lines.n_unique() / lines.height for lines in (old, new))
    if now > before + 0.3 and delivery.new.shape.has_payments:
        yield f"{now:.0%} of its lines repeat another one, and {before:.0%} did before. {cure}"
    before, now = (lines["close_date"].count() / lines.height for lines in (old, new))
    is_dated = "close_date" in delivery.columns.fields and old["close_date"].count() >= ENOUGH
    if is_dated and now < before / 4:
        yield f"{now:.0%} of its lines have a close date, and {before:.0%} had one before. {cure}"


def few_lines(delivery: Comparison) -> Iterator[str]:
    """Only a feed with a steady history can tell, and one read by watermark is never cut."""
    usual, new = [each.read.lines for each in delivery.alike[-4 * _NIGHTS :]], delivery.new
    if new.watermark is None and len(usual) >= _NIGHTS and 20 * new.read.lines < min(usual):
        yield (
            f"It has {new.read.lines:,} lines, and each of its feed's last {len(usual)} deliveries "
            f"had {min(usual):,} or more. It may be cut short. Have it sent again."
        )


def missing_claims(delivery: Comparison) -> Iterator[str]:
    """A loss run may drop closed claims. One that lacks many open ones is likely cut."""
    is_settled = delivery.settings.ingest.missing_claims is not MissingClaims.AUTO
    if is_settled or not (runs := delivery.loss_runs):
        return
    old, new = runs
    old = old.join(new, on="segment", how="semi", nulls_equal=True)
    was_open = old.filter(pl.col("close_date").is_null()).unique("claim_id")
    missing = was_open.join(new, on="claim_id", how="anti").height
    if missing > 1 and 3 * missing > was_open.height:
        yield (
            f"It lacks {missing / was_open.height:.0%} of the claims that were open in the loss "
            f"run of {old['evaluation_date'][0]}, so it may be cut short. If claims do drop off "
            'the list, or the rest come in another file, set `ingest.missing_claims = "keep"`.'
        )
