"""The claims development table, S.19.01 and Schedule P, against sums by hand."""

import io
import shlex
import shutil
from datetime import date

import fastexcel
import polars as pl
import pytest

from flows.cli import main
from flows.commands.forms import NAMES
from pipelines.export.forms.layouts import FORMS
from pipelines.export.forms.pages import cell_rows, form_pages
from pipelines.platform.errors import DataRefused
from pipelines.reserve.run import reserve
from pipelines.warehouse.publishing import PublishedRun, Purpose, read_runs
from tests.fixtures.store_warehouse import unpack
from tests.pipelines.deliveries import Desk
from tests.support import steady_lines

PLAIN = "methods=chain_ladder", "replicates=0", "gates.max_move=100"
SIZES = {"home": 1, "motor": 2}


def value(desk, client, as_of, *settings, purpose=Purpose.VALUATION):
    return reserve(desk.settings(*PLAIN, f"as_of={as_of}", *settings), client, purpose=purpose)


def sign(desk, run):
    words = ["--by", "Chief actuary", "--reason", "Year end", "--warehouse", desk.warehouse.uri]
    assert main(["sign-off", run.run_id, *words]) == 0


@pytest.fixture(scope="module")
def desk(client, tmp_path_factory):
    """From 2007, each year pays 30 a year for ever, and holds 15. A tail decides the ultimates.

    Plain chain ladder at the end of year Y gives every year 30 * (Y - 2006).
    """
    desk = Desk(tmp_path_factory.mktemp("forms"))
    rows = [
        f"{name},{year},{age},{10 * size * (age + 1)},{10 * size * (age + 1) + 5 * size}"
        for name, size in SIZES.items()
        for year in range(2007, 2024)
        for age in range(2024 - year)
    ]
    desk.load(rows, header="segment,origin,development,paid,incurred")
    value(desk, client, "2021-12-31", purpose=Purpose.BACKFILL)
    sign(desk, value(desk, client, "2022-12-31", "tail=1.5"))
    value(desk, client, "2022-12-31")
    value(desk, client, "2023-12-31", "tail=1.1", "accounts.handling_ratio=0.1")
    value(desk, client, "2021-12-31", "tail=3", purpose=Purpose.DRAFT)
    return desk


@pytest.fixture(scope="module")
def cells(desk):
    return cell_rows(form_pages(desk.warehouse, NAMES))


def row(cells, table, label, segment=None):
    own = cells.filter(pl.col("segment").eq_missing(segment), table=table, row=label)
    return [None if amount is None else round(amount, 6) for amount in own["value"]]


def test_the_command_names_every_form():
    assert tuple(FORMS) == NAMES


def test_each_year_end_has_its_booked_run_or_else_its_last_and_never_a_draft(cells):
    """450 by the backfill, 480 * 1.5 as booked, and 510 * 1.1 today."""
    assert row(cells, "ultimates", "2019") == [None, None, 450, 720, 561, 150, 411]
    assert row(cells, "ultimates", "2023", "home") == [187, 10, 177]
    marks = cells.filter(table="ultimates", row="2020", segment="home")["mark"]
    assert marks.to_list() == ["no run", "backfill", "booked", "valuation", None, None]


def test_the_ultimates_reconcile_to_the_reserve(desk, cells):
    lines = dict(
        cells.filter(pl.col("segment").is_null(), table="reconciliation")["row", "value"].rows()
    )
    unpaid = 17 * 561 - 30 * sum(range(1, 18))
    assert lines == pytest.approx(
        {
            "Ultimate claims of the years above": 5610,
            "Less paid on them": -30 * 55,
            "Unpaid on earlier years": 7 * 561 - 30 * sum(range(11, 18)),
            "Claims reserve, undiscounted": unpaid,
            "Effect of discounting": 0,
            "Reserve for claims handling": 0.1 * (unpaid - 17 * 15 / 2),
            "Total": unpaid + 0.1 * (unpaid - 17 * 15 / 2),
        }
    )


def test_s19_has_a_prior_row_and_side_columns(cells):
    assert row(cells, "paid", "R0100 Prior") == [60, 60, 60]
    assert row(cells, "paid", "R0110 2009") == [*[30] * 15, 30, 450]
    assert row(cells, "paid", "R0260 Total") == [17 * 30, 60 + 30 * sum(range(1, 16))]
    assert row(cells, "best_estimate", "R0100 Prior") == [51 + 81, 51 + 81]
    assert row(cells, "best_estimate", "R0220 2020") == [None, 390, 630, 441, 441]
    assert row(cells, "rbns", "R0240 2022") == [15, 15, 15]
    assert row(cells, "rbns", "R0260 Total") == [17 * 15]
    codes = cells.filter(row="R0100 Prior", segment="home")["mark"].to_list()
    assert codes == ["C0160", "C0170", "C0180", "C0350", "C0360", "C0550", "C0560"]


def test_schedule_p_counts_prior_years_from_its_first_year_end(cells):
    """The seven years to 2013 had paid 30 * (2 + ... + 8) = 1,050 by the end of 2014."""
    assert row(cells, "part_3", "Prior") == [210 * years for years in range(10)]
    prior = [7 * ultimate - 1050 for ultimate in (450, 720, 561)]
    assert row(cells, "part_2", "Prior") == [*[None] * 7, *prior, 7 * -159, 7 * 111]
    assert row(cells, "part_2", "2022") == [720, 561, -159]
    assert row(cells, "part_2", "Total") == [16 * -159, 15 * 111]
    assert row(cells, "part_4", "2021") == [450 - 45, 720 - 75, 561 - 105]
    parts = [row(cells, f"part_{number}", "Prior")[9] for number in (2, 3, 4)]
    assert parts[0] - parts[1] - parts[2] == 7 * 15


