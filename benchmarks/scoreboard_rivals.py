"""Books that are built unlike the product's own simulator, so that a method cannot fit just one.

Times are in years, and the valuation date is 0. Three builds pay the claims. Most kinds then take
one of them by chance, and add a flaw or a trend that real books have.
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from granular.core.arrays import Floats, Ints

RIVAL_KINDS = (
    "staged",
    "superimposed inflation",
    "periodic",
    "chain ladder world",
    "severity by origin",
    "reopenings",
    "stale open claims",
    "missing close dates",
    "faster reporting",
    "storms",
)


@dataclass(frozen=True)
class Lives:
    """Payments by claim, timed from the claim's occurrence."""

    reported: Floats
    closed: Floats
    claim: Ints
    paid: Floats
    amount: Floats


def staged(count: int, rng: np.random.Generator) -> Lives:
    """After Avanzi, Taylor, Wang and Wong (2021): large claims are reported sooner, settle later,
    and are paid mostly by their last payment but one."""
    size = np.maximum(rng.normal(9.5, rng.uniform(2, 3), count), 2) ** 5
    log_size = np.log(size / 100_000)
    reported = rng.uniform(0.2, 0.6) * np.clip(1 - log_size / 6, 0.5, 1.5) * rng.weibull(1.5, count)
    life = rng.uniform(1, 2.8) * np.clip(1 + 0.6 * log_size, 0.15, 3) * rng.weibull(1.8, count)
    several = 3 + rng.geometric(1 / np.clip(2 + log_size, 1, 5))
    payments = np.where(size < 15_000, rng.integers(1, 4, count), several)
    claim, left = _numbered(payments)
    weight = rng.gamma(8, 1 / 8, len(claim))
    weight *= np.where(payments[claim] > 3, np.select([left == 1, left == 0], [15, 2], 1), 1)
    gaps = rng.gamma(4, 1, len(claim))
    gaps /= np.bincount(claim, gaps)[claim]
    amount = size[claim] * weight / np.bincount(claim, weight)[claim]
    paid = reported[claim] + life[claim] * (np.cumsum(gaps) - claim).clip(0, 1)
    return Lives(reported, reported + life, claim, paid, amount)


def periodic(count: int, rng: np.random.Generator) -> Lives:
    """A benefit every two months at the claim's own rate, and now and then a last lump sum."""
    reported = rng.exponential(rng.uniform(0.05, 0.3), count)
    rate = rng.lognormal(7, rng.uniform(0.4, 0.9), count)
    life = rng.uniform(0.6, 1.5) * rng.weibull(rng.uniform(0.75, 1.3), count)
    payments = 1 + (6 * np.minimum(life * (rate / 1100) ** 0.2, 15)).astype(np.int64)
    claim, left = _numbered(payments)
    lump = (left == 0) & (rng.random(len(claim)) < rng.uniform(0, 0.3))
    amount = rate[claim] * rng.gamma(20, 1 / 20, len(claim)) * np.where(lump, 8, 1)
    paid = reported[claim] + (payments[claim] - left) / 6
    return Lives(reported, reported + payments / 6, claim, paid, amount)


def independent(count: int, rng: np.random.Generator) -> Lives:
    """Payments fall independently of each other, so a claim's past says nothing of its future."""
    reported = rng.gamma(1.2, rng.uniform(0.1, 0.5), count)
    claim, _ = _numbered(rng.poisson(rng.uniform(1, 4), count))
    lag = rng.gamma(rng.uniform(1, 2), rng.uniform(0.4, 1), len(claim))
    amount = rng.lognormal(7, rng.uniform(0.6, 1.2), len(claim)) * (1 + lag) ** rng.uniform(0, 1)
    life = np.zeros(count)
    np.maximum.at(life, claim, lag)
    closed = reported + life + rng.exponential(0.2, count)
    return Lives(reported, closed, claim, reported[claim] + lag, amount)


