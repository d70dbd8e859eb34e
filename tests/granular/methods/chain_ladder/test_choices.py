"""The choice of link ratios, against published values, chainladder-python and hand calculations."""

import json
from datetime import date

import numpy as np
import polars as pl
import pytest

import granular
from granular.methods.chain_ladder.mack import observed_variances
from granular.settings.checking import WrongSetting
from granular.settings.model import ValuationSettings
from pipelines.settings import load_settings, recorded_settings
from tests.granular.methods.references import by_origin, paid_cells, reference, run, said

BOTH = {"drop_high": True, "drop_low": True}
CASES = {
    "volume_all": {},
    "simple_all": {"average": "simple"},
    "regression_all": {"average": "regression"},
    "volume_last3": {"last": 3},
    "simple_last3": {"average": "simple", "last": 3},
    "volume_last4": {"last": 4},
    "volume_last5": {"last": 5},
    "volume_drop_high": {"drop_high": True},
    "volume_drop_low": {"drop_low": 1},
    "volume_drop_high_low": BOTH,
    "simple_drop_high_low": {"average": "simple", **BOTH},
    "simple_last5_drop_high_low": {"average": "simple", "last": 5, **BOTH},
    "volume_exclude_1982_dev1": {"exclude": [{"origin": 1982, "development": 1}]},
}
ROWS = [[100, 200, 220, 231], [100, 300, 360], [200, 300], [50]]
"""Origins 2021 to 2024. The ratios are 2, 3 and 1.5; then 1.1 and 1.2; then 1.05."""


def small(rows=ROWS, as_of="2024-12-31", grain="year", **own):
    triangle = granular.Triangle.from_rows(rows, cumulative=True, as_of=as_of, grain=grain)
    return run(triangle, "chain_ladder", own)


def selected(results, **where):
    rows = results.table("development_factors")
    return (rows.filter(**where) if where else rows)["selected"].to_list()[:-1]


def left_out(results):
    rows = results.table("link_ratios").filter(used=False)
    return rows.select(pl.col("origin_end").dt.year(), "development", "left_out").rows()


def warnings(results):
    rows = results.table("diagnostics").filter(severity="warning")
    return dict(rows.select("code", "message").rows())


def errors_of(results, estimator):
    return results.table("uncertainty").filter(estimator=estimator)["rmsep"].to_numpy()


@pytest.mark.parametrize("case", CASES)
def test_the_reference_factors_reserves_and_errors_are_met(case):
    results = run(paid_cells("raa"), "chain_ladder", CASES[case])
    factors = reference("raa_selection_factors").filter(case=case)
    wanted = reference("raa_selection_results").filter(case=case)
    assert selected(results) == pytest.approx(factors["factor_chainladder"].to_list(), rel=1e-10)
    assert by_origin(results) == pytest.approx(wanted["reserve_chainladder"][:-1], rel=1e-9)
    if "drop" not in case:  # There, chainladder-python also drops the variance of future steps.
        assert errors_of(results, "mack")[-1] == pytest.approx(wanted["mack_se_chainladder"][-1])


def test_the_usual_averages_are_those_of_the_references_whatever_is_chosen():
    rows = run(paid_cells("raa"), "chain_ladder", {"last": 2}).table("development_factors")
    columns = {
        "volume": "volume_all",
        "simple": "simple_all",
        "regression": "regression_all",
        "volume_last_3": "volume_last3",
        "volume_last_5": "volume_last5",
        "simple_last_3": "simple_last3",
        "medial_last_5": "simple_last5_drop_high_low",
    }
    for column, case in columns.items():
        wanted = reference("raa_selection_factors").filter(case=case)["factor_chainladder"]
        assert rows[column].to_list()[:-1] == pytest.approx(wanted.to_list(), rel=1e-10)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"drop_high": 2, "drop_low": 1}, {"drop_high": 2, "drop_low": 1}),
        ({"average": "regression", "last": 4}, {"average": "regression", "n_periods": 4}),
        ({"exclude": {"diagonal": 2006}}, {"drop_valuation": "2005"}),
        (
            {"exclude": {"origin": 2003, "development": "24-36"}, "drop_high": True},
            {"drop": ("2003", 24), "drop_high": True},
        ),
    ],
)
def test_chainladder_python_gives_the_same(ours, theirs):
    import chainladder as cl

    sample = cl.load_sample("genins")
    peer = cl.Development(sigma_interpolation="mack", **theirs).fit_transform(sample)
    triangle = granular.Triangle.from_chainladder(sample)
    results = run(triangle, "chain_ladder", ours)
    assert selected(results) == pytest.approx(peer.ldf_.values.ravel()[:9])
    ladder = ValuationSettings.of({"chain_ladder": ours}).method("chain_ladder")
    variances, _ = observed_variances(ladder.development(triangle._cells))
    shown = ~np.isnan(variances)
    assert shown.sum() >= 6
    assert np.sqrt(variances[shown]) == pytest.approx(peer.sigma_.values.ravel()[shown])


