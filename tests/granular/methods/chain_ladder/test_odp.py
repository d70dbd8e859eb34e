"""The ODP bootstrap against a peer, the model's analytic error and a plain twin."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from granular.core.book import Book
from granular.core.development import Development
from granular.core.findings import NotApplicable
from granular.core.periods import Grain
from granular.core.ranges import Simulation
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder, odp
from granular.valuation import steps
from tests.support import book_of, public_lines, public_triangle


def simulated(triangle, replicates=2000, **settings):
    book, method = Book(triangle), ChainLadder(**settings)
    return method.simulated_range(book, method.forecast(book), Simulation(replicates, 1, "all"))


def random_triangle(size, level=200, shift=0):
    means = np.tile(level * np.exp(-3 * np.arange(size) / size), (size, 1))
    return Triangle.from_rows(np.random.default_rng(size).poisson(means) - shift)


def analytic_errors(triangle):
    """England and Verrall (1999): a Poisson GLM by Newton's method, and the delta method."""
    size, seen = triangle.origins, triangle.observed.ravel()
    origin, age = np.divmod(np.arange(size**2), size)
    design = np.column_stack([np.eye(size)[origin], np.eye(size)[age, 1:]])
    x, y = design[seen], triangle.values.ravel()[seen]
    beta = np.linalg.lstsq(x, np.log(y + 1))[0]
    for _ in range(20):
        means = np.exp(x @ beta)
        beta += np.linalg.solve(information := (x.T * means) @ x, x.T @ (y - means))
    dispersion = np.sum((y - means) ** 2 / means) / (len(y) - len(beta))
    future = np.vstack([np.eye(size)[origin].T, np.ones(size**2)]) * np.exp(design @ beta) * ~seen
    slopes = future @ design
    estimation = np.sum(slopes * np.linalg.solve(information, slopes.T).T, axis=1)
    return np.sqrt(dispersion * (future.sum(axis=1) + estimation))


@pytest.mark.parametrize(
    ("name", "dispersion", "mean", "deviation", "percentiles"),
    [
        ("raa", 983.635027, 54_069, 18_818, [26_678, 52_255, 88_209]),
        ("genins", 52_601.361511, 18_844_037, 2_944_151, [14_350_828, 18_679_838, 23_972_684]),
    ],
)
def test_chainladder_python(name, dispersion, mean, deviation, percentiles):
    """Version 0.10.1 with 20,000 replicates. Each bound is three errors of such a difference."""
    triangle, error = public_triangle(name), 3 * deviation * np.sqrt(2 / 20_000)
    assert odp.Model.fit(Development.fit(triangle)).dispersion == pytest.approx(dispersion)
    totals = simulated(triangle, 20_000).outcomes[:, -1]
    assert totals.mean() == pytest.approx(mean, abs=error)
    assert totals.std() == pytest.approx(deviation, abs=error)
    assert np.quantile(totals, [0.05, 0.5, 0.95]) == pytest.approx(percentiles, abs=2.2 * error)


@pytest.mark.parametrize("size", [6, 24])
def test_the_analytic_error(size):
    triangle = random_triangle(size, level=5000)
    assert simulated(triangle, 20_000).rmsep == pytest.approx(analytic_errors(triangle), rel=0.02)


def test_sums_give_the_factors_of_the_pseudo_triangle():
    triangle = random_triangle(7, shift=30)
    development, noise = Development.fit(triangle), np.random.default_rng(0).normal(0, 5, (7, 7))
    means, noise = odp.Model.fit(development).means, noise * triangle.observed
    factors, _ = odp._refitted(development, noise.sum(axis=1)[:, None], noise.sum(axis=0)[:, None])
    plain = Development.fit(replace(triangle, values=means + noise))
    assert factors[:, 0] == pytest.approx(plain.factors)


