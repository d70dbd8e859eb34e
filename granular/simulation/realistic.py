"""A daily book of several lines of business, drawn claim by claim.

A claim gets its cost first. Dearer claims take longer, are paid in more parts, and the largest part
tends to come last. No development pattern is put in: whatever a triangle shows follows from these.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import date
from functools import partial
from math import inf, isfinite

import numpy as np
from numpy.random import Generator

from granular.core.arrays import Bools, Floats, Ints
from granular.core.dated_amounts import DatedAmounts
from granular.core.periods import DAYS_A_YEAR, Grain, day_number
from granular.simulation.books import DrawnClaims, SimulatedBook

AS_OF = date(2024, 12, 31)
LONGEST_WAIT = 30 * DAYS_A_YEAR
"""Bounds the days to report, and the days from there to settlement."""

_SHARES = ("seasonality", "nil_share", "recovery_share", "large_share")
_RATES = ("growth", "inflation", "speed_up")
_ELASTICITIES = ("cost_by_delay", "settlement_by_cost")


@dataclass(frozen=True, kw_only=True)
class SegmentModel:
    """How the claims of one segment arise and are paid. Vary it with `dataclasses.replace`."""

    name: str
    weight: float = 1.0
    """Its number of claims, relative to the other segments."""
    growth: float = 0.0
    """Yearly change in the number of claims."""
    seasonality: float = 0.0
    """How far the peak's frequency lies above the year's mean, as a share of it."""
    peak_day: float = 15
    """The day of the year with most claims."""

    report_days: float
    """The median of the lognormal report delay."""
    report_spread: float = 1.2
    """The standard deviation of its logarithm."""

    cost: float
    """The median of an ordinary claim's lognormal cost, in prices of the valuation date."""
    cost_spread: float = 1.0
    cost_by_delay: float = 0.0
    """The elasticity of an ordinary claim's cost to its report delay."""
    nil_share: float = 0.0
    """The share of claims that close without a payment."""
    large_share: float = 0.0
    """The share of claims with a Pareto cost, from `large_from` up."""
    large_from: float = 100_000
    large_shape: float = 2.0
    limit: float = 5_000_000
    """The most that a claim costs, before inflation."""

    settlement_days: float
    """Mean days from report to settlement, at the median cost on the book's first day."""
    settlement_shape: float = 2.0
    """The shape of that gamma distribution: 1 is exponential, and more is tighter."""
    settlement_by_cost: float = 0.2
    """The elasticity of that time to the claim's cost."""
    speed_up: float = 0.0
    """The share by which that time falls with each year of report date."""
    interim_payments: float = 1.0
    """The mean number of payments before the last, for a claim that takes `settlement_days`."""
    final_weight: float = 2.0
    """The mean size of a claim's last payment, relative to an interim one."""

    recovery_share: float = 0.0
    """The share of paid claims that get 10% to 90% back, as salvage or subrogation."""
    recovery_days: float = 120
    """Mean days from settlement to recovery. The claim stays open until then."""
    inflation: float = 0.0
    """Yearly change of prices by payment date, in the past and the future."""

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name != "name"):
            value = getattr(self, name)
            if name in _SHARES:
                valid, wanted = 0 <= value <= 1, "from 0 to 1"
            elif name in _RATES:
                valid, wanted = -0.5 <= value <= 0.5, "a yearly rate from -0.5 to 0.5 (0.05 is 5%)"
            elif name in _ELASTICITIES:
                valid, wanted = isfinite(value), "a finite number"
            elif name == "interim_payments":
                valid, wanted = 0 <= value < inf, "0 or more"
            else:
                valid, wanted = 0 < value < inf, "above 0"
            if not valid:
                raise ValueError(f"{name} must be {wanted}, not {value}.")


SEGMENTS = (
    SegmentModel(
        name="Motor damage",
        weight=0.46,
        growth=0.04,
        seasonality=0.12,
        report_days=3,
        cost=1_600,
        cost_spread=0.9,
        nil_share=0.12,
        limit=150_000,
        settlement_days=45,
        settlement_shape=1.5,
        interim_payments=0.9,
        recovery_share=0.2,
    ),
    SegmentModel(
        name="Household",
        weight=0.30,
        growth=0.02,
        seasonality=0.3,
        peak_day=5,
        report_days=6,
        report_spread=1.4,
        cost=1_300,
        cost_spread=1.2,
        nil_share=0.2,
        large_share=0.003,
        large_from=60_000,
        limit=1_500_000,
        settlement_days=80,
        settlement_shape=1.3,
        settlement_by_cost=0.3,
        interim_payments=1.2,
        final_weight=1.5,
        recovery_share=0.03,
        recovery_days=240,
    ),
    SegmentModel(
        name="Motor injury",
        weight=0.16,
        growth=0.03,
        seasonality=0.08,
        peak_day=320,
        report_days=25,
        report_spread=1.3,
        cost=6_000,
        cost_spread=1.1,
        cost_by_delay=0.05,
        nil_share=0.15,
        large_share=0.005,
        large_from=150_000,
        large_shape=1.8,
        settlement_days=420,
        settlement_shape=2.5,
        settlement_by_cost=0.25,
        interim_payments=3.0,
        final_weight=5.0,
        recovery_share=0.04,
        recovery_days=180,
    ),
    SegmentModel(
        name="Employers' liability",
        weight=0.08,
        growth=0.06,
        seasonality=0.05,
        peak_day=200,
        report_days=110,
        report_spread=1.05,
        cost=9_000,
        cost_spread=1.25,
        cost_by_delay=0.15,
        nil_share=0.28,
        large_share=0.008,
        large_from=200_000,
        large_shape=1.8,
        settlement_days=680,
        settlement_shape=3.0,
        interim_payments=4.0,
        final_weight=6.0,
        recovery_share=0.03,
        recovery_days=240,
    ),
)


