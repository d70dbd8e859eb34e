"""Whether the book's triangle could have been drawn from its history (Rosenlund 2012, 6.2).

The paper measures each replicate against the mean triangle of the history it was drawn from. The
real book has no such luck: its history is one sample, and may hold some of the book's own claims.
So each replicate here is measured against a history of its own, made in the same way.

In a large triangle the cells' own noise drowns a slow change, so three tests for a trend join ρ.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from granular.bich.sampler import Quota, Sampler
from granular.bich.trends import Timings, Trend
from granular.claims.finished import FinishedClaims
from granular.core.arrays import Bools, Floats, ratio
from granular.core.book import Book
from granular.core.findings import Finding, info, warning
from granular.core.histories import Measure

ROUNDS, SIZE = 8, 48
LEVEL = 0.05
ROUNDING = 1e-9


@dataclass(frozen=True)
class Similarity:
    distance: float
    """ρ between the book's triangle and the mean one."""
    by_chance: Floats
    """The same for each replicate."""
    cost: float | None
    """The p-value of a drift in what origins have paid, beside what the history would."""
    settlement: Trend | None
    reporting: Trend | None

    @classmethod
    def test(
        cls, book: Book, history: FinishedClaims, sampler: Sampler, rng: np.random.Generator
    ) -> Similarity:
        sampler, triangle = sampler.unmatched(), book.triangle
        mean = sampler.expected_square()[:, :-1] * triangle.observed
        measured = [_measure(triangle.values[None], mean[None])]
        for _ in range(ROUNDS):
            measured.append(_measure(*_books_and_means(history, sampler, triangle.observed, rng)))
        distances, gaps = map(np.concatenate, zip(*measured, strict=True))
        timings = Timings.of(list(filter(None, (book.claims, book.older))), history.strata)
        rho, reporting = float(distances[0]), timings.late_reporting()
        if book.measure is Measure.COUNT:
            return cls(rho, distances[1:], None, None, reporting)
        spread = gaps.std(axis=0)
        drift = (ratio(gaps, np.where(spread > ROUNDING, spread, 0.0)) ** 2).sum(axis=1)
        cost = _p_value(drift[0], drift[1:])
        return cls(rho, distances[1:], cost, timings.settlement(), reporting)

    @property
    def p_values(self) -> dict[str, float | None]:
        return {
            "rho": _p_value(self.distance, self.by_chance),
            "cost": self.cost,
            "settlement": None if self.settlement is None else self.settlement.p_value,
            "reporting": None if self.reporting is None else self.reporting.p_value,
        }

    @property
    def p_value(self) -> float:
        """Of all tests together."""
        return min(self._adjusted().values())

    @property
    def similar(self) -> bool:
        return self.p_value > LEVEL

    def findings(self) -> Iterator[Finding]:
        if self.similar:
            message = "No test finds that past claims develop unlike current ones."
            yield info("bich_similar", message, self.p_value)
            return
        failed = [test for test, p_value in self._adjusted().items() if p_value <= LEVEL]
        message = "Past claims do not develop like current ones; treat this range with care."
        yield warning(
            "bich_not_similar", " ".join([message, *map(self._sign, failed)]), self.p_value
        )

    def rows(self) -> pl.DataFrame:
        median, p95, largest = np.quantile(self.by_chance, [0.5, 0.95, 1])
        row = {"rho": self.distance, "rho_p50": median, "rho_p95": p95, "rho_max": largest}
        tests = {f"{test}_p_value": p_value for test, p_value in self.p_values.items()}
        verdict = {"p_value": self.p_value, "similar": self.similar}
        return pl.DataFrame([row | tests | verdict]).cast({pl.Null: pl.Float64})

    def _adjusted(self) -> dict[str, float]:
        """Šidák's p-values, by which the tests together keep their level."""
        made = {test: p_value for test, p_value in self.p_values.items() if p_value is not None}
        return {test: 1 - (1 - p_value) ** len(made) for test, p_value in made.items()}

    def _sign(self, test: str) -> str:
        if test == "settlement" and self.settlement is not None:
            change = np.expm1(self.settlement.yearly)
            return f"A claim's odds of closing in a period change by {change:+.1%} a year."
        if test == "reporting" and self.reporting is not None:
            return (
                f"The odds of a late report change by {np.expm1(self.reporting.yearly):+.1%} a "
                "year. If the mix of claims has changed, reserve them in `segments`."
            )
        if test == "cost":
            return (
                "The amount for each claim drifts from origin to origin, as with inflation or a "
                "changing mix of claims."
            )
        return (
            f"The triangle lies at ρ = {self.distance:.3g} from its history's, where chance gives "
            f"up to {np.quantile(self.by_chance, 1 - LEVEL):.3g} in 19 books of 20."
        )


def distance(one: Floats, other: Floats) -> Floats:
    """ρ (6.15) between triangles of increments, which are the last two axes."""
    return np.abs(_shares(one) - _shares(other)).sum(axis=(-2, -1))


def _shares(values: Floats) -> Floats:
    return ratio(values, np.abs(values.sum(axis=(-2, -1), keepdims=True)))


def _measure(triangles: Floats, means: Floats) -> tuple[Floats, Floats]:
    """ρ, and how far the share of the origins up to each one is from its mean."""
    gaps = (_shares(triangles) - _shares(means)).sum(axis=2)
    return distance(triangles, means), np.cumsum(gaps, axis=1)[:, :-1]


def _p_value(found: float, by_chance: Floats) -> float:
    return (int(np.sum(by_chance >= found - ROUNDING)) + 1) / (len(by_chance) + 1)


def _books_and_means(
    history: FinishedClaims, sampler: Sampler, observed: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A replicate's history is its own oldest origins, and fresh draws for the older claims."""
    strata, periods = sampler.reported.shape
    blocks = [np.flatnonzero(sampler.stratum == stratum) for stratum in range(strata)]
    quotas = [Quota(0, size, own) for size, own in zip(history.older, blocks, strict=True) if size]
    books, older = sampler.draw(rng, SIZE), replace(sampler, quotas=tuple(quotas)).draw(rng, SIZE)
    squares = np.zeros((SIZE, periods, periods))
    paid = np.zeros((SIZE, strata, periods))
    for stratum, own in enumerate(blocks):
        if len(own):
            part = books.of_blocks(own[0], own[-1] + 1).squares()[:, :, :-1] * observed
            squares += part
            paid[:, stratum] = part[:, : history.origins].sum(axis=1)
        if history.older[stratum]:
            paid[:, stratum] += older.of_blocks(own[0], own[-1] + 1).squares()[:, 0, :-1]
    paid[:, -1] = paid.sum(axis=1)
    sizes = books.counts[:, :, : history.origins].sum(axis=2) + older.counts[:, :, 0]
    in_time = np.array([sampler.in_time_by_stratum(own) for own in sizes], float)
    # Whatever is paid in an observed cell is paid on a claim that was reported in time.
    means: Floats = np.einsum(
        "rvi,rvj->rij", ratio(sampler.reported.astype(np.float64), in_time), paid
    )
    return squares, means * observed
