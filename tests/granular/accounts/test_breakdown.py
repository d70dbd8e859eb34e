"""Paid, case reserves, wide IBNR, premium, discounting and claims handling, by hand."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import granular
from granular.simulation import Handlers
from tests.granular.known_futures import END, eventful

BOTH = ["paid", "incurred"]
CELLS = pl.DataFrame(
    [
        (2021, 0, 20, 80, 200),
        (2021, 1, 60, 100, 200),
        (2021, 2, 90, 100, 200),
        (2022, 0, 40, 160, 250),
        (2022, 1, 120, 200, 250),
        (2023, 0, 60, 240, 500),
    ],
    ["origin", "development", "paid", "incurred", "premium"],
    orient="row",
)
"""Incurred ends at 100, 200 and 300, and chain ladder on paid at 90, 180 and 270."""


def ladder(data=CELLS, measures=BOTH, **settings):
    return granular.reserve(
        data, methods="chain_ladder", measures=measures, **{"replicates": 0} | settings
    )


def column(results, name, measure="incurred", **where):
    return results.table("accounts").filter(measure=measure, **where)[name].to_list()


def codes(results):
    return set(results.table("diagnostics")["code"])


@pytest.mark.parametrize("measures", [BOTH, ["incurred"], ["paid"]])
def test_a_triangle_is_broken_down_whatever_measures_lists(measures):
    results = ladder(measures=measures)
    expected = {
        "paid": ([0, 60, 210, 270], [-10, -20, 30, 0], [0.45, 0.72, 0.54, 540 / 950]),
        "incurred": ([10, 80, 240, 330], [0, 0, 60, 60], [0.5, 0.8, 0.6, 600 / 950]),
    }
    for measure in measures:
        assert column(results, "paid", measure) == [90, 120, 60, 270]
        assert column(results, "case_reserve", measure) == [10, 80, 180, 270]
        assert column(results, "premium", measure) == [200, 250, 500, 950]
        for name, own in zip(("unpaid", "wide_ibnr", "loss_ratio"), expected[measure], strict=True):
            assert column(results, name, measure) == pytest.approx(own)
    assert results.table("year_ends").select("paid", "case_reserve").rows() == [
        *[(20, 60), (60, 40), (90, 10)],
        *[(40, 120), (120, 80)],
        (60, 180),
    ]


def test_what_the_data_lacks_is_null():
    results = ladder(CELLS.drop("incurred", "premium"), ["paid"])
    for name in "case_reserve", "wide_ibnr", "premium", "loss_ratio", "handling_reserve":
        rows = results.table("accounts")
        assert name not in rows or rows[name].to_list() == [None] * 4
    results = ladder(CELLS.drop("paid"), ["incurred"])
    assert column(results, "paid") == column(results, "unpaid") == [None] * 4
    assert column(results, "wide_ibnr") == column(results, "discounted") == [0, 0, 60, 60]


def test_incurred_is_discounted_by_when_it_is_paid():
    """Of what is left, 1/2 is paid in the second year and 3/4 in the third; then 150/280 a year."""
    v, late = 1 / 1.1, 150 / 280
    oldest = late * v**0.5 / (1 - (1 - late) * v)
    middle = 0.75 * v**0.5 + 0.25 * v * oldest
    youngest = 0.5 * v**0.5 + 0.5 * v * middle
    values = np.array([10 * oldest, 80 * middle, 240 * youngest])
    results = ladder(accounts={"discount": 0.1})
    assert column(results, "discounted_unpaid")[:3] == pytest.approx(values, rel=2e-4)
    assert column(results, "discounted")[:3] == pytest.approx(values - [10, 80, 180], abs=0.03)


def test_the_risk_adjustment_of_incurred_is_discounted_as_payments_are():
    cells = pl.concat([CELLS, CELLS.head(3).with_columns(origin=pl.lit(2020, pl.Int64))])
    cells = cells.with_columns(pl.col("incurred") + 7 * (pl.int_range(pl.len()) % 4))
    cells = pl.concat([cells, pl.DataFrame([(2020, 3, 99, 104, 200)], cells.schema, orient="row")])
    plain, at_ten = (
        ladder(cells, replicates=100, accounts={"discount": rate}) for rate in (0, 0.1)
    )
    margin = column(plain, "risk_adjustment")[-1]
    share = column(at_ten, "discounted_unpaid")[-1] / column(at_ten, "unpaid")[-1]
    assert margin > 0 and 0.8 < share < 0.95
    assert column(at_ten, "risk_adjustment")[-1] == pytest.approx(margin * share)


def test_incurred_without_payments_is_not_discounted_and_says_so():
    results = ladder(CELLS.drop("paid"), ["incurred"], accounts={"discount": 0.1})
    assert column(results, "discounted") == [None] * 4
    assert "no_discounting" in codes(results)


@pytest.mark.parametrize(
    ("accounts", "ratio"),
    [
        ({"handling_ratio": 0.1}, 0.1),
        # 2022 paid 40 + 40 and 2023 paid 30 + 80 + 60. 2024 is not over.
        ({"handling_costs": {2022: 10, 2023: 15, 2024: 999}}, 25 / 250),
        # Case reserves rose from 60 to 270, so 460 was incurred.
        ({"handling_costs": {2022: 10, 2023: 15}, "handling_basis": "kittel"}, 25 / 355),
    ],
)
def test_handling_takes_half_the_case_reserves_and_all_the_ibnr(accounts, ratio):
    results = ladder(accounts=accounts)
    expected = ratio * np.array([5, 40, 90 + 60, 195])
    assert column(results, "handling_reserve") == pytest.approx(expected)
    assert column(results, "handling_reserve", "paid")[0] == 0
    assert column(results, "unpaid") == column(ladder(), "unpaid")


@pytest.mark.parametrize(
    ("cells", "accounts"),
    [(CELLS, {"handling_costs": {2024: 5}}), (CELLS.drop("incurred"), {"handling_ratio": 0.1})],
)
def test_a_handling_reserve_that_cannot_be_made_is_a_warning(cells, accounts):
    assert "no_handling_reserve" in codes(ladder(cells, ["paid"], accounts=accounts))


@pytest.mark.parametrize(
    ("accounts", "message"),
    [
        ({"handling_ratio": 5}, "0.05 for 5%"),
        ({"handling_ratio": 0.05, "handling_costs": {2023: 1}}, "not both"),
        ({"handling_costs": {23: 1}}, "amounts by year"),
        ({"handling_ratio": 0.05, "handling_basis": "kittel"}, "Set those"),
    ],
)
def test_wrong_handling_settings_are_refused(accounts, message):
    with pytest.raises(ValueError, match=message):
        ladder(accounts=accounts)


def test_results_name_both_kinds_of_ibnr():
    text = repr(ladder(measures=["incurred"]))
    assert "ibnr (pure)" in text
    assert "330 unpaid, less 270 of case reserves, is 60 of IBNR in the wide sense." in text


@pytest.fixture(scope="module")
def lines():
    return eventful(handlers=Handlers())


@pytest.fixture(scope="module")
def as_of(lines):
    """Ends no year and no month."""
    return date(lines["occurrence_date"].max().year, 8, 17)


def by_hand(lines, day):
    """Paid and case reserves by accident year."""
    year = pl.col("occurrence_date").dt.year().alias("year")
    paid = lines.filter(pl.col("payment_date") <= day).group_by(year).agg(pl.sum("amount"))
    held = lines.filter(pl.col("reserve_date") <= day).sort("reserve_date", maintain_order=True)
    held = held.unique("claim_id", keep="last").group_by(year).agg(pl.sum("case_reserve"))
    return paid.join(held, "year").sort("year")


def test_claims_between_period_ends_go_to_their_true_years(lines, as_of):
    years = range(lines["occurrence_date"].min().year + 1, as_of.year + 1)
    premium = pl.DataFrame({"year": years, "premium": [1e6 * (y - 2000) for y in years]})
    results = granular.reserve(
        lines,
        as_of=as_of,
        grain="year",
        segments=[],
        methods=["selected", "chain_ladder"],
        measures=BOTH,
        replicates=0,
        exposure=premium,
        accounts={"discount": 0.05, "handling_ratio": 0.04},
    )
    expected = by_hand(lines, as_of)
    rows = results.table("accounts").filter(pl.col("year_start").dt.year() >= expected["year"][0])
    for own in rows.partition_by("measure", "method"):
        assert own["paid"].to_list() == pytest.approx(expected["amount"].to_list())
        assert own["case_reserve"].to_list() == pytest.approx(expected["case_reserve"].to_list())
        parts = own["paid"] + own["case_reserve"] + own["wide_ibnr"]
        assert parts.to_list() == pytest.approx(own["ultimate"].to_list())
        elapsed = as_of.timetuple().tm_yday / date(as_of.year, 12, 31).timetuple().tm_yday
        assert own["premium"][0] is None
        assert own["premium"][1:-1].to_list() == premium["premium"][:-1].to_list()
        assert own["premium"][-1] == pytest.approx(premium["premium"][-1] * elapsed)
    for name in "unpaid", "wide_ibnr", "discounted_unpaid", "handling_reserve":
        paid, incurred = (column(results, name, own, method="selected") for own in BOTH)
        assert incurred == pytest.approx(paid, abs=0.01)
    day = date(as_of.year - 2, 12, 31)
    then = results.table("year_ends").filter(evaluation_date=day).tail(by_hand(lines, day).height)
    assert then.select("paid", "case_reserve").to_numpy() == pytest.approx(
        by_hand(lines, day).drop("year").to_numpy()
    )


def test_case_reserves_before_the_first_that_is_loaded_are_unknown(lines, as_of):
    is_late = pl.col("reserve_date").dt.year() >= as_of.year - 1
    late = lines.filter(is_late | pl.col("reserve_date").is_null())
    results = granular.reserve(late, as_of=as_of, methods="chain_ladder", replicates=0)
    rows = results.table("year_ends").filter(pl.col("paid") > 0)
    is_known = rows["evaluation_date"].dt.year() >= as_of.year - 1
    assert rows["case_reserve"].is_not_null().equals(is_known)


def test_handling_without_case_reserves_halves_the_rbns_and_counts_older_claims(lines, as_of):
    payments = lines.drop_nulls("payment_date").drop("reserve_date", "case_reserve")
    year, day = as_of.year - 1, date(as_of.year - 1, 12, 31)
    results = granular.reserve(
        payments,
        as_of=day,
        first_origin=date(year - 3, 1, 1),
        segments=[],
        methods="rdc",
        replicates=0,
        accounts={"handling_costs": {year: 1e5}},
    )
    ratio = 1e5 / payments.filter(pl.col("payment_date").dt.year() == year)["amount"].sum()
    rbns, ibnr = results.to_frame().select("rbns", "ibnr").row(0)
    assert column(results, "handling_reserve", "paid")[-1] == pytest.approx(
        ratio * (rbns / 2 + ibnr)
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_discount_on_incurred_is_near_that_on_the_true_payments(seed):
    lines = eventful(handlers=Handlers(), claims=20_000, seed=seed)
    later = lines.filter(pl.col("payment_date") > END, pl.col("occurrence_date") <= END)
    years = (later["payment_date"] - END).dt.total_days() / 365.25
    true = 1 - (later["amount"] * 1.04**-years).sum() / later["amount"].sum()
    results = ladder(lines, ["incurred"], as_of=END, accounts={"discount": 0.04})
    share = 1 - column(results, "discounted_unpaid")[-1] / column(results, "unpaid")[-1]
    assert share == pytest.approx(true, abs=0.005)
