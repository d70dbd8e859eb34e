"""What each treaty takes of each cohort: to date, in the mean, and in each replicate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from granular.accounts.reinsurance.gross import Gross, days_of
from granular.accounts.reinsurance.losses import Losses
from granular.accounts.reinsurance.programme import Cover, cessions
from granular.accounts.reinsurance.scenarios import Scenarios
from granular.accounts.reinsurance.treaties import Treaty, in_order
from granular.core.arrays import CHUNK, Floats, Ints, ratio, sum_by, summed_rows
from granular.core.periods import day_number

EARLIEST, LATEST = 0.2, 8.0
"""The bounds of `lateness`."""


@dataclass(frozen=True)
class Ceded:
    """By treaty, as they are listed, and by cohort."""

    paid: Floats
    case: Floats
    reserve: Floats
    on_unreported: Floats
    """The part of `reserve` that is for claims not yet reported."""
    lateness: Floats
    """See `Gross.timed`. A layer is reached only once its retention is paid."""
    replicates: Floats | None
    """By cohort and replicate, for all treaties together."""

    def of_cohorts(self, own: slice) -> Ceded:
        arrays = self.paid, self.case, self.reserve, self.on_unreported, self.lateness
        paid, case, reserve, late, lateness = (each[:, own] for each in arrays)
        replicates = None if self.replicates is None else self.replicates[own]
        return Ceded(paid, case, reserve, late, lateness, replicates)


@dataclass(frozen=True)
class Ceding:
    treaties: Sequence[Treaty]
    segments: Sequence[Gross]
    year_end: int

    def by_segment(self) -> list[Ceded]:
        losses, shape = self._losses, (len(self.treaties), self._firsts[-1])
        paid, case, reserve, late, halfway = np.zeros((5, *shape))
        for cover, so_far, held in cessions(self._steps, losses.paid, losses.case[:, None]):
            self._add(paid, cover, so_far)
            self._add(case, cover, held[:, 0])
        for further, share in self._batches([own.expected for own in self.segments]):
            for cover, _, each in cessions(self._steps, losses.paid, further):
                self._add(reserve, cover, mean := share * each.mean(axis=1))
                self._add(late, cover, mean * losses.is_unreported[cover.rows])
            for cover, _, each in cessions(self._steps, losses.paid, further / 2):
                self._add(halfway, cover, share * each.mean(axis=1))
        whole = Ceded(paid, case, reserve, late, self._lateness(halfway, reserve), self._range())
        return [whole.of_cohorts(slice(*own)) for own in pairwise(self._firsts)]

    def claims_reaching(self, treaty: Treaty) -> int:
        """How many reported claims of its segments are expected to pass its retention."""
        covered = [gross.losses for gross in self.segments if treaty.covers(gross.segment)]
        costs = [
            (own.paid + own.further.mean)[own.is_claim & ~own.is_unreported] for own in covered
        ]
        return sum(int(np.sum(own > treaty.each_loss.retention)) for own in costs)

    def _range(self) -> Floats | None:
        each = [own.replicates for own in self.segments if own.replicates]
        if len(each) < len(self.segments):
            return None
        batches = []
        for further, _ in self._batches(each):
            total = np.zeros(further.shape)
            for cover, _, own in cessions(self._steps, self._losses.paid, further):
                total[cover.rows] += own
            batches.append(summed_rows(self._losses.cohort, total, self._firsts[-1]))
        return np.concatenate(batches, axis=1)

    def _batches(self, scenarios: Sequence[Scenarios]) -> Iterator[tuple[Floats, float]]:
        """Some scenarios of every row, and their share of all scenarios."""
        count, step = scenarios[0].lots.shape[1], max(CHUNK // 4 // len(self._losses), 8)
        for first in range(0, count, step):
            each = [
                own.further(gross.losses, gross.keys, gross.cohorts, slice(first, first + step))
                for gross, own in zip(self.segments, scenarios, strict=True)
            ]
            yield np.concatenate(each), each[0].shape[1] / count

    def _lateness(self, halfway: Floats, reserve: Floats) -> Floats:
        """From the share that is ceded once half of the gross is paid."""
        power = -np.log2(ratio(halfway, reserve, otherwise=0.5).clip(2**-LATEST, 2**-EARLIEST))
        # The last recoveries must not be more than the last payments.
        gross = np.concatenate([own.reserve for own in self.segments])
        excess = (reserve * (power - 1).clip(0)).sum(axis=0)
        room = ratio(gross - reserve.sum(axis=0), excess, otherwise=1.0).clip(0, 1)
        return np.where(power > 1, 1 + (power - 1) * room, power)

    @cached_property
    def _firsts(self) -> Ints:
        """The number of each segment's first cohort, and last the number of all."""
        return np.cumsum([0, *(len(own.cohorts) for own in self.segments)])

    @cached_property
    def _losses(self) -> Losses:
        each = zip(self.segments, self._firsts, strict=False)
        return Losses.concat([replace(g.losses, cohort=g.losses.cohort + at) for g, at in each])

    @cached_property
    def _steps(self) -> list[list[Cover]]:
        return [[*map(self._cover, step)] for step in in_order(self.treaties)]

    def _cover(self, treaty: Treaty) -> Cover:
        days = [*map(day_number, treaty.years(*days_of(self.segments), self.year_end))]
        years = []
        for own in self.segments:
            year = np.searchsorted(days, own.cohorts.first, "right") - 1
            years.append(np.where((year < len(days) - 1) & treaty.covers(own.segment), year, -1))
        return Cover.of(treaty, self._losses, np.concatenate(years)[self._losses.cohort])

    def _add(self, table: Floats, cover: Cover, by_row: Floats) -> None:
        cohort = self._losses.cohort[cover.rows]
        table[self.treaties.index(cover.treaty)] += sum_by(cohort, by_row, table.shape[1])