@pytest.mark.parametrize(
    "exclude",
    [
        [{"origin": 2022, "development": 1}],
        {"origin": "2022", "development": "12-24"},
        [{"origin": date(2022, 1, 1), "development": "1"}],
        [{"origin": "2022-08-15", "diagonal": "2023-11-03"}],
        [{"diagonal": np.int64(2023), "development": np.int64(1)}],
        [("AY 2022", 1)],
    ],
)
def test_one_cell_in_the_ways_that_people_write_it(exclude):
    results = small(exclude=exclude)
    assert left_out(results) == [(2022, 1, "excluded")]
    assert selected(results) == pytest.approx([500 / 300, 580 / 500, 1.05])
    assert not warnings(results)


def test_a_diagonal_an_origin_and_lists_of_them():
    assert left_out(small(exclude={"diagonal": 2023})) == [
        (2021, 2, "excluded"),
        (2022, 1, "excluded"),
    ]
    assert [cell[:2] for cell in left_out(small(exclude={"origin": 2022}))] == [
        (2022, 1),
        (2022, 2),
    ]
    assert selected(small(exclude={"origin": [2021, 2022], "development": 1}))[0] == 1.5


@pytest.mark.parametrize(
    "factors", [[{"development": 2, "factor": 1.5}], {"24-36": 1.5}, {2: 1.5}, [None, 1.5]]
)
def test_a_factor_set_by_hand(factors):
    results = small(factors=factors, tail=1.1)
    rows = results.table("development_factors")
    assert rows["source"].to_list() == ["average", "by_hand", "average", "tail"]
    assert rows["to_date"].to_list() == [50, 300, 360, 231]
    assert rows["age"].to_list() == [12, 24, 36, 48]
    assert rows["averaged"][1] == pytest.approx(1.16)
    to_ultimate = np.array([2 * 1.5 * 1.05, 1.5 * 1.05, 1.05, 1]) * 1.1
    assert rows["to_ultimate"].to_numpy() == pytest.approx(to_ultimate)
    assert rows["developed"].to_numpy() == pytest.approx(1 / to_ultimate)
    assert by_origin(results) == pytest.approx((to_ultimate[::-1] - 1) * [231, 360, 300, 50])


def test_a_step_from_zero_counts_by_volume_alone_and_is_neither_high_nor_low():
    rows = [[0, 100, 110, 110], [50, 100, 120], [10, 40], [5]]
    assert selected(small(rows))[0] == 4
    assert selected(small(rows, average="simple"))[0] == 3
    assert selected(small(rows, average="regression"))[0] == pytest.approx(5400 / 2600)
    assert selected(small(rows, drop_high=True))[0] == 4 == 200 / 50
    assert small(rows).table("link_ratios")["ratio"][0] is None


def test_a_step_that_would_have_no_ratio_keeps_them_and_says_so():
    results = small(exclude={"diagonal": 2024})
    assert selected(results) == pytest.approx([2.5, 1.1, 1.05])
    assert "development 3" in warnings(results)["step_without_ratios"]
    assert "step_without_ratios" not in warnings(small(exclude={"diagonal": 2024}, factors={3: 1}))
    trimmed = small(**BOTH)
    assert selected(trimmed) == pytest.approx([2, 1.16, 1.05])
    assert said(trimmed, "step_not_trimmed") == [2]
    # What is excluded by name stays out, and the high and the low come back.
    assert selected(small(exclude=[(2021, 1)], **BOTH))[0] == 600 / 300


