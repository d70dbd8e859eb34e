"""Claims handlers, who give case reserves to a simulated book."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl
from numpy.random import Generator

from granular.core.arrays import Floats, Ints
from granular.core.periods import DAYS_A_YEAR, day_number
from granular.core.spelling import suggestion
from granular.simulation.records import Records

STEADY = "steady"
"""Noisy and somewhat low, better as a claim ages, and revised now and then."""
LEVEL_AT_ONCE, LEVEL_ON_REVIEW = "level_at_once", "level_on_review"
"""Steady, until all open files move to a new level on one day, or each at its next review."""
FLAT, BY_AGE = "flat", "by_age"
"""Formulas: one amount for every open claim, or one for each year since the report."""
PRACTICES = (STEADY, LEVEL_AT_ONCE, LEVEL_ON_REVIEW, FLAT, BY_AGE)

REVIEW_DAYS = 180
"""The mean wait for a file's next review."""
BIAS = 0.9
"""What handlers who know a claim well hold for each unit that it will still cost."""
LEARNING_DAYS = 365
"""In this time, what is still to be learnt about a claim falls by a factor e."""
FIRST_SPREAD, LAST_SPREAD = 0.7, 0.3
"""The standard deviation of an estimate's logarithm, for a new claim and for an old one."""
FIRST_PULL = 0.3
"""How far a new claim's estimate is drawn to the typical cost, so that large ones start low."""
LASTING = 0.6
"""The share of an error's variance that stays with the claim from review to review."""
FORMULA_BY_YEAR = (0.6, 1.0, 1.5, 2.0)
"""The formula for a claim's first, second, third and later years, in typical costs."""


@dataclass(frozen=True)
class Handlers:
    practice: str = STEADY
    """One of `PRACTICES`."""
    changed_on: date | None = None
    """The day of a change of level."""
    change: float | None = None
    """Its size: 0.25 is a quarter up, and -0.25 a quarter down."""

    def __post_init__(self) -> None:
        if self.practice not in PRACTICES:
            advice = suggestion(self.practice, PRACTICES)
            raise ValueError(f"There are no handlers `{self.practice}`. {advice}")
        if self.practice not in (LEVEL_AT_ONCE, LEVEL_ON_REVIEW):
            if (self.changed_on, self.change) != (None, None):
                raise ValueError(f"`{self.practice}` keeps its level. Give no date and no change.")
        elif self.changed_on is None or self.change is None:
            raise ValueError(f"`{self.practice}` needs the date of the change, and its size.")
        elif not -1 < self.change <= 10:
            raise ValueError(
                f"A change of level is above -1 and at most 10, not {self.change:g}. For a quarter "
                "down, write -0.25."
            )

    def reserve(self, records: Records, rng: Generator) -> Records:
        """The book with a balance at each report, review, payment and closing."""
        claims = _as_seen(records, rng)
        is_formula = self.practice in (FLAT, BY_AGE)
        # A handler knows the last payment for what it is. A formula holds until the closing.
        end = pl.col("closed") if is_formula else pl.coalesce("settled", "closed")
        claims = claims.with_columns(end=pl.coalesce(end, "settled", "reported"))
        diary = self._diary(claims, records.payments, rng)
        balance = self._by_formula(diary) if is_formula else self._by_judgement(diary, rng)
        held = pl.when(pl.col("day") < pl.col("end")).then(balance.round(2)).otherwise(0.0)
        return replace(records, reserves=diary.select("claim_id", "day", case_reserve=held))

    def _diary(self, claims: pl.DataFrame, payments: pl.DataFrame, rng: Generator) -> pl.DataFrame:
        """A row for each day on which a claim's case reserve may move."""
        reported, end = claims["reported"].to_numpy(), claims["end"].to_numpy()
        life = np.maximum(end - reported, 0)
        if self.practice == BY_AGE:
            claim = np.repeat(np.arange(claims.height), len(FORMULA_BY_YEAR))
            age = np.tile(np.ceil(np.arange(len(FORMULA_BY_YEAR)) * DAYS_A_YEAR), claims.height)
        else:
            claim = np.repeat(np.arange(claims.height), rng.poisson(life / REVIEW_DAYS))
            age = life[claim] * rng.random(len(claim))
        reviews = claims[claim].select("claim_id", day=pl.col("reported") + age.astype(np.int64))
        entries = [
            claims.select("claim_id", day="reported", is_review=True),
            reviews.with_columns(is_review=True),
            payments.with_columns(pl.col("amount").clip(0)),
            claims.select("claim_id", day="end"),
        ]
        if self.practice == LEVEL_AT_ONCE and self.changed_on:
            entries.append(claims.select("claim_id", day=day_number(self.changed_on)))
        return (
            pl.concat(entries, how="diagonal_relaxed")
            .group_by("claim_id", "day")
            .agg(pl.col("amount").sum().round(2), pl.col("is_review").any())
            .join(claims, "claim_id")
            .filter(pl.col("day").is_between("reported", "end"))
            .sort("claim_id", "day")
            .with_columns(age=pl.col("day") - pl.col("reported"))
        )

    def _by_formula(self, diary: pl.DataFrame) -> pl.Series:
        if self.practice == FLAT:
            return diary["typical"]
        year = (diary["age"].to_numpy() / DAYS_A_YEAR).astype(np.int64)
        return diary["typical"] * np.take(FORMULA_BY_YEAR, year, mode="clip")

    def _by_judgement(self, diary: pl.DataFrame, rng: Generator) -> pl.Series:
        estimate, level = _estimates(diary, rng), np.ones(diary.height)
        if self.changed_on and self.change:
            level += self.change * (diary["day"].to_numpy() >= day_number(self.changed_on))
        if self.practice == LEVEL_ON_REVIEW:
            return pl.Series(_drawn_down(diary, estimate * level))
        return pl.Series(_drawn_down(diary, estimate) * level)


