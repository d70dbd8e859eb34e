import itertools
import json
import pickle
import subprocess
import sys
import tomllib
from dataclasses import asdict, dataclass, replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from granular.bich import kernels
from granular.bich.bootstrap import Bootstrap, batches
from granular.bich.options import BichOptions
from granular.bich.transfer import origin_levels, pooled_level, transfer
from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.methods.rdc import RDC
from granular.simulation import BOOKS
from tests.granular.plain_rdc import Claim, book_from, random_claims
from tests.support import ROOT, book_of, public_book

N = 6
BOTH = (ChainLadder(), RDC(4, 2))
AMOUNTS = [0, 10, 25.5, 40, 300]


def claims_of(seed=0, count=3000, origins=range(-5, N + 1), longest=4, amounts=AMOUNTS):
    return random_claims(np.random.default_rng(seed), count, origins, longest, amounts)


def prepare(book, methods=BOTH, until="auto", seed=1, segment="motor"):
    return Bootstrap.prepare(book, methods, BichOptions(until), seed, segment)


def bich(book, methods=BOTH, replicates=50, **options):
    bootstrap = prepare(book, methods, **options)
    forecasts = {method.name: method.forecast(book) for method in methods}
    return bootstrap.summarise(forecasts, [bootstrap.run(batch) for batch in batches(replicates)])


def values(result):
    return {finding.code: finding.value for finding in result.findings}


def assert_sound(result):
    assert result.ranges
    for own in result.ranges.values():
        assert np.isfinite(own.outcomes).all() and np.isfinite(own.rmsep).all()
        assert (np.diff(own.percentiles(), axis=0) >= 0).all()
        assert own.rmsep[-1] > 0


def outstanding(claim, origin):
    return sum(claim.paid[max(N - origin - claim.W + 2, 0) :])


@pytest.fixture(scope="module")
def resampled():
    """The history, M_i, and 2,000 replicates' outstanding amounts. Some claims outlive the book."""
    claims = claims_of(count=1200, origins=[-9, -9, -9, *range(1, N + 1)], longest=7)
    book = book_from(claims, N)
    bootstrap = prepare(book, [], until=book.calendar.end(-1))
    reported = [sum(c.i == i and c.age(N) > 0 for c in claims) for i in range(1, N + 1)]
    outcomes = np.concatenate([bootstrap.run(batch).outstanding for batch in batches(2000)])
    return [c for c in claims if c.i < 1], reported, outcomes


def test_mean_outcome_is_the_ppcf_reserve_of_b2(resampled):
    history, reported, outcomes = resampled
    for i, M in enumerate(reported, 1):
        E, K = sum(outstanding(c, i) for c in history), sum(N - i + 1 >= c.W for c in history)
        assert abs(outcomes[:, i - 1].mean() - M * E / K) < 4 * stats.sem(outcomes[:, i - 1])


@pytest.mark.parametrize("i", [2, N - 1, N])
def test_outcomes_are_distributed_as_by_a_literal_sampler(resampled, i):
    history, reported, outcomes = resampled
    rng = np.random.default_rng(i)
    amounts = np.array([outstanding(c, i) for c in history])
    in_time = np.array([N - i + 1 >= c.W for c in history])
    literal = []
    for _ in range(2000):
        drawn = rng.integers(len(history), size=1000)
        last = np.flatnonzero(in_time[drawn])[reported[i - 1] - 1]
        literal.append(amounts[drawn[: last + 1]].sum())
    assert stats.ks_2samp(literal, outcomes[:, i - 1]).pvalue > 0.001


def plain_draws(seed, size, count):
    """SplitMix64 and Lemire's rule. Words after the first `count` replace the unfair ones."""

    def product(number):
        word = (seed + number * 0x9E3779B97F4A7C15) % 2**64
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        return (word ^ word >> 31) % 2**32 * size

    def is_fair(own):
        return own % 2**32 >= 2**32 % size

    spare = filter(is_fair, map(product, itertools.count(count)))
    return [(own if is_fair(own) else next(spare)) >> 32 for own in map(product, range(count))]


@pytest.mark.parametrize("size", [1, 7, 2048, 3 << 29])
def test_a_seed_gives_the_draws_of_the_plain_twin(size):
    drawn, seed = np.empty(200, np.int32), 2**64 - 5
    kernels.pick(np.array([0, size]), np.array([len(drawn)]), np.array([seed], np.uint64), drawn)
    assert drawn.tolist() == plain_draws(seed, size, len(drawn))


def test_draws_stay_uniform_where_many_are_rejected():
    # Without rejection, multiples of 3 would come up more often than one time in three.
    drawn = np.empty(30_000, np.int32)
    kernels.pick(np.array([0, 3 << 29]), np.array([len(drawn)]), np.array([7], np.uint64), drawn)
    assert drawn.min() >= 0
    assert stats.chisquare(np.bincount(drawn % 3)).pvalue > 0.001


