"""The ranges, back-tests and parts of a chain ladder whose ratios are chosen."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

import granular
from granular.bich.bootstrap import Bootstrap, batches
from granular.bich.options import BichOptions
from granular.core.book import Book
from granular.core.ranges import Simulation
from granular.core.triangle import Triangle
from granular.methods.chain_ladder.mack import LastSigma, step_variances
from granular.methods.chain_ladder.odp import Model
from granular.settings.model import ValuationSettings
from granular.validation.options import BacktestOptions
from granular.valuation import steps
from tests.support import book_of, steady_lines

END = date(2023, 12, 31)
SIZE, DISPERSION = 10, 20
MEANS = np.outer(np.linspace(2e4, 4e4, SIZE), 0.7 ** np.arange(SIZE))


def ladder(**choices):
    return ValuationSettings.of({"chain_ladder": choices}).method("chain_ladder")


def drawn(rng):
    """A whole square of increments by the ODP model."""
    return DISPERSION * rng.poisson(MEANS / DISPERSION).astype(float)


def book(square):
    return Book(Triangle.from_rows(square, as_of=END))


def odp(method, own, replicates=2000):
    return method.simulated_range(own, method.forecast(own), Simulation(replicates, 1, "all"))


@pytest.mark.parametrize(
    "choices",
    [
        {"last": 3},
        {"average": "simple"},
        {"average": "regression", "exclude": {"diagonal": [2019, 2022]}},
    ],
)
def test_the_odp_error_is_that_of_many_triangles_from_its_model(choices):
    method, rng, misses, estimates = ladder(**choices), np.random.default_rng(0), [], []
    for number in range(1500):
        own = book(square := drawn(rng))
        misses.append(method.forecast(own).reserve - square[~own.triangle.observed].sum())
        if number < 60:
            estimates.append(odp(method, own, 300).rmsep[-1] ** 2)
    # Each side has a Monte Carlo error of 2% to 3%.
    assert np.mean(estimates) ** 0.5 == pytest.approx(np.mean(np.square(misses)) ** 0.5, rel=0.1)


def test_an_excluded_payment_leaves_the_odp_dispersion_alone():
    square = drawn(np.random.default_rng(1))
    clean = Model.fit(ladder().developed(book(square))).dispersion
    square[3, 6] += 50_000
    without = ladder(exclude=[(2017, 6)])
    assert Model.fit(ladder().developed(book(square))).dispersion > 50 * clean
    assert Model.fit(without.developed(book(square))).dispersion == pytest.approx(clean, rel=0.15)


def test_ranges_lie_about_a_reserve_with_a_factor_set_by_hand():
    own, method = book(drawn(np.random.default_rng(2))), ladder(factors={9: 1.1})
    reserve, plain = method.forecast(own).reserve, ladder().forecast(own).reserve
    assert reserve > 1.2 * plain
    for estimate, usual in [
        (odp(method, own), odp(ladder(), own)),
        (method.analytic_range(own), ladder().analytic_range(own)),
    ]:
        assert estimate.reserve[-1] == pytest.approx(reserve)
        assert 1 < estimate.rmsep[-1] / usual.rmsep[-1] < 1.3
    assert odp(method, own).outcomes[:, -1].mean() == pytest.approx(reserve, rel=0.005)


@pytest.mark.parametrize("average", ["volume", "simple", "regression"])
def test_the_one_year_error_is_that_of_reserving_again(average):
    method = ladder(average=average, exclude={"diagonal": 2020})
    own, rng, replicates = book(drawn(np.random.default_rng(3))), np.random.default_rng(4), 40_000
    now = method.developed(own)
    power = {"simple": 0, "volume": 1, "regression": 2}[average]
    totals, ages = np.tile(now.to_date, (replicates, 1)), own.triangle.ages
    for age, variance in enumerate(step_variances(now, LastSigma.MACK)):
        factor, weight = now.factors[age], now.volumes[age]
        start = now.to_date[ages == age].item()
        true = rng.normal(factor, np.sqrt(variance / weight), replicates)
        seen = rng.normal(true, np.sqrt(variance / start**power))
        totals[:, ages == age] *= seen[:, None]
        refitted = (factor * weight + seen * start**power) / (weight + start**power)
        totals[:, ages < age] *= refitted[:, None]
    estimate = method.analytic_range(own)
    spread = np.append(totals.std(axis=0), totals.sum(axis=1).std())
    assert estimate.run_off.next_year == pytest.approx(spread, rel=0.015, abs=1e-6)
    years = np.append(estimate.run_off.next_year[-1], estimate.run_off.later_years)
    assert np.linalg.norm(years) == pytest.approx(estimate.rmsep[-1])


@pytest.fixture(scope="module")
def lines():
    steady = steady_lines(date(2020, 1, 1), END, delays=(0, 40, 100, 200), segment="Home")
    noise = np.random.default_rng(5).gamma(2, 0.5, steady.height)
    return steady.with_columns((pl.col("amount") * noise).round(2))


@pytest.mark.parametrize("large_claims", [None, 1e9])
def test_bich_refits_with_the_segments_own_choices(lines, large_claims):
    def reserves(**choices):
        table = {"chain_ladder": choices, "large_claims": large_claims}
        methods = [ValuationSettings.of(table).method("chain_ladder")]
        bootstrap = Bootstrap.prepare(own, methods, BichOptions(), 1, "Home")
        return bootstrap.run(batches(8)[0]).reserves[0]

    own = replace(book_of(lines, END), segment="Home")
    plain, last = reserves(), own.periods - 1
    assert reserves(segments={"Motor": {"last": 1}}) == pytest.approx(plain)
    assert reserves(segments={"Home": {"last": 1}})[:, -1] != pytest.approx(plain[:, -1])
    assert not plain[:, 1].any()
    assert reserves(segments={"Home": {"factors": {last: 1.1}}})[:, 1].min() > 1000


def test_a_back_test_does_without_factors_set_by_hand(lines):
    def scores(**choices):
        return steps.backtest(book_of(lines, END), ladder(**choices), BacktestOptions((2,))).scores

    assert scores()
    assert scores(factors=[9.0]) == scores() != scores(last=2)


def test_parts_are_fitted_without_them_and_scaled_to_the_net(lines):
    is_expense = pl.col("payment_date") == pl.col("occurrence_date")
    kinds = pl.when(is_expense & (pl.col("amount") < 80)).then(pl.lit("expense"))
    typed = lines.with_columns(cost_type=kinds.otherwise(pl.lit("indemnity")))
    settings = {"as_of": END, "methods": "chain_ladder", "replicates": 0, "parts": True}
    settings["columns"] = {"cost_type": "cost_type"}
    plain = granular.reserve(typed, **settings)
    by_hand = granular.reserve(typed, chain_ladder={"factors": [3.0]}, **settings)
    parts = by_hand.table("parts")
    assert parts["part"].n_unique() == 2
    assert parts["standalone"].equals(plain.table("parts")["standalone"])
    assert parts["reserve"].sum() == pytest.approx(by_hand.table("reserves")["reserve"].sum())
