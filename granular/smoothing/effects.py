"""A triangle as the product of an origin effect and a delay effect."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from granular.core.arrays import Bools, Floats, ratio
from granular.core.findings import Finding, NotApplicable, warning


def observed(size: int) -> Bools:
    """The cells of a square on or before its last diagonal."""
    return np.tri(size, dtype=bool)[::-1]


def by_future_period(pattern: Floats) -> Floats:
    """A view of each origin's delays after the diagonal, by future period."""
    size = len(pattern)
    return sliding_window_view(np.append(pattern[1:], np.zeros(size - 1)), size - 1)[::-1]


@dataclass(frozen=True)
class Effects:
    """Cell (i, j) is expected to hold `ultimates[i] * pattern[j]`, the papers' α_i β_j."""

    ultimates: Floats
    pattern: Floats
    undefined: int = 0
    """How many development factors would have had to turn zero into something."""
    borrowed: int = 0
    """How many of the newest origins took their ultimate from the one before."""

    @classmethod
    def chain_ladder(cls, values: Floats) -> Effects:
        """The effects that reproduce every row and column total of a square triangle.

        Verrall et al. reach them by alternating between rows and columns. Chain ladder is the
        limit of that iteration.
        """
        cumulative = np.cumsum(values, axis=1)
        linked = observed(len(values))[:, 1:]
        volumes = cumulative[:, :-1].sum(axis=0, where=linked)
        reached = cumulative[:, 1:].sum(axis=0, where=linked)
        # What is left of a payment and its reversal is rounding, and must not become a divisor.
        dust = 1e-13 * max(cumulative.max(), -cumulative.min())
        volumes[np.abs(volumes) <= dust] = reached[np.abs(reached) <= dust] = 0.0
        if (broken := (volumes != 0) & (volumes * reached <= 0)).any():
            raise NotApplicable(
                f"Recoveries cancel or exceed all that was paid by development "
                f"{broken.argmax() + 1}, so there is no payment pattern. Choose a coarser grain, "
                "or use chain ladder."
            )
        kept = np.divide(volumes, reached, out=np.ones_like(volumes), where=volumes != 0)
        developed = np.append(np.cumprod(kept[::-1])[::-1], 1.0)
        start = values.any(axis=0).argmax()
        developed[:start] = 0.0
        undefined = int(np.sum(((volumes == 0) & (reached != 0))[start:]))
        ultimates = ratio(cumulative[:, -1], developed[::-1])
        return cls(ultimates, np.diff(developed, prepend=0.0), undefined)

    @property
    def developed(self) -> Floats:
        """The part of the pattern that each origin has been through."""
        return np.cumsum(self.pattern)[::-1]

    @property
    def reserve(self) -> float:
        return float(self.ultimates[1:] @ np.cumsum(self.pattern[:0:-1]))

    def future(self) -> Floats:
        """By origin and future period."""
        return self.ultimates[:, None] * by_future_period(self.pattern)

    def carried_forward(self, most: int) -> Effects:
        """Gives up to `most` newest origins, if empty and too young to show it, a neighbour's size.

        Where payments start slowly, a density is cut off at zero over the first delays, and the
        ultimate of an origin that has seen only those is 0 / 0.
        """
        unknown = (self.ultimates == 0) & (np.abs(self.developed) < 0.05)
        newest = int(unknown[::-1].argmin())
        if not 0 < newest <= most:
            return self
        ultimates = self.ultimates.copy()
        ultimates[-newest:] = ultimates[-newest - 1]
        return replace(self, ultimates=ultimates, borrowed=newest)

    def blind_spots(self) -> list[Finding]:
        """Say where the result is a convention and not an estimate."""
        findings = []
        if self.undefined:
            message = (
                f"{self.undefined} development factor(s) start from a total of zero and were "
                "taken as 1, so the reserve may be too low. A coarser grain avoids this."
            )
            findings.append(warning("factor_undefined", message, self.undefined))
        if self.borrowed:
            message = (
                f"The density is zero in all that the newest {self.borrowed} origin(s) have been "
                "through, so they take the ultimate of the origin before them."
            )
            findings.append(warning("origin_borrowed", message, self.borrowed))
        negligible = np.abs(self.ultimates) <= 1e-9 * np.abs(self.ultimates).max()
        if empty := int(np.sum(negligible & (1.05 * self.developed < self.pattern.sum()))):
            message = (
                f"{empty} undeveloped origin(s) have an estimated ultimate of zero, and so no "
                "reserve. If claims did occur then, use a coarser grain or smooth across origins."
            )
            findings.append(warning("empty_origin", message, empty))
        if np.sum(np.abs(self.pattern) > 1e-9) < 2:
            message = "All that has happened did so at one delay, so the data show no development."
            findings.append(warning("no_development", message))
        return findings
