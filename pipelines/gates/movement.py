"""How far the reserves moved since an earlier run."""

from collections.abc import Collection, Iterator
from datetime import date, timedelta

import polars as pl

from pipelines.gates.checks import Check
from pipelines.settings import Settings
from pipelines.settings.operations import Bound, Gate
from pipelines.warehouse.publishing import PublishedRun

AUTO_BOUND = 0.5
RECENT = timedelta(days=7)
SMALL_RESERVE = 0.01
"""A reserve counts as at least this share of the amount to date, so that run-off holds nothing."""
OUTSIZED_RESERVE = 10
"""A reserve of more than so many times its amount to date would hide the other segments' moves."""

_VIEW = ["measure", "method"]


def bound_of(settings: Settings) -> float | None:
    bound = settings.gates.max_move
    if bound is Bound.AUTO:
        is_past = settings.as_of is not None and settings.as_of < date.today() - RECENT
        return None if is_past else AUTO_BOUND
    return None if bound is Bound.NONE else float(bound)


def movement(
    reserves: pl.DataFrame,
    before: PublishedRun,
    bound: float | None,
    by_segment: bool,
    overridden: Collection[str] = (),
) -> Iterator[Check]:
    """Segments' moves are added without their signs, so that they cannot cancel.

    The segments `overridden` are judged alone, and the rest of the book without them.
    """
    moves = _moves(before.table("reserves"), reserves)
    for rows in moves.partition_by([*_VIEW, "segment"] if by_segment else _VIEW):
        for own, base, is_alone in _judged_together(rows, overridden):
            if base:
                yield _check(own, base, before, bound, is_alone or by_segment)


def departure(reserves: pl.DataFrame, before: PublishedRun, by_segment: bool) -> Iterator[Check]:
    """For the record: the move from a run of a later date or other settings, in what both have."""
    then = before.table("reserves")
    key = [*_VIEW, "segment"] if by_segment else _VIEW
    both = then.join(reserves, key, "semi"), reserves.join(then, key, "semi")
    if set(then["segment"]).isdisjoint(reserves["segment"]):  # The book is cut in another way.
        both = both[0].with_columns(segment=pl.lit("")), both[1].with_columns(segment=pl.lit(""))
    for rows in _moves(*both).partition_by(key):
        if base := float(rows["base"].sum()):
            yield _check(rows, base, before, None, by_segment)


def _moves(then: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    key = ["segment", *_VIEW]
    sums = {"amount": pl.coalesce("unpaid", "reserve").sum(), "to_date": pl.col("to_date").sum()}
    then, now = (rows.group_by(key).agg(**sums) for rows in (then, now))
    both = then.join(now, key, "full", suffix="_now", coalesce=True).fill_null(0.0)
    return both.sort(key).with_columns(
        move=(pl.col("amount_now") - pl.col("amount")).abs(),
        base=pl.max_horizontal(pl.col("amount").abs(), SMALL_RESERVE * pl.col("to_date").abs()),
    )


def _judged_together(
    rows: pl.DataFrame, overridden: Collection[str]
) -> Iterator[tuple[pl.DataFrame, float, bool]]:
    """Some segments, what their move is a share of, and whether they are one that stands alone."""
    is_overridden = pl.col("segment").is_in(list(overridden))
    is_outsized = pl.col("base") > OUTSIZED_RESERVE * pl.col("to_date").abs()
    others = rows.filter(~is_overridden)
    hides_others = is_outsized & (pl.col("base").filter(~is_outsized).sum() > 0)
    rest = others.filter(~hides_others)
    base = float(rest["base"].sum() or rows["base"].sum())
    if rest.height:
        yield rest, base, False
    for own in others.filter(hides_others).iter_slices(1):
        yield own, base + own["base"].item(), True
    for own in rows.filter(is_overridden).iter_slices(1):
        # A new segment has no reserve of its own yet, so the book's stands in.
        yield own, own["base"].item() or base, True


def _check(
    rows: pl.DataFrame, base: float, before: PublishedRun, bound: float | None, is_alone: bool
) -> Check:
    share, most = float(rows["move"].sum()) / base, rows.top_k(1, by="move").row(0, named=True)
    where = f", most in `{most['segment']}`" if most["segment"] and not is_alone else ""
    message = (
        f"Reserves moved by {share:.1%} since run {before.run_id}{where}: from "
        f"{most['amount']:z,.0f} to {most['amount_now']:z,.0f}."
    )
    if bound is not None:
        message += f" `gates.max_move` allows {bound:.1%}."
    segment, due_to = most["segment"] if is_alone else None, _due_to(rows, bound)
    return Check(
        Gate.MOVEMENT, share, bound, message, segment, most["measure"], most["method"], due_to
    )


def _due_to(rows: pl.DataFrame, bound: float | None) -> tuple[str, ...]:
    """The fewest segments without which the others are within the bound."""
    if bound is None:
        return ()
    excess = pl.col("move") - bound * pl.col("base")
    worst_first = rows.sort(excess, descending=True, maintain_order=True)
    return tuple(worst_first.filter(~(excess.cum_sum(reverse=True) <= 0))["segment"])
