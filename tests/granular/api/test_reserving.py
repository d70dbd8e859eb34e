"""The public Python interface."""

import subprocess
import sys
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import granular
from granular import NotApplicable, Triangle
from granular.simulation import BOOKS
from pipelines.ingest import ingest
from pipelines.reserve.run import reserve
from tests.support import lines_of, public_file, steady_lines

END = date(2024, 12, 31)
ROWS = [[0, 100, 110], [50, 100], [50]]


def total(results):
    return results.to_frame()["reserve"].to_list()


def test_importing_loads_nothing_heavy():
    code = "import sys, granular; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "polars", "pydantic"} & set(modules)
    assert all(getattr(granular, name).__doc__ for name in granular.__all__)


def test_the_numbers_are_the_pipelines(client, settings_with, tmp_path):
    new = steady_lines(date(2024, 10, 1), END, segment="new")
    lines = pl.concat([BOOKS["realistic"].lines(6000), new], how="diagonal_relaxed")
    lines.write_csv(tmp_path / "lines.csv")
    given = {"as_of": "2024-11-17", "replicates": 64, "inflation": 0.03, "rdc": {"quantiles": 3}}
    settings = settings_with(**given, measures="paid,count")
    ingest([str(tmp_path / "lines.csv")], settings)
    run = reserve(settings, client)
    results = granular.reserve(lines.reverse(), **given, measures=["paid", "count"])
    assert {"reserves", "uncertainty", "cashflows", "accounts"} < set(results.tables)
    for name in set(results.tables) - {"diagnostics"}:
        ours = results.table(name)
        theirs = run.table(name).select(ours.columns)
        assert_frame_equal(ours, theirs, check_row_order=False, check_dtypes=False, rel_tol=1e-9)


def test_any_kind_of_frame_gives_the_same():
    unpaid = lines_of("x,2024-01-01,2024-02-01,,,,all")
    lines = pl.concat([steady_lines(date(2021, 1, 1), END), unpaid])
    renamed = lines.rename({"amount": "Paid"})
    frames = [renamed.lazy(), renamed.to_pandas(), renamed.to_arrow(), renamed.cast(pl.String)]
    given = {"as_of": END, "methods": "chain_ladder,rdc", "replicates": 0}
    expected = total(granular.reserve(lines, **given))
    for frame in frames:
        assert total(granular.reserve(frame, columns={"amount": "Paid"}, **given)) == expected


def test_a_later_line_corrects_a_payment():
    lines = lines_of(*(f"a,2024-01-01,2024-01-01,,2024-01-01,{x},s" for x in (1, 20, 300)))
    triangle = Triangle.from_lines(lines.with_columns(payment_id=pl.Series([7, 8, 7])))
    assert triangle.to_numpy().tolist() == [[320]]


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (",2024-01-01,2024-01-01,,,,s", "claim_id is required"),
        ("b,2024-01-02,2024-01-01,,,,s", "reported before it occurs"),
        ("b,2024-01-01,2024-01-02,2024-01-01,,,s", "closed before"),
        ("b,2024-01-02,2024-01-02,,2024-01-01,1,s", "paid before the claim occurs"),
        ("b,2024-01-01,2024-01-01,,2024-01-01,,s", "payment date comes with an amount"),
        ("b,0224-01-01,2024-01-01,,,,s", "outside 1920"),
        ("a,2023-01-01,2024-01-01,,,,s", "several occurrence dates"),
        ("b,2024-01-01,2024-01-01,,2024-01-01,inf,s", "finite"),
    ],
)
def test_a_line_that_the_pipeline_would_quarantine_is_an_error(line, advice):
    with pytest.raises(ValueError, match=f"row 1.*{advice}"):
        granular.reserve(lines_of("a,2024-01-01,2024-01-01,,,,s", line))


