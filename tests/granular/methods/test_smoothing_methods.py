import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.hiabu_tables import PRINTED
from benchmarks.smoothing_books import (
    count_book,
    hiabu_model,
    hiabu_square,
    motor_model,
    observed_part,
)
from granular.core.book import Book
from granular.core.contracts import contract
from granular.core.dated_amounts import DatedAmounts
from granular.core.findings import NotApplicable
from granular.core.histories import Histories, Measure
from granular.core.periods import Grain
from granular.core.triangle import Triangle
from granular.methods.chain_ladder import ChainLadder
from granular.methods.smooth_factors import SmoothFactors
from granular.methods.survival_density import SurvivalDensity
from granular.smoothing.bandwidths import Selector
from granular.smoothing.densities import book_densities
from granular.smoothing.hazards import Estimator, Hazard
from granular.smoothing.kernels import Kernel
from granular.smoothing.margins import Margins
from granular.smoothing.smoother import smooth
from granular.smoothing.squares import squared_cells, squared_margins
from granular.validation.backtest import Replay
from tests.support import book_of, lines_of, steady_lines

DEFAULTS = [SmoothFactors(), SurvivalDensity()]
UNSMOOTHED = [*(SmoothFactors(1, estimator) for estimator in Estimator), SurvivalDensity(1)]
SEARCHING = [
    *(SurvivalDensity(selector) for selector in Selector),
    *(SmoothFactors(selector, Estimator.LOCAL_LINEAR) for selector in Selector),
    SmoothFactors(),
    SmoothFactors(Selector.CV, Estimator.HISTOGRAM),
]


def rows_book(*rows, measure=Measure.COUNT):
    return Book(Triangle.from_rows(rows), measure)


T = rows_book((20, 30, 12, 6, 2), (24, 33, 15, 5), (22, 38, 14), (28, 41), (30,))


def drawn(periods=40, claims=2000, seed=1):
    return count_book(hiabu_model(2, periods).draw(claims, np.random.default_rng(seed)))


def curve(forecast, name, table="fitted_curves"):
    return forecast.details[table].filter(curve=name)


def codes(forecast):
    return {finding.code: finding.value for finding in forecast.findings}


def paid_book(counts, amounts):
    """The claims of a count book. Each pays its row of `amounts` when it is reported."""
    values = counts.triangle.values.astype(int)
    origin, delay = (np.repeat(index, values[values > 0]) for index in np.nonzero(values))
    period, each = origin + delay, amounts.shape[1]
    moves = DatedAmounts.from_sizes(
        np.full(len(origin), each), period.repeat(each), amounts.ravel()
    )
    claims = Histories(counts.calendar, counts.triangle.as_of, origin, period, period, moves)
    return Book(Triangle.from_histories(claims, Measure.PAID), Measure.PAID, claims)


@st.composite
def triangles(draw, cells):
    size = draw(st.integers(1, 9))
    return [draw(st.lists(cells, min_size=size - i, max_size=size - i)) for i in range(size)]


def test_occurrences_and_exposure():
    margins = Margins.of(T.triangle.values)
    assert margins.occurrences.tolist() == [124, 142, 41, 11, 2]
    assert margins.exposure.tolist() == [124, 236, 208, 145, 70]


@pytest.mark.parametrize("method", UNSMOOTHED, ids=str)
def test_the_small_triangle_unsmoothed(method):
    assert method.forecast(T).reserve == pytest.approx(111.921706, abs=1e-5)


@pytest.mark.parametrize(
    ("estimator", "factors", "reserve"),
    [
        (Estimator.LOCAL_CONSTANT, (1.638539, 1.444491, 1.268974, 1.108027), 179.345944),
        (Estimator.LOCAL_LINEAR, (2.357150, 1.421326, 1.106667, 1.011226), 132.905881),
    ],
)
def test_smooth_factors_of_the_small_triangle(estimator, factors, reserve):
    forecast = SmoothFactors(2.5, estimator).forecast(T)
    assert_allclose(curve(forecast, "factor")["smoothed"], factors, atol=1e-5)
    assert_allclose(curve(forecast, "factor")["raw"], [236 / 94, 208 / 167, 145 / 134, 70 / 68])
    assert forecast.reserve == pytest.approx(reserve, abs=1e-5)


def test_a_histogram_pools_its_bins():
    factors = curve(SmoothFactors(2, Estimator.HISTOGRAM).forecast(T), "factor")
    assert_allclose(factors["smoothed"], [444 / 261] * 2 + [215 / 202] * 2)
    assert factors["upper"][3] == pytest.approx(215 / (202 - 1.959964 * 13**0.5))