def realistic_book(
    segments: Sequence[SegmentModel] = SEGMENTS, *, claims: int = 435_000, years: int = 10
) -> SimulatedBook:
    """A book of claims that occurred in the last `years` up to the end of 2024."""
    if not segments or len({segment.name for segment in segments}) < len(segments):
        raise ValueError("A book needs one segment or more, each with a name of its own.")
    if years < 1:
        raise ValueError(f"A book needs 1 year or more, not {years}.")
    first_day = date(AS_OF.year - years + 1, 1, 1)
    return SimulatedBook(
        name="realistic",
        about=f"{years} years of daily claims: {', '.join(segment.name for segment in segments)}",
        claims=claims,
        as_of=AS_OF,
        grain=Grain.QUARTER,
        draw=partial(_draw, tuple(segments), day_number(first_day)),
    )


def _draw(
    segments: Sequence[SegmentModel], first_day: int, rng: Generator, positions: range
) -> Iterator[DrawnClaims]:
    weights = np.array([segment.weight for segment in segments])
    sizes = rng.multinomial(len(positions), weights / weights.sum())
    # With a stream each, a change to one segment, its weight apart, leaves the others alone.
    for model, size, stream in zip(segments, sizes, rng.spawn(len(segments)), strict=True):
        yield _draw_segment(model, first_day, stream, size)


def _draw_segment(model: SegmentModel, first_day: int, rng: Generator, size: int) -> DrawnClaims:
    occurred = _occurrence_days(model, first_day, rng, size)
    delay = model.report_days * rng.lognormal(0, model.report_spread, size)
    reported = occurred + np.minimum(rng.random(size) + delay, LONGEST_WAIT).astype(np.int64)
    cost = _costs(model, rng, delay)
    is_nil = rng.random(size) < model.nil_share

    # A claim that comes to nothing is dropped in half the time that paying it would have taken.
    complexity = rng.gamma(model.settlement_shape, 1 / model.settlement_shape, size)
    complexity *= (cost / model.cost) ** model.settlement_by_cost * np.where(is_nil, 0.5, 1.0)
    pace = (1 - model.speed_up) ** ((reported - first_day) / DAYS_A_YEAR)
    duration = np.minimum(model.settlement_days * complexity * pace, LONGEST_WAIT)
    counts = np.where(is_nil, 0, 1 + rng.poisson(model.interim_payments * np.sqrt(complexity)))

    payments = _instalments(model, rng, counts, reported, duration, cost)
    settled = _working_day(reported + duration)
    recovers = ~is_nil & (rng.random(size) < model.recovery_share)
    finished = _working_day(settled + recovers * rng.gamma(2, model.recovery_days / 2, size))
    payments = _with_recoveries(rng, payments, recovers, finished)
    closed = _working_day(finished + rng.exponential(10, size))
    return DrawnClaims(model.name, occurred, reported, closed, payments)


def _occurrence_days(model: SegmentModel, first_day: int, rng: Generator, size: int) -> Ints:
    days = np.arange(first_day, day_number(AS_OF) + 1)
    elapsed = days - first_day
    season = 1 + model.seasonality * np.cos(
        2 * np.pi * (elapsed + 1 - model.peak_day) / DAYS_A_YEAR
    )
    frequency = season * (1 + model.growth) ** (elapsed / DAYS_A_YEAR)
    return np.repeat(days, rng.multinomial(size, frequency / frequency.sum()))


def _costs(model: SegmentModel, rng: Generator, delay: Floats) -> Floats:
    size = len(delay)
    ordinary = model.cost * rng.lognormal(0, model.cost_spread, size)
    ordinary *= (delay / model.report_days) ** model.cost_by_delay
    large = model.large_from * (1 + rng.pareto(model.large_shape, size))
    return np.minimum(np.where(rng.random(size) < model.large_share, large, ordinary), model.limit)


def _instalments(
    model: SegmentModel,
    rng: Generator,
    counts: Ints,
    reported: Ints,
    duration: Floats,
    cost: Floats,
) -> DatedAmounts:
    """Interim payments at any time while the claim is handled, and a last one at settlement."""
    claim = np.repeat(np.arange(len(counts)), counts)
    last = np.cumsum(counts)[counts > 0] - 1
    elapsed = rng.random(len(claim))
    elapsed[last] = 1
    elapsed = elapsed[np.argsort(2 * claim + elapsed, kind="stable")]
    day = _working_day(reported[claim] + duration[claim] * elapsed)

    shape = np.full(len(claim), 1.5)
    shape[last] *= model.final_weight
    part = rng.gamma(shape)
    amount = cost[claim] * part / np.bincount(claim, part)[claim]
    amount *= (1 + model.inflation) ** ((day - day_number(AS_OF)) / DAYS_A_YEAR)
    return DatedAmounts.from_sizes(counts, day, np.maximum(amount.round(2), 0.01))


def _with_recoveries(
    rng: Generator, payments: DatedAmounts, recovers: Bools, day: Ints
) -> DatedAmounts:
    recovered = payments.totals()[recovers] * rng.uniform(0.1, 0.9, recovers.sum())
    ends = payments.offsets[1:][recovers]
    return DatedAmounts.from_sizes(
        payments.sizes + recovers,
        np.insert(payments.period, ends, day[recovers]),
        np.insert(payments.amount, ends, -np.maximum(recovered.round(2), 0.01)),
    )


def _working_day(time: Floats | Ints) -> Ints:
    """The day of each time, or the next Monday if that is in a weekend."""
    day = np.floor(time).astype(np.int64)
    # Day 0 was a Thursday.
    return day + np.array([0, 0, 2, 1, 0, 0, 0])[day % 7]
