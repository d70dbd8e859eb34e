"""Workbooks are read back by calamine, and CSV by Python's own module."""

import csv
import io
import re
from datetime import UTC, date, datetime, timedelta
from zipfile import ZipFile

import fastexcel
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from flows.cli import main
from granular.core.contracts import contract, contracts_tagged
from pipelines.export import files, sheets, triangle_sheets
from pipelines.export.csv_text import without_formulas
from pipelines.export.files import Target, export_file
from pipelines.platform.errors import GranularError
from pipelines.warehouse.tables import Warehouse
from tests.pipelines.published import AS_OF, AWKWARD, publish, reserve_rows


@pytest.fixture
def warehouse(tmp_path):
    return Warehouse.at(str(tmp_path / "warehouse"))


@pytest.fixture
def exported(tmp_path):
    def export(run, name="out.xlsx", *tables):
        export.said = "\n".join(export_file(run, Target.at(str(tmp_path / name)), tables))
        return tmp_path / name

    return export


def sheet(path, name):
    return fastexcel.read_excel(path).load_sheet(name).to_polars()


def grid(path, name):
    """Each row's filled cells, as text."""
    cells = fastexcel.read_excel(path).load_sheet(name, header_row=None, dtypes="string")
    return [[cell for cell in row if cell is not None] for row in cells.to_polars().iter_rows()]


def cells_of(*cells, segment="all"):
    rows = pl.DataFrame(cells, ["origin_start", "development", "value"], orient="row")
    return rows.with_columns(segment=pl.lit(segment), measure=pl.lit("paid"))


def finding(code):
    return pl.DataFrame({"severity": ["warning"], "code": [code], "message": ["Look."]})


def test_a_workbook_opens_on_the_totals_and_has_real_numbers_and_dates(warehouse, exported):
    path = exported(run := publish(warehouse, record={"seed": 2**62 + 1}))
    assert fastexcel.read_excel(path).sheet_names[:3] == ["Summary", "Contents", "reserves"]
    assert ["whole book", "chain_ladder", "2000", "20.25", "2020.25"] in grid(path, "Summary")
    rows = sheet(path, "reserves")
    assert rows["reserve"].to_list() == [30.5, -10.25]
    assert rows["origin_end"].cast(pl.Date).to_list() == [AS_OF] * 2
    assert rows["origin_end"].dtype.is_temporal()
    assert sheet(path, "runs").select("run_id", "seed").row(0) == (run.run_id, str(2**62 + 1))
    assert set(sheet(path, "Contents")["Table"]) == set(contracts_tagged("published")) - {
        "held_runs"
    }


def test_no_total_is_shown_over_currencies(warehouse, exported):
    summary = grid(
        exported(publish(warehouse, diagnostics=finding("no_total_over_currencies"))), "Summary"
    )
    assert not [row for row in summary if "whole book" in row]
    assert "different currencies" in str(summary)


def test_no_total_is_shown_with_a_segment_missing(warehouse, exported):
    reserves = pl.concat([reserve_rows({"a": 1.0, "b": 2.0}), reserve_rows({"a": 5.0}, "rdc")])
    summary = grid(exported(publish(warehouse, reserves=reserves)), "Summary")
    assert ["whole book", "rdc", "none"] in summary
    assert ["whole book", "chain_ladder", "2000", "3", "2003"] in summary


def test_a_held_run_says_so_first(warehouse, exported):
    path = exported(publish(warehouse, held=True))
    assert grid(path, "Summary")[1][0].startswith("NOT PUBLISHED")
    assert sheet(path, "held_runs")["failed_gates"].item() == "movement"


