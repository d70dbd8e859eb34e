"""Finish a book's claims by chance, so that BICH can resample all of them.

An open claim goes on like a donor: a claim that was seen for longer, and had been paid about as
much at that age. The oldest go first, so each donor is finished when it is needed.
"""

from dataclasses import replace

import numpy as np

from granular.adjustments.frequency import delay_groups, late_reports
from granular.core.arrays import Floats, Ints
from granular.core.book import Book
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import Histories, Measure

NEAR = 0.1
"""The standard deviation of a donor's rank from the claim's own, as a share of all donors."""


def completed(book: Book, rng: np.random.Generator) -> Histories:
    """The book's claims and those it still expects, all closed and all in origin 0."""
    claims = book.claims
    amounts, lives = _finished(claims, book.measure, rng)
    delays = claims.reported - claims.occurred
    kept = np.concatenate([np.arange(len(claims)), _unreported(book, delays, rng)])
    claim, age = np.nonzero(amounts)
    sizes = np.bincount(claim, minlength=len(claims))
    moves = DatedAmounts.from_sizes(
        sizes, (delays[claim] + age).astype(np.int32), amounts[claim, age]
    )
    closed = (delays + lives - 1).astype(np.int32)
    finished = Histories(
        book.calendar, book.calendar.end(int(closed.max())), 0 * delays, delays, closed, moves
    )
    return replace(finished, case_changes=DatedAmounts.none(len(claims))).take(kept)


def _finished(claims: Histories, measure: Measure, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Amounts by claim and age since its report, and each claim's life."""
    seen = np.minimum(claims.closed, claims.latest) - claims.reported + 1
    moves, lives = claims.amounts(measure), seen.copy()
    amounts = np.zeros((len(claims), seen.max()))
    ages = moves.period - moves.spread(claims.reported)
    np.add.at(amounts, (moves.spread(np.arange(len(claims))), ages), moves.amount)
    for age in np.unique(seen[claims.is_open])[::-1]:
        waiting, donors = np.flatnonzero(claims.is_open & (seen == age)), np.flatnonzero(seen > age)
        if not len(donors):
            continue
        donors = rng.permutation(donors)
        paid = amounts[donors, :age].sum(axis=1)
        order, own = np.argsort(paid, kind="stable"), amounts[waiting, :age].sum(axis=1)
        low, high = (np.searchsorted(paid[order], own, side) for side in ("left", "right"))
        rank = rng.uniform(low, high) / len(donors) + rng.normal(0, NEAR, len(waiting))
        # Reflected at both ends, so that the largest donor is no likelier than any other.
        rank = 1 - np.abs(1 - rank % 2)
        chosen = donors[order[np.minimum(rank * len(donors), len(donors) - 1).astype(np.int64)]]
        amounts[waiting, age:], lives[waiting] = amounts[chosen, age:], lives[chosen]
    return amounts, lives


def _unreported(book: Book, delays: Ints, rng: np.random.Generator) -> Ints:
    """For each claim still to be reported, a reported one with the same delay."""
    expected = late_reports(book.counts, delay_groups(book.counts)).sum(axis=0)
    sizes = np.bincount(delays, minlength=len(expected))
    wanted = np.where(sizes > 0, np.rint(np.minimum(expected, 10 * sizes)), 0).astype(np.int64)
    delay = np.repeat(np.arange(len(wanted)), wanted)
    place = (np.cumsum(sizes) - sizes)[delay] + rng.integers(sizes[delay])
    return np.argsort(delays, kind="stable")[place]