def test_densities_of_the_small_triangle():
    fit = book_densities(T, 2.5, raw_delays=0)
    assert_allclose(fit.origin, (0.165402, 0.179658, 0.198252, 0.219378, 0.243970), atol=1e-5)
    assert_allclose(fit.delay, (0.365284, 0.324986, 0.218562, 0.089774, 0.014839), atol=1e-5)
    reserve = SurvivalDensity(2.5, raw_delays=0).forecast(T).reserve
    assert reserve == pytest.approx(105.214223, abs=1e-5)
    rate = fit.components[1].rate
    scores = rate.scores(smooth(rate.values, rate.exposure, [2.5]), rate.exposure)
    assert scores[0] == pytest.approx(-57.35998, abs=1e-5)


@settings(max_examples=100)
@given(triangles(st.sampled_from([0, 0, 1, 2, 40, 0.1, 1234.56])))
def test_without_smoothing_the_methods_are_chain_ladder(rows):
    book = rows_book(*rows, measure=Measure.PAID)
    if not book.triangle.cumulative()[:, :-1][book.triangle.linked].any():
        return
    expected = ChainLadder().forecast(book).amounts
    for method in UNSMOOTHED:
        assert_allclose(method.forecast(book).amounts, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("method", UNSMOOTHED, ids=str)
def test_net_recoveries_are_projected_as_in_chain_ladder(method):
    book = rows_book((90, 30, -8, -2), (80, 35, -9), (70, -1), (60,), measure=Measure.PAID)
    forecast = method.checked_forecast(book)
    assert_allclose(forecast.amounts, ChainLadder().forecast(book).amounts)
    assert codes(forecast)["negative_amounts"] == pytest.approx(20 / 385)


@pytest.mark.filterwarnings("error")
@settings(max_examples=80)
@given(
    triangles(st.sampled_from([0, 0, 0, 0, 1, 1, 3, 1e6, -1])),
    st.sampled_from([*SEARCHING, SurvivalDensity(3), SmoothFactors(3, Estimator.LOCAL_LINEAR)]),
)
def test_thin_books_give_a_reason_or_a_finite_forecast(rows, method):
    try:
        forecast = method.checked_forecast(rows_book(*rows))
    except NotApplicable:
        return
    assert forecast.amounts.any() or any(f.severity == "warning" for f in forecast.findings)
    for table in forecast.details.values():
        assert all(table.select(pl.col(pl.Float64).is_finite().all()).row(0))


@pytest.mark.parametrize("method", DEFAULTS, ids=str)
@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ([(5,)], "one period"),
        ([(0, 0), (0,)], "empty"),
        ([(0, 0, 0), (0, 0), (7,)], "no development"),
        ([(5, -9, 1), (5, -3), (4,)], "negative total"),
    ],
)
def test_degenerate_books_are_refused(method, rows, reason):
    with pytest.raises(NotApplicable, match=reason):
        method.forecast(rows_book(*rows))


@pytest.mark.parametrize("method", DEFAULTS, ids=str)
def test_conventions_are_reported(method):
    assert "no_development" in codes(method.forecast(rows_book((4, 0, 0), (5, 0), (6,))))
    found = codes(method.forecast(rows_book((0, 0, 3), (5, 2), (0,))))
    assert {"factor_undefined", "empty_origin", "bandwidth_not_chosen"} <= found.keys()


def test_a_local_line_near_or_past_a_hazard_of_one():
    def steep(second):
        rows = [(1, 99, second, 1, 1), (1, 99, second, 1), (1, 99, second), (1, 99), (1,)]
        return rows_book(*rows)

    with pytest.raises(NotApplicable, match="hazard reaches 1"):
        SmoothFactors(3, Estimator.LOCAL_LINEAR).forecast(steep(900))
    chosen = SmoothFactors(Selector.CV, Estimator.LOCAL_LINEAR).forecast(steep(900))
    assert chosen.is_finite
    book = rows_book((25, 75, 300, 1, 1), (25, 75, 300, 1), (25, 75, 300), (25, 75), (25,))
    assert "factor_inflated" in codes(SmoothFactors(4, Estimator.LOCAL_LINEAR).forecast(book))


@pytest.mark.parametrize(
    "method", [SmoothFactors(), SurvivalDensity((1, Selector.BACKTEST))], ids=str
)
def test_backtest_scores_are_those_of_real_refits(method):
    book = drawn()
    scores = method.forecast(book).details["bandwidths"].filter(selector="backtest")
    for width, score in scores.select("delay_bandwidth", "score").gather_every(10).rows():
        fixed = replace(method, bandwidth=width if type(method) is SmoothFactors else (1, width))
        replays = [Replay.of(book, cut) for cut in (4, 8, 12)]
        errors = [replay.score(fixed.forecast(replay.then)).calendar_error for replay in replays]
        assert score == pytest.approx(np.sum(np.square(errors)))