def test_users_text_stays_text_in_a_workbook(warehouse, exported):
    cells = pl.concat([cells_of((date(2023, 1, 1), 0, 1000.0), segment=name) for name in AWKWARD])
    reserves = reserve_rows(dict.fromkeys(AWKWARD, 1.0))
    path = exported(publish(warehouse, reserves=reserves, triangles=cells))
    for name in "Summary", "reserves", "paid cumulative":
        assert set(AWKWARD) <= {row[0] for row in grid(path, name) if row}
    with ZipFile(path) as parts:
        for name in parts.namelist():
            assert not re.search(rb"<f[ >]|TargetMode", parts.read(name))


def test_triangles_are_laid_out_with_their_zeros(warehouse, exported):
    cells = cells_of(
        (date(2021, 3, 1), 0, 10.0), (date(2021, 3, 1), 2, -4.0), (date(2023, 1, 1), 0, 1000.0)
    )
    path = exported(publish(warehouse, triangles=cells, reserves=reserve_rows({"all": 1.0})))
    cumulative = grid(path, "paid cumulative")
    assert cumulative[2] == ["segment", "origin_start", "origin_end", "0", "1", "2"]
    assert [row[1][:10] for row in cumulative[3:]] == ["2021-03-01", "2022-01-01", "2023-01-01"]
    assert [row[3:] for row in cumulative[3:]] == [["10", "10", "6"], ["0", "0"], ["1000"]]
    assert grid(path, "paid incremental")[3][3:] == ["10", "0", "-4"]


def test_cells_between_loss_runs_are_not_shown_as_zero(warehouse, exported):
    first = date(2020, 1, 1)
    cells = cells_of((first, 0, 10.0), (first, 1, None), (first, 2, None), (first, 3, 100.0))
    reserves = reserve_rows({"all": 1.0}).with_columns(origin_start=first)
    path = exported(publish(warehouse, triangles=cells, reserves=reserves))
    assert grid(path, "paid incremental")[3][3:] == ["10", "n/a", "n/a", "100"]
    assert grid(path, "paid cumulative")[3][3:] == ["10", "n/a", "900", "1000"]


def test_more_days_than_a_sheet_has_columns_are_summed_with_a_word(
    warehouse, exported, monkeypatch
):
    monkeypatch.setattr(triangle_sheets, "MOST_PERIODS", 60)
    old, last_year = AS_OF - timedelta(days=17_000), AS_OF - timedelta(days=364)
    cells = cells_of((old, 17_000, 3.0), (last_year, 0, 5.0), (last_year, 1, 7.0))
    reserves = reserve_rows({"all": 1.0}).with_columns(origin_start=AS_OF)
    run = publish(warehouse, record={"grain": "day"}, triangles=cells, reserves=reserves)
    rows = grid(path := exported(run), "paid incremental")
    assert rows[3][3:] == ["0"] * 46 + ["3"]
    assert rows[-2][3:] == ["5", "7"]
    assert "periods of 364 days" in exported.said
    assert "periods of 364 days" in str(grid(path, "Summary"))


def test_rows_beyond_a_sheet_go_on_in_the_next(warehouse, exported, monkeypatch):
    for module in sheets, triangle_sheets:
        monkeypatch.setattr(module, "MOST_ROWS", 6)
    amounts = {f"s{number:02}": float(number) for number in range(11)}
    cells = pl.concat([cells_of((date(2023, 1, 1), 0, 1000.0), segment=name) for name in amounts])
    run = publish(warehouse, reserves=reserve_rows(amounts), triangles=cells)
    path = exported(run, "out.xlsx", "reserves", "triangles")
    parts = [sheet(path, name) for name in ("reserves", "reserves (2)", "reserves (3)")]
    assert [part.height for part in parts] == [5, 5, 1]
    assert pl.concat(parts)["reserve"].to_list() == list(amounts.values())
    assert "over 3 sheets" in exported.said
    assert grid(path, "paid cumulative (6)")[3][0] == "s10"