def test_other_mistakes_name_their_cure():
    lines = steady_lines(date(2024, 1, 1), END)
    with pytest.raises(ValueError, match="Did you mean `replicates`"):
        granular.reserve(lines, replicate=3)
    with pytest.raises(ValueError, match="YYYY-MM-DD"):
        granular.reserve(lines.with_columns(close_date=pl.lit("01/02/2025")))
    with pytest.raises(ValueError, match=r"columns=\{'amount'"):
        granular.reserve(lines.drop("amount"))
    with pytest.raises(ValueError, match="several currencies"):
        granular.reserve(lines.with_columns(currency=pl.col("claim_id")))
    with pytest.raises(NotApplicable, match="individual claims"):
        granular.reserve(Triangle.from_rows(ROWS, cumulative=True, as_of=END), methods="rdc")


def test_a_plain_triangle_gives_macks_figures():
    cells = pl.read_csv(public_file("triangles/raa.csv"))
    triangle = Triangle.from_frame(cells, cumulative=True, origin="origin", value="values")
    (row,) = granular.reserve(triangle, replicates=0).to_frame().iter_rows(named=True)
    assert (row["reserve"], row["rmsep"]) == pytest.approx((52_135.23, 26_909.01), abs=0.005)
    assert triangle.as_of == date(1990, 12, 31)


def test_a_triangle_takes_exposure():
    triangle = Triangle.from_rows([[50, 100], [10]], cumulative=True, as_of=END)
    given = {"methods": "bornhuetter_ferguson", "bornhuetter_ferguson": {"loss_ratio": 0.6}}
    assert total(granular.reserve(triangle, exposure=[200, 300], **given)) == pytest.approx([90])


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize(("grain", "finer"), [("year", "quarter"), ("month", "month")])
def test_triangles_go_through_frames_and_back(grain, finer, cumulative):
    grains = {"grain": grain, "development_grain": finer}
    lines = steady_lines(date(2021, 7, 1), END)
    triangle = Triangle.from_lines(lines, as_of=END, year_end=6, **grains)
    frame = triangle.to_frame(cumulative=cumulative)
    back = Triangle.from_frame(frame.to_pandas(), cumulative=cumulative, **grains)
    assert_frame_equal(back.to_frame(), triangle.to_frame())


@pytest.mark.parametrize(
    ("development", "advice"),
    [([1, 2, 1], "from 0"), ([0, 0, 0], "several rows"), (["2023-06-30"] * 3, "must end a year")],
)
def test_a_frame_that_could_be_misread_is_refused(development, advice):
    cells = pl.DataFrame({"origin_start": [2023, 2023, 2024], "development": development})
    with pytest.raises(ValueError, match=advice):
        Triangle.from_frame(cells.with_columns(value=1.0), cumulative=True)


@pytest.mark.filterwarnings("ignore")
def test_triangles_go_to_and_from_chainladder_python():
    chainladder = pytest.importorskip("chainladder")
    for theirs in chainladder.load_sample("genins"), chainladder.load_sample("quarterly")["paid"]:
        expected = chainladder.Chainladder().fit(theirs).ibnr_.sum()
        for form in theirs, theirs.cum_to_incr(), theirs.dev_to_val():
            results = granular.reserve(Triangle.from_chainladder(form), replicates=0)
            assert total(results) == pytest.approx([expected])
    for as_of in END, date(2024, 6, 30):
        ours = Triangle.from_rows(ROWS, cumulative=True, as_of=as_of)
        theirs = ours.to_chainladder()
        assert theirs.latest_diagonal.sum() == 260
        assert_frame_equal(Triangle.from_chainladder(theirs).to_frame(), ours.to_frame())


def test_a_notebook_shows_users_text_as_text():
    lines = steady_lines(date(2022, 1, 1), END, segment="<b>x</b>")
    results = granular.reserve(lines, as_of=END, methods="chain_ladder", replicates=0)
    assert "&lt;b&gt;x&lt;/b&gt;" in results._repr_html_()
    for shown in results._repr_html_(), repr(results):
        assert f"{total(results)[0]:,.0f}" in shown
    triangle = Triangle.from_rows(np.array([[1234, 5], [6, np.nan]]), cumulative=False, as_of=END)
    assert ">1,234<" in triangle._repr_html_()
    assert "2024-01-01" in repr(triangle)