@pytest.mark.parametrize(
    "own",
    [
        {"exclude": {"origin": 2019}},
        {"exclude": {"origin": 2024}},
        {"exclude": {"diagonal": 2025}},
        {"exclude": [(2021, 12)]},
        {"exclude": [(2021, "3-6")]},
        {"exclude": {"origin": 2021, "segment": "Motor"}},
        {"factors": {4: 1.2}},
        {"factors": {"development": 1, "factor": 2.2, "measure": "incurred"}},
        {"segments": {"Motor": {"last": 1}}},
    ],
)
def test_a_choice_that_matches_nothing_is_said_and_changes_nothing(own):
    results = small(**own)
    assert list(warnings(results)) == ["link_ratio_choice_unmatched"]
    assert selected(results) == selected(small())


def test_a_factor_that_looks_like_a_slip_is_doubted():
    assert "1.05" in warnings(small(factors={3: 0.05}))["factor_far_off"]


@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"last": 0}, "1 or more"),
        ({"last": True}, "not a switch"),
        ({"drop_high": -1}, "how many"),
        ({"average": "mean"}, "'simple'"),
        ({"exclude": [2021]}, "does not say what"),
        ({"exclude": {"development": 2}}, "needs an `origin`"),
        ({"exclude": {"origin": 2021, "development": 0}}, "the first is 1"),
        ({"exclude": {"origin": 2021, "developement": 1}}, "`developement`"),
        ({"exclude": {"origin": "last year"}}, "no period"),
        ({"exclude": {"origin": 21}}, "no period"),
        ({"exclude": {"origin": 2021, "development": []}}, "empty"),
        ({"exclude": {"origin": "2021/22"}}, "no period"),
        ({"year_end": 13}, "from 1 to 12"),
        ({"tail": -1}, "above 0"),
        ({"factors": {1: -2}}, "above 0"),
        ({"factors": {"tail": 1.05}}, "no development"),
        ({"factors": 1.05}, "a list"),
        ({"segments": [{"last": 2}]}, "needs a `segment`"),
    ],
)
def test_a_wrong_choice_is_refused_with_its_cure(own, words):
    with pytest.raises(WrongSetting, match=words):
        ValuationSettings.of({"chain_ladder": own})


def test_choices_from_a_file_and_from_set_are_recorded_and_read_back(tmp_path):
    (file := tmp_path / "close.toml").write_text(
        "[[chain_ladder.exclude]]\norigin = 2022-08-15\ndevelopment = 1\n"
        "[chain_ladder.segments.Home]\nlast = 2\n"
    )
    settings = load_settings(
        file, ["chain_ladder.factors.2=1.5", "chain_ladder.drop_high=2"], {}, {}
    )
    again = recorded_settings(json.loads(json.dumps(settings.record())))
    for own in settings, again:
        ladder = own.method("chain_ladder").for_book("Home", "paid")
        assert (ladder.last, ladder.drop_high, ladder.factors[0].factor) == (2, 2, 1.5)
        assert str(ladder.exclude[0]) == "origin 2022-08-15, development 1"


def two_segments():
    cells = [
        {"line": line, "origin": 2021 + at, "development": age, "paid": paid, "incurred": 2 * paid}
        for line in ("Home", "Motor")
        for at, row in enumerate(ROWS)
        for age, paid in enumerate(row)
    ]
    return pl.DataFrame(cells).with_columns(premium=500)


def test_the_narrower_choice_holds():
    own = {
        "segments": [
            {"segment": "Home", "measure": "paid", "last": "all", "average": "simple"},
            {"segment": "Home", "last": 2},
        ],
        "last": 1,
        "factors": [
            {"development": 2, "factor": 1.3, "segment": "Motor", "measure": "incurred"},
            {"development": 2, "factor": 1.4},
        ],
    }
    results = run(two_segments(), "chain_ladder", own, segments="line", measures="paid,incurred")
    wanted = {
        ("Home", "paid"): [6.5 / 3, 1.4],
        ("Home", "incurred"): [2, 1.4],
        ("Motor", "paid"): [1.5, 1.4],
        ("Motor", "incurred"): [1.5, 1.3],
    }
    for (segment, measure), factors in wanted.items():
        assert selected(results, segment=segment, measure=measure)[:2] == pytest.approx(factors)
        youngest = results.table("reserves").filter(segment=segment, measure=measure)[-1]
        growth = youngest["ultimate"] / youngest["to_date"]
        assert growth.item() == pytest.approx(np.prod(factors) * 1.05)
    assert "factor_for_several_measures" in warnings(results)