def rival_lines(kind: str, as_of: date, rng: np.random.Generator) -> pl.DataFrame:
    count, years = int(rng.uniform(3_000, 8_000)), int(rng.integers(8, 13))
    occurred = _occurrences(kind, count, years, rng)
    own = {"staged": staged, "superimposed inflation": staged, "periodic": periodic}
    own["chain ladder world"] = independent
    lives = own.get(kind, (staged, periodic, independent)[rng.integers(3)])(count, rng)
    lives = _changed(kind, lives, occurred, rng)
    rise = (1 + rng.choice([0, 0.02, 0.04])) ** (occurred[lives.claim] + lives.paid)

    def days(time: Floats) -> pl.Series:
        day = np.ceil(time * 365.25) + (as_of - date(1970, 1, 1)).days
        return pl.Series(day).fill_nan(None).cast(pl.Int32).cast(pl.Date)

    claims = pl.DataFrame(
        {
            "claim_id": np.arange(count),
            "occurrence_date": days(occurred),
            "report_date": days(occurred + lives.reported),
            "close_date": days(occurred + lives.closed),
        }
    )
    paid, amount = days(occurred[lives.claim] + lives.paid), (lives.amount * rise).round(2)
    payments = pl.DataFrame({"claim_id": lives.claim, "payment_date": paid, "amount": amount})
    return claims.join(payments, "claim_id", "left").cast({"claim_id": pl.String})


def _occurrences(kind: str, count: int, years: int, rng: np.random.Generator) -> Floats:
    time = -(np.arange(365 * years) + 0.5) / 365.25
    rate = np.exp(rng.uniform(-0.05, 0.1) * time + rng.normal(0, 0.06, years).repeat(365))
    if kind == "storms":
        for peak in rng.uniform(-years, 0, years):
            rate *= 1 + rng.exponential(2) * np.exp(-(((time - peak) / 0.1) ** 2))
    return rng.choice(time, count, p=rate / rate.sum())


def _changed(kind: str, lives: Lives, occurred: Floats, rng: np.random.Generator) -> Lives:
    claim, chance = lives.claim, rng.random(len(occurred))
    size = np.bincount(claim, lives.amount, len(occurred))
    match kind:
        case "superimposed inflation":
            rate = rng.uniform(0.1, 0.3) * np.maximum(1 - size[claim] / 200_000, 0)
            return replace(
                lives, amount=lives.amount * (1 + rate) ** (occurred[claim] + lives.paid)
            )
        case "severity by origin":
            trend = (1 + rng.uniform(0.04, 0.1)) ** occurred[claim]
            return replace(lives, amount=lives.amount * trend)
        case "chain ladder world":
            year = (-occurred).astype(np.int64)
            level = rng.lognormal(0, 0.15, year.max() + 1)[year]
            return replace(lives, amount=lives.amount * level[claim])
        case "reopenings":
            # The first closing stays on record, so the claim looks finished until it is paid again.
            again = np.flatnonzero(chance < rng.uniform(0.05, 0.2))
            paid = lives.closed[again] + rng.exponential(1, len(again))
            amount = size[again] * rng.exponential(0.5, len(again))
            joined = map(np.append, (claim, lives.paid, lives.amount), (again, paid, amount))
            return Lives(lives.reported, lives.closed, *joined)
        case "stale open claims" | "missing close dates":
            share = rng.uniform(0.03, 0.15) if kind.startswith("stale") else rng.uniform(0.5, 1.3)
            return replace(lives, closed=np.where(chance < share, np.nan, lives.closed))
        case "faster reporting":
            later = lives.reported * np.expm1(-rng.uniform(0.05, 0.12) * occurred)
            reported, closed = lives.reported + later, lives.closed + later
            return replace(lives, reported=reported, closed=closed, paid=lives.paid + later[claim])
    return lives


def _numbered(payments: Ints) -> tuple[Ints, Ints]:
    """Each payment's claim, and how many of that claim's payments come after it."""
    claim = np.repeat(np.arange(len(payments)), payments)
    return claim, np.cumsum(payments)[claim] - 1 - np.arange(len(claim))
