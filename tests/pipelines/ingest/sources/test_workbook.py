"""Workbooks that hold less than they seem to."""

import io
import zipfile

import pytest
import xlsxwriter
import xlwt

from tests.pipelines.deliveries import Desk
from tests.support import HEADER

ROWS = [HEADER.split(",")] + [
    [name, "2020-01-15", "2020-02-01", "", "2020-03-01", 50, "motor"] for name in "abc"
]


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def workbook(*formulas, edit=(b"", b"")):
    """Each formula is its cell, and perhaps its result. `edit` is replaced in the XML."""
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        book.add_worksheet("Notes").write_formula("A1", "=1+1")
        sheet = book.add_worksheet("Payments")
        for number, row in enumerate(ROWS):
            sheet.write_row(number, 0, row)
        for cell, *result in formulas:
            if result == ["Total"]:
                sheet.write(cell, "Total")
            else:
                sheet.write_formula(cell, "=A1", None, *result)
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(edited := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(*edit))
    return edited.getvalue()


@pytest.mark.parametrize("result", [b"<v>0</v>", b"<v></v>", b"<v />", b""])
@pytest.mark.parametrize(
    ("cell", "column"), [("D3", "close_date"), ("F3", "amount"), ("A5", "claim_id")]
)
def test_a_formula_without_a_result_is_not_read_as_empty_or_zero(desk, cell, column, result):
    refusal = desk.refusal(workbook([cell], edit=(b"</f><v>0</v>", b"</f>" + result)))
    assert (
        f"`{column}` has 1 formula(s) that were never calculated, the first in row {cell[1]}"
        in refusal
    )


@pytest.mark.parametrize(
    ("content", "total"),
    [
        (workbook(["F2", 70], ["F3", 0]), 120),
        (workbook(["F3", 0], edit=(b' fullCalcOnLoad="1"', b"")), 100),
        (workbook(["A5", "Total"], ["F5"]), 150),
        (workbook(["H1", "Year"], ["H2"], ["H3"], ["H4"], edit=(b"<v>Year", b"<v>Y")), 150),
    ],
    ids=["with results", "calculated to zero", "in a total row", "in a column that is not read"],
)
def test_other_formulas_load(desk, content, total):
    desk.load(content)
    assert desk.total() == total


def test_a_sheet_that_is_full_to_its_last_row_was_probably_cut(desk):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Payments")
    for number, row in zip([0, 1, 2, 65_535], ROWS, strict=True):
        for column, value in enumerate(row):
            sheet.write(number, column, value)
    book.save(content := io.BytesIO())
    assert "last row" in desk.refusal(content.getvalue())
    desk.load(content.getvalue(), accept="It is all there")
    assert desk.total() == 150