@pytest.mark.parametrize("estimator", Estimator)
def test_cross_validation_leaves_out_each_payment(estimator):
    amounts = np.random.default_rng(1).gamma(2, 50, (60, 1)).round(2)
    book = paid_book(drawn(8, 60), amounts)
    margins, width = Margins.of(book.triangle.values), np.array([2.0])
    hazard = Hazard.of(margins, None, estimator, Kernel.EPANECHNIKOV)
    expected = hazard.smoothed(width).rates[0] ** 2 @ hazard.rate.exposure
    for delay, amount in zip(book.claims.reported - book.claims.occurred, amounts, strict=True):
        if margins.defined[delay]:
            values = hazard.rate.values - amount * (np.arange(8) == delay)
            without = replace(hazard, rate=replace(hazard.rate, values=values))
            expected -= 2 * amount[0] * without.smoothed(width).rates[0, delay]
    scores = SmoothFactors(Selector.CV, estimator).forecast(book).details["bandwidths"]
    assert scores.filter(delay_bandwidth=2)["score"].item() == pytest.approx(expected)


def test_reserve_weights_are_the_squared_future_share():
    origin, delay = book_densities(T, 1).components
    pattern = np.cumprod([1, 236 / 94, 208 / 167, 145 / 134, 70 / 68])
    pattern /= pattern[-1]
    assert_allclose(origin.reserve_weights, (1 - pattern[::-1]) ** 2, atol=1e-12)
    ultimates = np.array([70, 77, 74, 69, 30]) / pattern[::-1]
    later = [ultimates[5 - j :].sum() / ultimates.sum() for j in range(5)]
    assert_allclose(delay.reserve_weights, np.square(later), atol=1e-12)


@pytest.mark.parametrize("method", SEARCHING, ids=str)
def test_the_unit_of_money_changes_nothing(method):
    counts = drawn()
    in_counts = method.forecast(counts)
    in_money = method.forecast(paid_book(counts, np.full((2000, 1), 250.0)))
    assert_allclose(in_money.amounts, 250 * in_counts.amounts, atol=1e-6)


def test_instalments_are_not_mistaken_for_differences_between_origins():
    counts, method = drawn(), SurvivalDensity(Selector.CV)
    instalments = method.forecast(paid_book(counts, np.ones((2000, 6))))
    assert (
        codes(instalments)["origin_bandwidth"] == codes(method.forecast(counts))["origin_bandwidth"]
    )


def test_squares_of_payments_and_claims():
    lines = lines_of(
        "a,2020-01-01,2020-01-01,,2020-02-01,3,x",
        "a,2020-01-01,2020-01-01,,2020-03-01,4,x",
        "a,2020-01-01,2020-01-01,,2021-03-01,-2,x",
        "b,2021-01-01,2021-01-01,,2021-03-01,6,x",
    )
    book = book_of(lines, date(2021, 12, 31), Grain.YEAR)
    assert squared_cells(book).tolist() == [[25, 4], [36, 0]]
    assert_allclose(squared_margins(book), [[25, 36], [61, 4]])


@pytest.mark.parametrize("method", [SmoothFactors(Selector.CV), SurvivalDensity()], ids=str)
def test_a_bare_triangle_of_amounts_is_back_tested_and_has_no_bands(method):
    forecast = method.forecast(replace(drawn(), measure=Measure.PAID))
    assert "selector_replaced" in codes(forecast)
    assert set(forecast.details["bandwidths"]["selector"]) == {"backtest"}
    assert forecast.details["fitted_curves"]["lower"].is_null().all()


def test_do_validation_takes_the_mean_of_its_two_sides():
    scores = curve(SurvivalDensity().forecast(drawn()), "delay_density", "bandwidths")
    sides = [scores.filter(side=side).sort("score") for side in ("left", "right")]
    mean = np.mean([side["delay_bandwidth"][0] for side in sides])
    assert scores.filter("chosen")["delay_bandwidth"].item() == pytest.approx(mean)


def test_a_steep_well_filled_delay_is_left_unsmoothed():
    book = count_book(observed_part(np.outer(np.full(20, 1e5), 0.4 ** np.arange(20))).round())
    forecast = SurvivalDensity().forecast(book)
    assert codes(forecast)["delay_bandwidth"] == 1
    assert "bandwidth_on_edge" in codes(forecast)
    assert forecast.reserve == pytest.approx(ChainLadder().forecast(book).reserve, rel=1e-4)


def test_a_spike_at_delay_zero_is_kept_raw():
    delay = np.append(30, np.exp(-np.arange(59) / 30))
    square = np.outer(np.full(60, 100.0), delay)
    book = count_book(observed_part(square))
    expected = square.sum() - book.triangle.values.sum()
    kept, smeared = (SurvivalDensity(6, raw_delays=k).forecast(book) for k in (1, 0))
    assert kept.reserve == pytest.approx(expected, rel=0.005)
    assert "delay_mass" in codes(smeared).keys() - codes(kept).keys()