def test_the_terminal_the_csv_and_the_workbook_agree(desk, cells, tmp_path, capsys):
    place = ["--warehouse", desk.warehouse.uri]
    assert main(["forms", "development", "--segment", "motor", *place]) == 0
    text = capsys.readouterr().out
    assert ["2020", "?", "300", "480", "374", "80", "294"] in map(str.split, text.splitlines())
    assert "not a filing" in text and "gross of reinsurance" in text
    assert main(["forms", "--format", "csv", *place]) == 0
    assert pl.read_csv(io.StringIO(capsys.readouterr().out), schema=cells.schema).equals(cells)
    path = tmp_path / "forms.xlsx"
    assert main(["forms", "--out", str(path), *place]) == 0
    workbook = fastexcel.read_excel(path)
    assert len(workbook.sheet_names) == 9
    sheet = workbook.load_sheet("schedule-p whole book", header_row=None).to_polars()
    own = next(cells for cells in sheet.rows() if cells[0] == "2020")
    assert [cell for cell in own if cell] == ["2020", "?", "450", "720", "561", "-159", "111"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--segment", "moter"], "motor"),
        (["--method", "rdc"], "has no method `rdc`"),
        (["--out", "forms.csv"], "--format csv"),
    ],
)
def test_wrong_words_are_refused_with_the_cure(desk, words, message, capsys):
    assert main(["forms", *words, "--warehouse", desk.warehouse.uri]) != 0
    assert message in capsys.readouterr().err


def test_a_restatement_is_marked_and_the_booked_run_outranks_the_current(desk, client, tmp_path):
    shutil.copytree(desk.folder / "warehouse", tmp_path / "warehouse")
    copy = Desk(tmp_path)
    with_tail = PublishedRun.open(copy.warehouse)
    sign(copy, current := value(copy, client, "2023-12-31"))
    sign(copy, with_tail)
    for run_id, expected in (None, ("restated", 561)), (current.run_id, ("valuation", 510)):
        rows = cell_rows(form_pages(copy.warehouse, ["development"], run_id))
        assert rows.filter(row="2023")["mark", "value"].row(0) == pytest.approx(expected)


def test_claims_go_by_financial_years_and_the_advice_fills_the_gaps(client, tmp_path):
    lines = steady_lines(date(2020, 7, 1), date(2023, 2, 14))
    (desk := Desk(tmp_path)).load(lines.write_csv().encode())
    settings = "year_end=6", "grain=quarter", *PLAIN
    value(desk, client, "2023-02-14", *settings)
    (page,) = form_pages(desk.warehouse, ["s19"])
    in_year = lines.filter(
        pl.col("occurrence_date") <= date(2021, 6, 30),
        pl.col("payment_date").is_between(date(2021, 7, 1), date(2022, 6, 30)),
    )
    assert row(cell_rows([page]), "paid", "R0230 2020/21")[1] == in_year["amount"].sum()
    assert row(cell_rows([page]), "rbns", "R0250 2022/23") == [None, None]
    assert any("only part years" in note for note in page.notes)

    advice = shlex.split(page.notes[-1].partition(": granular ")[2])
    flags = [word for setting in settings for word in ("--set", setting)]
    assert main([*advice, *flags, "--scheduler", client.scheduler.address]) == 0
    late = "late,2021-01-05,2021-01-06,,2021-02-01,700,all"
    desk.load([late])
    value(desk, client, "2023-02-14", *settings)
    (page,) = form_pages(desk.warehouse, ["development"])
    assert [source[:2] for source in page.sources] == [
        ("2021-06-30", "backfill"),
        ("2022-06-30", "backfill"),
        ("2023-02-14", "valuation"),
    ]
    assert not cell_rows([page])["value"].has_nulls()
    assert sum("now differ by +700" in note for note in page.notes) == 2


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_of_an_earlier_release_serves_for_its_year_end(version, client, tmp_path):
    unpack(version, tmp_path)
    desk = Desk(tmp_path)
    with pytest.raises(DataRefused, match="granular reserve --as-of 2023-12-31 --draft"):
        form_pages(desk.warehouse, NAMES)
    same = "grain=year", "segments=[]", "first_origin=2019-01-01"
    draft = value(desk, client, "2023-12-31", *same, purpose=Purpose.DRAFT)
    rows = cell_rows(form_pages(desk.warehouse, NAMES, draft.run_id, "chain_ladder"))
    old = read_runs(desk.warehouse).filter(as_of=date(2022, 12, 31))["run_id"][-1]
    then = desk.warehouse.read("reserves", run_id=old).filter(method="chain_ladder", measure="paid")
    then = then.sort("origin_start")
    shown = rows.filter(table="ultimates", column="2022-12-31")["value"]
    assert shown.to_list() == pytest.approx(then["ultimate"].to_list())
    assert row(rows, "best_estimate", "R0240 2022")[0] == pytest.approx(then["reserve"][-1])