def test_which_methods_follow_the_choices():
    def reserves(**own):
        methods = ["bornhuetter_ferguson", "cape_cod", "selected", "munich", "glm"]
        results = granular.reserve(
            two_segments(),
            methods=methods,
            replicates=0,
            segments="line",
            bornhuetter_ferguson={"loss_ratio": 0.8},
            selected={"overrides": [{"segment": "Home", "method": "chain_ladder", "reason": "x"}]},
            chain_ladder=own,
        )
        rows = results.table("reserves").group_by("method", "segment").agg(pl.col("reserve").sum())
        return {(method, segment): reserve for method, segment, reserve in rows.rows()}

    plain, chosen = reserves(), reserves(last=1)
    shares = 1 / np.array([1, 1.05, 1.2 * 1.05, 1.5 * 1.2 * 1.05])
    assert chosen["bornhuetter_ferguson", "Motor"] == pytest.approx(400 * (1 - shares).sum())
    assert chosen["cape_cod", "Motor"] == pytest.approx(941 * (1 - shares).sum() / shares.sum())
    assert chosen["selected", "Home"] == pytest.approx((1 / shares - 1) @ [231, 360, 300, 50])
    for method in "selected", "glm":
        assert chosen[method, "Motor"] == plain[method, "Motor"]


def test_the_past_keeps_the_choice_of_ratios_but_no_factor_set_by_hand():
    own = {"last": 2, "factors": [3.0], "segments": {"Home": {"factors": [4.0]}}}
    settings = ValuationSettings.of({"chain_ladder": own})
    past = settings.method("chain_ladder").for_the_past()
    for ladder in past, settings.method("cape_cod").for_the_past().ladder:
        assert ladder.last == 2
        assert not ladder.all_factors()


def test_an_exclusion_on_the_next_night():
    def night(origin):
        rows = [[10, 20, 30, 31], [10, 90, 99], [10, 20], [10]]
        return small(rows, "2025-01-01", "quarter", exclude={"origin": origin, "development": 1})

    def first_day(results):
        return str(results.table("link_ratios").filter(used=False)["origin_start"].item())

    assert first_day(night("2024-05-16")) == first_day(night("2024Q2")) == "2024-04-02"
    assert not warnings(night("2024-05-16"))
    assert "2024-04-02 to 2024-07-01" in warnings(night("2024Q2"))["exclusion_straddles_periods"]
    # Yesterday's `origin_start` is now the last day of the origin before.
    assert first_day(night("2024-04-01")) == "2024-01-02"
    assert "exclusion_straddles_periods" in warnings(night("2024-04-01"))


def test_a_year_is_the_fiscal_one():
    triangle = granular.Triangle.from_rows(ROWS, cumulative=True, as_of="2024-06-30")
    results = run(triangle, "chain_ladder", {"exclude": [(2022, 1)]}, year_end=6)
    assert left_out(results) == [(2022, 1, "excluded")]
    assert not warnings(results)


def test_residuals_are_of_the_chosen_ratios_about_the_selected_factor():
    rows = small(exclude=[(2022, 1)], factors={1: 1.6}).table("residuals").filter(development=1)
    variance = 100 * (2 - 5 / 3) ** 2 + 200 * (1.5 - 5 / 3) ** 2
    wanted = np.array([40, -20]) / np.sqrt(variance * np.array([100, 200]))
    assert rows["residual"].to_numpy() == pytest.approx(wanted)


def test_a_fine_triangle_has_factors_but_no_list_of_ratios():
    rows = [list(10.0 + np.arange(250 - at) * (1 + at % 3)) for at in range(250)]
    results = small(rows, grain="day", exclude={"diagonal": "2024-12-01"}, last=100)
    assert "link_ratios" not in results.tables
    assert said(results, "link_ratios_not_listed") == [250]
    assert results.table("development_factors")["ratios_used"][0] == 99
    diagonals = results.table("residuals")["period_end"]
    assert date(2024, 12, 1) not in diagonals and date(2024, 12, 6) in diagonals


def test_a_book_of_one_period_has_only_a_tail():
    triangle = granular.Triangle.from_rows([[5]], cumulative=True, as_of="2024-12-31")
    results = granular.reserve(
        triangle,
        methods="expected_loss_ratio",
        exposure=[10],
        expected_loss_ratio={"loss_ratio": 0.8},
        chain_ladder={"last": 2, "exclude": {"origin": 2024}, "factors": [2], **BOTH},
    )
    assert results.table("development_factors").select("source", "to_date").rows() == [("tail", 5)]
    assert "one period" in warnings(results)["link_ratio_choice_unmatched"]