@pytest.mark.parametrize(
    ("method", "name"),
    [(SmoothFactors(3, Estimator.LOCAL_LINEAR), "factor"), (SurvivalDensity(3), "delay_density")],
)
def test_bands_cover_the_truth(method, name):
    model, rng = hiabu_model(1, 60), np.random.default_rng(1)
    shares = np.cumsum(model.delay)
    truth = np.append(np.nan, shares[1:] / shares[:-1]) if name == "factor" else model.delay
    covered = []
    for _ in range(60):
        band = curve(method.forecast(count_book(model.draw(5000, rng))), name)
        band = band.filter(pl.col("period").is_between(12, 35))
        true = pl.Series(truth[12:36])
        covered.append(((band["lower"] <= true) & (true <= band["upper"])).mean())
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize("grain", Grain)
@pytest.mark.parametrize("method", DEFAULTS, ids=str)
def test_a_steady_book_at_any_grain(method, grain):
    as_of = date(2023, 12, 31)
    lines = steady_lines(date(2020, 1, 1), as_of, delays=range(0, 300, 10))
    outstanding = lines.filter(pl.col("payment_date") > as_of)["amount"].sum()
    forecast = method.checked_forecast(book_of(lines, as_of, grain))
    assert forecast.reserve == pytest.approx(outstanding, rel=0.03)


def test_a_part_origin_is_not_smoothed_into_its_neighbours():
    lines = steady_lines(date(2015, 11, 1), date(2023, 12, 31))
    fit = book_densities(book_of(lines, date(2023, 12, 31), Grain.YEAR), (4, 1))
    assert_allclose(fit.ultimates, [61 * 400] + [365.25 * 400] * 8, rtol=0.02)


@pytest.mark.parametrize("method", [*DEFAULTS, *UNSMOOTHED[2:]], ids=str)
def test_tables_meet_their_contracts_and_travel_between_workers(method):
    details = pickle.loads(pickle.dumps(method.forecast(drawn()))).details
    shared = {name: pl.lit("x") for name in ("run_id", "segment", "measure", "method")}
    for name, rows in details.items():
        table = contract(name).conform(rows.with_columns(as_of=date(2024, 12, 31), **shared))
        assert table.height == rows.height > 0
    assert details["bandwidths"].group_by("curve").agg(pl.sum("chosen"))["chosen"].eq(1).all()


@pytest.mark.parametrize(
    "build",
    [
        lambda: SmoothFactors(0),
        lambda: SmoothFactors(float("nan")),
        lambda: SmoothFactors("best"),
        lambda: SmoothFactors(2.5, Estimator.HISTOGRAM),
        lambda: SmoothFactors(Selector.DO, Estimator.HISTOGRAM),
        lambda: SurvivalDensity((2, -1)),
        lambda: SurvivalDensity((2, 2, 2)),
        lambda: SurvivalDensity(raw_delays=-1),
    ],
)
def test_wrong_settings_are_refused(build):
    with pytest.raises(ValueError, match=r"`bandwidth`|`raw_delays`"):
        build()


def test_a_pair_of_bandwidths_can_be_set(settings_with):
    method = settings_with('survival_density.bandwidth=["cv", 3]').method("survival_density")
    assert method == SurvivalDensity((Selector.CV, 3.0))


@pytest.mark.parametrize(
    ("model", "errors"), [(1, (0.0010, 0.0)), (2, (-0.0990, -0.0279)), (3, (-0.0565, -0.0149))]
)
def test_bias_of_chain_ladder_on_coarse_parallelograms(model, errors):
    for periods, error in zip((5, 10), errors, strict=True):
        square = hiabu_square(model, periods)
        seen = observed_part(square)
        reserve = SmoothFactors(1).forecast(count_book(seen)).reserve
        assert 1 - reserve / (square.sum() - seen.sum()) == pytest.approx(error, abs=2e-4)


@pytest.mark.parametrize("entry", PRINTED, ids=str)
def test_tables_1_to_3_of_hiabu(entry):
    assert entry.accepts(*entry.simulate())


def test_daily_densities_forecast_the_total():
    model = motor_model(sine=True, periods=1500)
    book = count_book(model.draw(58_180, np.random.default_rng(1)))
    expected = model.cashflows(58_180).sum()
    assert SurvivalDensity().forecast(book).reserve == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("estimator", "reserve", "severity"),
    [
        (Estimator.LOCAL_CONSTANT, 179.345944, "warning"),
        (Estimator.LOCAL_LINEAR, 132.905881, "info"),
    ],
)
def test_a_large_departure_from_chain_ladder_is_a_warning(estimator, reserve, severity):
    (finding,) = SmoothFactors(2.5, estimator).forecast(T).findings
    assert finding.value == pytest.approx(reserve / 111.921706 - 1)
    assert finding.severity == severity
