import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from granular.core import matrices
from granular.core.book import Book
from granular.core.frames import frame, with_labels
from granular.core.matrices import quantile, solve_positive, spread_over_time
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder


def test_amounts_are_spread_as_by_a_convolution():
    amounts, pattern = np.array([[1.0, 0, 2], [0, 0, 4]]), np.array([0.75, 0.25])
    assert_allclose(
        spread_over_time(amounts, pattern), [[0.75, 0.25, 1.5, 0.5, 0], [0, 0, 3, 1, 0]]
    )
    assert not spread_over_time(0 * amounts, pattern).any()


@pytest.mark.parametrize("size", [1, 2, 7, 100])
def test_a_quantile_is_numpys(size):
    values = np.random.default_rng(size).normal(size=size)
    for level in 0, 0.4, 0.5, 0.995, 1:
        assert quantile(values, level) == pytest.approx(np.quantile(values, level))


@pytest.mark.parametrize("matrix", [[[1, 2], [2, 1]], [[1, 0], [0, np.nan]]])
def test_equations_without_a_solution_are_refused(matrix):
    with pytest.raises(np.linalg.LinAlgError):
        solve_positive(np.array(matrix, float), np.ones(2))


@pytest.mark.parametrize("cells", [1, 40])
def test_chain_ladder_is_the_same_in_blocks_of_any_size(monkeypatch, cells):
    rows = np.random.default_rng(1).gamma(5, 100, (12, 12)) * 0.7 ** np.arange(12)
    book, ladder = Book(Triangle.from_rows(rows)), ChainLadder(tail=1.05)

    def results():
        errors = ladder.analytic_range(book)
        run_off = errors.run_off
        return ladder.forecast(book).amounts, errors.rmsep, run_off.next_year, run_off.later_years

    whole = results()
    monkeypatch.setattr(matrices, "MOST_CELLS", cells)
    for found, expected in zip(results(), whole, strict=True):
        assert_array_equal(found, expected)


def test_a_small_frame_has_the_types_that_polars_would_give_it():
    columns = {"day": np.array(["1969-12-31", "2024-02-29"], "M8[D]"), "x": np.array([1, np.nan])}
    rows = frame(columns | {"none": None, "method": ["a", "b"]}, nan_to_null=True)
    expected = pl.DataFrame(columns, nan_to_null=True).with_columns(
        none=pl.lit(None, pl.Float64), method=pl.lit("c"), segment=pl.lit(None, pl.String)
    )
    found = with_labels(rows, {"segment": None, "method": "c"})
    assert found.equals(expected)
    assert found.schema == expected.schema
    assert rows["method"].to_list() == ["a", "b"]
