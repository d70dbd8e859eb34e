"""The sampler's subsets and strata, and the books that methods are given."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from granular.bich.bootstrap import Bootstrap, Replicates, batches
from granular.bich.options import BichOptions
from granular.bich.resampled import entries_built
from granular.claims.finished import FinishedClaims
from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.methods.ppcf import PPCF
from granular.methods.rdc import RDC
from granular.methods.schnieper import Schnieper
from tests.granular.bich.test_bootstrap import BOTH, N, claims_of, outstanding, values
from tests.granular.plain_rdc import Claim, book_from

BEFORE = date(2019, 6, 30)
"""The end of origin 0, counted from 1."""


def prepare(book, methods=(), history=None, **options):
    options = BichOptions(**{"history_until": BEFORE} | options)
    return Bootstrap.prepare(book, methods, options, 1, "motor", history)


def run(bootstrap, replicates):
    return Replicates.join([bootstrap.run(batch) for batch in batches(replicates)])[0]


def bich(book, methods=BOTH, replicates=64, **options):
    bootstrap = prepare(book, methods, **options)
    forecasts = {method.name: method.forecast(book) for method in methods}
    return bootstrap.summarise(forecasts, [bootstrap.run(batch) for batch in batches(replicates)])


def with_background(claims, label):
    book, known = book_from(claims, N), [c for c in claims if c.age(N) > 0]
    inside, older = ([label(c) for c in known if (c.i > 0) == own] for own in (True, False))
    return replace(
        book,
        histories=replace(book.claims, background=pl.Series(inside)),
        older=replace(book.older, background=pl.Series(older)),
    )


def kind(claim):
    return "dear" if claim.paid[0] > 400 else "cheap"


def changing_mix():
    """Dear claims are reported later, and are a tenth of the history but half of the book."""
    dear = claims_of(1, 330, [-9, -9, -9, -9, -9, *range(1, N + 1)], amounts=[500, 900])
    cheap = claims_of(2, 1350, [-9]) + claims_of(3, 180, range(1, N + 1))
    return [replace(c, W=c.W + (c.L > 2)) for c in dear] + cheap


def literal_origin(rng, history, delays, i, match_reports):
    """Sections 3 and 4.2 to the letter, for one stratum: its claims and what they have to pay."""
    W, to_pay = history
    drawn = rng.integers(len(W), size=1500)
    in_time = W[drawn] <= N - i + 1
    kept = np.arange(len(drawn)) <= np.flatnonzero(in_time)[len(delays) - 1]
    if match_reports:
        kept &= ~in_time
        for w, wanted in zip(*np.unique(delays, return_counts=True), strict=True):
            kept[np.flatnonzero(W[drawn] == w)[:wanted]] = True
    return kept.sum(), to_pay[drawn[kept]].sum()


@pytest.mark.parametrize("match_reports", [False, True])
@pytest.mark.parametrize("background", [(), ("kind",)])
def test_draws_are_distributed_as_by_a_literal_sampler(match_reports, background):
    claims, label = changing_mix(), kind if background else lambda _: ""
    bootstrap = prepare(
        with_background(claims, kind), match_reports=match_reports, background=background
    )
    fast, rng = run(bootstrap, 1000), np.random.default_rng(0)
    for i in (N - 2, N - 1):
        literal = np.zeros((1000, 2))
        for stratum in sorted(set(map(label, claims))):
            own = [c for c in claims if label(c) == stratum]
            history = np.array([(c.W, outstanding(c, i)) for c in own if c.i < 1]).T
            delays = [c.W for c in own if c.i == i and c.age(N) > 0]
            literal += [literal_origin(rng, history, delays, i, match_reports) for _ in literal]
        assert stats.ks_2samp(literal[:, 0], fast.claims[:, i - 1]).pvalue > 0.001
        assert stats.ks_2samp(literal[:, 1], fast.outstanding[:, i - 1]).pvalue > 0.001
        expected = bootstrap.sampler.expected_square()[i - 1, N - i + 1 :].sum()
        assert abs(expected - literal[:, 1].mean()) < 4 * stats.sem(literal[:, 1])


def test_matched_reports_are_those_of_the_book_where_the_history_has_them():
    book = book_from(claims_of(), N)
    draws = prepare(book, match_reports=True).draws(batches(3)[0])
    assert_array_equal(draws.reports(2), book.counts.values)
    odd = book_from([*claims_of(), Claim(1, 5, [7])], N)
    bootstrap = prepare(odd, match_reports=True)
    assert_array_equal(bootstrap.draws(batches(1)[0]).reports(0).sum(axis=1), odd.counts.to_date)
    assert values(bootstrap.sampler) == {"bich_reports_unmatched": 1}


def test_background_explains_a_changed_mix_and_says_where_it_is_thin():
    claims = changing_mix()
    book = with_background(claims, kind)
    pooled, within = values(bich(book)), values(bich(book, background=("kind",)))
    assert pooled["bich_price_level"] > 2 and "bich_price_level" not in within
    assert within["bich_background_thin"] == 1
    new = with_background(claims, lambda c: "new" if c.i == 2 else "old")
    found = values(bich(new, background=("kind",)))
    assert found["bich_background_unmatched"] == new.counts.to_date[1]


def test_a_season_is_drawn_from_the_same_season():
    claims = claims_of(origins=range(-7, N + 1), amounts=[10])
    claims = [replace(c, paid=[1000] * c.L) if c.i % 4 == 1 else c for c in claims]
    book = book_from(claims, N)
    known = run(prepare(book, background=("season",)), 64).known
    assert_allclose(known.mean(axis=0), book.triangle.to_date, rtol=0.2)


def test_a_background_that_cannot_be_used_is_refused():
    with pytest.raises(NotApplicable, match="no values of region"):
        prepare(book_from(claims_of(), N), background=("region",))
    claims, numbers = claims_of(count=5000, origins=[-9] * 20 + [1]), iter(range(10_000))
    book = with_background(claims, lambda _: str(next(numbers) % 201))
    with pytest.raises(NotApplicable, match="201 values"):
        prepare(book, background=("postcode",))


def test_bounded_replicates_lie_near_the_mean_reserve():
    book = book_from(claims_of(longest=2), N)
    free = run(prepare(book, BOTH[:1]), 2000).reserves[0]
    mean = free.mean(axis=0)
    bounded = run(prepare(book, BOTH[:1], reserve_bounds=(0.9, 1.1)), 500)
    # The first run finds the mean to within a percent or two.
    assert (np.abs(bounded.reserves[0] - mean) <= 0.12 * mean).all()
    inside = (np.abs(free - mean) <= 0.1 * mean).all(axis=1).mean()
    result = bich(book, BOTH[:1], 500, reserve_bounds=(0.9, 1.1))
    assert inside < 0.7 and values(result)["bich_acceptance"] == pytest.approx(inside, abs=0.05)
    assert result.details["bich_statistics"]["expected_outstanding"].is_null().all()
    with pytest.raises(NotApplicable, match="Widen the bounds"):
        prepare(book, reserve_bounds=(0.999, 1.001))


@pytest.mark.parametrize(
    "wrong",
    [
        {"reserve_bounds": (0.8,)},
        {"reserve_bounds": (1.25, 0.8)},
        {"calibrate_quantiles": (0,)},
        {"effort": 0},
    ],
)
def test_wrong_settings_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        BichOptions(**wrong)


@pytest.mark.parametrize("measure", [Measure.PAID, Measure.COUNT])
def test_what_follows_the_last_development_is_part_of_the_outcome(measure):
    old = [Claim(-20, 1, [5] * (N + 2))] * 300 + [Claim(-20, N + 1, [40])] * 100
    book = book_from(old + [Claim(i, 1, [5] * i) for i in range(1, N + 1)] * 60, N, measure)
    result = bich(book, replicates=200)
    # For every three claims reported in time, a fourth comes after the last development.
    tail = 60 * (10 + 40 / 3 if measure is Measure.PAID else 1 / 3)
    for method in BOTH:
        oldest = result.details["bich_statistics"].filter(method=method.name).row(0, named=True)
        assert oldest["expected_outstanding"] == pytest.approx(tail)
        assert oldest["bias"] / oldest["price_level"] == pytest.approx(-tail, rel=0.08)
    assert {"bich_history_tail", "bich_late_reports"} <= values(result).keys()


def test_a_tail_is_judged_against_what_follows_the_last_development():
    rng = np.random.default_rng(0)
    origins = [*[-30] * 300, *np.repeat(np.arange(1, N + 1), 100)]
    claims = [Claim(i, 1, list(rng.gamma(4, 25 * 0.6 ** np.arange(20)))) for i in origins]
    book = book_from(claims, N)
    # On the mean triangle, an origin of 100 claims has 25,000 times 0.6 to its age left to pay.
    mean = Book(Triangle.from_rows([10_000 * 0.6 ** np.arange(N)] * N, grain=Grain.QUARTER))
    left, biases = 25_000 * np.sum(0.6 ** np.arange(1, N + 1)), []
    for method in (ChainLadder(), ChainLadder(tail="exponential")):
        biases.append(bich(book, [method]).details["method_comparison"]["bias"].item())
        assert biases[-1] == pytest.approx(method.forecast(mean).reserve - left, abs=0.02 * left)
    assert biases[0] < 2 * biases[1] < 0


def test_ppcf_has_the_error_of_its_own_history():
    result = bich(book_from(claims_of(), N), [PPCF(BEFORE)])
    total = result.details["bich_statistics"].row(-1, named=True)
    assert total["expected_outstanding"] == pytest.approx(total["reserve"])
    assert total["mean_reserve"] == pytest.approx(total["reserve"], rel=0.02)
    assert total["sd_reserve"] > 0.01 * total["reserve"]


def test_a_given_history_is_resampled_in_place_of_the_books_own():
    young = book_from(claims_of(origins=range(1, N + 1), longest=9), N)
    given = book_from([Claim(-9, 1, [1] * 8)] * 250 + [Claim(1, 1, [1])], N).older
    replicates = run(prepare(young, history=FinishedClaims.of(given, young)), 2)
    assert_allclose(replicates.outstanding[0], young.counts.to_date * np.arange(2, 8))


def resampled(book):
    bootstrap = prepare(book)
    draws = bootstrap.draws(batches(1)[0])
    return bootstrap.outline.book(draws, 0, draws.squares()[0, :, :-1] * book.triangle.observed)


def test_a_resampled_book_builds_its_claims_on_demand():
    claims = [replace(c, paid=[2 * x for x in c.paid]) if c.i > 0 else c for c in claims_of()]
    book = replace(book_from(claims, N), exposure=np.full(N, 1000.0))
    image = resampled(book)
    Schnieper().forecast(image)
    assert_array_equal(image.counts.to_date, book.counts.to_date)
    assert_allclose(image.exposure, 500, rtol=0.1)
    assert entries_built(image) == 0
    summed = Triangle.from_histories(image.earlier(2).claims, Measure.PAID)
    assert_allclose(summed.values, image.triangle.earlier(2).values)
    assert_allclose(image.new_amounts.values, replace(image).new_amounts.values)
    assert_array_equal(np.sort(image.older.occurred), np.sort(book.older.occurred))
    assert image.older.payments.amount.sum() != book.older.payments.amount.sum()
    assert entries_built(image) > len(book.claims) + len(book.older)


@dataclass(frozen=True)
class SlowRDC(Method):
    name = "slow_rdc"

    def forecast(self, book):
        return BOTH[1].forecast(book)


def test_incurred_amounts_work_without_a_short_cut():
    def with_case_reserves(claims):
        half = replace(claims.payments, amount=claims.payments.amount / 2)
        return replace(claims, case_changes=half)

    paid = book_from(claims_of(), N)
    claims, older = map(with_case_reserves, (paid.claims, paid.older))
    book = Book(Triangle.from_histories(claims, Measure.INCURRED), Measure.INCURRED, claims, older)
    errors = bich(book, [RDC(4, 2), SlowRDC()], 8).errors
    assert_allclose(errors["rdc"], 1.5 * bich(paid, [RDC(4, 2)], 8).errors["rdc"], atol=1e-6)
    replicates = run(prepare(book, [RDC(4, 2), SlowRDC()]), 8)
    assert_allclose(*replicates.reserves, atol=1e-6)


@dataclass(frozen=True)
class Dear(Method):
    name = "dear"
    seconds: float = 0.0
    most: float = np.inf

    def forecast(self, book):
        if book.triangle.values.sum() > self.most:
            return Forecast(np.full((N, 1), np.inf))
        return ChainLadder().forecast(book)

    def refit_seconds(self, book):
        return self.seconds


def test_a_slow_method_gets_fewer_replicates_or_none_and_says_so():
    book = book_from(claims_of(), N)
    result = bich(book, [ChainLadder(), Dear(5.0)], 150)
    assert values(result)["bich_method_slow"] == 120
    assert_allclose(result.errors["dear"][:120], result.errors["chain_ladder"][:120], atol=1e-6)
    assert np.isnan(result.errors["dear"][120:]).all()
    outcomes = result.ranges["dear"].outcomes
    assert outcomes.shape == (150, N + 1) and np.isfinite(outcomes).all()
    refused = bich(book, [ChainLadder(), Dear(7.0)], 150)
    assert list(refused.ranges) == ["chain_ladder"] and values(refused)["bich_method_slow"] == 0
    assert "bich_method_slow" not in values(bich(book, [Dear(7.0)], 10, effort=np.inf))


@pytest.mark.parametrize(("failures", "kept"), [(5, True), (6, False)])
def test_one_failure_in_twenty_may_be_left_out(failures, kept):
    book = book_from(claims_of(), N)
    totals = np.sort(run(prepare(book), 100).known.sum(axis=1))
    method = Dear(most=totals[-failures - 1] + 0.01)
    bootstrap = prepare(book, [method])
    parts = [bootstrap.run(batch) for batch in batches(100)]
    result = bootstrap.summarise({"dear": ChainLadder().forecast(book)}, parts)
    assert ("dear" in result.ranges) == kept
    assert values(result)["bich_replicates_left_out" if kept else "bich_method_failed"] == failures
