"""Dated amounts by claim, as ragged arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from granular.core.arrays import CHUNK, Bools, Floats, Ints, sorted_with_order, sum_money

_CLAIMS_AT_A_TIME = CHUNK // 4


@dataclass(frozen=True)
class DatedAmounts:
    """Dated amounts by claim. Claim k has entries `offsets[k]:offsets[k + 1]`, oldest first.

    A claim may have several entries in one period: single payments are never merged.
    """

    offsets: Ints
    period: Ints
    amount: Floats

    def __sizeof__(self) -> int:
        return self.offsets.nbytes + self.period.nbytes + self.amount.nbytes

    @classmethod
    def from_sizes(cls, sizes: Ints, period: Ints, amount: Floats) -> DatedAmounts:
        return cls(np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)]), period, amount)

    @classmethod
    def from_entries(
        cls, claims: int, claim: Ints, period: Ints, amount: Floats, kept: Bools
    ) -> DatedAmounts:
        """From entries in any order. Those of one claim and period are put in order of amount."""
        entries = np.flatnonzero(kept)
        claim, period = claim.take(entries), period.take(entries)
        first, last = int(period.min(initial=0)), int(period.max(initial=0))
        place: Ints = claim * np.int64(last - first + 1)
        place += period - first
        place, order = sorted_with_order(place)
        amount = amount.take(entries).take(order)
        # Few entries tie, and NumPy sorts by one integer many times faster than by two keys.
        ties = place[1:] == place[:-1]
        tied = np.flatnonzero(np.append(ties, False) | np.append(False, ties))
        amount[tied] = amount[tied[np.lexsort((amount[tied], place[tied]))]]
        return cls.from_sizes(np.bincount(claim, minlength=claims), period.take(order), amount)

    @classmethod
    def none(cls, claims: int) -> DatedAmounts:
        return cls(np.zeros(claims + 1, np.int64), np.zeros(0, np.int32), np.zeros(0))

    @classmethod
    def concat(cls, parts: Sequence[DatedAmounts]) -> DatedAmounts:
        before = np.cumsum([0, *(len(part.amount) for part in parts)])
        ends = (part.offsets[1:] + shift for part, shift in zip(parts, before, strict=False))
        return cls(
            np.concatenate([before[:1], *ends]),
            np.concatenate([part.period for part in parts]),
            np.concatenate([part.amount for part in parts]),
        )

    @property
    def sizes(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    def last_periods(self, otherwise: Ints) -> Ints:
        """The period of each claim's last entry, and `otherwise` for a claim without any."""
        return self._periods_at(self.offsets[1:] - 1, otherwise)

    def first_periods(self, otherwise: Ints) -> Ints:
        return self._periods_at(self.offsets[:-1], otherwise)

    def _periods_at(self, entries: Ints, otherwise: Ints) -> Ints:
        if not len(self.period):
            return otherwise.copy()
        has_any = self.offsets[1:] > self.offsets[:-1]
        found = self.period.take(entries, mode="clip").astype(otherwise.dtype, copy=False)
        return np.where(has_any, found, otherwise)

    def __add__(self, other: DatedAmounts) -> DatedAmounts:
        """The entries of both, for the same claims."""
        claims = np.arange(len(self.sizes), dtype=np.int32)
        period = np.concatenate([self.period, other.period])
        order = np.lexsort((period, np.concatenate([self.spread(claims), other.spread(claims)])))
        amount = np.concatenate([self.amount, other.amount])
        return DatedAmounts(self.offsets + other.offsets, period[order], amount[order])

    def spread(self, by_claim: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
        """A value for each claim, repeated for each of its entries."""
        return np.repeat(by_claim, self.sizes)

    def owners(self) -> Ints:
        """The claim of each entry."""
        return self.spread(np.arange(len(self.offsets) - 1))

    def totals(self) -> Floats:
        """Each claim's sum."""
        return np.concatenate(
            [sum_money(part.owners(), part.amount, len(part.sizes)) for _, part in self.chunks()]
        )

    def chunks(self) -> Iterator[tuple[slice, DatedAmounts]]:
        """Views on consecutive runs of claims, to keep temporary arrays small."""
        step = _CLAIMS_AT_A_TIME
        for first in range(0, max(len(self.offsets) - 1, 1), step):
            yield slice(first, first + step), self.part(first, first + step)

    def part(self, first: int, end: int) -> DatedAmounts:
        """A view on consecutive claims."""
        offsets = self.offsets[first : end + 1]
        entries = slice(offsets[0], offsets[-1])
        return DatedAmounts(offsets - offsets[0], self.period[entries], self.amount[entries])

    def take(self, claims: Ints) -> DatedAmounts:
        if len(claims) > _CLAIMS_AT_A_TIME:
            parts = np.split(claims, range(_CLAIMS_AT_A_TIME, len(claims), _CLAIMS_AT_A_TIME))
            return DatedAmounts.concat([self.take(part) for part in parts])
        sizes = self.offsets[claims + 1] - self.offsets[claims]
        shift = self.offsets[claims] - (np.cumsum(sizes) - sizes)
        entries = np.repeat(shift, sizes) + np.arange(sizes.sum())
        return DatedAmounts.from_sizes(sizes, self.period[entries], self.amount[entries])

    def until(self, period: int) -> DatedAmounts:
        return self.where(self.period <= period)

    def where(self, kept: Bools) -> DatedAmounts:
        """The same claims, with only these entries."""
        offsets = np.concatenate([[0], np.cumsum(kept)])[self.offsets]
        return DatedAmounts(offsets, self.period[kept], self.amount[kept])
