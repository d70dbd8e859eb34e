"""A range for a booked reserve, which allows for more than chance.

BICH gives the error of a method that is right, in a world that stays as it was. To that come: the
history is only a sample; the method may be wrong; and prices, and the tail, may turn out otherwise.
"""

from dataclasses import replace

import numpy as np

from granular.core.arrays import Floats, ratio
from granular.core.book import FEWEST_CLOSED, Book
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.ranges import Range, Simulation, with_total
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.methods.rdc import RDC
from granular.selected.ranges.completion import completed
from granular.selected.ranges.risk import USUAL_MISS, ModelRisk

ESTIMATOR = "bich_full"
MOST_CLAIMS = 50_000
"""Of a larger book a sample is resampled, and its errors are scaled by the square root law."""
MOST_REFITS = 512
"""Further replicates use these again, with fresh draws of all the other errors."""
MOST_PERIODS = 250

WRONG_METHOD = 0.02
"""The least standard deviation, as a share of the reserve, for a method that is wrong."""
CHANGE_OF_INFLATION = 0.01
"""The standard deviation of the mean yearly rate in future, about the latest one."""
UNSEEN_TAIL = 0.5
"""The coefficient of variation of what is paid at ages that the book has not reached."""


def full_range(book: Book, forecast: Forecast, risk: ModelRisk, simulation: Simulation) -> Range:
    rng, count = simulation.stream(ESTIMATOR), simulation.replicates
    reserves, size = forecast.reserves, _sizes(book, forecast)
    sample = _sample(risk)
    share = 1.0 if book.histories is None else len(sample.claims) / len(risk.book.claims)
    errors = _compound_errors(sample, share, size, count, rng)
    try:
        resampled, finding = _bich_errors(sample, share, forecast, risk.by_claims, count, rng)
        errors = _matched(book, sample, errors, size, resampled[np.arange(count) % len(resampled)])
    except (NotApplicable, ArithmeticError) as reason:
        message = f"The range takes claims as a compound Poisson sum, and is rough. {reason}"
        finding = warning("range_without_bich", message)
    freedom = _degrees_of_freedom(sample)
    errors *= np.sqrt((1 - risk.foreseen) * freedom / rng.chisquare(freedom, (count, 1)))
    shock = _common_deviation(book, forecast, risk, float(size.sum()))
    factor = rng.lognormal(-(shock**2) / 2, shock, (count, 1))
    outcomes = reserves + errors * factor + size * (factor - 1)
    if book.measure is not Measure.INCURRED:
        outcomes = _kept_positive(outcomes, reserves)
    outcomes, reserve = with_total(outcomes), with_total(reserves)
    rmsep = np.sqrt(np.mean((outcomes - reserve) ** 2, axis=0))
    message = f"Besides chance, the range allows {shock:.1%} for method, prices and tail."
    findings = (finding, info("range_beyond_chance", message, shock))
    return Range(ESTIMATOR, reserve, rmsep, outcomes, findings)


def _sizes(book: Book, forecast: Forecast) -> Floats:
    """By origin, the amount that is in doubt."""
    size = np.abs(forecast.reserves)
    if book.measure is Measure.PAID and book.histories is not None and not size.any():
        # Nothing is reserved, but open claims may well cost as much again.
        has_open = np.bincount(book.claims.occurred[book.claims.is_open], minlength=len(size)) > 0
        return np.abs(book.triangle.to_date) * has_open
    return size


def _sample(risk: ModelRisk) -> Book:
    """Some of the claims as they were fitted, in today's prices if their amounts are dated."""
    book = risk.book
    if book.histories is not None:
        claims = replace(book.claims, claim_id=None, background=None).thinned(MOST_CLAIMS)
        triangle = Triangle.from_histories(claims, book.measure, book.triangle.step)
        book = Book(triangle, book.measure, claims)
    return book if book.triangle.unknown_periods else risk.index.deflate(book)


def _matched(book: Book, sample: Book, errors: Floats, size: Floats, resampled: Floats) -> Floats:
    """The errors, moved to add up to the resampled ones in each origin of the fit that has any."""
    group = sample.calendar.periods_of(book.origin_days()[1].astype(np.int64))
    sums = np.add.reduceat(errors, np.searchsorted(group, np.arange(sample.periods)), axis=1)
    shares = (size + 1e-9) / np.bincount(group, size + 1e-9)[group]
    return errors + np.where(resampled.any(axis=0), resampled - sums, 0)[:, group] * shares


def _bich_errors(
    sample: Book,
    share: float,
    forecast: Forecast,
    by_claims: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Finding]:
    """Outcome less reserve by replicate and origin, for a blend of RDC and chain ladder."""
    _check(sample)
    claims, reserve = sample.claims, forecast.reserve
    outcomes, rdc, chain_ladder = _replicates(sample, min(max(count, 128), MOST_REFITS), rng)
    # On sparse triangles chain ladder explodes now and then, and the candidates that stand in for
    # it do not.
    limit = 3 * outcomes.std(axis=0) + outcomes.mean(axis=0).clip(0)
    chain_ladder = np.clip(chain_ladder, rdc - limit, rdc + limit)
    predicted = by_claims * rdc + (1 - by_claims) * chain_ladder
    errors, totals = (outcomes - predicted) / np.sqrt(share), predicted.sum(axis=1) / share
    if totals.mean() > 2 * totals.std() and reserve > 0:
        errors *= np.clip(ratio(np.array(reserve), totals), 0.25, 4)[:, None]  # (3.9)
    still_open = int(claims.is_open.sum())
    message = (
        f"The range resamples {len(claims):,} claims. {still_open:,} of them are open, and were "
        "completed with the futures of like claims."
    )
    return errors - errors.mean(axis=0), info("range_completed_claims", message, still_open)


