"""Continuous chain ladder, the sieve and the GAM."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.triangle import Triangle, binned
from granular.methods.chain_ladder import ChainLadder
from granular.methods.continuous import ContinuousLL, ContinuousMBC
from granular.methods.gam import GAM
from granular.methods.sieve import Sieve
from granular.smoothing import pairs, surface
from granular.smoothing.effects import Effects, observed
from granular.smoothing.kernels import Kernel
from granular.smoothing.splines import Splines
from tests.support import book_of, public_book, steady_lines

METHODS = [ContinuousLL, ContinuousMBC, Sieve, GAM]
K = Kernel.EPANECHNIKOV
T = Triangle.from_rows([(20, 30, 12, 6, 2), (24, 33, 15, 5), (22, 38, 14), (28, 41), (30,)]).values


def book(values, measure=Measure.COUNT):
    return Book(Triangle.from_rows(values, grain=Grain.MONTH), measure)


def codes(forecast):
    return {finding.code for finding in forecast.findings}


def poisson(rng, size, level=30, decay=4):
    means = level * np.outer(np.linspace(1, 2, size), np.exp(-np.arange(size) / decay))
    return rng.poisson(means) * observed(size).astype(float)


def plain_fit(weights, values, pair, kernel):
    """A weighted least-squares plane for each cell. `values` are already times the weights."""
    origins, delays = np.nonzero(observed(len(values)))
    fitted = np.zeros_like(values)
    for i, j in zip(origins, delays, strict=True):
        u, v = (origins - i) / pair[0], (delays - j) / pair[1]
        design, near = np.column_stack([np.ones(len(u)), u, v]), kernel(u) * kernel(v)
        normal = design.T * near * weights[origins, delays] @ design
        fitted[i, j] = (np.linalg.pinv(normal) @ (design.T * near) @ values[origins, delays])[0]
    return fitted


def test_the_small_triangle_gives_its_reference_figures():
    assert surface.local_linear(T, (2.5, 2.5), K)[0, 0] == pytest.approx(23.604020, abs=1e-5)
    assert surface.bias_corrected(T, (2.5, 2.5), K)[0, 0] == pytest.approx(22.872548, abs=1e-5)
    assert ContinuousLL(2.5).forecast(book(T)).reserve == pytest.approx(105.557758, abs=1e-5)
    assert ContinuousMBC(2.5).forecast(book(T)).reserve == pytest.approx(98.696758, abs=1e-5)
    assert Effects.chain_ladder(T).reserve == pytest.approx(111.921706, abs=1e-5)


@pytest.mark.parametrize("estimate", [surface.local_linear, surface.bias_corrected])
def test_a_plane_is_reproduced_and_bandwidth_one_changes_nothing(estimate):
    origin, delay = np.indices((12, 12))
    plane = (20 + 0.7 * origin - 1.1 * delay) * observed(12)
    for pair in [(2.5, 2.5), (6, 1), (1, 4), (30, 3)]:
        assert_allclose(estimate(plane, pair, K), plane, atol=1e-6, rtol=0)
    assert_allclose(estimate(T, (1, 1), K), T, rtol=1e-12)


@pytest.mark.parametrize("kernel", list(Kernel))
def test_the_densities_equal_a_regression_for_each_cell(kernel):
    values, pair = poisson(np.random.default_rng(0), 9, decay=9), (3.7, 2.6)
    pilot = plain_fit(np.ones((9, 9)), values, pair, kernel)
    assert_allclose(surface.local_linear(values, pair, kernel), pilot, atol=1e-4)
    corrected = pilot * plain_fit(pilot**2, pilot * values, pair, kernel)
    assert_allclose(surface.bias_corrected(values, pair, kernel), corrected, atol=1e-4)


def test_the_projection_is_the_limit_of_the_slides_iteration():
    for values in (T, surface.density(T, (2.5, 2.5), K)):
        origin = np.ones(5)
        for _ in range(500):
            delay = values.sum(axis=0) / np.cumsum(origin)[::-1]
            delay /= delay.sum()
            origin = values.sum(axis=1) / np.cumsum(delay)[::-1]
        effects = Effects.chain_ladder(values)
        assert_allclose(effects.ultimates, origin, rtol=1e-12)
        assert_allclose(effects.pattern, delay, rtol=1e-12)


def test_cross_validation_equals_leaving_out_each_payment():
    rng = np.random.default_rng(1)
    cells = np.argwhere(observed(6))[rng.integers(21, size=40)]
    amounts = rng.gamma(2, 50, 40)
    values, squares = np.zeros((2, 6, 6))
    np.add.at(values, tuple(cells.T), amounts)
    np.add.at(squares, tuple(cells.T), amounts**2)
    widths = np.array([1, 2, 3.5])
    scores = surface.cross_validation(values, squares, widths, K)
    for row, column in np.ndindex(3, 3):
        pair = widths[row], widths[column]
        expected = np.sum(surface.local_linear(values, pair, K) ** 2)
        for (i, j), amount in zip(cells, amounts, strict=True):
            without = values.copy()
            without[i, j] -= amount
            expected -= 2 * amount * surface.local_linear(without, pair, K)[i, j]
        assert scores[row, column] == pytest.approx(expected)


@pytest.mark.parametrize("method", METHODS)
def test_without_smoothing_each_is_chain_ladder(method):
    rng = np.random.default_rng(2)
    for _ in range(40):
        size = int(rng.integers(2, 14))
        values = rng.gamma(1, 100, (size, size)) * (rng.random((size, size)) < 0.7)
        values[0, 0] += 500
        if method is not GAM:
            values[:, 1:] -= 20 * (rng.random((size, size - 1)) < 0.2)
        paid = book(values, Measure.PAID)
        expected = ChainLadder().forecast(paid).amounts
        assert_allclose(method(1).forecast(paid).amounts, expected, rtol=1e-9, atol=1e-8)


def test_the_sieve_fits_a_local_line_to_each_chain_ladder_effect():
    values = poisson(np.random.default_rng(3), 10)
    raw, fitted = Effects.chain_ladder(values), Sieve().effects(values, (4, 2.5))
    for name, width in (("ultimates", 4), ("pattern", 2.5)):
        for target in range(10):
            offsets = np.arange(10.0) - target
            line = np.polyfit(offsets, getattr(raw, name), 1, w=np.sqrt(K(offsets / width)))
            assert getattr(fitted, name)[target] == pytest.approx(max(line[1], 0))


def test_the_gam_minimises_its_objective_and_without_a_penalty_is_chain_ladder():
    def objective(logs):
        a, b = logs[:5], logs[5:]
        linear = a[:, None] + b
        rough = 50 * np.sum(np.diff(a, 2) ** 2) + 5 * np.sum(np.diff(b, 2) ** 2)
        return np.sum((np.exp(linear) - T * linear)[observed(5)]) + rough / 2

    logs = minimize(objective, np.ones(10), tol=1e-10).x
    effects = Splines.fit(T, (50, 5)).effects()
    expected = np.exp(logs[:5, None] + logs[5:])
    assert_allclose(np.outer(effects.ultimates, effects.pattern), expected, rtol=1e-4)
    assert Splines.fit(T, (0, 0)).effects().reserve == pytest.approx(111.921706, abs=1e-5)


def test_the_gams_score_approximates_leaving_out_each_claim():
    fit, left_out = Splines.fit(T, (50, 5)), 0.0
    for i, j in np.argwhere(T):
        without = T.copy()
        without[i, j] -= 1
        for sign, effects in ((1, fit.effects()), (-1, Splines.fit(without, (50, 5)).effects())):
            left_out += sign * T[i, j] * np.log(effects.ultimates[i] * effects.pattern[j])
    in_sample = fit.total * fit.misfit
    assert fit.cross_validation(T) - in_sample == pytest.approx(left_out, rel=0.1)


def test_the_search_finds_the_bottom_of_a_slanted_valley():
    def score(pair):
        if pair[0] == 1:
            raise NotApplicable("too sparse")
        return (pair[0] - 2) ** 2 + (pair[1] - 7) ** 2 + 0.5 * (pair[0] - 2) * (pair[1] - 7)

    scores = pairs.search(score, np.arange(1.0, 10))
    assert np.unravel_index(np.nanargmin(scores), scores.shape) == (1, 6)
    assert np.isnan(scores).any()


@pytest.mark.parametrize("method", METHODS)
def test_a_spike_is_left_alone_and_the_choice_is_published(method):
    values = poisson(np.random.default_rng(4), 24, level=200)
    values[:, 0] *= 10
    forecast = method().forecast(book(values))
    rows = forecast.details["bandwidths"]
    (chosen,) = rows.filter("chosen").to_dicts()
    assert chosen["score"] == rows["score"].min()
    assert chosen["delay_bandwidth"] <= 2
    assert rows.select("origin_bandwidth", "delay_bandwidth").is_unique().all()
    fixed = method((chosen["origin_bandwidth"], chosen["delay_bandwidth"])).forecast(book(values))
    assert_allclose(fixed.amounts, forecast.amounts)
    assert forecast.details["fitted_curves"].height == 48


def test_an_edge_of_the_grid_and_a_smeared_spike_are_warnings():
    values = poisson(np.random.default_rng(4), 24, level=200)
    values[:, 0] *= 10
    assert "bandwidth_on_edge" in codes(ContinuousLL().forecast(book(values)))
    assert "smoothing_bias" in codes(ContinuousLL((4, 6)).forecast(book(values)))
    assert "smoothing_bias" not in codes(ContinuousLL((4, 1)).forecast(book(values)))


@pytest.mark.parametrize("method", METHODS)
def test_a_bare_triangle_of_amounts_is_back_tested_in_any_currency(method):
    values = poisson(np.random.default_rng(5), 14)
    small, large = (method().forecast(book(values * unit, Measure.PAID)) for unit in (1, 1e6))
    assert set(small.details["bandwidths"]["selector"]) == {"backtest"}
    assert large.reserve == pytest.approx(1e6 * small.reserve, rel=1e-6)


def test_the_back_test_scores_the_removed_diagonals():
    # One diagonal is removed, or two. Within the smaller squares they hold 60, and 53 and 14.
    scores = pairs.backtest(T, ContinuousLL().effects, np.array([1.0]))
    expected = 0.0
    for cut, outcome in ((1, [41 + 14 + 5]), (2, [38 + 15, 14])):
        predicted = ChainLadder().forecast(book(T).earlier(cut)).cashflows[:cut]
        expected += np.sum((predicted - outcome) ** 2) / np.sum(np.square(outcome))
    assert scores[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("size", [57, 60])
def test_a_fine_book_is_binned_and_reported_in_its_own_periods(size):
    values = np.outer(np.ones(size), 100 * np.exp(-np.arange(size) / 5)) * observed(size)
    forecast = ContinuousLL(1, max_periods=15).forecast(book(values))
    assert "binned" in codes(forecast)
    whole = book(binned(values[size % 4 :, : size - size % 4], 4))
    assert forecast.reserve == pytest.approx(ChainLadder().forecast(whole).reserve)
    assert_allclose(forecast.amounts, ChainLadder().forecast(book(values)).amounts, 0.01, 0.01)
    curves = forecast.details["fitted_curves"]
    assert curves.select("curve", "period").is_unique().all()


@pytest.mark.parametrize("method", METHODS)
def test_a_steady_daily_book_gets_its_true_reserve(method):
    as_of = date(2020, 12, 31)
    lines = steady_lines(date(2019, 1, 1), as_of, delays=(0, 20, 50, 130))
    forecast = method(max_periods=40).forecast(book_of(lines, as_of, Grain.DAY))
    assert forecast.reserve == pytest.approx(100 * (20 + 50 + 130), rel=0.05)
    assert forecast.amounts.shape == (731, 730)


@pytest.mark.parametrize("method", METHODS)
def test_the_newest_origin_gets_a_reserve_when_nothing_is_paid_at_once(method):
    values = np.outer(np.ones(16), np.r_[0, 1, 20, 40, 30, 20, 10, 5, np.zeros(8)]) * observed(16)
    reserves = method((4, 1)).forecast(book(values)).reserves
    assert reserves[-1] == pytest.approx(126, rel=1e-4)
    assert "empty_origin" in codes(method(1).forecast(book(values)))


@pytest.mark.parametrize("method", METHODS)
def test_thin_books_give_a_number_or_a_reason(method):
    rng, answered = np.random.default_rng(6), 0
    for run in range(60):
        size = int(rng.integers(1, 9))
        values = rng.poisson(rng.choice([0.1, 0.5, 2]), (size, size)).astype(float)
        if run % 3 == 0:
            values *= rng.choice([-100, 100], values.shape, p=[0.2, 0.8])
        thin = book(values, Measure.COUNT if run % 3 else Measure.PAID)
        try:
            forecast = method("cv" if run % 2 else 3).checked_forecast(thin)
        except NotApplicable:
            continue
        answered += 1
        assert forecast.reserve or any(f.severity == "warning" for f in forecast.findings)
        assert run % 3 == 0 or forecast.amounts.min() >= 0
    assert answered > 25


def test_a_runaway_fit_is_refused():
    # Chain ladder cannot use the late claims, as nothing came before them in their origin.
    rows = [(0, 0, 0, 0, 900), (1, 0, 0, 0), (0, 0, 0), (0, 0), (1000,)]
    assert ChainLadder().forecast(book(rows)).reserve == 0
    with pytest.raises(NotApplicable, match="runs away"):
        GAM((1, 3)).forecast(book(rows))


def test_recoveries_are_netted_or_refused():
    values = np.outer(np.ones(8), [100, 40, 0, -10, -10, -10, 0, 0]) * observed(8)
    falling = book(values, Measure.PAID)
    forecast = ContinuousLL((3, 1)).forecast(falling)
    assert forecast.reserves[4] == pytest.approx(-20)
    assert "negative_cells" in codes(forecast)
    with pytest.raises(NotApplicable, match="negative totals"):
        GAM(3).forecast(falling)
    values[:, 3:] /= 100
    assert "negative_cells" in codes(GAM(3).forecast(book(values, Measure.PAID)))
    with pytest.raises(NotApplicable, match="Recoveries cancel"):
        Sieve(2).forecast(book([(5, -5), (3,)], Measure.PAID))


@pytest.mark.parametrize(
    "settings",
    [{"bandwidth": 0}, {"bandwidth": (2, np.nan)}, {"bandwidth": "do"}, {"max_periods": 1}],
)
def test_wrong_settings_are_refused(settings):
    with pytest.raises(ValueError, match=r"bandwidth|max_periods"):
        replace(ContinuousLL(), **settings)


def test_a_homogeneous_public_book_is_reserved_within_a_tenth_of_the_truth():
    splice = public_book("splice_1")
    for method in METHODS:
        assert method().forecast(splice).reserve == pytest.approx(243_605_595, rel=0.1)
