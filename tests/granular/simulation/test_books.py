"""Simulated books against Rosenlund (2012), section 7, and against their own parameters."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from granular.methods.chain_ladder import ChainLadder
from granular.simulation import BOOKS, SEGMENTS, SegmentModel, realistic_book, true_reserves
from granular.simulation.books import CLAIMS_PER_CHUNK
from tests.support import TYPES, book_of, lines_of

STANDARD_ERRORS = 4
AS_OF = date(2024, 12, 31)
PLAIN = SegmentModel(name="plain", report_days=30, cost=1000, settlement_days=200)
OCCURRED, REPORTED, CLOSED, PAID_ON, AMOUNT = map(pl.col, list(TYPES)[1:6])


def assert_mean(sample, expected):
    sample = np.asarray(sample, dtype=float)
    error = sample.std(ddof=1) / np.sqrt(len(sample))
    assert abs(sample.mean() - expected) <= STANDARD_ERRORS * error


def assert_shares(sample, probabilities):
    assert set(sample) == {value for value, share in enumerate(probabilities) if share}
    for value, share in enumerate(probabilities):
        assert_mean(sample == value, share)


def months(start, end):
    return (end.dt.year() - start.dt.year()) * 12 + end.dt.month() - start.dt.month()


def claims_of(lines):
    return lines.group_by("claim_id", maintain_order=True).agg(
        pl.col("occurrence_date", "report_date", "close_date", "segment").first(),
        cost=AMOUNT.sum(),
        payments=AMOUNT.count(),
        recovered=(AMOUNT < 0).any(),
        settled=PAID_ON.max(),
    )


@cache
def example(number):
    """Lines with the paper's W − 1, L, h − 1 and j, and what was paid before each."""
    return (
        BOOKS[f"example{number}"]
        .lines(24_000)
        .with_columns(
            delay=months(OCCURRED, REPORTED),
            life=months(REPORTED, CLOSED) + 1,
            age=months(REPORTED, PAID_ON),
            development=months(OCCURRED, PAID_ON) + 1,
            before=AMOUNT.cum_sum().over("claim_id") - AMOUNT,
            previous=AMOUNT.shift(),
        )
    )


@cache
def plain(**changes):
    return realistic_book([replace(PLAIN, **changes)]).lines(20_000)


@pytest.mark.parametrize("name", BOOKS)
@pytest.mark.parametrize("claims", [1, 2, 2_000])
def test_lines_are_in_the_input_layout(name, claims):
    book = BOOKS[name]
    lines = book.lines(claims)
    attributes = ["injury", "noise"] if name == "injuries" else []
    assert dict(lines.schema) == TYPES | dict.fromkeys(attributes, pl.String)
    assert lines["claim_id"].n_unique() == claims
    assert lines.drop("payment_date", "amount").n_unique() == claims
    sound = pl.all_horizontal(
        book.as_of >= OCCURRED,
        REPORTED.is_between(OCCURRED, CLOSED),
        PAID_ON.is_between(REPORTED, CLOSED) | (PAID_ON.is_null() & pl.col("claim_id").is_unique()),
        PAID_ON.is_null() == AMOUNT.is_null(),
        AMOUNT.eq_missing(AMOUNT.round(2 if name == "realistic" else 6)),
        AMOUNT.fill_null(0).is_finite(),
    )
    assert lines.filter(sound).height == lines.height


@pytest.mark.parametrize("name", BOOKS)
def test_the_seed_decides_the_book(name):
    book = BOOKS[name]
    assert_frame_equal(book.lines(50, seed=7), book.lines(50, seed=7))
    assert not book.lines(50, seed=7).equals(book.lines(50, seed=8))


def test_chunks_hold_new_and_whole_claims():
    chunks = list(BOOKS["realistic"].chunks(2 * CLAIMS_PER_CHUNK + 3, 1))
    assert [chunk["claim_id"].n_unique() for chunk in chunks] == [*[CLAIMS_PER_CHUNK] * 2, 3]
    assert pl.concat(chunks)["claim_id"].n_unique() == 2 * CLAIMS_PER_CHUNK + 3
    assert chunks[0]["amount"].sum() != chunks[1]["amount"].sum()


def test_true_reserves_by_hand():
    lines = lines_of(
        "old,2022-12-31,2023-01-05,,2025-03-01,1000,a",
        "open,2023-01-01,2023-01-05,,2024-12-31,7,a",
        "open,2023-01-01,2023-01-05,,2025-01-01,20.1,a",
        "open,2023-01-01,2023-01-05,,2025-02-01,-5,a",
        "unreported,2024-12-31,2025-06-01,,2025-07-01,300.2,a",
        "next year's,2025-01-01,2025-01-02,,2025-01-03,40000,a",
        "nil,2024-01-01,2024-01-02,2024-01-03,,,b",
    )
    assert true_reserves(lines, AS_OF).rows() == [("a", 1315.3), ("b", 0)]
    assert true_reserves(lines, AS_OF, date(2023, 1, 1)).rows() == [("a", 315.3), ("b", 0)]


