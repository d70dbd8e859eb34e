"""Double chain ladder and its continuous version."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.methods.continuous_dcl import ContinuousDCL
from granular.methods.double_chain_ladder import Counts, Delay, DoubleChainLadder, payments
from granular.smoothing.effects import Effects, observed
from tests.support import book_of, lines_of, public_book, public_file, steady_lines

AS_OF = date(2020, 12, 27)


def motor(name):
    cells = pl.read_csv(public_file(f"triangles/dcl_{name}.csv")).fill_null(0)
    return Triangle.from_rows(cells.to_numpy())


def values_of(forecast):
    return {finding.code: finding.value for finding in forecast.findings}


def delayed_lines(first):
    """A claim a day, reported at once or after 14 days, that pays 100 then and 21 days later."""
    parts = []
    for wait in (0, 14):
        lines = steady_lines(first, AS_OF, delays=(wait, wait + 21), segment=str(wait))
        parts.append(lines.with_columns(pl.col("report_date") + timedelta(days=wait)))
    return pl.concat(parts)


def test_the_defaults_give_the_figures_of_the_dcl_package():
    counts, paid = motor("counts"), motor("paid")
    forecast = DoubleChainLadder().from_triangles(counts, paid)
    assert forecast.rbns_reserves.sum() == pytest.approx(3_031_354.91, abs=0.01)
    assert forecast.ibnr_reserves.sum() == pytest.approx(296_557.68, abs=0.01)
    delay = forecast.details["fitted_curves"]["smoothed"]
    assert_allclose(delay[:3], [0.3649, 0.2924, 0.1119], atol=5e-5)
    plain = DoubleChainLadder(Delay.RAW, Counts.FITTED, False).from_triangles(counts, paid)
    assert plain.reserve == pytest.approx(3_315_779.49, abs=0.01)
    assert values_of(plain)["severity"] == pytest.approx(208.3748, abs=5e-5)


def test_with_fitted_counts_a_raw_delay_and_no_tail_it_is_chain_ladder():
    rng = np.random.default_rng(0)
    for _ in range(50):
        size = int(rng.integers(2, 13))
        counts = Triangle.from_rows(1 + rng.poisson(200 * 0.4 ** np.arange(size), (size, size)))
        paid = Triangle.from_rows(rng.gamma(2, 1000, (size, size)))
        forecast = DoubleChainLadder(Delay.RAW, Counts.FITTED, False).from_triangles(counts, paid)
        assert_allclose(forecast.amounts, ChainLadder().forecast(Book(paid)).amounts, rtol=1e-9)


@pytest.mark.parametrize("tail", [True, False])
def test_payments_equal_a_sum_over_reports_and_delays(tail):
    rng = np.random.default_rng(1)
    reported = rng.poisson(9, (5, 5)) * observed(5)
    claims, severity, delay = Effects(*rng.random((2, 5))), rng.random(5), rng.random(5)
    rbns, ibnr = np.zeros((2, 5, 8 if tail else 4))
    for origin, report, wait in np.ndindex(5, 5, 5):
        if (period := origin + report + wait - 5) >= 0 and (tail or report + wait < 5):
            unreported = claims.ultimates[origin] * claims.pattern[report] * (origin + report > 4)
            rbns[origin, period] += severity[origin] * reported[origin, report] * delay[wait]
            ibnr[origin, period] += severity[origin] * unreported * delay[wait]
    assert_allclose(payments(reported, claims, severity, delay, tail), [rbns + ibnr, ibnr])


@pytest.mark.parametrize(
    ("method", "grain", "weeks"),
    [
        (DoubleChainLadder(), Grain.WEEK, 30),
        (DoubleChainLadder(Delay.NON_NEGATIVE), Grain.WEEK, 30),
        (ContinuousDCL(1), Grain.WEEK, 30),
        (ContinuousDCL((5, 1)), Grain.WEEK, 30),
        (ContinuousDCL(), Grain.DAY, 80),
    ],
)
def test_a_steady_book_gets_its_true_rbns_and_ibnr(method, grain, weeks):
    lines = delayed_lines(AS_OF - timedelta(days=7 * weeks - 1))
    forecast = method.forecast(book_of(lines, AS_OF, grain))
    assert forecast.rbns_reserves.sum() == pytest.approx(2 * 21 * 100)
    assert forecast.ibnr_reserves.sum() == pytest.approx(14 * 200)
    counted = method.forecast(book_of(lines, AS_OF, grain, Measure.COUNT))
    assert counted.reserve == counted.ibnr_reserves.sum() == pytest.approx(14)


def test_an_unstable_delay_is_replaced_or_flagged():
    splice, truth = public_book("splice_2"), 325_138_999
    insisted = DoubleChainLadder(Delay.ADJUSTED).forecast(splice)
    assert values_of(insisted)["delay_misfit"] < -0.5
    chosen = DoubleChainLadder().forecast(splice)
    assert "delay_replaced" in values_of(chosen)
    assert chosen.reserve == pytest.approx(truth, rel=0.1)
    continuous = ContinuousDCL().forecast(splice)
    assert continuous.reserve == pytest.approx(truth, rel=0.1)
    assert continuous.details["fitted_curves"]["curve"].n_unique() == 6


def test_claims_that_are_never_reported_at_once_need_the_non_negative_delay():
    counts = Triangle.from_rows([(0, 10, 0, 0), (0, 10, 0), (0, 10), (0,)])
    paid = Triangle.from_rows([(0, 60, 40, 0), (0, 60, 40), (0, 60), (0,)])
    with pytest.raises(NotApplicable, match="non_negative"):
        DoubleChainLadder(Delay.ADJUSTED).from_triangles(counts, paid)
    forecast = DoubleChainLadder().from_triangles(counts, paid)
    assert_allclose(forecast.reserves, [0, 0, 40, 0], atol=1e-9)
    assert {"delay_replaced", "empty_origin"} <= set(values_of(forecast))


@pytest.mark.parametrize("method", [DoubleChainLadder(), ContinuousDCL()])
def test_what_it_cannot_do_is_refused(method):
    bare = Book(Triangle.from_rows([(5, 3), (4,)]))
    with pytest.raises(NotApplicable, match="individual claims"):
        method.forecast(bare)
    with pytest.raises(NotApplicable, match="fall as well as rise"):
        method.forecast(replace(bare, measure=Measure.INCURRED))
    with pytest.raises(NotApplicable, match="empty"):
        method.forecast(book_of(lines_of("1,2019-01-01,2019-02-01,,,,a"), AS_OF))


@pytest.mark.parametrize("method", [DoubleChainLadder(), ContinuousDCL()])
def test_thin_books_give_a_number_or_a_reason(method):
    rng, answered = np.random.default_rng(2), 0
    for _ in range(40):
        rows = []
        for claim in range(rng.integers(1, 12)):
            days = np.cumsum(rng.integers(0, [600, 100, 200]))
            occurred, reported, paid = (date(2019, 1, 1) + timedelta(days=int(d)) for d in days)
            rows.append(
                f"{claim},{occurred},{reported},,{paid},{rng.choice([-40, 70, 100, 300])},a"
            )
        try:
            forecast = method.checked_forecast(book_of(lines_of(*rows), AS_OF))
        except NotApplicable:
            continue
        answered += 1
        assert forecast.reserve or any(f.severity == "warning" for f in forecast.findings)
    assert answered > 15
