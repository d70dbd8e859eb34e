"""The distribution of what each open and unreported claim will still cost.

A claim's reserve is its mean. Its spread is that of claims which once had a like reserve and a like
amount paid. Those that are still open today are finished with the same spreads, until both agree.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from granular.accounts.reinsurance.outcomes import (
    LOTS,
    ClaimOutcomes,
    Outcomes,
    lognormal_table,
    table_of,
)
from granular.core.arrays import Floats, Ints, ratio, sum_by
from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.forecast import Forecast
from granular.selected.blend import Blend
from granular.selected.prepared_book import PreparedBook
from granular.selected.projection.snapshots import Snapshots

USUAL_DEVIATION, INFORMED_DEVIATION = 1.2, 0.6
"""Of the logarithm of a claim's further cost, until a book shows its own: without case reserves
and with them."""
USUAL_CLAIMS = 10
"""That lognormal counts as so many claims in each class."""
CLAIMS_A_CLASS, MOST_SIZES, STAGES = 150, 12, 3
ROUNDS, DRAWS = 4, 8
LATE_CLAIMS = 300
"""An unreported claim is like those that took as long to be reported, but like so many at least."""
DELAYS = 6


@dataclass(frozen=True)
class Spreads:
    """A table for each class of claims, by the size of the reserve and by the share paid."""

    sizes: Floats
    stages: Floats
    """The bounds between classes."""
    tables: Floats

    @classmethod
    def of(cls, prepared: PreparedBook, rng: np.random.Generator) -> Spreads:
        trust = prepared.trust
        usual = lognormal_table(trust * INFORMED_DEVIATION + (1 - trust) * USUAL_DEVIATION)
        with suppress(NotApplicable):
            reserves, learnt = prepared.projection.of_snapshots()
            return cls._learnt(prepared.projection.rows, reserves, learnt, usual, rng)
        return cls(np.zeros(0), np.zeros(0), usual[None])

    @classmethod
    def _learnt(
        cls,
        rows: Snapshots,
        reserves: Floats,
        learnt: Ints,
        usual: Floats,
        rng: np.random.Generator,
    ) -> Spreads:
        reserves, paid = reserves * rows.unit, rows.net_paid * rows.unit
        learnt = learnt[reserves[learnt] > 0]
        spreads = cls._classes(rows, reserves, paid, learnt, usual)
        kind, today = spreads.outcomes(reserves, paid).table, rows.today[learnt]
        since = rows.went_on_to_cost(0 * reserves)[learnt, None] * rows.unit
        left = np.where(today >= 0, reserves[today], 0)[:, None]
        members = [np.flatnonzero(kind[learnt] == own) for own in range(len(spreads.tables))]
        weights = (rows.weight * reserves)[learnt]
        for _ in range(ROUNDS):
            further = spreads.tables[kind[today, None], _lots(len(learnt), rng)]
            multiples = (since + left * further) / reserves[learnt, None]
            tables = [
                _table(multiples[own], weights[own], rows.claim[learnt[own]], usual)
                for own in members
            ]
            spreads = replace(spreads, tables=np.array(tables))
        return spreads

    @classmethod
    def _classes(
        cls, rows: Snapshots, reserves: Floats, paid: Floats, learnt: Ints, usual: Floats
    ) -> Spreads:
        """Large claims matter most to a layer, so they get narrower classes."""
        classes = len(np.unique(rows.claim[learnt])) // CLAIMS_A_CLASS
        stages = STAGES if classes >= 3 * STAGES else 1
        sizes = int(np.clip(classes // stages, 1, MOST_SIZES))
        weights = (rows.weight * np.sqrt(reserves.clip(0)))[learnt]

        def bounds(values: Floats, count: int) -> Floats:
            if count == 1:
                return np.zeros(0)
            levels = np.arange(1, count) / count
            return np.quantile(values[learnt], levels, weights=weights, method="inverted_cdf")

        tables = np.tile(usual, (sizes * stages, 1))
        return cls(bounds(reserves, sizes), bounds(_stage(reserves, paid), stages), tables)

    def outcomes(self, reserves: Floats, paid: Floats) -> Outcomes:
        size = np.searchsorted(self.sizes, reserves)
        stage = np.searchsorted(self.stages, _stage(reserves, paid))
        return Outcomes(reserves, size * (len(self.stages) + 1) + stage, self.tables)


def claim_outcomes(book: Book, blend: Blend, rng: np.random.Generator) -> ClaimOutcomes:
    assert book.daily is not None and blend.prepared is not None
    is_open, paid = book.claims.is_open, book.daily.payments.totals()
    reserves = _reserves(book, blend)
    reported = Spreads.of(blend.prepared, rng).outcomes(reserves, paid)
    # What a closed claim may still cost is spread over so many that its own spread is of no use.
    tables = np.append(reported.tables, np.ones((1, LOTS)), axis=0)
    reported = Outcomes(reserves, np.where(is_open, reported.table, len(tables) - 1), tables)
    return ClaimOutcomes(reported, _unreported(book, blend, reported, rng))


def certain_outcomes(book: Book, blend: Blend) -> ClaimOutcomes:
    """Far quicker, and enough where only sums of claims matter."""
    return ClaimOutcomes(*map(Outcomes.certain, (_reserves(book, blend), np.zeros(book.periods))))


def _reserves(book: Book, blend: Blend) -> Floats:
    reserves = _after_closing(book, blend)
    reserves[book.claims.is_open] = blend.claim_reserves
    return reserves


def _after_closing(book: Book, blend: Blend) -> Floats:
    """By claim. It is a part of the IBNR, which an override may have taken away."""
    assert blend.by_claim is not None and blend.ibnr_reserves is not None
    each, origin = blend.by_claim * ~book.claims.is_open, book.claims.occurred
    room = ratio(np.abs(blend.ibnr_reserves), np.abs(sum_by(origin, each, book.periods)))
    each *= room.clip(0, 1)[origin]
    for load in blend.loads:
        if load.claim is not None:
            each[load.claim] += load.amounts.sum()
    return each


def _unreported(book: Book, blend: Blend, known: Outcomes, rng: np.random.Generator) -> Outcomes:
    claims, prepared = book.daily, blend.prepared
    assert claims is not None and prepared is not None
    moves, index, fitted = claims.payments, prepared.index, prepared.book
    scale = np.exp(-index.past)[fitted.calendar.periods_of(moves.period)]
    rise = _future_rise(prepared)
    paid = replace(moves, amount=moves.amount * scale * rise).totals()
    counts = np.where(book.claims.is_open, DRAWS, 1)
    claim = np.repeat(np.arange(len(paid)), counts)
    lots = np.zeros(len(claim), np.int64)
    lots[counts[claim] > 1] = _lots(int(np.sum(counts > 1)), rng).ravel()
    costs = paid[claim] + known.mean[claim] * known.tables[known.table[claim], lots]
    delays = claims.reported - claims.awaited_from
    longest = np.sort(delays)[-min(LATE_CLAIMS, len(delays))]
    bounds = np.unique(np.minimum(np.quantile(delays, 1 - 0.5 ** np.arange(DELAYS)), longest))
    tables = np.array(
        [table_of(costs[own], 1 / counts[claim[own]]) for own in delays[claim] >= bounds[:, None]]
    )
    means = tables.mean(axis=1)
    starts, ends = (days.astype(np.int64) for days in book.origin_days())
    table = (np.searchsorted(bounds, claims.latest - (starts + ends) / 2, "right") - 1).clip(0)
    return Outcomes(means[table], table, ratio(tables, means[:, None], otherwise=1.0))


def _future_rise(prepared: PreparedBook) -> float:
    """By how much prices rise, by the time that a claim which occurs today is paid."""
    flows = np.maximum(prepared.book.triangle.values.sum(axis=0), 0)[None]
    inflated = prepared.index.reinflate(prepared.book, Forecast(flows))
    return inflated.reserve / flows.sum() if flows.any() else 1.0


def _stage(reserves: Floats, paid: Floats) -> Floats:
    return ratio(paid.clip(0), paid.clip(0) + reserves.clip(0))


def _lots(claims: int, rng: np.random.Generator) -> Ints:
    """For each claim, one lot from each of `DRAWS` equal ranges."""
    return ((np.arange(DRAWS) + rng.random((claims, DRAWS))) * LOTS / DRAWS).astype(np.int64)


def _table(multiples: Floats, weights: Floats, claims: Ints, usual: Floats) -> Floats:
    """With a mean of 1. A class with few claims stays near the `usual`."""
    if not len(claims) or (mean := np.average(multiples.mean(axis=1), weights=weights)) <= 0.1:
        return usual
    own = np.repeat(weights, DRAWS) / (DRAWS * weights.sum()) * len(np.unique(claims))
    values = np.append(multiples.ravel() / mean, usual)
    return table_of(values, np.append(own, np.full(LOTS, USUAL_CLAIMS / LOTS)))
