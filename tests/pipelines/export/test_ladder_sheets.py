"""The live sheets hold our numbers, and a real spreadsheet works out the same."""

from datetime import date
from zipfile import ZipFile

import fastexcel
import numpy as np
import polars as pl
import pytest
from xlsxwriter.utility import xl_rowcol_to_cell

import granular
from pipelines.export import ladder_sheets
from pipelines.export.files import Target, export_file
from pipelines.warehouse.tables import Warehouse
from tests.pipelines.published import AS_OF, AWKWARD, publish
from tests.spreadsheet import recalculated, without_results
from tests.support import steady_lines

TABLES = "reserves", "link_ratios", "development_factors"
NAN = float("nan")
BOOKS = {
    "plain": [[100, 210, 250, 260, 262], [120, 200, 260, 280], [90, 400, 420], [150, 290], [80]],
    "odd": [[0, 50, 70, 65, 66], [30, NAN, 90, 99], [-5, 40, 60], [20, 50], [10]],
}
CHOICES = {
    "exclude": [{"origin": 2021, "development": 1, "segment": "plain"}],
    "segments": {"odd": {"average": "simple", "factors": {4: 1.02}}},
    "tail": 1.03,
}


def reserved(books=BOOKS, **choices):
    rows = [
        (name, 2019 + at, age, float(paid))
        for name, own in books.items()
        for at, row in enumerate(own)
        for age, paid in enumerate(row)
        if paid is not NAN
    ]
    cells = pl.DataFrame(rows, ["segment", "origin", "development", "paid"], orient="row")
    return granular.reserve(cells, methods="chain_ladder", replicates=0, chain_ladder=choices)


def exported(folder, results, tables=TABLES):
    run = publish(Warehouse.at(str(folder / "warehouse")), **{n: results.table(n) for n in tables})
    said = export_file(run, Target.at(str(folder / "out.xlsx")), tables)
    return folder / "out.xlsx", "\n".join(said)


def cells_of(path, name):
    sheet = fastexcel.read_excel(path).load_sheet(name, header_row=None, dtypes="string")
    return sheet.to_polars()


def numbers(path, name):
    return cells_of(path, name).cast(pl.Float64, strict=False).to_numpy()


def row_of(path, name, label):
    return cells_of(path, name).to_series().str.starts_with(label).arg_true()[0]


def reserves_on(path, name):
    """By origin, and then the total at the top of the sheet."""
    first, values = row_of(path, name, "5. Reserves") + 2, numbers(path, name)
    return [*values[first:-1, 6], values[2, 2]]


def reserves_in(results, segment):
    own = results.table("reserves").filter(segment=segment)["reserve"]
    return [*own, own.sum()]


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    return exported(tmp_path_factory.mktemp("ladder"), reserved(**CHOICES))[0]


def test_a_reader_that_does_not_calculate_sees_our_numbers(workbook):
    for segment in BOOKS:
        wanted = reserves_in(reserved(**CHOICES), segment)
        assert reserves_on(workbook, f"paid ladder {segment}") == pytest.approx(wanted)
    name = "paid ladder plain"
    selected = numbers(workbook, name)[row_of(workbook, name, "Selected"), 3:8]
    assert selected == pytest.approx([700 / 370, 930 / 810, 540 / 510, 262 / 260, 1.03])


@pytest.mark.system
def test_libreoffice_works_out_our_numbers_and_follows_changes(workbook, tmp_path):
    def cell(segment, label, down, column):
        return xl_rowcol_to_cell(row_of(workbook, f"paid ladder {segment}", label) + down, column)

    changes = {
        "paid ladder plain": {
            cell("plain", "3. Use", 2 + 2, 3): 1,
            cell("plain", "3. Use", 2 + 1, 4): 0,
            cell("plain", "Set by hand", 0, 5): 1.1,
            cell("plain", "Set by hand", 0, 7): 1.2,
        },
        "paid ladder odd": {
            cell("odd", "Average in use", 0, 2): "regression",
            cell("odd", "1. Cumulative", 2 + 3, 3): 75,
        },
    }
    copies = [
        without_results(workbook, tmp_path / "same.xlsx"),
        without_results(workbook, tmp_path / "changed.xlsx", changes),
    ]
    same, changed = recalculated(copies, tmp_path / "out")
    for name in changes:
        assert numbers(same, name) == pytest.approx(numbers(workbook, name), nan_ok=True, abs=1e-6)
    plain = reserved(exclude=[(2020, 2)], factors={3: 1.1}, tail=1.2)
    assert reserves_on(changed, "paid ladder plain") == pytest.approx(reserves_in(plain, "plain"))
    books = {"odd": [*BOOKS["odd"][:3], [20, 75], [10]]}
    odd = reserved(books, average="regression", factors={4: 1.02}, tail=1.03)
    assert reserves_on(changed, "paid ladder odd") == pytest.approx(reserves_in(odd, "odd"))


def test_years_by_quarters(tmp_path):
    lines = steady_lines(date(2020, 1, 1), AS_OF)
    triangle = granular.Triangle.from_lines(
        lines, as_of=AS_OF, grain="year", development_grain="quarter"
    )
    results = granular.reserve(triangle, replicates=0, chain_ladder={"last": 2})
    path, _ = exported(tmp_path, results)
    assert reserves_on(path, "paid ladder all") == pytest.approx(reserves_in(results, "all"))


def test_an_adjusted_ladder_says_what_the_published_reserve_adds(tmp_path):
    lines = steady_lines(date(2020, 1, 1), AS_OF)
    settings = {"as_of": AS_OF, "grain": "year", "methods": "chain_ladder", "replicates": 0}
    real = granular.reserve(lines, inflation=0.1, future_inflation=0.0, **settings)
    results = granular.reserve(lines, inflation=0.1, **settings)
    path, _ = exported(tmp_path, results)
    assert reserves_on(path, "paid ladder all") == pytest.approx(reserves_in(real, "all"))
    assert numbers(path, "paid ladder all")[3, 2] == pytest.approx(reserves_in(results, "all")[-1])
    assert "deflated" in cells_of(path, "paid ladder all")[2, 3]


def test_names_stay_text_and_the_largest_books_get_the_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(ladder_sheets, "MOST_SHEETS", len(AWKWARD))
    books = dict.fromkeys(AWKWARD, BOOKS["plain"])
    books["a small one"] = [np.divide(row, 10) for row in BOOKS["plain"]]
    path, said = exported(tmp_path, reserved(books))
    names = [name for name in fastexcel.read_excel(path).sheet_names if "ladder" in name]
    titles = {cells_of(path, name)[0, 0] for name in names}
    assert titles == {f"Chain ladder: {segment}, paid" for segment in AWKWARD}
    assert f"{len(AWKWARD)} largest of {len(AWKWARD) + 1}" in said
    with ZipFile(path) as parts:
        assert not any(b"1+1</f>" in parts.read(name) for name in parts.namelist())
