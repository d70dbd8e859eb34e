"""Expected figures on raa and genins are those of chainladder-python 0.10.1."""

import numpy as np
import pytest

from granular.adjustments.tails import TailCurve
from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.triangle import Triangle
from granular.methods.bornhuetter_ferguson import BornhuetterFerguson
from granular.methods.cape_cod import CapeCod
from granular.methods.chain_ladder import ChainLadder
from tests.support import public_triangle


def book_with(*factors):
    row = 100 * np.cumprod([1, *factors])
    return Book(Triangle.from_rows([row] * len(row), cumulative=True))


@pytest.mark.parametrize(
    ("name", "tail", "reserve", "error"),
    [
        ("raa", TailCurve.EXPONENTIAL, 54_146.20, 27_188.11),
        ("raa", TailCurve.INVERSE_POWER, 73_763.32, 30_949.15),
        ("raa", 1.05, 62_791.34, 28_669.91),
        ("genins", TailCurve.EXPONENTIAL, 20_245_460.54, 2_566_247.63),
        ("genins", TailCurve.INVERSE_POWER, 34_191_051.00, 3_943_387.51),
        ("genins", 1.05, 21_332_802.89, 2_663_547.52),
    ],
)
def test_tails_and_their_errors_agree_with_the_peer(name, tail, reserve, error):
    book, method = Book(public_triangle(name)), ChainLadder(tail=tail)
    forecast, estimate = method.forecast(book), method.analytic_range(book)
    assert forecast.reserve == pytest.approx(reserve, abs=0.005)
    assert estimate.reserve[:-1] == pytest.approx(forecast.reserves)
    assert estimate.rmsep[-1] == pytest.approx(error, abs=0.005)


@pytest.mark.parametrize(
    ("name", "premium", "tail", "reserves"),
    [
        ("raa", 4e4, TailCurve.NONE, (88_296.77, 69_102.62, 65_694.34)),
        ("raa", 4e4, 1.05, (98_092.16, 80_607.10, 77_144.25)),
        ("genins", 1e7, TailCurve.NONE, (27_301_545.12, 20_304_335.87, 20_138_779.17)),
        ("genins", 1e7, 1.05, (29_501_471.55, 23_037_457.16, 22_868_379.04)),
    ],
)
def test_exposure_methods_agree_with_the_peer(name, premium, tail, reserves):
    book = Book(public_triangle(name), exposure=premium * (1 + 0.05 * np.arange(10)))
    methods = BornhuetterFerguson(0.6, tail=tail), CapeCod(tail=tail), CapeCod(0.8, tail=tail)
    assert [m.forecast(book).reserve for m in methods] == pytest.approx(reserves, abs=0.005)


def test_cash_flows_continue_the_curve_up_to_the_horizon():
    forecast = ChainLadder(tail=TailCurve.EXPONENTIAL, tail_years=2).forecast(book_with(1.4, 1.2))
    assert forecast.amounts[0] == pytest.approx([16.8, 9.24, 0, 0])
    assert forecast.amounts[2] == pytest.approx([40, 28, 16.8, 9.24])
    assert forecast.findings[0].value == pytest.approx(1.1 * 1.05)


@pytest.mark.parametrize(
    ("tail", "factors", "reason"),
    [
        (TailCurve.EXPONENTIAL, (1.1, 1.2, 1.3), "does not decay"),
        (TailCurve.EXPONENTIAL, (1.1, 1.1, 1.1), "does not decay"),
        (TailCurve.INVERSE_POWER, (1.3, 1.25, 1.2), "below -1"),
        (TailCurve.EXPONENTIAL, (1.3, 0.9, 0.95), "two development factors"),
        (TailCurve.EXPONENTIAL, (1.5, 1.499, 1.498), "more than 100"),
    ],
)
def test_a_curve_without_a_sound_tail_is_refused(tail, factors, reason):
    with pytest.raises(NotApplicable, match=reason):
        ChainLadder(tail=tail).forecast(book_with(*factors))


def test_development_that_has_ended_gets_no_fitted_tail():
    forecast = ChainLadder(tail=TailCurve.INVERSE_POWER).forecast(book_with(2, 1.2, 1, 1))
    assert forecast.reserves == pytest.approx([0, 0, 0, 40, 140])


def test_a_given_factor_may_release_reserves():
    assert ChainLadder(tail=0.9).forecast(book_with(2)).reserves == pytest.approx([-20, 80])


def test_a_share_given_for_a_factor_is_warned_of():
    def warnings(tail):
        findings = ChainLadder(tail=tail).forecast(book_with(2)).findings
        return [finding.message for finding in findings if finding.severity == "warning"]

    assert warnings(0.05) == [
        "A `tail` of 0.05 cuts every ultimate by 95%. For 5% more, give 1.05."
    ]
    assert not warnings(0.9)
