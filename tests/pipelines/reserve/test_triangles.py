"""Whole runs on triangles, alone and beside claims."""

from datetime import date

import fastexcel
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import granular
from flows.cli import main
from pipelines.ingest import ingest
from pipelines.platform.errors import DataRefused
from pipelines.reserve.reproduce import reproduce
from pipelines.reserve.run import reserve
from pipelines.upkeep import upkeep
from pipelines.warehouse.publishing import PublishedRun
from tests.support import HEADER

OLD = "AY,12,24,36\n2017,100,200,250\n2018,200,400,\n"
CLAIM = "a,2019-03-01,2019-03-02,,2019-12-31,300,motor"
PLAIN = {"methods": "chain_ladder", "replicates": 0}


def cells():
    """Three companies' squares, which differ in size and in speed."""
    rows = [
        (name, year, age, round(paid), round(paid + premium * 0.5 * slow**age), premium)
        for name, size, slow in [("a", 1000, 0.5), ("b", 3000, 0.6), ("c", 500, 0.4)]
        for year in range(2012, 2020)
        for age in range(1, 9)
        for premium in [size + 50 * (year - 2012)]
        for paid in [premium * (1 - slow**age) * (0.6 + year * age % 7 / 200)]
    ]
    names = ["segment", "origin", "development", "paid", "incurred", "premium"]
    return pl.DataFrame(rows, names, orient="row")


@pytest.fixture
def load(tmp_path, settings_with):
    def loading(*texts, **flags):
        for text in texts:
            (path := tmp_path / f"{len(list(tmp_path.iterdir()))}.csv").write_text(text)
            ingest([str(path)], settings_with(**flags))

    return loading


def test_the_numbers_are_those_of_a_notebook(client, settings_with, load, tmp_path):
    load(cells().write_csv())
    given = {"as_of": "2019-12-31", "tail": 1, "replicates": 32, "measures": "paid,incurred"}
    run = reserve(settings := settings_with(**given), client)
    results = granular.reserve(cells().reverse(), **given)
    assert set(results.table("reserves")["method"]) == {"chain_ladder", "selected"}
    for name in set(results.tables) - {"diagnostics"}:
        ours = results.table(name)
        theirs = run.table(name).select(ours.columns)
        assert_frame_equal(ours, theirs, check_row_order=False, check_dtypes=False, rel_tol=1e-9)
    assert not {"method_not_applicable", "bich_not_applicable"} & set(
        run.table("diagnostics")["code"]
    )
    assert all(comparison.agrees for comparison in reproduce(run, settings, client))
    assert (
        main(["report", f"--out={tmp_path}/report.html", f"--warehouse={settings.warehouse}"]) == 0
    )


def test_movement_runs_from_one_diagonal_to_the_next(client, settings_with, load):
    """At the end of 2018 the reserve is 200. Then 50 + 200 are paid on those years."""
    load(OLD, "AY,Age,Paid\n2019,12,300\n")
    reserve(settings_with(as_of="2018-12-31", **PLAIN), client)
    row = (
        reserve(settings_with(**PLAIN), client, override="a young book")
        .table("movement")
        .row(0, named=True)
    )
    found = [row[name] for name in ("opening", "payments", "actual_on_old", "closing")]
    assert found == [200, 550, 250, 550]


def test_older_years_come_from_a_triangle_and_later_ones_from_claims(client, settings_with, load):
    load(OLD, **{"triangle.segment": "motor"})
    load(f"{HEADER}\n{CLAIM}\nb,2018-05-01,2018-05-02,,2018-06-01,400,motor\n")
    run = reserve(settings_with(**PLAIN), client)
    assert run.table("reserves").sort("origin_start")["reserve"].to_list() == [0, 100, 450]
    load(f"{HEADER}\nc,2018-05-01,2018-05-02,,2018-06-01,70,motor\n")
    with pytest.raises(DataRefused, match="2018-01-01 has 400 in one and 470 in the other"):
        reserve(settings_with(**PLAIN), client)