def test_falling_cells_vary_by_their_size():
    model = replace(odp.Model.fit(Development.fit(random_triangle(3))), dispersion=2.0)
    to_date, factors = np.full((3, 50_000), 100.0), np.tile([[1.5], [0.8], [1.0]], 50_000)
    future = odp._future(model, to_date, factors, np.random.default_rng(0))
    assert future.mean(axis=1) == pytest.approx([0, -20, 50 - 30], abs=0.2)
    assert future.var(axis=1) == pytest.approx([0, 2 * 20, 2 * (50 + 30)], rel=0.03)


@pytest.mark.parametrize(("size", "level", "shift"), [(64, 200, 0), (130, 0.5, 0), (20, 50, 6)])
def test_large_sparse_and_negative_triangles(size, level, shift):
    triangle = random_triangle(size, level, shift)
    estimate = simulated(triangle, 600)
    assert np.isfinite(estimate.outcomes).all()
    assert estimate.reserve[-1] == pytest.approx(ChainLadder().forecast(Book(triangle)).reserve)
    assert abs(estimate.outcomes[:, -1].mean() - estimate.reserve[-1]) < estimate.rmsep[-1] / 2
    assert ("odp_negative_means" in [f.code for f in estimate.findings]) == bool(shift)


def test_an_exact_triangle_has_no_error():
    estimate = simulated(Triangle.from_rows(np.outer([1, 2, 3, 4], [8, 4, 0, 2])), tail=1.1)
    assert estimate.rmsep == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("tail", [0.9, 1.05, "exponential"])
def test_a_tail_is_in_the_reserve_and_its_error(tail):
    triangle = random_triangle(10)
    estimate = simulated(triangle, tail=tail)
    reserves = ChainLadder(tail=tail).forecast(Book(triangle)).reserves
    assert estimate.reserve[:-1] == pytest.approx(reserves)
    assert (np.abs(estimate.outcomes.mean(axis=0) - estimate.reserve) < estimate.rmsep / 10).all()


def test_what_is_refused(monkeypatch):
    triangle = random_triangle(8)
    for refused, reason in [
        (replace(triangle, unknown_periods=frozenset({3})), "Loss runs"),
        (Triangle.from_rows([[1, 2], [3]]), "more cells"),
        (Triangle.from_rows([[1, 2, -3], [3, 1], [2]]), "factor is zero"),
    ]:
        with pytest.raises(NotApplicable, match=reason):
            simulated(refused)
    monkeypatch.setattr(odp, "MOST_PERIODS", 7)
    book = Book(triangle)
    plan = steps.Plan(triangle.as_of, None, None, (), (), 10, 1, None)
    estimate, (finding,) = steps.simulate(book, steps.fit(book, ChainLadder()), plan)
    assert estimate is None
    assert "up to 7 periods" in finding.message


def test_doubtful_triangles_are_flagged():
    spiked = random_triangle(20)
    spiked.values[3, 9] *= 8
    assert [f.code for f in simulated(spiked).findings] == ["odp_one_cell_decides"]
    thin = Triangle.from_rows([[2, 31, 36, 18], [3, 4, 20], [10, 37], [1]])
    assert [f.code for f in simulated(thin).findings] == ["odp_thin_volumes"]


def test_a_range_that_comes_from_dividing_by_nothing_is_refused():
    """It ran from -1.3 to 2.3 billion around 258 million, where Mack's error is 40 million."""
    lines = public_lines("splice_1")
    with pytest.raises(NotApplicable, match=r"unstable.*times Mack's.*coarser grain"):
        simulated(book_of(lines, date(2018, 12, 31)).triangle)
    by_year = simulated(book_of(lines, date(2018, 12, 31), Grain.YEAR).triangle)
    assert by_year.rmsep[-1] < by_year.reserve[-1] / 4


@pytest.mark.parametrize(
    ("rows", "symptom"),
    [
        ([[1, 90, 5, 9], [0, 5, 80], [3, 40], [2]], "times Mack's"),
        ([[10, 40, 35, 4], [9, 56, 2], [5, 38], [2]], "5th percentile is -"),
    ],
)
def test_a_thin_triangle_gets_no_wild_range(rows, symptom):
    with pytest.raises(NotApplicable, match=symptom):
        simulated(Triangle.from_rows(rows))