@pytest.mark.parametrize(
    ("name", "published"), [("example1", 134_219_568), ("example3", 5_691_321)]
)
def test_chain_ladder_gives_the_reserves_of_tables_4_and_5(name, published):
    book, claims, samples = BOOKS[name], 5_000, 16
    books = (
        book_of(book.lines(claims, seed), book.as_of, book.grain, first_origin=book.first_origin)
        for seed in range(samples)
    )
    reserves = np.array([ChainLadder().forecast(each).reserve for each in books])
    reserves *= book.claims / claims
    # The paper's figure is itself one sample, of the full size.
    error = reserves.std(ddof=1) * np.sqrt(1 / samples + claims / book.claims)
    assert abs(reserves.mean() - published) < STANDARD_ERRORS * error < 0.15 * published


def test_example_1_has_the_moments_of_macks_model():
    lines = example(1)
    assert lines.select("delay", "life").unique().rows() == [(0, 12)]
    assert_mean(lines.filter(age=0)["amount"], 50)
    factors = [1.60, 1.50, 1.40, 1.35, 1.30, 1.25, 1.20, 1.15, 1.10, 1.07, 1.01]
    variances = [60, 50, 40, 35, 30, 25, 20, 15, 10, 7, 1]
    for age, (factor, variance) in enumerate(zip(factors, variances, strict=True), 1):
        before, amount = lines.filter(pl.col("before") > 20, age=age)["before", "amount"]
        # The logarithm's moments are far better estimated than the lognormal's own.
        mean = (factor - 1) * before
        log_variance = np.log1p(variance * before / mean**2)
        score = (np.log(amount / mean) + log_variance / 2) / np.sqrt(log_variance)
        assert_mean(score, 0)
        assert_mean(score**2, 1)


def test_example_2_has_the_moments_of_schniepers_model():
    lines = example(2)
    first = lines.filter(age=0)
    assert first["occurrence_date"].value_counts()["count"].to_list() == [1_000] * 24
    assert_shares(first["delay"], [0.75, 0.25])
    assert (first["delay"] + first["life"] == 12).all()
    assert_mean(first["amount"], 60)
    assert_mean((first["amount"] - 60) ** 2, 400 / 12)
    decreases = [-0.40, 0.10, -0.06, -0.07, 0.05, 0.06, -0.03, -0.03, 0.02, -0.02]
    variances = [0.70, 0.60, 0.50, 0.40, 0.30, 0.20, 0.10, 0.07, 0.05, 0.03]
    for j, (decrease, variance) in enumerate(zip(decreases, variances, strict=True), 2):
        before, amount = lines.filter(pl.col("age") > 0, development=j)["before", "amount"]
        assert_mean(amount / before, -decrease)
        assert_mean((amount + decrease * before) ** 2 / before, variance)
    before, amount = lines.filter(development=12)["before", "amount"]
    np.testing.assert_allclose(amount, -0.01 * before, atol=1e-6)


def test_example_3_pays_a_lognormal_cost_in_equal_parts():
    lines = example(3)
    first = lines.filter(age=0)
    assert_shares(first["delay"], [0.6, 0.2, 0.1, 0.1])
    assert_shares(first["life"], [0, *[1 / 9] * 9])
    assert lines.select("claim_id", "amount").n_unique() == first.height
    assert lines.height == first["life"].sum()
    cost = first["amount"] * first["life"]
    assert_mean(cost, 50)
    assert_mean(cost**2, 2 * 100**2 / 3)


@pytest.mark.parametrize(
    ("segment", "origins", "delays", "lives", "power", "slope"),
    [
        ("1", range(1, 4), [0.6, 0.2, 0.1, 0.1], [0, 0, 0.3, *[0.1] * 5, 0.2], 0.5, 0.1),
        ("2", range(4, 13), [0.7, 0.15, 0.15], [0, 0.6, 0.1, 0.1, 0.05, 0.05, 0.1], -0.5, -0.1),
    ],
)
def test_example_4_chains_its_payments(segment, origins, delays, lives, power, slope):
    lines = example(4).filter(segment=segment)
    first, later = lines.filter(age=0), lines.filter(pl.col("age") > 0, pl.col("previous") > 0.1)
    assert set(first["occurrence_date"].dt.month()) == set(origins)
    assert_shares(first["delay"], delays)
    assert_shares(first["life"] - 1, lives)
    assert_mean(first["amount"] / (first["life"] - 1).cast(float) ** power, 50)
    step = later["amount"] / later["previous"] / (1 + slope * later["delay"])
    assert_mean(step, 1)
    assert_mean((np.log(step) + np.log(2) / 2) ** 2, np.log(2))


