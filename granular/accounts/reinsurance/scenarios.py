"""Scenarios of a segment's single claims that add up to the replicates of its gross range.

The range knows more than the claims' own chances, such as inflation and a method that is wrong. So
each replicate of a year takes a lot whose claims are about as high as it is, and what is then left
of its error falls on all claims alike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from granular.accounts.reinsurance.cohorts import Cohorts
from granular.accounts.reinsurance.losses import MOST_STRETCH, Losses
from granular.accounts.reinsurance.outcomes import LOTS
from granular.core.arrays import CHUNK, Floats, Ints, ratio, summed_rows

_EVERY_LOT = np.arange(LOTS, dtype=np.int32)[None]


@dataclass(frozen=True)
class Scenarios:
    lots: Ints
    """By year and scenario."""
    stretch: Floats
    """Likewise: what multiplies every claim's further cost."""
    gross: Floats | None = None
    """By cohort and scenario: what all rows add up to, if that is given."""

    @classmethod
    def of_claims(cls, cohorts: Cohorts) -> Scenarios:
        lots = np.repeat(_EVERY_LOT, cohorts.year.max() + 1, axis=0)
        return cls(lots, np.ones(lots.shape))

    @classmethod
    def matching(
        cls, losses: Losses, keys: Ints, cohorts: Cohorts, gross: Floats, rng: np.random.Generator
    ) -> Scenarios:
        by_cohort = _of_lots(losses, keys, cohorts)
        of_lots, wanted = summed_rows(cohorts.year, by_cohort), summed_rows(cohorts.year, gross)
        explained, reserve = _explained(of_lots, wanted), of_lots.mean(axis=1, keepdims=True)
        score = explained * ndtri(_ranks(wanted))
        score += np.sqrt(1 - explained**2) * rng.standard_normal(wanted.shape)
        lots = np.take_along_axis(of_lots.argsort(axis=1), (_ranks(score) * LOTS).astype(int), 1)
        drawn = np.take_along_axis(of_lots, lots, 1)
        stretch = ratio(wanted, drawn * (drawn > 0) * (reserve > 0), otherwise=1.0)
        return cls(lots.astype(np.int32), stretch.clip(1 / MOST_STRETCH, MOST_STRETCH), gross)

    @classmethod
    def widened(cls, losses: Losses, keys: Ints, cohorts: Cohorts, errors: Floats) -> Scenarios:
        """Every lot once, with as much of a range's errors as the claims' own chances leave."""
        by_cohort, errors = _of_lots(losses, keys, cohorts), summed_rows(cohorts.year, errors)
        of_lots = summed_rows(cohorts.year, by_cohort)
        rest = np.sqrt(1 - _explained(of_lots, errors) ** 2) * errors
        stretch = np.maximum(1 + ratio(rest, of_lots.mean(axis=1, keepdims=True)), 0)
        stretch /= stretch.mean(axis=1, keepdims=True)
        gross = by_cohort * stretch[cohorts.year]
        gross += (by_cohort - gross).mean(axis=1, keepdims=True)
        return cls(cls.of_claims(cohorts).lots, stretch, gross)

    def further(self, losses: Losses, keys: Ints, cohorts: Cohorts, batch: slice) -> Floats:
        """By row and scenario of the batch."""
        year = cohorts.year[losses.cohort]
        drawn = losses.further.drawn(keys, self.lots[year, batch]) * self.stretch[year, batch]
        if self.gross is not None:
            found = summed_rows(losses.cohort, drawn, len(cohorts))
            drawn[: len(cohorts)] += self.gross[:, batch] - found
        return drawn


def _of_lots(losses: Losses, keys: Ints, cohorts: Cohorts) -> Floats:
    """By cohort and lot."""
    sums = np.zeros((len(cohorts), LOTS))
    for first in range(0, len(losses), step := CHUNK // LOTS):
        own = slice(first, first + step)
        drawn = losses.further.take(own).drawn(keys[own], _EVERY_LOT)
        sums += summed_rows(losses.cohort[own], drawn, len(cohorts))
    return sums


def _explained(of_lots: Floats, of_range: Floats) -> Floats:
    """By year, the correlation of the range with the claims' own chances."""
    return ratio(of_lots.std(axis=1), of_range.std(axis=1)).clip(0, 1)[:, None]


def _ranks(values: Floats) -> Floats:
    """Within each row, between 0 and 1."""
    return (values.argsort(axis=1, kind="stable").argsort(axis=1) + 0.5) / values.shape[1]
