"""Frames of triangles in long form. The factors are 2 and 1.25, so the reserve is 100 + 450."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import granular
from granular import NotApplicable, Triangle
from tests.support import public_file

ROWS = {2017: [100, 200, 250], 2018: [200, 400], 2019: [300]}
PLAIN = {"methods": "chain_ladder", "replicates": 0}


def long(rows=ROWS, ages=(1, 2, 3, 4, 5, 6, 7, 8), **constants):
    cells = [(o, ages[at], value) for o, row in rows.items() for at, value in enumerate(row)]
    frame = pl.DataFrame(cells, ["origin", "development", "paid"], orient="row", strict=False)
    return frame.with_columns(**{name: pl.lit(value) for name, value in constants.items()})


def reserves(frame, **given):
    return granular.reserve(frame, **PLAIN | given).table("reserves")["reserve"].to_list()


@pytest.mark.parametrize(
    "ages", [(0, 1, 2), (1, 2, 3), (12, 24, 36), (0, 12, 24), ("12", "24", "36")]
)
def test_ages_count_periods_or_months(ages):
    results = granular.reserve(long(ages=ages), **PLAIN)
    assert results.as_of == date(2019, 12, 31)
    assert results.table("reserves")["reserve"].to_list() == [0, 100, 450]


@pytest.mark.parametrize(
    "evaluated",
    [
        pl.col("year"),
        pl.date("year", 12, 31),
        pl.date("year", 12, 29),
        pl.date("year", 12, 1),
        pl.date(pl.col("year") + 1, 1, 1),
        pl.format("{}Q4", "year"),
    ],
)
def test_evaluations_are_years_labels_or_days(evaluated):
    frame = long().with_columns(year=pl.col("origin") + pl.col("development") - 1)
    frame = frame.select("origin", "paid", evaluation_date=evaluated)
    assert reserves(frame.to_pandas(), as_of="2019-12-31") == [0, 100, 450]


@pytest.mark.parametrize(
    ("origins", "as_of"),
    [
        (["AY2017", "AY2018", "AY2019"], date(2019, 12, 31)),
        (["2019Q1", "2019Q2", "2019Q3"], date(2019, 9, 30)),
        (["2018H2", "2019H1", "2019H2"], date(2019, 12, 31)),
        ([date(year, 4, 1) for year in ROWS], date(2020, 3, 31)),
        ([date(year, 6, 30) for year in ROWS], date(2019, 6, 30)),
    ],
)
def test_origins_give_the_grain(origins, as_of):
    results = granular.reserve(long(dict(zip(origins, ROWS.values(), strict=True))), **PLAIN)
    assert (results.as_of, results.to_frame()["reserve"].item()) == (as_of, 550)


def test_cells_after_the_valuation_date_do_not_exist():
    square = {2017: [100, 200, 250], 2018: [200, 400, 9000], 2019: [300, 7, 7], 2020: [1, 2, 3]}
    whole, cut = (
        granular.reserve(long(r), as_of="2019-12-31", replicates=32) for r in (square, ROWS)
    )
    assert whole.to_frame().equals(cut.to_frame())
    assert set(whole.to_frame()["method"]) == {"selected", "chain_ladder"}
    assert "method_not_applicable" not in whole.table("diagnostics")["code"]


def test_zeros_below_the_diagonal_are_padding():
    padded = {origin: [*row, 0, 0][:3] for origin, row in ROWS.items()}
    assert reserves(long(padded)) == [0, 100, 450]


def test_each_segment_has_all_its_measures_and_its_premium():
    late = long({2018: [10, 30], 2019: [20]}, segment="late", premium=100, note="any")
    frame = pl.concat([long(segment="old", premium=1000, note="other"), late])
    frame = frame.with_columns(incurred=pl.col("paid") + 50)
    given = {"bornhuetter_ferguson": {"loss_ratio": 0.6}, "methods": "bornhuetter_ferguson"}
    assert reserves(frame, **given) == pytest.approx([0, 60 * 2 / 3, 0, 120, 360])
    # Incurred goes from 60 to 80, so 70 becomes 93⅓, of which 20 is paid.
    incurred = granular.reserve(frame, measures="incurred", **PLAIN).table("reserves")
    assert incurred.filter(segment="late")["unpaid"].to_list() == pytest.approx([50, 73 + 1 / 3])
    # Pooled, the first factor is (200 + 430) / (100 + 210).
    assert reserves(frame, segments=[])[-1] == pytest.approx(320 * (630 / 310 * 1.25 - 1))


def test_a_bad_premium_stops_only_its_own_segment():
    frame = pl.concat([long(segment="good", premium=1000), long(segment="bad", premium=-1)])
    results = granular.reserve(frame, methods="cape_cod", replicates=0)
    assert set(results.table("reserves")["segment"]) == {"good"}


def test_unknown_cells_stay_out_of_the_factors():
    """The first factor rests on 2018 alone, and the second on 2016 and 2017: 360 / 300."""
    rows = [[np.nan, 100, 110, 110], [np.nan, 200, 250], [200, 400], [300]]
    expected = pytest.approx([0, 0, 80, 420])
    assert reserves(long(dict(enumerate(rows, 2016)))) == expected
    triangle = Triangle.from_rows(rows, cumulative=True, as_of="2019-12-31")
    assert reserves(triangle) == expected
    assert np.isnan(triangle.to_numpy(cumulative=True)[:, 0]).tolist() == [True, True, False, False]
    assert (
        reserves(Triangle.from_frame(triangle.to_frame(cumulative=True), cumulative=True))
        == expected
    )


def test_a_missing_latest_value_is_never_taken_for_no_change():
    with pytest.raises(NotApplicable, match="lacks values at 2019-12-31"):
        reserves(long(ROWS | {2018: [200]}))
    with pytest.raises(NotApplicable, match="Value them at 2018-12-31 or 2019-12-31"):
        reserves(long(), as_of="2019-06-30")


def test_nothing_moves_after_the_oldest_age():
    assert reserves(long({2016: [50, 100], 2017: [100, 200], 2018: [200, 400], 2019: [7]}))[-1] == 7


def test_increments_are_told_from_running_totals():
    increments = long({2017: [100, 100, 50], 2018: [200, 200], 2019: [300]})
    with pytest.raises(ValueError, match=r"triangle\.cumulative"):
        reserves(increments)
    assert reserves(increments, triangle={"cumulative": False}) == [0, 100, 450]
    sparse = long({2017: [100, None, 50], 2018: [200, 300], 2019: [300]})
    assert reserves(sparse, triangle={"cumulative": False}) == [0, 250, 600]
    late = long({2017: [None, 100, 50], 2018: [200, 200], 2019: [300]})
    with pytest.raises(ValueError, match="increments begin at 2018-12-31"):
        reserves(late, triangle={"cumulative": False})


@pytest.mark.parametrize("ages", [range(1, 9), range(3, 27, 3)])
def test_years_develop_by_quarter(ages):
    """After two quarters a year has 30, and in the end 60."""
    frame = long({2018: [10, 30, 40, 50, 55, 60], 2019: [20, 45]}, ages, premium=200)
    results = granular.reserve(frame, **PLAIN)
    assert results.as_of == date(2019, 6, 30)
    assert results.table("reserves")["reserve"].to_list() == pytest.approx([0, 45])
    assert "origin_not_over" in results.table("diagnostics")["code"]
    given = {"bornhuetter_ferguson": {"loss_ratio": 0.5}, "methods": "bornhuetter_ferguson"}
    table = pl.DataFrame({"year": [2018, 2019], "premium": 200})
    earned = frame.with_columns(premium=pl.Series([50, 100, 150, 200, 200, 200, 50, 100]))
    for cells, exposure in (frame, None), (frame, table), (earned, None):
        assert reserves(cells, exposure=exposure, **given) == pytest.approx([0, 50])


def test_years_valued_in_march_keep_their_names():
    results = granular.reserve(long(ages=(15, 27, 39)), **PLAIN)
    assert results.as_of == date(2020, 3, 31)
    starts = [date(year, 1, 1) for year in ROWS]
    assert results.table("reserves")["origin_start"].to_list() == starts
    assert results.table("accounts")["reserve"].to_list() == [0, 100, 450, 0, 550]


def test_half_years_are_joined_into_years():
    """By year the rows are (30 + 10, 50 + 50) and (60 + 20)."""
    halves = {"2018H1": [10, 30, 45, 50], "2018H2": [10, 30, 50], "2019H1": [9, 60], "2019H2": [20]}
    assert reserves(long(halves), grain="year") == pytest.approx([0, 120])


@pytest.mark.parametrize(
    ("frame", "advice"),
    [
        (long(ages=(2, 3, 4)), r"triangle\.development"),
        (pl.concat([long(), long()]), "no column tells them apart"),
        (pl.concat([long(basis="Gross"), long(basis="Net")]), "count money twice"),
        (long({1: [1, 2], 2: [1]}), "origin `1` is not a year"),
        (long().rename({"paid": "loss"}), r"columns=\{'paid'"),
        (long({2017: [None, None, 5], 2018: [None, 4], 2019: [3]}), "known only at 2019-12-31"),
    ],
)
def test_what_could_be_misread_is_refused(frame, advice):
    with pytest.raises(ValueError, match=advice):
        reserves(frame)


def test_chain_ladder_errs_on_schedule_p_as_kuo_found():
    """Kuo (2019), table 1: 5.3% on workers' compensation."""
    cells = pl.read_csv(public_file("triangles/schedule_p.csv.gz")).filter(line="wkcomp", panel=1)
    found = granular.reserve(cells, as_of="1997-12-31", tail=1, **PLAIN).to_frame()
    truth = cells.filter(development=10).group_by(pl.col("segment").cast(str)).agg(pl.sum("paid"))
    both = found.join(truth, "segment")
    assert (both["ultimate"] / both["paid"] - 1).abs().mean() == pytest.approx(0.053, abs=0.0005)