def _check(book: Book) -> None:
    if book.histories is None or book.triangle.unknown_periods or book.triangle.step != 1:
        raise NotApplicable("BICH needs whole claim histories.")
    if book.periods > MOST_PERIODS:
        raise NotApplicable(f"BICH takes up to {MOST_PERIODS} periods here.")
    if book.is_thin:
        raise NotApplicable(f"BICH needs three periods, payments and {FEWEST_CLOSED} closings.")


def _replicates(book: Book, count: int, rng: np.random.Generator) -> Floats:
    """The outcomes, RDC's reserves and chain ladder's, each by replicate and origin."""
    from granular.bich import refit
    from granular.bich.replicates import batches
    from granular.bich.sampler import Sampler
    from granular.claims.finished import FinishedClaims

    shape = book.triangle
    sampler = Sampler.of(FinishedClaims.of(completed(book, rng), book), book, False)
    quantiles, delay_cap = RDC().parameters(book)
    methods = (RDC(min(quantiles, 8), delay_cap), ChainLadder())
    observed, parts = np.pad(shape.observed, ((0, 0), (0, 1))), []
    for batch in batches(count):
        draws = sampler.draw(rng, batch.size)
        squares = draws.squares()
        reserves = refit.short_cuts(methods, draws, shape, (squares * observed)[:, :, :-1])
        parts.append(np.array([squares.sum(axis=2, where=~observed), *reserves]))
    return np.concatenate(parts, axis=1)


def _compound_errors(
    book: Book, share: float, size: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Gamma errors whose variance is the mean times a typical amount, as for a Poisson sum."""
    amounts = np.abs(_units(book))
    typical = amounts @ amounts / amounts.sum() if amounts.any() else size.sum() or 1.0
    # The level was learnt from the amounts to date, which are such a sum too.
    learnt = max(amounts.sum() / share / typical, 1.0)
    level = rng.gamma(learnt, 1 / learnt, (count, 1))
    return rng.gamma(level * size / typical, typical) - size


def _degrees_of_freedom(book: Book) -> float:
    """How many claims the variance really rests on, by Satterthwaite's rule."""
    squares = _units(book) ** 2
    return max(2 * squares.sum() ** 2 / (squares @ squares), 5.0) if squares.any() else 5.0


def _units(book: Book) -> Floats:
    """The amounts that vary independently: claims, or else cells."""
    if book.histories is None:
        return book.triangle.values[book.triangle.observed]
    return book.histories.amounts(book.measure).totals()


def _common_deviation(book: Book, forecast: Forecast, risk: ModelRisk, size: float) -> float:
    """The standard deviation, as a share of the reserve, of what hits all origins alike."""
    if not size:
        return 0.0
    per_year, flows = book.calendar.grain.per_year, np.abs(forecast.amounts).sum(axis=0)
    duration = flows @ np.arange(1, len(flows) + 1) / flows.sum() if flows.any() else 0.0
    # A wrong rate misprices the past that was learnt from, as well as the future.
    memory = min(book.periods / 3, 2 * per_year)
    ahead = book.periods - 1 - book.triangle.ages
    tail = sum(row[first:].sum() for row, first in zip(forecast.amounts, ahead, strict=True))
    parts = [
        WRONG_METHOD,
        risk.disagreement / size,
        UNSEEN_TAIL * abs(tail) / size,
        _unexplained_miss(risk) * (1 - risk.by_case),
        risk.doubt / size,
        risk.index.rate_error * risk.book.calendar.grain.per_year / per_year * (memory + duration),
        CHANGE_OF_INFLATION / per_year * duration * (book.measure is not Measure.COUNT),
    ]
    return min(float(np.linalg.norm(parts)), 1.0)


def _unexplained_miss(risk: ModelRisk) -> float:
    """By how much even the best back-test was further out than chance makes usual."""
    return max(float(np.abs(risk.misses).min()) - USUAL_MISS, 0.0) if risk.is_one_sided else 0.0


def _kept_positive(outcomes: Floats, reserves: Floats) -> Floats:
    """No negative outcome where the reserve is positive, and no higher total for all that."""
    if not reserves.any():
        return np.maximum(outcomes, 0)
    own = reserves > 0
    if own.any():
        total, bent = outcomes[:, own].sum(axis=1), _bent(outcomes[:, own], reserves[own])
        outcomes[:, own] = (
            bent * ratio(_bent(total, reserves[own].sum()), bent.sum(axis=1))[:, None]
        )
    return outcomes


def _bent(outcomes: Floats, reserves: Floats) -> Floats:
    """Below a quarter of the reserve, outcomes approach zero instead of passing it."""
    knee = reserves / 4
    return np.where(outcomes < knee, knee * np.exp(np.minimum(outcomes / knee - 1, 0)), outcomes)