@pytest.mark.parametrize("measure", [Measure.PAID, Measure.COUNT])
@pytest.mark.parametrize("count", [900, 20_000])
def test_replicates_equal_ordinary_forecasts_of_the_resampled_books(measure, count):
    claims = claims_of(count=count, origins=range(-12, N + 1), longest=9, amounts=[*AMOUNTS, -30])
    book = book_from(claims, N, measure)
    bootstrap, [batch] = prepare(book), batches(4)
    replicates, draws = bootstrap.run(batch), bootstrap.draws(batch)
    for at in range(batch.size):
        lazy = bootstrap.outline.book(draws, at, book.triangle.values)
        image = Book(Triangle.from_histories(lazy.claims, measure), measure, lazy.claims)
        assert_array_equal(image.counts.to_date, book.counts.to_date)
        assert_array_equal(image.counts.values, lazy.counts.values)
        assert_allclose(replicates.known[at], image.triangle.to_date)
        for method, reserves in zip(BOTH, replicates.reserves, strict=True):
            assert_allclose(reserves[at], method.forecast(image).reserves, atol=1e-6)


def test_root_msep_is_that_of_fresh_books():
    errors = []
    for seed in range(100, 250):
        claims = claims_of(seed, 600, range(1, N + 1))
        truth = sum(outstanding(c, c.i) for c in claims)
        errors.append([m.forecast(book_from(claims, N)).reserve - truth for m in BOTH])
    result = bich(book_from(claims_of(count=3000, origins=range(-23, N + 1)), N), replicates=400)
    rmsep = [own.rmsep[-1] for own in result.ranges.values()]
    # Three standard errors of 150 books and 400 replicates together.
    assert_allclose(rmsep, np.sqrt(np.mean(np.square(errors), axis=0)), rtol=0.2)