def test_an_index_may_be_by_year():
    """In the prices of 2024 every cell is 200."""
    lines = lines_of(
        "a,2023-01-01,2023-01-01,,2023-06-01,100,x",
        "a,2023-01-01,2023-01-01,,2024-06-01,200,x",
        "b,2024-01-01,2024-01-01,,2024-06-01,200,x",
    )
    given = {"as_of": END, "grain": "year", "methods": "chain_ladder", "replicates": 0}
    results = granular.reserve(lines, **given, inflation={2023: 1, "2024": 2}, future_inflation=0)
    assert total(results) == pytest.approx([200], rel=0.005)


def test_payment_lines_take_an_exposure_frame():
    """Half is paid in the first year, so the year to June 2024 has half of its 60% to come."""
    lines = lines_of(
        "a,2022-07-01,2022-07-01,,2022-08-01,50,x",
        "a,2022-07-01,2022-07-01,,2023-08-01,50,x",
        "b,2023-07-01,2023-07-01,,2023-08-01,70,x",
    )
    table = pl.DataFrame({"segment": "x", "year": [2023, 2024], "premium": [200, 300]})
    given = {"as_of": "2024-06-30", "grain": "year", "year_end": 6, "replicates": 0}
    given |= {"methods": "bornhuetter_ferguson"}
    priced = table.with_columns(loss_ratio=0.6)
    assert total(granular.reserve(lines, exposure=priced, **given)) == pytest.approx([90])
    noted = priced.with_columns(notes=pl.lit(["no text"]))
    assert total(granular.reserve(lines, exposure=noted, **given)) == pytest.approx([90])
    two = pl.concat([priced, priced.with_columns(segment=pl.lit("y"))])
    assert total(granular.reserve(lines, exposure=two, segments=[], **given)) == pytest.approx(
        [180]
    )
    for wrong, advice in [
        ([200, 300], "is a frame"),
        (priced.drop("segment"), "segment columns"),
        (priced.with_columns(premium=-1), "Line 0: `premium` is `-1`.*0 or more"),
        (priced.with_columns(year=24), "`year` is `24`"),
        (priced.head(1), "nothing for `x` from 2023-07-01"),
    ]:
        with pytest.raises(ValueError, match=advice):
            granular.reserve(lines, exposure=wrong, **given)


def test_an_overrides_year_is_the_fiscal_year():
    overrides = [{"origin": 2024, "reserve": 1, "reason": "Audited."}]
    lines = steady_lines(date(2022, 1, 1), END)
    results = granular.reserve(
        lines, as_of=END, year_end=6, replicates=0, selected={"overrides": overrides}
    )
    meant = results.table("overrides").select("origin_start", "origin_end").row(0)
    assert meant == (date(2023, 7, 1), date(2024, 6, 30))


def test_a_line_list_without_closings_has_a_bich_range():
    """Every other claim is reported 92 days late, so 46 are outstanding."""
    lines = steady_lines(date(2020, 1, 1), END, (0,)).with_columns(
        report_date=pl.col("occurrence_date") + pl.duration(days=pl.int_range(pl.len()) % 2 * 92),
        close_date=None,
        payment_date=None,
        amount=None,
    )
    given = {"as_of": END, "measures": "count", "methods": "chain_ladder,ppcf", "replicates": 32}
    ranges = granular.reserve(lines, **given).table("uncertainty").filter(estimator="bich")
    totals = ranges.filter(pl.col("origin_start").is_null())
    assert totals["reserve"].to_list() == pytest.approx([46, 46], rel=0.05)
    assert (totals["p05"] < 46).all() and (totals["p95"] > 46).all()


def test_ppcf_does_not_learn_from_claims_without_payments():
    lines = steady_lines(date(2020, 1, 1), END, (0,)).with_columns(amount=0)
    with pytest.raises(NotApplicable, match="Nothing was paid"):
        granular.reserve(lines, methods="ppcf", replicates=0)
