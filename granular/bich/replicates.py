"""Batches of replicates, and what is kept of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from granular.core.arrays import Floats, Ints

BATCH = 64


@dataclass(frozen=True)
class Batch:
    number: int
    size: int

    @property
    def first(self) -> int:
        """The number of its first replicate."""
        return self.number * BATCH


def batches(replicates: int) -> list[Batch]:
    starts = range(0, replicates, BATCH)
    return [Batch(start // BATCH, min(BATCH, replicates - start)) for start in starts]


@dataclass(frozen=True)
class Replicates:
    """One batch's results, by replicate and origin, in the history's prices."""

    batch: Batch
    tries: Ints
    """By replicate alone: how many were drawn until this one was accepted (4.1)."""
    claims: Floats
    """(3.1)."""
    known: Floats
    """(3.7)."""
    outstanding: Floats
    """(3.8)."""
    reserves: tuple[Floats, ...]
    """(3.5), for each method and then each calibrated setting. NaN where there is none."""

    @classmethod
    def join(cls, parts: Sequence[Replicates]) -> tuple[Replicates, Ints]:
        """All batches in their order, and the number of each replicate."""
        parts = sorted(parts, key=lambda part: part.batch.number)
        numbers = np.concatenate([part.batch.first + np.arange(part.batch.size) for part in parts])
        joined = cls(
            Batch(0, len(numbers)),
            np.concatenate([part.tries for part in parts]),
            np.concatenate([part.claims for part in parts]),
            np.concatenate([part.known for part in parts]),
            np.concatenate([part.outstanding for part in parts]),
            tuple(map(np.concatenate, zip(*(part.reserves for part in parts), strict=True))),
        )
        return joined, numbers
