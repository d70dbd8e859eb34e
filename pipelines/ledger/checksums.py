"""What a delivery's rows add up to, in any order and any files, so that a change to one shows.

A column's checksum is the sum of its values, each times a weight that depends on the row's claim,
modulo 2^64. Deliveries store these, so their definition must never change.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from granular.core.arrays import Ints

LINES, MONEY = "lines", "money"
"""Beside the checksums: the number of rows, and the plain sum of `amount` in millionths."""

_UNCHECKED = ("batch", "delivery", "known_from", "line")
"""A line that a later snapshot keeps has other values of these than it had in that file."""
_INLINE = 12


@dataclass(frozen=True)
class Checksums:
    """By delivery and column. Those of separate rows add up."""

    sums: Counter[tuple[int, str]] = field(default_factory=Counter)
    columns: frozenset[str] = frozenset()

    @classmethod
    def of(cls, rows: pl.DataFrame, owner: str = "known_from") -> Checksums:
        columns = [name for name in rows.columns if name not in _UNCHECKED]
        found = cls(Counter(), frozenset(columns))
        if rows.is_empty():
            return found
        numbers = rows[owner].fill_null(0).to_numpy()
        first, size = int(numbers.min()), int(numbers.max() - numbers.min()) + 1
        place = numbers - first

        def add(name: str, values: Ints, weights: Ints, unit: int = 1) -> None:
            sums = np.zeros(size, np.int64)
            if size == 1:
                sums[0] = np.einsum("i,i", values, weights)
            else:
                np.add.at(sums, place, values * weights)
            for at in map(int, sums.nonzero()[0]):
                found.sums[first + at, name] += unit * int(sums[at])

        weights = _words(rows["claim_key" if "claim_key" in rows else "line"]) * np.int64(2) + 1
        add(LINES, ones := np.broadcast_to(np.int64(1), rows.height), ones)
        for name in (name for name in columns if rows[name].count()):
            add(name, values := _words(rows[name]), weights)
            if name == "amount":
                # In halves, neither of which can overflow.
                add(MONEY, values >> 32, ones, 1 << 32)
                add(MONEY, values & 0xFFFFFFFF, ones)
        return found

    def __add__(self, other: Checksums) -> Checksums:
        sums = self.sums.copy()
        sums.update(other.sums)
        return Checksums(sums, self.columns | other.columns)

    @classmethod
    def join(cls, each: Iterable[Checksums]) -> Checksums:
        return sum(each, cls())

    def record(self, delivery: int) -> dict[str, int]:
        """As `deliveries` holds them. A column that is empty or absent has none."""
        sums = {name: self.sums[delivery, name] % (1 << 64) for name in sorted(self.columns)}
        plain = {name: self.sums[delivery, name] for name in (LINES, MONEY)}
        return plain | {name: value for name, value in sums.items() if value}

    def differing(self, delivery: int, recorded: dict[str, int]) -> list[str]:
        """Among the columns that were read."""
        found, names = self.record(delivery), [LINES, *sorted(self.columns)]
        return [name for name in names if found.get(name, 0) != recorded.get(name, 0)]


def _words(values: pl.Series) -> Ints:
    """A number for each value, and 0 for a gap."""
    if values.dtype == pl.String:
        return _of_text(values)
    if values.dtype.is_float():
        return values.fill_null(0).to_numpy().view(np.int64)
    if (values := values.to_physical()).dtype != pl.Int32:
        values = values.cast(pl.Int64, wrap_numerical=True)
    return values.fill_null(0).to_numpy()


def _of_text(values: pl.Series) -> Ints:
    """All of a text of up to 12 bytes; of a longer one, its length and first four bytes.

    Arrow's views hold just that, so it costs a twentieth of what a hash of each text would.
    """
    text = values.rechunk().to_arrow(compat_level=pl.CompatLevel.newest())
    views = np.frombuffer(text.buffers()[1], np.int64, 2 * len(text), 16 * text.offset)
    words = views[1::2] * 3
    words *= views.view(np.uint32)[::4] <= _INLINE
    words += views[::2]
    return words * values.is_not_null().to_numpy() if values.has_nulls() else words
