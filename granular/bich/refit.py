"""Reserves of a batch of replicates without building their books."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from granular.adjustments.tails import TailCurve
from granular.bich.draws import Draws
from granular.claims.lives import Lives
from granular.core.arrays import Floats, ratio
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.methods.rdc import RDC, resampled
from granular.methods.rdc.ranking import Copies, Ranking

AT_A_TIME = 16
"""Triangles that are copied together."""
_RANKINGS: WeakKeyDictionary[Lives, Ranking] = WeakKeyDictionary()
"""A process ranks a history once, and keeps the ranking for as long as it has the history."""


def has_short_cut(method: Method) -> bool:
    if type(method) is ChainLadder:
        return method.tail == TailCurve.NONE and method.is_plain
    return type(method) is RDC and method.tail == TailCurve.NONE and not method.credibility


def short_cuts(
    methods: Sequence[Method], draws: Draws, shape: Triangle
) -> tuple[Floats, list[Floats | None]]:
    """`draws.squares()`, and what each method reserves by replicate and origin, or None.

    Replicates have the form of `shape`. RDC's settings must be numbers, not `auto`. All share one
    pass over the draws.
    """
    settings = {
        at: (int(method.quantiles), int(method.delay_cap))
        for at, method in enumerate(methods)
        if type(method) is RDC and has_short_cut(method)
    }
    squares, rdc = (
        _rdc(list(settings.values()), draws, shape) if settings else (draws.squares(), ())
    )
    found = dict(zip(settings, rdc, strict=True))
    for at, method in enumerate(methods):
        if type(method) is ChainLadder and has_short_cut(method):
            parts = np.split(squares[:, :, :-1], range(AT_A_TIME, len(squares), AT_A_TIME))
            found[at] = np.concatenate([_chain_ladder(p * shape.observed, shape) for p in parts])
    return squares, [found.get(at) for at in range(len(methods))]


def _chain_ladder(triangles: Floats, shape: Triangle) -> Floats:
    to_date, factors = _develop(triangles, shape)
    to_ultimate = np.ones((len(triangles), shape.developments))
    to_ultimate[:, :-1] = np.cumprod(factors[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(to_date * (to_ultimate[:, shape.ages] - 1))


def _rdc(
    settings: Sequence[tuple[int, int]], draws: Draws, shape: Triangle
) -> tuple[Floats, Floats]:
    """The squares, and the reserves by setting, replicate and origin (A.29)."""
    periods = shape.developments
    ranking = _RANKINGS.get(draws.lives)
    if ranking is None or ranking.periods != periods:
        ranking = _RANKINGS[draws.lives] = Ranking.of(draws.lives, periods)
    copies = Copies.none(ranking, len(draws), (draws.sizes / np.diff(draws.edges)).max())
    amounts = np.empty((len(draws), periods, periods + 1))
    total = np.zeros((len(settings), len(draws), periods))
    for first in range(0, len(draws), copies.width):
        part = slice(first, first + copies.width)
        own = draws.of_replicates(part)
        if first:
            copies.seen.fill(0)
        amounts[part] = own.squares(count_into=(ranking, copies))
        reserves = resampled.reserves(ranking, copies, settings)[:, : len(own)]
        late = _late_reports(own, shape)[:, :, : ranking.delays]
        total[:, part] = np.einsum("rod,srd->sro", late, reserves[:, :, 0])  # (A.32)
        for delay in range(ranking.delays):
            ages = np.arange(1, min(ranking.longest, periods - delay + 1))
            total[:, part, periods - delay - ages] += reserves[:, :, ages, delay]
    return amounts, total


def _late_reports(draws: Draws, shape: Triangle) -> Floats:
    """The claims still to be reported, by replicate, origin and delay (A.31)."""
    counts, periods = draws.counts, shape.developments
    delays = draws.lives.delay[draws.edges[:-1]]
    reports = np.zeros((len(counts), periods, periods))
    for delay in np.unique(delays[delays < periods]):
        in_time = slice(periods - delay)
        reports[:, in_time, delay] = counts[:, delays == delay, in_time].sum(axis=1)
    to_date, factors = _develop(reports, shape)
    growth = np.cumprod(np.where(shape.observed[:, 1:], 1.0, factors[:, None]), axis=2)
    return to_date[:, :, None] * np.diff(growth, prepend=np.ones((*to_date.shape, 2)))


def _develop(triangles: Floats, shape: Triangle) -> tuple[Floats, Floats]:
    """The amounts to date and the factors of `Development.fit`, for many triangles at once."""
    totals = np.cumsum(triangles, axis=2)
    sizes = np.abs(totals)
    totals[sizes < sizes.max(axis=2, keepdims=True) * 1e-14] = 0.0
    linked = shape.linked.astype(float)
    volumes = np.einsum("roj,oj->rj", totals[:, :, :-1], linked)
    reached = np.einsum("roj,oj->rj", totals[:, :, 1:], linked)
    return totals[:, :, -1], ratio(reached, volumes, otherwise=1.0)
