"""RDC's cells from claims that lie in several pieces, just as `fit` finds them in one.

Each step takes some ages at a time. Two passes over the pieces find the quantiles of paid to date,
and a third adds up the cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from granular.core.arrays import MILLIONTHS, Floats, Ints, sorted_with_order
from granular.methods.rdc import kernels
from granular.methods.rdc.fit import (
    Cells,
    Pool,
    Sample,
    cell_of,
    cells_of,
    quantile_ranks,
    room_for,
)

SPACING = 16
"""A sketch holds every so-manyth of a piece's amounts, in order."""


class Sketch(NamedTuple):
    size: int
    paid: Floats


class Tally(NamedTuple):
    """A sum for each of some keys, which are in order."""

    keys: Ints
    sums: Floats

    @classmethod
    def of(cls, keys: Sequence[Ints], amounts: Sequence[Floats]) -> "Tally":
        every, order = sorted_with_order(np.concatenate(keys))
        firsts = np.flatnonzero(np.diff(every, prepend=-1))
        return cls(every[firsts], np.add.reduceat(np.concatenate(amounts)[order], firsts))


@dataclass(frozen=True)
class Ages:
    """Some ages of one fit. Each step takes and gives a list with an entry for each of them."""

    ages: Sequence[int]
    quantiles: int
    delay_cap: int
    longest: int

    def sketches(self, piece: Sample) -> list[Sketch]:
        each = (np.sort(_paid(piece, age, piece.pool(age)[0])) for age in self.ages)
        return [Sketch(len(paid), paid[SPACING - 1 :: SPACING].copy()) for paid in each]

    def brackets(self, sketches: Sequence[Sequence[Sketch]]) -> list[Floats]:
        """Two rows of amounts, between which each quantile is certain to lie."""
        found = []
        for age, each in zip(self.ages, zip(*sketches, strict=True), strict=True):
            ranks = quantile_ranks(sum(own.size for own in each), self._intervals(age))
            marks = np.sort(np.concatenate([[-np.inf, np.inf], *(own.paid for own in each)]))
            # Each piece may have this many amounts below a mark that its own marks do not show.
            unseen = len(each) * (SPACING - 1)
            places = np.array([ranks - unseen, ranks]) // SPACING + 1
            found.append(marks[places.clip(0, len(marks) - 1)])
        return found

    def near(self, piece: Sample, brackets: Sequence[Floats]) -> list[tuple[Floats, Ints]]:
        """Amounts and their numbers. Any outside the brackets is moved up to the next one."""
        found: list[tuple[Floats, Ints]] = []
        for age, (low, high) in zip(self.ages, brackets, strict=True):
            paid = np.sort(_paid(piece, age, piece.pool(age)[0]))
            moved = np.maximum(paid, np.append(low, np.inf)[np.searchsorted(high, paid)])
            found.append(np.unique(moved, return_counts=True))
        return found

    def bounds(self, near: Sequence[Sequence[tuple[Floats, Ints]]]) -> list[Floats]:
        """The lowest amount of each interval but the first."""
        found = []
        for age, each in zip(self.ages, zip(*near, strict=True), strict=True):
            paid, numbers = map(np.concatenate, zip(*each, strict=True))
            order = np.argsort(paid)
            ranks = quantile_ranks(int(numbers.sum()), self._intervals(age))
            found.append(paid[order[np.searchsorted(np.cumsum(numbers[order]), ranks, "right")]])
        return found

    def tables(self, piece: Sample, bounds: Sequence[Floats]) -> list[Tally]:
        return [self._table(piece, *own) for own in zip(self.ages, bounds, strict=True)]

    def cells(self, book: Sample, bounds: Sequence[Floats], tables: Sequence[Tally]) -> list[Cells]:
        """`book` needs only the open claims."""
        found, room = [], room_for(self.quantiles * self.delay_cap, self.longest)
        for age, lowest, table in zip(self.ages, bounds, tables, strict=True):
            size, shape = self._intervals(age) * self.delay_cap, self._shape(age)
            cell, state, row, h = np.unravel_index(table.keys, (size, *shape))
            is_closed = (state == kernels.CLOSED) & (h == shape[-1] - 1)
            pool = Pool(
                self._cell(book, age, book.open_at(age), lowest),
                np.bincount(cell[is_closed], table.sums[is_closed], size).astype(np.int64),
                partial(_fill, (cell, state, row, h), table.sums),
            )
            found.append(cells_of(book, age, pool, self.delay_cap, self.longest, room))
        return found

    def _intervals(self, age: int) -> int:
        return self.quantiles if age else 1

    def _shape(self, age: int) -> tuple[int, int, int]:
        """A cell's table as in `kernels.tabulate`, with the counts in a last column of the sums."""
        return 2, self.longest - age + 1, self.longest - age + 1

    def _cell(self, sample: Sample, age: int, claims: Ints, lowest: Floats) -> Ints:
        return cell_of(
            sample.lives.delay[claims], _paid(sample, age, claims), lowest, self.delay_cap
        )

    def _table(self, piece: Sample, age: int, lowest: Floats) -> Tally:
        (pool, starts), (states, rows, columns) = piece.pool(age), self._shape(age)
        claims, lives = pool[starts[1] :], piece.lives
        row, state = np.divmod(np.repeat(np.arange(len(starts) - 2), np.diff(starts[1:])), 2)
        cell = self._cell(piece, age, claims, lowest).astype(np.int64)
        place = ((cell * states + state) * rows + row) * columns
        moves = lives.amounts.take(claims)
        h = moves.period - moves.spread(lives.reported[claims]) - age
        is_later = (h >= 0) & (h <= moves.spread(row))
        return Tally.of(
            [place + columns - 1, (moves.spread(place) + h)[is_later]],
            [np.ones(len(place)), np.rint(moves.amount[is_later] * MILLIONTHS)],
        )


def summed(pieces: Sequence[Sequence[Tally]]) -> list[Tally]:
    by_age = zip(*pieces, strict=True)
    return [Tally.of([own.keys for own in each], [own.sums for own in each]) for each in by_age]


def _paid(sample: Sample, age: int, claims: Ints) -> Floats:
    return kernels.paid_before(age, claims, *sample.lives.entries)


def _fill(
    places: Sequence[Ints], amounts: Floats, table_of: Ints, counts: Floats, sums: Floats
) -> None:
    cell, state, row, h = places
    table = table_of[cell]
    is_here, is_count = (table >= 0) & (table < len(counts)), h == sums.shape[-1]
    own = is_here & is_count
    np.add.at(counts, (table[own], state[own], row[own]), amounts[own])
    own = is_here & ~is_count
    np.add.at(sums, (table[own], state[own], row[own], h[own]), amounts[own])
