"""The errors that chance gives a book of claims, by BICH where it can run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from granular.core.arrays import Floats, ratio
from granular.core.book import FEWEST_CLOSED, Book
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.triangle import Triangle
from granular.core.years_ahead import periods_in_a_year
from granular.methods.chain_ladder import ChainLadder
from granular.methods.rdc import RDC
from granular.selected.ranges.completion import completed
from granular.selected.ranges.risk import ModelRisk

if TYPE_CHECKING:
    from granular.bich.draws import Draws

MOST_CLAIMS = 50_000
"""Of a larger book a sample is resampled, and its errors are scaled by the square root law."""
MOST_REFITS = 256
"""Further replicates use these again, with fresh draws of all the other errors."""
BATCHES_RESERVED_AGAIN = 2
"""Of those refits, so many batches are also reserved a year later."""
MOST_PERIODS = 250


def errors_of_claims(
    book: Book,
    reserve: float,
    size: Floats,
    due: Floats,
    risk: ModelRisk,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Finding]:
    """By horizon, replicate and origin. `due` is the share of `size` that is paid by each."""
    sample = _sample(risk)
    share = len(sample.claims) / (risk.claims or len(risk.book.claims))
    errors = _compound_errors(sample, share, size, count, rng) * np.sqrt(due)
    try:
        resampled, finding = _bich_errors(sample, share, reserve, risk.by_claims, count, rng)
        resampled = resampled[:, np.arange(count) % resampled.shape[1]]
        errors = _matched(book, sample, errors, size, resampled)
    except (NotApplicable, ArithmeticError) as reason:
        message = f"The range takes claims as a compound Poisson sum, and is rough. {reason}"
        finding = warning("range_without_bich", message)
    freedom = _degrees_of_freedom(sample)
    spread = np.sqrt((1 - risk.foreseen) * freedom / rng.chisquare(freedom, (count, 1)))
    return errors * spread, finding


def _sample(risk: ModelRisk) -> Book:
    """Some of the claims as they were fitted, in today's prices if their amounts are dated."""
    book = risk.book
    claims = replace(book.claims, claim_id=None, background=None).thinned(MOST_CLAIMS)
    book = Book(Triangle.from_histories(claims, book.measure), book.measure, claims)
    return book if book.triangle.unknown_periods else risk.index.deflate(book)


def _matched(book: Book, sample: Book, errors: Floats, size: Floats, resampled: Floats) -> Floats:
    """The errors, moved to add up to the resampled ones in each origin of the fit that has any."""
    group = sample.calendar.periods_of(book.origin_days()[1].astype(np.int64))
    sums = np.add.reduceat(errors, np.searchsorted(group, np.arange(sample.periods)), axis=-1)
    shares = (size + 1e-9) / np.bincount(group, size + 1e-9)[group]
    return errors + np.where(resampled[0].any(axis=0), resampled - sums, 0)[..., group] * shares


def _bich_errors(
    sample: Book,
    share: float,
    reserve: float,
    by_claims: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Finding]:
    """By horizon, replicate and origin, for a blend of RDC and chain ladder."""
    _check(sample)
    claims = sample.claims
    draws = _drawn(sample, min(max(count, 128), MOST_REFITS), rng)
    outcomes, predicted = _reserved(sample, draws, by_claims, later=0)
    totals, scale = predicted.sum(axis=1) / share, np.ones((len(predicted), 1))
    if totals.mean() > 2 * totals.std() and reserve > 0:
        scale = np.clip(ratio(np.array(reserve), totals), 0.25, 4)[:, None]  # (3.9)
    errors = (outcomes - predicted) / np.sqrt(share) * scale
    results = errors
    # A book that is under a year old has drawn next to nothing beyond the next.
    if (year := periods_in_a_year(sample.calendar.grain)) < sample.periods:
        left, again = _reserved(sample, draws[:BATCHES_RESERVED_AGAIN], by_claims, later=year)
        results = _results(errors, (left - again) / np.sqrt(share) * scale[: len(left)])
    still_open = int(claims.is_open.sum())
    message = (
        f"The range resamples {len(claims):,} claims. {still_open:,} of them are open, and were "
        "completed with the futures of like claims."
    )
    both = np.array([own - own.mean(axis=0) for own in (errors, results)])
    return both, info("range_completed_claims", message, still_open)


def _results(errors: Floats, a_year_later: Floats) -> Floats:
    """The year's result is the part of today's error that a year later is no longer in doubt."""
    some = errors[: len(a_year_later)]
    # These replicates may by chance be calmer or wilder than all of them are.
    correction = ratio(errors.sum(axis=1).std(), some.sum(axis=1).std(), otherwise=1.0)
    return np.resize((some - a_year_later) * correction, errors.shape)


def _check(book: Book) -> None:
    if book.triangle.unknown_periods:
        raise NotApplicable("BICH needs whole claim histories.")
    if book.periods > MOST_PERIODS:
        raise NotApplicable(f"BICH takes up to {MOST_PERIODS} periods here.")
    if book.is_thin:
        raise NotApplicable(f"BICH needs three periods, payments and {FEWEST_CLOSED} closings.")


def _drawn(book: Book, count: int, rng: np.random.Generator) -> list[Draws]:
    from granular.bich.replicates import batches
    from granular.bich.sampler import Sampler
    from granular.claims.finished import FinishedClaims

    sampler = Sampler.of(FinishedClaims.of(completed(book, rng), book), book, False)
    return [sampler.draw(rng, batch.size) for batch in batches(count)]


def _reserved(
    book: Book, batches: Sequence[Draws], by_claims: float, later: int
) -> tuple[Floats, Floats]:
    """What is outstanding so many periods later, and its reserve, by replicate and origin."""
    from granular.bich import refit

    quantiles, delay_cap = RDC().parameters(book)
    methods = (RDC(min(quantiles, 8), delay_cap), ChainLadder())
    # The origins that begin meanwhile stay empty.
    shape = replace(book.triangle, values=np.pad(book.triangle.values, (0, later)))
    observed, parts = np.pad(shape.observed, ((0, 0), (0, 1))), []
    for batch in batches:
        draws = replace(batch, counts=np.pad(batch.counts, ((0, 0), (0, 0), (0, later))))
        squares, reserves = refit.short_cuts(methods, draws, shape)
        parts.append(np.array([squares.sum(axis=2, where=~observed), *reserves]))
    outcomes, rdc, chain_ladder = np.concatenate(parts, axis=1)[:, :, : book.periods]
    # On sparse triangles chain ladder explodes now and then, and the candidates that stand in for
    # it do not.
    limit = 3 * outcomes.std(axis=0) + outcomes.mean(axis=0).clip(0)
    chain_ladder = np.clip(chain_ladder, rdc - limit, rdc + limit)
    return outcomes, by_claims * rdc + (1 - by_claims) * chain_ladder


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
    """The amounts that vary independently."""
    return book.claims.amounts(book.measure).totals()