def test_another_companys_triangle_is_a_segment_beside_the_claims(client, settings_with, load):
    """The claims double in their second year."""
    load(OLD + "2019,300,,\n", **{"triangle.segment": "bought"})
    old = [f"b,2018-01-01,2018-05-02,,{year}-06-01,40,motor" for year in (2018, 2019)]
    load("\n".join([HEADER, CLAIM, *old, ""]))
    totals = reserve(settings_with(replicates=0), client).headlines()
    assert totals.filter(method="chain_ladder")["reserve"].to_list() == [550, 300, 850]
    assert not totals.filter(method="selected")["reserve"].has_nulls()
    with pytest.raises(DataRefused, match="Value them at 2018-12-31 or 2019-12-31"):
        reserve(settings_with(as_of="2019-06-30"), client)


def test_upkeep_merges_cells_and_the_triangle_stays(settings_with, load, capsys):
    load(OLD, "AY,Age,Paid\n2018,24,400\n2019,12,300\n")
    settings = settings_with(**{"upkeep.merge_after": 2, "upkeep.grace_days": 0})
    assert any(line.startswith("cells: merge 2 files") for line in upkeep(settings))
    assert (
        main(["triangle", "--cumulative", "--format=csv", f"--warehouse={settings.warehouse}"]) == 0
    )
    shown = pl.read_csv(capsys.readouterr().out.encode(), try_parse_dates=True)
    assert shown["value"].to_list() == [100, 200, 250, 200, 400, 300]
    assert shown["origin_start"].max() == date(2019, 1, 1)


@pytest.mark.parametrize(
    ("text", "last_row"),
    [
        ("AY,6,12,18\n2018,10,30,40\n2019,20,,\n", ["2019-01-01", "2019-06-30", "20"]),
        ("AY,15,27\n2018,30,40\n2019,20,\n", ["2019-01-01", "2019-12-31", "20"]),
    ],
    ids=["by half-years", "valued in March"],
)
def test_the_report_and_the_workbook_keep_the_origins(
    client, settings_with, load, tmp_path, text, last_row
):
    load(text)
    run = reserve(settings_with(**PLAIN), client)
    for command, name in ("report", "report.html"), ("export", "run.xlsx"):
        assert main([command, f"--out={tmp_path / name}", f"--warehouse={run.warehouse.uri}"]) == 0
    book = fastexcel.read_excel(tmp_path / "run.xlsx")
    sheet = book.load_sheet("paid cumulative", header_row=2, dtypes="string").to_polars()
    assert sheet["0"].to_list() == ["30", "20"] and sheet["1"][0] == "40"
    assert [cell[:10] for cell in sheet.row(-1)[1:4]] == last_row


def test_chosen_ratios_are_published_shown_exported_and_reproduced(
    load, settings_with, tmp_path, capsys
):
    load(cells().write_csv())
    choices = {"exclude": [{"origin": date(2015, 7, 1), "development": 1}], "factors": {"7": 1.004}}
    settings = settings_with(as_of="2019-12-31", chain_ladder=choices, **PLAIN)
    reserve(settings)
    run = PublishedRun.open(settings.open_warehouse())
    left_out = run.table("link_ratios").filter(used=False)
    assert left_out.select("origin_start", "development").rows() == [(date(2015, 1, 1), 1)] * 3
    place, out = ["--warehouse", settings.warehouse], str(tmp_path / "out.xlsx")
    assert main(["show", "development_factors", *place]) == 0
    assert "1.0040  by_hand" in capsys.readouterr().out
    assert main(["export", "--out", out, "--table", "diagnostic_triangles", *place]) == 0
    shares = fastexcel.read_excel(out).load_sheet("paid to incurred", header_row=2).to_polars()
    first = cells().row(0, named=True)
    assert shares.row(0)[3] == pytest.approx(first["paid"] / first["incurred"])
    assert main(["reproduce", run.run_id, "--scheduler", settings.scheduler, *place]) == 0
