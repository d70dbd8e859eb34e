"""The treaties in their order, applied to the losses of all segments together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from granular.accounts.reinsurance.losses import Losses
from granular.accounts.reinsurance.treaties import WHOLE, Layer, Treaty
from granular.core.arrays import Bools, Floats, Ints, ratio, summed_rows


@dataclass(frozen=True)
class Cover:
    """One treaty, and the rows that it covers."""

    treaty: Treaty
    rows: Ints
    year: Ints
    """For each of those rows, its treaty year."""
    loss: Ints | None
    """Likewise its event, or else a number of its own. None if each row stands alone."""
    is_single: Bools
    """Whether the row is of one claim or one event. Any other stays below the threshold."""

    @classmethod
    def of(cls, treaty: Treaty, losses: Losses, year: Ints) -> Cover:
        """`year` is each row's treaty year, or -1 outside the treaty."""
        rows = np.flatnonzero(year >= 0)
        event, is_claim = losses.event[rows], losses.is_claim[rows]
        if treaty.per == "claim":
            return cls(treaty, rows, year[rows], None, is_claim)
        is_named = ~np.isnan(event)
        names = np.c_[year[rows], np.where(is_named, event, rows), is_named]
        loss = np.unique(names, axis=0, return_inverse=True)[1].ravel()
        return cls(treaty, rows, year[rows], loss, is_claim | is_named)

    def ceded(self, paid: Floats, further: Floats) -> tuple[Floats, Floats]:
        """Of its rows. Both have a row for each, and `further` a column for each scenario."""
        treaty, amounts = self.treaty, (paid[self.rows], further[self.rows])
        if (layer := treaty.each_loss) != WHOLE:
            cut, is_single = _cut(layer, *amounts, self.loss), self.is_single[:, None]
            paid, further = (
                np.where(is_single, own, 0.0 if layer.retention else whole)
                for own, whole in zip(cut, amounts, strict=True)
            )
            amounts = paid, further
        if treaty.each_year != WHOLE:
            amounts = _cut(treaty.each_year, *amounts, self.year)
        return treaty.placed * amounts[0], treaty.placed * amounts[1]


def cessions(
    steps: Sequence[Sequence[Cover]], paid: Floats, further: Floats
) -> Iterator[tuple[Cover, Floats, Floats]]:
    """Each cover with what it takes of its rows: of `paid`, and of `further` in each scenario."""
    paid, further = paid[:, None].copy(), further.copy()
    for step in steps:
        for cover, (of_paid, of_further) in [(own, own.ceded(paid, further)) for own in step]:
            paid[cover.rows] -= of_paid
            further[cover.rows] -= of_further
            yield cover, of_paid[:, 0], of_further


def _cut(layer: Layer, paid: Floats, further: Floats, group: Ints | None) -> tuple[Floats, Floats]:
    """The layer of each group's sum, shared among its rows by their amounts."""
    if group is None:
        so_far = _within(layer, paid)
        return so_far, _within(layer, paid + further) - so_far
    sums = summed_rows(group, paid), summed_rows(group, further)
    shares = [ratio(own, whole) for own, whole in zip(_cut(layer, *sums, None), sums, strict=True)]
    return paid * shares[0][group], further * shares[1][group]


def _within(layer: Layer, amounts: Floats) -> Floats:
    """A layer from the ground up shares in net recoveries too."""
    return np.clip(amounts - layer.retention, 0 if layer.retention else None, layer.width)