def test_the_realistic_book_has_a_million_lines_and_a_closed_past():
    book = BOOKS["realistic"]
    lines = book.lines(book.claims // 5)
    assert 0.19e6 < lines.height < 0.21e6
    assert (lines["occurrence_date"].min(), book.as_of) == (date(2015, 1, 1), AS_OF)
    claims = claims_of(lines)
    for model in SEGMENTS:
        segment = claims.filter(segment=model.name)
        assert_mean(claims["segment"] == model.name, model.weight)
        assert_mean(segment["payments"] == 0, model.nil_share)
        assert_mean(segment.filter(pl.col("payments") > 0)["recovered"], model.recovery_share)
        assert segment["cost"].min() >= 0
        oldest = segment.filter(OCCURRED.dt.year() <= 2016)
        assert (oldest["close_date"] > AS_OF).mean() < 0.01
        assert (segment["report_date"] > AS_OF).any()
    assert lines["payment_date"].dt.weekday().max() == 5


def test_growth_and_seasons_shape_the_occurrences():
    years = claims_of(plain(growth=0.1))["occurrence_date"].dt.year()
    assert_mean(years >= 2020, 1.1**5 / (1 + 1.1**5))
    days = claims_of(plain(seasonality=0.4, peak_day=100))["occurrence_date"].dt.ordinal_day()
    assert_mean(np.cos(2 * np.pi * (days - 100) / 365.25), 0.4 / 2)


def test_delays_and_costs_follow_their_parameters():
    claims = claims_of(plain(settlement_by_cost=0))
    assert_mean(claims["cost"], 1000 * np.exp(1 / 2))
    delay = (claims["report_date"] - claims["occurrence_date"]).dt.total_days()
    assert_mean(delay, 30 * np.exp(1.2**2 / 2))
    # Whole days take half a day off, and weekends add 3/7 of one.
    duration = (claims["settled"] - claims["report_date"]).dt.total_days()
    assert_mean(duration, 200 - 1 / 2 + 3 / 7)


def test_inflation_changes_only_the_prices():
    level, rising = plain(), plain(inflation=0.07)
    assert_frame_equal(level.drop("amount"), rising.drop("amount"))
    index = 1.07 ** ((level["payment_date"] - AS_OF).dt.total_days() / 365.25)
    np.testing.assert_allclose(rising["amount"], level["amount"] * index, atol=0.02)


def test_speeding_up_shortens_later_claims():
    claims = claims_of(plain(speed_up=0.05, settlement_by_cost=0))
    years = (claims["report_date"] - date(2015, 1, 1)).dt.total_days() / 365.25
    duration = (claims["settled"] - claims["report_date"]).dt.total_days()
    assert_mean(duration - 200 * 0.95**years, -1 / 2 + 3 / 7)


def test_cost_can_depend_on_delay():
    claims = claims_of(plain(cost_by_delay=0.3))
    delay = (
        (claims["report_date"] - claims["occurrence_date"]).dt.total_days().cast(float).clip(0.5)
    )
    slope = np.polyfit(np.log(delay), np.log(claims["cost"]), 1)[0]
    assert abs(slope - 0.3) < STANDARD_ERRORS / (1.2 * np.sqrt(claims.height))


def test_large_claims_are_pareto_up_to_the_limit():
    cost = claims_of(plain(large_share=0.1, large_from=1e6, large_shape=2, limit=4e6))["cost"]
    assert_mean(cost > 1e6, 0.1)
    assert_mean(cost > 2e6, 0.1 / 4)
    assert cost.max() == pytest.approx(4e6, abs=0.5)


def test_changing_a_segment_leaves_the_others_alone():
    changed = realistic_book([replace(SEGMENTS[0], interim_payments=5), *SEGMENTS[1:]])
    others = pl.col("segment") != SEGMENTS[0].name
    assert_frame_equal(*(book.lines(500).filter(others) for book in (changed, realistic_book())))


@pytest.mark.parametrize(
    "wrong",
    [{"inflation": 5}, {"nil_share": 1.1}, {"cost": 0}, {"growth": np.nan}, {"limit": np.inf}],
)
def test_a_wrong_parameter_is_named(wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))} must be"):
        replace(PLAIN, **wrong)


def test_a_book_needs_segments_years_and_claims():
    for segments in ([], [PLAIN, PLAIN]):
        with pytest.raises(ValueError, match="a name of its own"):
            realistic_book(segments)
    with pytest.raises(ValueError, match="1 year or more"):
        realistic_book(years=0)
    with pytest.raises(ValueError, match="1 claim or more"):
        realistic_book().lines(0)