def test_text_beyond_a_cell_goes_on_in_the_next_column(warehouse, exported):
    long = "😀 word" * 7_000
    run = publish(warehouse, diagnostics=finding("long").with_columns(message=pl.lit(long)))
    pieces = sheet(exported(run), "diagnostics").select("^message.*$").row(0)
    assert "".join(pieces) == long
    assert max(len(piece.encode("utf-16-le")) // 2 for piece in pieces) <= 32_767
    assert "`message (3)`" in exported.said


def test_long_sheet_names_stay_apart():
    from xlsxwriter import Workbook

    with Workbook(io.BytesIO(), {"in_memory": True}) as workbook:
        book = sheets.Sheets(workbook, "")
        names = [book.add("x" * 40 + end).name for end in "ab"]
    assert names == ["x" * 31, "x" * 27 + " (2)"]


def test_csv_guards_text_and_leaves_negative_numbers(warehouse, exported):
    run = publish(warehouse, reserves=reserve_rows(dict.fromkeys(AWKWARD, -1e-7)))
    with exported(run, "out.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["reserve"] for row in rows} == {"-0.0000001"}
    guarded = {"'=1+1", "'+44 20", "'-2+3", "'@SUM(A1)", "''quoted", "a;'=1+1,\"b\"\n'=2"}
    guarded.add("x'); DROP TABLE reserves;' --")
    assert {row["segment"] for row in rows} - set(AWKWARD) == guarded
    assert "--table picks another" in exported.said


@given(st.lists(st.text("=+-@'\";\t\r\n a", max_size=6), min_size=20))
def test_no_cell_can_start_a_formula_and_the_rule_can_be_undone(texts):
    safe = pl.DataFrame({"text": texts}).select(without_formulas(pl.col("text")))["text"]
    for before, after in zip(texts, safe, strict=True):
        for cell in re.split("[;\t\r\n]", after):
            assert not cell.lstrip(' "').startswith(tuple("=+-@"))
        assert re.sub("(^|[;\t\r\n])'", r"\1", after) == before


def test_an_archive_holds_every_table_as_published(warehouse, exported):
    run = publish(warehouse, reserves=reserve_rows(dict.fromkeys(AWKWARD, 0.1)))
    names = set(contracts_tagged("published")) - {"held_runs"}
    with ZipFile(exported(run, "all.parquet.zip")) as archive:
        for name in names:
            assert_frame_equal(pl.read_parquet(archive.read(f"{name}.parquet")), run.table(name))
    with ZipFile(exported(run, "all.csv.zip")) as archive:
        assert set(archive.namelist()) == {f"{name}.csv" for name in names}
        assert archive.read("cashflows.csv").startswith(b"run_id,as_of,")
        assert archive.read("reserves.csv").startswith(b"\xef\xbb\xbfrun_id,")


def test_a_failure_leaves_the_earlier_file(warehouse, exported, monkeypatch, tmp_path):
    before = exported(run := publish(warehouse), "out.csv").read_bytes()

    def half(rows, file):
        file.write(b"run_id,")
        raise OSError("No space left on device")

    monkeypatch.setattr(files, "write_csv", half)
    with pytest.raises(GranularError, match="disk is full"):
        exported(run, "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == before
    assert {path.name for path in tmp_path.iterdir()} == {"warehouse", "out.csv"}


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["--out", "a.xls"], ".xlsx"),
        (["--out", "."], "is a folder"),
        (["--out", "a.csv", "--table", "reserve"], "Did you mean `reserves`"),
        (["--out", "a.csv", "--table", "reserves", "--table", "gates"], ".csv.zip"),
        (["--out", "a.csv", "--run", "1"], "no run `1`"),
        (["--out", "sqlite:///a.db"], "--sql"),
        (["--sql"], "export.sql_url"),
        (["--sql", "--table", "gates"], "all tables"),
    ],
)
def test_a_wrong_call_names_the_cure(warehouse, arguments, advice, capsys, monkeypatch, tmp_path):
    publish(warehouse)
    monkeypatch.chdir(tmp_path)
    assert main(["export", "--warehouse", warehouse.uri, *arguments]) == 2
    assert advice in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["warehouse"]


