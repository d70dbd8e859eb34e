"""The tables `link_ratios` and `development_factors`."""

import numpy as np
import polars as pl

from granular.core.arrays import Bools, Floats, ratio
from granular.core.book import Book
from granular.core.development import Development, averages
from granular.core.frames import frame
from granular.methods.chain_ladder.choices import LeftOut, ages_in_months, extremes, latest
from granular.methods.chain_ladder.method import ChainLadder
from granular.methods.chain_ladder.options import Average

MOST_PERIODS = 240
"""Twenty years by month. Ten years by day would have seven million ratios."""
_RECENT = 5


def ratio_rows(book: Book, ladder: ChainLadder) -> pl.DataFrame:
    """`ladder` has the choices of this book."""
    triangle = book.triangle
    origin, step = cells = np.nonzero(triangle.linked)
    cumulative, (starts, ends) = triangle.cumulative(), book.origin_days()
    before, after = cumulative[:, :-1][cells], cumulative[:, 1:][cells]
    left_out = ladder.chosen(triangle).left_out[cells]
    reasons = pl.Series([why.name.lower() if why else None for why in LeftOut])
    return frame(
        {
            "origin_start": starts[origin],
            "origin_end": ends[origin],
            "development": step + 1,
            "period_end": book.calendar.ends(origin * triangle.step + step + 1),
            "from_amount": before,
            "to_amount": after,
            "ratio": ratio(after, before, otherwise=np.nan),
            "used": left_out == LeftOut.NO,
            "left_out": reasons[left_out],
        },
        nan_to_null=True,
    )


def factor_rows(development: Development, ladder: ChainLadder) -> pl.DataFrame:
    """A row for each step, and one for the tail."""
    triangle = development.triangle
    cumulative = triangle.cumulative()
    before, after = cumulative[:, :-1], cumulative[:, 1:]
    try:
        tail = ladder.fitted_tail(development).factor
    except (ArithmeticError, ValueError):  # Chain ladder itself says why.
        tail = np.nan
    selected = np.append(development.factors, tail)
    to_ultimate = development.to_ultimate * tail
    sources = np.where(np.isnan(ladder.by_hand(triangle)), "average", "by_hand").tolist()
    is_curve = isinstance(ladder.tail, str) and ladder.tail != "none"
    ages, to_date = ages_in_months(triangle), np.full(triangle.developments, np.nan)
    to_date[triangle.ages] = development.to_date
    usual = _usual_averages(before, after, triangle.linked)
    used = np.sum(development.used & (before != 0), axis=0)
    columns = {
        "development": np.arange(1, len(selected) + 1),
        "age": pl.Series([None] * len(selected), dtype=pl.Int64) if ages is None else ages,
        **{name: _finite(np.append(own, np.nan)) for name, own in usual.items()},
        "average": pl.Series([str(ladder.average)] * len(used) + [None], dtype=pl.String),
        "ratios_used": pl.Series([*used.tolist(), None], dtype=pl.Int64),
        "averaged": _finite(np.append(development.averaged, np.nan)),
        "selected": _finite(selected),
        "source": [*sources, "tail_curve" if is_curve else "tail"],
        "to_ultimate": _finite(to_ultimate),
        "developed": _finite(ratio(np.ones(1), to_ultimate, otherwise=np.nan)),
        "to_date": _finite(to_date),
    }
    return frame(columns, nan_to_null=True)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _usual_averages(before: Floats, after: Floats, linked: Bools) -> dict[str, Floats]:
    usual = {kind.value: _average(before, after, linked, kind) for kind in Average}
    before, after, shown = _recent(before, after, linked)
    for kind in Average.VOLUME, Average.SIMPLE:
        for count in 3, _RECENT:
            usual[f"{kind}_last_{count}"] = _average(before, after, latest(shown, count), kind)
    shown &= before != 0
    high, low = extremes(before, after, shown, 1, 1)
    medial = np.where(shown.sum(axis=0) > 2, shown & ~high & ~low, shown)
    return usual | {f"medial_last_{_RECENT}": _average(before, after, medial, Average.SIMPLE)}


def _average(before: Floats, after: Floats, used: Bools, kind: Average) -> Floats:
    factors, volumes = averages(before, after, used, kind.power)
    return np.where(volumes != 0, factors, np.nan)


def _recent(before: Floats, after: Floats, linked: Bools) -> tuple[Floats, Floats, Bools]:
    """The same three for each step's latest ratios alone, which spares passes over the rest."""
    step, origin = np.nonzero(latest(linked, _RECENT).T)
    row = np.arange(len(step)) - np.searchsorted(step, step)
    recent = np.zeros((3, _RECENT, linked.shape[1]))
    recent[:, row, step] = before[origin, step], after[origin, step], np.ones(len(step))
    return recent[0], recent[1], recent[2] > 0
