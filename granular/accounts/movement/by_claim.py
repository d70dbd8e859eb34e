"""The claims that moved a segment's ultimate most."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from granular.accounts.movement.causes import in_millionths, in_units, steps, total_sums
from granular.accounts.movement.positions import KEY, Positions
from granular.core.arrays import Bools, Ints
from granular.core.histories import Histories

Prints = NDArray[np.uint64]

MOST_CLAIMS = 10
BINS = 1 << 20
_STANDING = pl.Schema(
    {
        "claim_id": pl.String,
        "origin_date": pl.Date,
        "reported": pl.Int32,
        "is_open": pl.Boolean,
        "paid": pl.Float64,
        "case_reserve": pl.Float64,
    }
)


class Standing(NamedTuple):
    """A segment's claims as one valuation knew them."""

    daily: Histories | None
    """None if it had none."""
    estimates: pl.DataFrame | None = None
    """The `claim_id` and `reserve` of the open ones, if the method gives them."""

    @property
    def is_estimated(self) -> bool:
        return self.estimates is not None or self.daily is None or not self.daily.is_open.any()

    @property
    def has_case_reserves(self) -> bool:
        return self.daily is not None and self.daily.case_changes is not None

    def rows(self) -> pl.DataFrame:
        if (claims := self.daily) is None:
            return _STANDING.to_frame()
        held = claims.case_changes
        columns = {
            "claim_id": claims.claim_id,
            "origin_date": claims.occurred,
            "reported": claims.reported,
            "is_open": claims.is_open,
            "paid": claims.payments.totals(),
            "case_reserve": np.zeros(len(claims)) if held is None else held.totals(),
        }
        return pl.DataFrame(columns).cast(_STANDING)

    def estimated(self, rows: pl.DataFrame) -> pl.DataFrame:
        if self.estimates is None:
            return rows.with_columns(reserve=0.0)
        rows = rows.join(self.estimates.select("claim_id", "reserve"), "claim_id", "left")
        # Histories that are cut back to an earlier day have forgotten a closing that was undone.
        return rows.with_columns(is_open=pl.col("reserve").is_not_null())


def largest_changes(then: Standing, now: Standing, since: int) -> pl.DataFrame:
    """In millionths: the largest first, and then a row for all other claims. `since` is a day."""
    has_case_reserves = then.has_case_reserves or now.has_case_reserves
    basis = "case_reserves" if has_case_reserves else "none"
    if then.estimates is not None or now.estimates is not None:
        basis = "claim_estimates" if then.is_estimated and now.is_estimated else basis
    before, after = (
        own.estimated(rows)
        if basis == "claim_estimates"
        else rows.with_columns(reserve="case_reserve")
        for rows, own in zip(_unsettled(then.rows(), now.rows()), (then, now), strict=True)
    )
    both = in_millionths(after.join(before, "claim_id", "full", coalesce=True, suffix="_then"))
    change = pl.col("paid") + pl.col("reserve") - pl.col("paid_then") - pl.col("reserve_then")
    both = both.with_columns(change=change).filter(pl.col("change") != 0)
    order = -pl.col("change").abs(), "claim_id"
    largest = both.bottom_k(MOST_CLAIMS, by=order).sort(order)
    named = largest.select(
        "claim_id",
        "change",
        pl.col("^(paid|reserve)(_then)?$"),
        pl.when(has_case_reserves).then(pl.col("case_reserve_then", "case_reserve")),
        origin_date=pl.coalesce("origin_date", "origin_date_then"),
        status=_status(since),
    )
    rest = pl.col("change").sum() - named["change"].sum()
    others = both.select(status=pl.lit("other_claims"), change=rest)
    rows = pl.concat([named, others], how="diagonal")
    return rows.with_columns(basis=pl.lit(basis))


def active_since(daily: Histories, since: int) -> tuple[Histories, Histories]:
    """The claims that were open on that day or have moved since, as they stood then and now."""
    active = daily.where(daily.closed > since)
    return active.until(since), active


def settled_prints(daily: Histories | None, since: int) -> Prints:
    """For each bin of claim ids, a checksum of the claims settled by that day. They add up."""
    prints = np.zeros(BINS, np.uint64)
    if daily is not None:
        rows = Standing(daily).rows().filter(daily.closed <= since)
        hashes = rows.select("claim_id", "paid", "case_reserve").hash_rows()
        np.add.at(prints, _bins(rows["claim_id"]), hashes.to_numpy())
    return prints


def may_have_moved(daily: Histories, since: int, differing: Bools | None) -> Bools:
    """`differing` marks the bins in which two valuations' `settled_prints` are not the same."""
    is_active = daily.closed > since
    if differing is None or daily.claim_id is None:
        return is_active
    return is_active | differing[_bins(daily.claim_id)]


def movement_by_claim(changes: pl.DataFrame, positions: Positions) -> pl.DataFrame:
    """The `largest_changes` by `KEY`, with what they leave of the change in its ultimate."""
    # What has entered or left the valuation has not been moved by its claims.
    is_kept = pl.col("is_followed") & (pl.col("is_bridged") == pl.col("is_closed"))
    moved = steps(total_sums(positions).filter(is_kept)).select(
        *KEY, moved=pl.col("closing") - pl.col("opening") + pl.col("payments")
    )
    changes = changes.join(moved, KEY, "semi", maintain_order="left")
    on_claims = changes.group_by(*KEY, "basis").agg(pl.col("change").sum()).join(moved, KEY)
    rest = on_claims.select(
        *KEY, "basis", status=pl.lit("no_claim"), change=pl.col("moved") - pl.col("change")
    )
    rows = pl.concat([changes, rest], how="diagonal_relaxed").sort(KEY, maintain_order=True)
    return in_units(rows).with_columns(rank=pl.int_range(1, pl.len() + 1).over(KEY))


def _unsettled(then: pl.DataFrame, now: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Most claims are closed and the same in both. Dropping them by hash spares a join by text."""
    before, after = (
        rows.select("claim_id", "is_open", "paid", "case_reserve").hash_rows()
        for rows in (then, now)
    )
    return (
        then.filter(then["is_open"] | ~before.is_in(after.implode())),
        now.filter(now["is_open"] | ~after.is_in(before.implode())),
    )


def _bins(ids: pl.Series) -> Ints:
    return (ids.hash() % BINS).to_numpy()


def _status(since: int) -> pl.Expr:
    was_open, is_open = pl.col("is_open_then"), pl.col("is_open")
    cases = {
        "removed": is_open.is_null(),
        "new": was_open.is_null() & (pl.col("reported") > since),
        "added": was_open.is_null(),
        "still_open": was_open & is_open,
        "closed": was_open,
        "reopened": is_open,
    }
    found = (pl.when(holds).then(pl.lit(status)) for status, holds in cases.items())
    return pl.coalesce(*found, pl.lit("still_closed"))