def test_the_summary_lists_each_warning_once_and_the_dearest_first(warehouse, exported):
    rows = [("thin", "home", 2.0), ("storm", "home", 9.0), ("thin", "motor", 3.0)]
    findings = pl.DataFrame(rows, ["code", "segment", "at_stake"], orient="row").with_columns(
        severity=pl.lit("warning"), message=pl.col("code") + "."
    )
    path = exported(publish(warehouse, diagnostics=findings))
    assert grid(path, "Summary")[-3:] == [
        ["Needs attention"],
        ["home: storm. At stake: 9."],
        ["motor: thin. At stake: 3. Likewise for home."],
    ]
    assert sheet(path, "diagnostics")["at_stake"].to_list() == [9, 3, 2]


def test_the_summary_shows_the_close_in_rows_that_add_up(warehouse, exported):
    book = {"segment": [None], "measure": "paid", "method": "selected"}
    accounts = {"to_date": 70.0, "paid": 70.0, "case_reserve": 20.0, "wide_ibnr": 10.0}
    accounts |= {"reserve": 30.0, "unpaid": 30.0, "ultimate": 100.0, "discounted": 30.0}
    net = {"segment": None, "view": ["ceded", "gross", "net"], "reserve": [12.0, 30.0, 18.0]}
    moved = {"opening": 25.0, "payments": 9.0, "new_origins": 8.0, "experience": -1.0, "scope": 0.0}
    moved |= {"changed_settings": 7.0, "judgement": 5.0, "closing": 30.0, "from_run": "a"}
    moved |= {"from_as_of": date(2023, 9, 30), "expected_on_old": 0.0, "actual_on_old": 0.0}
    load = {"segment": "home", "origin_start": date(2023, 1, 1), "origin_end": AS_OF}
    load |= {"basis": "add", "reserve_before": 25.0, "reserve": 30.0, "reason": "=A storm."}
    load |= {"author": "Actuary", "status": "running_off", "measure": ["paid", "incurred"]}
    run = publish(
        warehouse,
        reserves=reserve_rows({"home": 30.0}, "selected"),
        accounts=pl.DataFrame(book | accounts),
        net_accounts=pl.DataFrame(net | dict.fromkeys(["to_date", "ultimate", "discounted"], 1.0)),
        movement=pl.DataFrame(book | moved),
        overrides=pl.DataFrame(load | {"method": "selected"}),
    )
    summary = grid(exported(run, "out.xlsx", "reserves"), "Summary")
    rows = [" ".join(row[2:]) for row in summary if row[:1] == ["whole book"]]
    assert rows[-3:] == ["70 20 10 30 100", "30 12 18 1", "25 -9 8 -1 0 5 2 30"]
    assert ["Movement of the paid reserve since 2023-09-30"] in summary
    judged = "home, claims from 2023-01-01 to 2023-12-31: +5 (Actuary, running off). =A storm."
    assert summary[-2:] == [["Judgements"], [judged]]


def test_the_summary_says_who_signed_and_what_was_restated(warehouse, exported):
    first, second = publish(warehouse), publish(warehouse)
    rows = {"sign_off": [1, 2], "run_id": [first.run_id, second.run_id], "as_of": AS_OF}
    rows |= {"signed_at": datetime(2024, 1, 9, tzinfo=UTC), "signed_by": "Chief actuary"}
    rows |= {"reason": "Year end.", "restates": [None, first.run_id]}
    signed = contract("sign_offs").conform(pl.DataFrame(rows))
    warehouse.commit("sign_offs", [warehouse.write_part("sign_offs", signed, {})])
    assert grid(exported(first, "out.xlsx", "reserves"), "Summary")[1:3] == [
        ["Signed off by Chief actuary on 2024-01-09: Year end."],
        [f"RESTATED by run {second.run_id}."],
    ]
