"""Case reserves, and the cells that loss runs leave unknown."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.methods.chain_ladder import ChainLadder
from granular.methods.rdc import RDC
from granular.valuation import steps
from granular.valuation.tables import fit_rows, triangle_rows
from tests.support import book_of, lines_of

END = date(2020, 4, 30)
CLAIM = "a,2020-01-01,2020-01-05,2020-03-20"


def with_reserves(**amounts):
    days = [date(2020, 1, 2), date(2020, 3, 1), date(2020, 4, 1), date(2020, 5, 1)]
    reserves = lines_of(*[f"{CLAIM},,,x"] * 4).with_columns(
        reserve_date=pl.Series(days), **{name: pl.Series(each) for name, each in amounts.items()}
    )
    return pl.concat([lines_of(f"{CLAIM},2020-02-10,30,x"), reserves], how="diagonal")


@pytest.mark.parametrize(
    "amounts",
    [
        {"case_reserve": [100, 60, 5, 0]},
        {"case_change": [100, -40, -55, -5]},
        {"case_change": [100, None, -55, None], "case_reserve": [None, 60, None, 0]},
    ],
)
def test_incurred_is_paid_plus_outstanding_in_every_cell(amounts):
    book = book_of(with_reserves(**amounts), END, Grain.MONTH, Measure.INCURRED)
    assert book.triangle.cumulative()[0].tolist() == [0 + 100, 30 + 100, 30 + 60, 30 + 5]
    reserves = fit_rows(book, steps.fit(book, ChainLadder()))["reserves"]
    assert reserves.select("to_date", "unpaid").row(0) == (35, 5)
    assert steps.book_findings(book)[0].code == "case_reserve_on_closed_claim"


def test_case_reserves_move_a_closing_only_for_incurred():
    lines = with_reserves(case_reserve=[100, 60, 5, 0])
    assert book_of(lines, END, Grain.MONTH, Measure.INCURRED).claims.closed.tolist() == [3]
    assert book_of(lines, END, Grain.MONTH, Measure.PAID).claims.closed.tolist() == [2]


def loss_runs():
    """Every year's claim pays 10, 10, 5 and 0. The loss runs are of 2019 and 2020."""
    rows = [(2017, 25, 0), (2018, 20, 5), (2019, 10, 10), (2020, None, 10)]
    frames = [
        lines_of(f"{year},{year}-01-01,{year}-01-01,,{run}-12-31,{amount},x").with_columns(
            undated_since=date(2019, 12, 31) if run == 2020 else date(1900, 1, 1)
        )
        for year, *amounts in rows
        for run, amount in zip((2019, 2020), amounts, strict=True)
        if amount is not None
    ]
    return pl.concat(frames)


def test_what_was_paid_before_the_first_loss_run_is_not_one_payment():
    book = book_of(loss_runs(), date(2020, 12, 31), Grain.YEAR)
    assert ChainLadder().checked_forecast(book).reserves == pytest.approx([0, 0, 5, 15])
    cells = triangle_rows(book)["triangles"]
    assert cells["value"].to_list() == [None, None, None, None, None, 5, 10, 10, 10]
    assert not book.counts.unknown_periods
    assert np.isnan(book.earlier(1).triangle.increments()[0]).all()


@pytest.mark.parametrize(
    ("method", "as_of", "grain", "advice"),
    [
        (RDC(), date(2020, 12, 31), Grain.YEAR, "first_origin = 2019-01-01"),
        (ChainLadder(), date(2020, 12, 31), Grain.QUARTER, "coarser grain"),
        (ChainLadder(), date(2020, 6, 30), Grain.YEAR, "between two loss runs"),
    ],
)
def test_unknown_cells_are_never_fitted(method, as_of, grain, advice):
    fit = steps.fit(book_of(loss_runs(), as_of, grain), method)
    assert fit.forecast is None
    assert advice in fit.findings[0].message
