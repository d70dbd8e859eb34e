"""Kremer's kernel regression."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.triangle import Triangle
from granular.methods.kernel_regression import KernelRegression, Scale
from granular.smoothing.kernels import Kernel
from tests.support import book_of, public_book, steady_lines

# Section 5 of the paper. It has four developments, so the fifth of the oldest row is a filler.
EXAMPLE = [
    (23.2, 33.8, 37.3, 38.9, 38.9),
    (25.8, 37.3, 42.9, 45.6),
    (22.1, 30.3, 30.7),
    (35.9, 43.0),
    (34.9,),
]


def book(rows):
    return Book(Triangle.from_rows(rows, cumulative=True))


def codes(forecast):
    return {finding.code for finding in forecast.findings}


@pytest.mark.parametrize("bandwidth", ["auto", 0.01, 169])
def test_the_papers_example_at_any_bandwidth_below_the_cap(bandwidth):
    forecast = KernelRegression(bandwidth=bandwidth, developments=4).forecast(book(EXAMPLE))
    printed = {
        2: ([1.7170], [37.95]),
        3: ([1.5316, 1.7230], [54.98, 61.86]),
        4: ([1.3678, 1.5532, 1.7220], [47.74, 54.21, 60.10]),
    }
    for origin, (levels, amounts) in printed.items():
        path = EXAMPLE[origin][-1] + np.cumsum(forecast.amounts[origin])[: len(amounts)]
        assert_allclose(path / EXAMPLE[origin][0], levels, atol=1e-4, rtol=0)
        assert_allclose(path, amounts, atol=0.01, rtol=0)
    assert forecast.reserve == pytest.approx(51.3053, abs=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3, 20])
@pytest.mark.parametrize("kernel", ["inverse", Kernel.QUARTIC])
def test_any_order_equals_the_formula_cell_by_cell(order, kernel):
    rows = np.cumsum(np.random.default_rng(0).gamma(4, 1, (8, 8)), axis=1)
    levels = rows / rows[:, :1]
    forecast = KernelRegression(order, kernel).forecast(book(rows))
    for origin in range(1, 8):
        age = 7 - origin
        for column in range(age + 1, 8):
            donors, weights = range(8 - column), []
            for donor in donors:
                gaps = [levels[origin, k] - levels[donor, k] for k in range(age + 1)][-order:]
                u = np.hypot.reduce([0, *gaps]) / len(donors) ** (-0.5 / order)
                inverse = 1000 if u < 1e-3 else 1 / u
                weights.append(inverse if kernel == "inverse" else max(1 - u * u, 0) ** 2)
            level = np.average(levels[donors, column], weights=weights if any(weights) else None)
            reached = rows[origin, age] + forecast.amounts[origin, : column - age].sum()
            assert reached == pytest.approx(rows[origin, 0] * level)


def test_no_donor_and_a_falling_forecast_are_warnings():
    rows = [(10, 20, 21), (10, 40), (10,)]
    forecast = KernelRegression(kernel=Kernel.EPANECHNIKOV).forecast(book(rows))
    assert_allclose(forecast.reserves, [0, -19, 11])
    assert {"no_donor", "negative_reserve"} <= codes(forecast)


def test_the_split_is_equations_2_2_and_2_3():
    paid = public_book("prism")
    numbers = paid.counts.cumulative()
    sizes = paid.triangle.cumulative() / numbers
    more_claims = KernelRegression().forecast(book(numbers)).reserves
    growth = KernelRegression().forecast(book(sizes)).reserves
    forecast = KernelRegression(split=True).forecast(paid)
    assert_allclose(forecast.ibnr_reserves, more_claims * (sizes[:, -1] + growth), atol=1e-4)
    assert_allclose(forecast.rbns_reserves, growth * numbers[:, -1], atol=1e-4)


def test_an_empty_first_cell_is_refused_and_another_scale_is_the_cure():
    as_of = date(2020, 12, 27)
    lines = steady_lines(date(2020, 9, 7), as_of, delays=(7, 21))
    weekly = book_of(lines, as_of, Grain.WEEK)
    with pytest.raises(NotApplicable, match="scale = claims"):
        KernelRegression().forecast(weekly)
    with pytest.raises(NotApplicable, match="exposure"):
        KernelRegression(scale=Scale.EXPOSURE).forecast(weekly)
    exposed = replace(weekly, exposure=np.full(weekly.periods, 3.0))
    for scale in (Scale.CLAIMS, Scale.EXPOSURE):
        for split in (False, True):
            method = KernelRegression(scale=scale, split=split)
            assert method.forecast(exposed).reserve == pytest.approx(100 * (7 + 21))


def test_too_fine_a_grain_names_one_that_works():
    as_of = date(2020, 12, 31)
    lines = steady_lines(date(2019, 1, 1), as_of, delays=(0,))
    with pytest.raises(NotApplicable, match="grain = week"):
        KernelRegression().forecast(book_of(lines, as_of, Grain.DAY, Measure.COUNT))


@pytest.mark.parametrize("setting", ["order", "bandwidth", "developments"])
def test_wrong_settings_are_refused(setting):
    with pytest.raises(ValueError, match=setting):
        KernelRegression(**{setting: 0})