def test_example_3_at_a_twentieth_of_the_papers_size():
    example = BOOKS["example3"]
    lines = example.lines(example.claims // 20)
    book = book_of(lines, example.as_of, example.grain, first_origin=example.first_origin)
    ranges = bich(book, [ChainLadder(), RDC(100, 1)], 500, until=example.history_until).ranges
    # Errors grow with the root of the number of claims. Replicates and history add 4% of noise.
    assert ranges["chain_ladder"].rmsep[-1] * 20**0.5 == pytest.approx(36_237, rel=0.12)
    assert ranges["rdc"].rmsep[-1] * 20**0.5 == pytest.approx(20_929, rel=0.12)


def test_numbers_depend_on_seed_and_segment_alone():
    claims = claims_of()
    book = book_from(claims, N)
    expected = bich(book, replicates=70).ranges["rdc"].outcomes
    shipped = pickle.loads(pickle.dumps(prepare(book_from(claims[::-1], N), BOTH[1:])))
    parts = [shipped.run(batch) for batch in reversed(batches(70))]
    alone = shipped.summarise({"rdc": BOTH[1].forecast(book)}, parts)
    assert_array_equal(alone.ranges["rdc"].outcomes, expected)
    for other in ({"seed": 2}, {"segment": "home"}):
        assert (bich(book, replicates=70, **other).ranges["rdc"].outcomes != expected).any()


def test_batches_cover_the_replicates():
    assert [sum(batch.size for batch in batches(count)) for count in (0, 1, 501)] == [0, 1, 501]
    assert len(batches(500)) >= 8


def test_errors_are_restated_in_the_prices_of_the_book():
    claims = claims_of()
    dear = [replace(c, paid=[3 * x for x in c.paid]) if c.i > 0 else c for c in claims]
    before, after = (bich(book_from(c, N), until=date(2019, 6, 30)) for c in (claims, dear))
    for name, own in before.ranges.items():
        assert_allclose(after.ranges[name].rmsep, 3 * own.rmsep)
    assert values(after)["bich_price_level"] == pytest.approx(3, rel=0.1)


def test_transfer_by_hand():
    predicted = np.array([[50.0], [200], [0], [1e-9], [-20], [300]])
    actual = np.array([[60.0], [100], [7], [10], [5], [0]])
    own = transfer(np.array([100.0]), predicted, actual)
    assert_allclose(own.outcomes[:, 0], [120, 50, 107, 140, 125, 0], atol=1e-6)
    assert_allclose(own.rmsep, np.sqrt((100 + 10_000 + 49 + 100 + 625 + 90_000) / 6))
    nothing = transfer(np.array([0.0]), predicted, actual)
    assert_allclose(nothing.outcomes[:, 0], [10, 0, 7, 10, 25, 0], atol=1e-6)


def test_an_origin_without_a_usable_price_level_takes_the_pooled_one():
    known = np.array([[10.0, 10, 10, 1, 0], [10, 10, 10, 19, 0]])
    assert_allclose(origin_levels(np.array([20.0, 0, -5, 30, 4]), known, 1.5), [2, *[1.5] * 4])
    assert pooled_level(np.array([-1.0]), known) is None


def test_history_is_whole_finished_origins():
    claims = claims_of(longest=3)  # Reported by period 3 and closed by period 5.
    finished = sum(c.i <= 2 for c in claims)
    claims += [Claim(-5, N + 1, [1])]
    found = values(bich(book_from(claims, N), BOTH[:1]))
    assert found["bich_history_claims"] == finished + 1
    assert found["bich_history_open"] == 0
    assert found["bich_late_reports"] == 1


def test_an_unfinished_history_is_not_used_in_silence():
    book = book_from(claims_of(origins=range(1, N + 1), longest=9), N)
    with pytest.raises(NotApplicable, match="needs a history of 200 claims"):
        prepare(book)
    found = values(bich(book, until=date(2020, 1, 15)))
    assert {"bich_history_unfinished", "bich_history_developing"} <= found.keys()


def test_a_history_unlike_the_book_is_flagged():
    old = claims_of(origins=range(-9, 1), longest=1)
    book = book_from(old + claims_of(origins=range(1, N + 1), longest=5), N)
    assert "bich_history_unlike_book" in values(bich(book, until=date(2019, 6, 30)))
    assert "bich_history_unlike_book" not in values(bich(book_from(claims_of(), N)))


def test_says_why_it_does_not_apply():
    late = [Claim(1, 3, [5])] * 300
    for book, cause in [
        (Book(Triangle.from_rows([[1, 2], [3]])), "individual claims"),
        (book_from(late + [Claim(N, 1, [5, 5])] * 9, N), "reported sooner"),
        (book_from([Claim(1, 1, [0])] * 300, N), "Nothing was paid"),
        (book_from([Claim(1, 1, [5])] * 300, 1), "finer grain"),
        (book_from(late, 700, grain=Grain.DAY), "coarser grain"),
    ]:
        with pytest.raises(NotApplicable, match=cause):
            prepare(book)


@dataclass(frozen=True)
class Picky(Method):
    name = "picky"
    most: float = np.inf

    def forecast(self, book):
        if book.triangle.values.sum() > self.most:
            raise NotApplicable("Too much was paid.")
        return ChainLadder().forecast(book)


def test_a_method_without_a_short_cut_gets_the_same_draws_or_a_finding():
    book = book_from(claims_of(), N)
    ranges = bich(book, [ChainLadder(), Picky()]).ranges
    assert_allclose(ranges["picky"].outcomes, ranges["chain_ladder"].outcomes, atol=1e-6)
    result = bich(book, [ChainLadder(), Picky(book.triangle.values.sum())])
    assert list(result.ranges) == ["chain_ladder"]
    assert "bich_method_failed" in values(result)


@pytest.mark.parametrize("amounts", [[-50, 0, 50], [-80, -3], [100, 100, -190]])
def test_negative_payments_give_finite_ordered_percentiles(amounts):
    assert_sound(bich(book_from(claims_of(amounts=amounts), N)))


@pytest.mark.parametrize("periods", [64, 130])
def test_large_triangles(periods):
    claims = claims_of(origins=range(1, periods + 1), longest=20)
    assert_sound(bich(book_from(claims, periods, grain=Grain.MONTH), replicates=20))


@pytest.mark.parametrize(("name", "truth"), [("splice_1", 243_605_595), ("tychobra", 5_207_440)])
def test_public_books_have_their_outcome_in_range(name, truth):
    result = bich(public_book(name), [ChainLadder(), RDC()], 100)
    assert_sound(result)
    for own in result.ranges.values():
        assert abs(own.reserve[-1] - truth) < 3 * own.rmsep[-1]


def test_real_claims_that_are_still_open_give_no_range_or_a_warning():
    book = public_book("ausautobi")
    with pytest.raises(NotApplicable, match="history_until"):
        prepare(book)
    result = bich(book, [ChainLadder(), RDC()], until=date(1993, 12, 31))
    assert_sound(result)
    assert "bich_history_unfinished" in values(result)


def test_default_settings_are_those_of_the_class():
    defaults = tomllib.loads((ROOT / "conf/defaults/bich.toml").read_text())
    assert defaults["bich"] == json.loads(json.dumps(asdict(BichOptions())))


def test_numba_is_imported_late():
    code = "import sys, granular.bich.bootstrap; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