def _as_seen(records: Records, rng: Generator) -> pl.DataFrame:
    """Each claim with what it seems to cost. One that will cost nothing looks like a small one."""
    outgoing = records.payments.filter(pl.col("amount") > 0).group_by("claim_id")
    totals = outgoing.agg(gross=pl.col("amount").sum().round(2), settled=pl.col("day").max())
    claims = records.claims.join(totals, "claim_id", "left", maintain_order="left")
    typical = pl.col("gross").median().over("segment" if "segment" in claims else pl.lit(0))
    claims = claims.with_columns(typical=typical.fill_null(1.0).round_sig_figs(2))
    feared = pl.col("typical") * rng.lognormal(-0.7, 0.7, claims.height)
    return claims.select(
        "claim_id",
        "reported",
        "closed",
        "settled",
        "typical",
        gross=pl.coalesce("gross", feared),
        misjudged=rng.standard_normal(claims.height),
    )


def _estimates(diary: pl.DataFrame, rng: Generator) -> Floats:
    """What a review on each day would put up."""
    left = pl.col("gross") - pl.col("amount").cum_sum().over("claim_id")
    outstanding = np.maximum(diary.select(left).to_series().to_numpy(), 0.01)
    unknown = np.exp(-diary["age"].to_numpy() / LEARNING_DAYS)
    spread = LAST_SPREAD + (FIRST_SPREAD - LAST_SPREAD) * unknown
    error = np.sqrt(LASTING) * diary["misjudged"].to_numpy()
    error += np.sqrt(1 - LASTING) * rng.standard_normal(diary.height)
    pull = (diary["typical"] / diary["gross"]).to_numpy() ** (FIRST_PULL * unknown)
    return np.asarray(BIAS * outstanding * pull * np.exp(spread * error - spread**2 / 2))


def _drawn_down(diary: pl.DataFrame, estimate: Floats) -> Floats:
    """Payments run a balance down until the next review. One that uses it up forces a review."""
    step: Ints = diary.select(pl.int_range(pl.len()).over("claim_id")).to_series().to_numpy()
    paid, is_review = diary["amount"].to_numpy(), diary["is_review"].to_numpy()
    balance = estimate.copy()
    for number in range(1, step.max(initial=0) + 1):
        rows = np.flatnonzero((step == number) & ~is_review)
        left = balance[rows - 1] - paid[rows]
        balance[rows] = np.where(left > 0, left, estimate[rows])
    return balance
