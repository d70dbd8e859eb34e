import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from granular.adjustments.tails import TailCurve
from granular.core.book import Book
from granular.core.development import Development
from granular.core.findings import NotApplicable
from granular.core.periods import Grain
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.methods.chain_ladder.mack import standard_errors
from granular.methods.ppcf import PPCF
from granular.methods.schnieper import Schnieper, Separation
from tests.support import book_of, lines_of, public_file, public_triangle


def separated(cumulative, new, exposure):
    return Separation.fit(
        Triangle.from_rows(cumulative, cumulative=True), Triangle.from_rows(new), exposure
    )


def test_the_published_example():
    data = json.loads(public_file("triangles/schnieper.json").read_text())
    model = separated(data["X_cumulative"], data["N_new_claims"], np.array(data["exposure"], float))
    reserves = np.add(*model.future(np.ones(0))).sum(axis=1)
    assert reserves == pytest.approx(data["expected"]["reserves"], abs=0.05)
    assert reserves.sum() == pytest.approx(283.9, abs=0.05)
    new, known, _ = model.variances()
    assert new[:-1] ** 0.5 == pytest.approx(data["expected"]["sigma"][1:-1], abs=5e-5)
    assert known[:-1] ** 0.5 == pytest.approx(data["expected"]["tau"][:-1], abs=5e-5)


# Table 3 of Rosenlund (2012) rests on unprinted triangles. They are rebuilt from the true
# parameters, and for Example 1 from the printed diagonal, so sampling noise remains.
def test_the_exact_errors_of_example_1():
    factors = [1.60, 1.50, 1.40, 1.35, 1.30, 1.25, 1.20, 1.15, 1.10, 1.07, 1.01]
    variances = np.array([60.0, 50, 40, 35, 30, 25, 20, 15, 10, 7, 1])
    table_1 = [25264318, 24632778, 23180702, 21384930, 18332901, 15604248]
    table_1 += [12230428, 9524612, 6935343, 4971429, 3339478, 2075695]
    pattern = np.cumprod([1, *factors])
    rows = np.outer(table_1 / pattern[::-1], pattern)
    development = Development.fit(Triangle.from_rows(rows, cumulative=True))
    exact = [0, 6992, 17250, 25253, 33337, 42934, 52506, 64592, 77637, 94404, 116842, 146029]
    assert standard_errors(development, variances) == pytest.approx([*exact, 316165], rel=0.01)


def test_the_exact_errors_of_example_2():
    decreases = np.array([-0.40, 0.10, -0.06, -0.07, 0.05, 0.06, -0.03, -0.03, 0.02, -0.02, 0.01])
    known = np.array([0.70, 0.60, 0.50, 0.40, 0.30, 0.20, 0.10, 0.07, 0.05, 0.03, 0.00])
    row = 37_500 * np.append(60, (60 * 1.4 + 20) * np.cumprod([1, *(1 - decreases[1:])]))
    new = 37_500 * np.array([60, 20, *[0] * 10])
    model = separated([row] * 12, [new] * 12, np.full(12, 37_500.0))
    errors = model.standard_errors(np.array([14_500 / 9, *[0] * 10]), known)
    exact = [0, 0, 404, 648, 856, 1085, 1466, 1865, 2226, 2631, 3131, 8448]
    assert errors[:-1] == pytest.approx(exact, rel=0.01)


def test_the_error_formula_meets_simulated_errors():
    rng, size, books = np.random.default_rng(0), 5, 3000
    exposure = np.array([100.0, 120, 90, 150, 130])
    rates, factors = [10, 6, 3, 2, 1], [1.5, 1.2, 0.9, 1.1]
    new_variances, known_variances = np.array([9.0, 6, 4, 2]), np.array([1, 0.5, 0.4, 0.2])
    new = np.tile(np.outer(exposure, rates), (books, 1, 1))
    new[..., 1:] += rng.normal(0, np.outer(exposure, new_variances) ** 0.5, (books, size, size - 1))
    square = new.copy()
    for j in range(size - 1):
        before = square[..., j]
        square[..., j + 1] += rng.normal(factors[j] * before, (known_variances[j] * before) ** 0.5)
    errors = []
    for cumulative, amounts in zip(square, new, strict=True):
        model = separated(cumulative, amounts, exposure)
        reserves = np.add(*model.future(np.ones(0))).sum(axis=1)
        error = model.triangle.to_date + reserves - cumulative[:, -1]
        errors.append([*error, error.sum()])
    formula = separated(square.mean(axis=0), new.mean(axis=0), exposure).standard_errors(
        new_variances, known_variances
    )
    # Three standard errors of a simulated root mean square.
    simulated = np.sqrt(np.mean(np.square(errors), axis=0))
    assert formula == pytest.approx(simulated, rel=3 / (2 * books) ** 0.5, abs=1e-9)


@pytest.mark.parametrize("tail", [TailCurve.NONE, TailCurve.EXPONENTIAL])
def test_it_is_chain_ladder_where_no_claim_is_reported_late(tail):
    triangle = public_triangle("genins")
    book = Book(triangle, exposure=np.ones(10))
    vars(book)["new_amounts"] = replace(triangle, values=triangle.values * (np.arange(10) == 0))
    ours, plain = Schnieper(tail=tail), ChainLadder(tail=tail)
    assert ours.forecast(book).amounts == pytest.approx(plain.forecast(book).amounts)
    assert not ours.forecast(book).ibnr.any()
    # Mack leaves out the products of estimation errors, which Liu and Verrall keep.
    errors = plain.analytic_range(book).rmsep
    assert ours.analytic_range(book).rmsep == pytest.approx(errors, rel=0.002)


def two_kinds(claims, first_origin=None):
    """Prompt claims pay 10, then 5. Half as many are reported a year late, and pay 8, then 4."""
    rows = []
    for year, number in claims.items():
        for claim in range(3 * number // 2):
            late = int(claim >= number)
            dates = f"{year}-01-01,{year + late}-06-01,{year + late + 1}-06-01"
            for age, amount in enumerate((8, 4) if late else (10, 5)):
                rows.append(f"{year}-{claim},{dates},{year + late + age}-06-01,{amount},all")
    return book_of(lines_of(*rows), date(2020, 12, 31), Grain.YEAR, first_origin=first_origin)


def test_claims_split_into_new_and_known():
    book = two_kinds({2018: 2, 2019: 2, 2020: 4})
    assert book.new_amounts.values.tolist() == [[20, 8, 0], [20, 8, 0], [40, 0, 0]]
    forecast = Schnieper().forecast(book)
    assert forecast.ibnr[2] == pytest.approx([16, 16 * 4 / 38])
    assert forecast.rbns_reserves == pytest.approx([0, 4, 20 + 60 * 4 / 38])
    assert Schnieper().forecast(replace(book, exposure=np.ones(3))).ibnr[2, 0] == pytest.approx(8)


def test_ppcf_gives_the_true_future_of_like_claims_even_beyond_the_triangle():
    book = two_kinds({2016: 200, 2019: 2, 2020: 4}, first_origin=date(2019, 1, 1))
    forecast = PPCF(date(2016, 12, 31)).forecast(book)
    assert forecast.amounts == pytest.approx(np.array([[4, 0], [36, 8]]))
    assert forecast.ibnr == pytest.approx(np.array([[0, 0], [16, 8]]))
    with pytest.raises(NotApplicable, match="history"):
        PPCF().forecast(two_kinds({2018: 2, 2019: 2}))
