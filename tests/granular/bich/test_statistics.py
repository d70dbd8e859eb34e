"""The estimates, tests and comparisons that follow from BICH's replicates."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from granular.bich import statistics
from granular.bich.comparison import compare
from granular.bich.similarity import distance
from granular.bich.transfer import to_today, transfer
from granular.bich.trends import Timings
from granular.claims.strata import Strata
from granular.core.contracts import contract
from granular.core.forecast import Forecast
from granular.methods.chain_ladder import ChainLadder
from granular.methods.method import Method
from granular.methods.rdc import RDC
from granular.simulation import BOOKS
from granular.valuation.tables import labelled
from tests.granular.bich.test_bootstrap import BOTH, N, claims_of, values
from tests.granular.bich.test_sampler import bich, prepare
from tests.granular.plain_rdc import Claim, book_from
from tests.support import book_of, public_book


@pytest.fixture(scope="module")
def book():
    return book_from(claims_of(), N)


def test_statistics_by_hand():
    known, predicted, outstanding = np.array([[9.0, 10, 11], [10, 20, 30], [11, 18, 36]])[
        :, :, None
    ]
    trial = statistics.Trial(known, predicted, outstanding, np.array([2.0]), np.array([1.5]))
    own = transfer(np.array([50.0]), 2 * predicted, 2 * outstanding)
    rows = statistics.statistics(trial, own, np.array([20.0]), np.array([21.0]))
    # The errors are 2, -4 and 12. Their squares have a mean of 164/3, and a standard error of 44.8.
    expected = {
        "price_level": 2,
        "bias": -10 / 3,
        "rmsep": (164 / 3) ** 0.5,
        "rmsep_low": 0,
        "rmsep_high": (164 / 3 + 1.96 * 44.8008) ** 0.5,
        "reserve_today": 75,
        "rmsep_today": 1.5 * (164 / 3) ** 0.5,
        "mean_to_date": 10,
        "mean_reserve": 20,
        "mean_outstanding": 65 / 3,
        "sd_reserve": 10,
        "sd_outstanding": (499 / 3) ** 0.5,
        "cv_mean_reserve": 10 / 3**0.5 / 20,
        "cv_mean_outstanding": 499**0.5 / 65,
        "mean_ratio": 3.2 / 3,
        "mean_ratio_se": 0.07**0.5 / 3,
        "sd_about_expected": (334 / 3) ** 0.5,
        "unbiased": True,
    }
    for row in rows.select(*expected).iter_rows(named=True):
        assert row == pytest.approx(expected, rel=1e-5)


def test_a_reserve_that_is_only_a_rounding_error_has_no_ratio():
    predicted, outstanding = np.array([[10, 20, -1e-13], [11, 18, 36]])[:, :, None]
    trial = statistics.Trial(predicted, predicted, outstanding, np.ones(1), np.ones(1))
    own = transfer(np.array([50.0]), predicted, outstanding)
    rows = statistics.statistics(trial, own, np.array([20.0]), None)
    assert_allclose(rows["mean_ratio"], (1.1 + 0.9) / 2)


def test_reserves_are_restated_in_the_latest_usable_prices():
    known = np.array([[10.0, 10, 10, 1], [10, 10, 10, 19]])
    assert_allclose(to_today(np.array([10.0, 0, 15, 90]), known), [1.5, 1, 1, 1])
    old = [Claim(-9, 1, [10] * N)] * 200
    book = book_from(old + [Claim(i, 1, [10 * 2**i] * N) for i in range(1, N + 1)], N)
    rows = bich(book, BOTH[:1], 2).details["bich_statistics"]
    assert_allclose(rows["price_level"][:N], 2 ** np.arange(1, N + 1))
    assert_allclose(rows["reserve_today"][:N], 10 * 2**N * np.arange(N))


def test_quantile_bounds_meet_the_papers_figures():
    assert statistics.replicates_needed(0.995, 0.9955) == pytest.approx(48_481, abs=3)
    assert statistics.bound_rank(0.995, 10_000) == pytest.approx(9_960.34, abs=2)
    fewest = statistics.fewest_replicates(0.995)
    assert [statistics.bound_rank(0.995, fewest + more) for more in (-1, 0)] == [None, fewest]


def test_a_quantiles_bound_holds_nineteen_times_in_twenty():
    samples = np.sort(np.random.default_rng(0).random((2000, 2000)))
    rank = statistics.bound_rank(0.995, 2000)
    assert np.mean(samples[:, rank - 1] >= 0.995) >= 0.95 > np.mean(samples[:, rank - 2] >= 0.995)
    rows = statistics.percentiles(samples[0], 0.5)
    assert rows["upper_bound"][-1] == samples[0, rank - 1]
    assert_allclose(rows["ratio"], 2 * rows["probability"], atol=0.07)


@dataclass(frozen=True)
class Stingy(Method):
    name = "stingy"

    def forecast(self, book):
        return Forecast(0.9 * ChainLadder().forecast(book).amounts)


def test_a_biased_method_fails_h0_and_is_ranked_last(book):
    result = bich(book, [Stingy(), *BOTH], 300)
    [biased] = [f for f in result.findings if (f.method, f.code) == ("stingy", "bich_biased")]
    assert biased.value == pytest.approx(1 / 0.9, rel=0.02)
    assert "too little" in biased.message
    last = result.details["method_comparison"].row(-1, named=True)
    assert (last["method"], last["rank"], last["significant"]) == ("stingy", 3, True)
    assert last["rmsep"] == pytest.approx(result.ranges["stingy"].rmsep[-1])
    assert last["bias"] == pytest.approx(-result.errors["stingy"].sum(axis=1).mean())
    assert last["bias"] == pytest.approx(-0.1 * BOTH[0].forecast(book).reserve, rel=0.15)


def test_pairing_tells_a_small_lead_from_noise():
    shared, own = np.random.default_rng(0).normal(size=(2, 400))
    errors = {
        "close": 1.01 * shared,
        "best": shared,
        "twin": shared * (1 + 1e-13),
        "unpaired": 1.02 * own * np.sqrt(np.mean(shared**2) / np.mean(own**2)),
    }
    rows = compare(errors, errors)
    assert rows["method", "rank", "significant", "beaten_by"].rows() == [
        ("best", 1, False, None),
        ("twin", 1, False, None),
        ("close", 3, True, "best, twin"),
        ("unpaired", 4, False, None),
    ]
    paired = stats.ttest_rel(errors["unpaired"] ** 2, shared**2)
    assert rows["excess"][-1] / rows["excess_se"][-1] == pytest.approx(paired.statistic)
    # A lead that comes from the price level alone does not count.
    assert not compare(errors, errors | {"close": shared})["significant"].any()


def test_calibration_finds_that_example_3_needs_quantiles():
    example = BOOKS["example3"]
    lines = example.lines(20_000)
    book = book_of(lines, example.as_of, example.grain, first_origin=example.first_origin)
    options = {"history_until": example.history_until}
    result = bich(
        book, [RDC(1, 1)], 256, calibrate_quantiles=(1, 20), calibrate_delay_caps=(1, 2), **options
    )
    rows = result.details["calibration"]
    assert rows["quantiles"].to_list() == [20, 20, 1, 1]
    assert rows.filter("in_use")["quantiles", "delay_cap", "significant"].rows() == [(1, 1, True)]
    alone = bich(book, [RDC(20, 2)], 256, **options).ranges["rdc"].rmsep[-1]
    assert rows.filter(quantiles=20, delay_cap=2)["rmsep"].item() == pytest.approx(alone)
    assert values(result)["bich_calibration"] > 0
    without = bich(book, BOTH[:1], calibrate_quantiles=(5,), **options)
    assert "bich_no_calibration" in values(without)


@pytest.mark.parametrize("replicates", [1, 70])
def test_tables_meet_their_contracts(book, replicates):
    details = bich(book, replicates=replicates, calibrate_delay_caps=(1, 99)).details
    assert len(details) == 5
    for table, rows in labelled(details, run_id="run", segment="all", measure="paid").items():
        conformed = contract(table).conform(rows.with_columns(as_of=date(2020, 12, 31)))
        assert set(contract(table).schema) == {*rows.columns, "as_of"}
        assert conformed.select(contract(table).key).is_unique().all()
        assert all(conformed.select(pl.col(pl.Float64).is_finite().all()).row(0))


def test_distance_by_hand():
    one, other = np.array([[2.0, 1], [1, 0]]), np.array([[30.0, 30], [40, 0]])
    assert distance(one, other) == pytest.approx(0.2 + 0.05 + 0.15)
    assert distance(one, 7 * one) == 0


def test_the_trend_in_settlement_is_the_log_rank_test_of_two_origins():
    claims = [replace(c, W=1) for c in claims_of(count=300, origins=[3], longest=6)]
    claims += [replace(c, W=1) for c in claims_of(1, count=200, origins=[4], longest=5)]
    samples = [
        stats.CensoredData.right_censored(
            *zip(*[(min(c.L, c.age(N)), not c.closed(N)) for c in claims if c.i == i], strict=True)
        )
        for i in (3, 4)
    ]
    trend = Timings.of([book_from(claims, N).claims], Strata()).settlement()
    assert trend.p_value == pytest.approx(stats.logrank(*samples).pvalue)
    assert trend.yearly > 0


def test_the_trend_in_reporting_is_the_chi_square_test_of_two_origins():
    table = np.array([[60, 40], [45, 55]])
    claims = [Claim(i + 1, W + 1, [1]) for (i, W), n in np.ndenumerate(table) for _ in range(n)]
    trend = Timings.of([book_from(claims, N).claims], Strata()).late_reporting()
    pearson = stats.chi2_contingency(table, correction=False).statistic
    assert trend.p_value == pytest.approx(stats.chi2.sf(pearson * 199 / 200, 1))
    assert trend.yearly == pytest.approx(4 * np.log(60 * 55 / (40 * 45)), rel=0.02)


def similarity(claims):
    return prepare(book_from(claims, N), history_until="auto").similarity


def test_about_one_homogeneous_book_in_twenty_is_rejected():
    tests = [similarity(claims_of(seed, 700, range(-1, N + 1), 3)) for seed in range(120)]
    assert stats.binomtest(sum(not test.similar for test in tests), 120, 0.05).pvalue > 0.01
    for name in tests[0].p_values:
        assert stats.kstest([test.p_values[name] for test in tests], "uniform").pvalue > 0.001


def test_books_whose_settlement_has_sped_up_are_rejected_by_rho_too():
    def faster(claim):
        return replace(claim, paid=[sum(claim.paid[:3]), *claim.paid[3:]])

    for seed in range(10):
        test = similarity([faster(c) if c.i > 2 else c for c in claims_of(seed)])
        assert test.p_values["rho"] < 0.05
        [finding] = test.findings()
        assert "treat this range with care" in finding.message and "closing" in finding.message


@pytest.mark.parametrize(("name", "similar"), [("splice_1", True), ("splice_4", False)])
def test_public_books_are_similar_unless_their_past_is_a_poor_guide(name, similar):
    assert prepare(public_book(name), history_until="auto").similarity.similar == similar
