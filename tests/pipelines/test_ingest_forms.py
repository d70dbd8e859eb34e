"""One small book in many forms, read as the loader reads it."""

import csv
import gzip
import io
import json
import pickle
import random
import tempfile
import zipfile
from datetime import date
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pytest
import xlsxwriter
import xlwt

from pipelines.contracts import contract
from pipelines.ingest.forms import Evidence, Forms
from pipelines.ingest.headers import find_column
from pipelines.ingest.sources import csv_file, find_inputs, frames, json_lines, limits
from pipelines.ingest.sources.source import Unreadable
from pipelines.ledger.layout import source_column
from pipelines.settings.forms import FormSettings
from tests.support import HEADER, public_file

NAMES = HEADER.split(",")
BOOK = [
    ["007", date(2020, 1, 15), date(2020, 2, 1), None, date(2020, 3, 4), Decimal("1234.5"), "Zü€"],
    ["b", date(2020, 2, 3), date(2020, 2, 5), date(2020, 6, 7), None, None, 'a;b,"c"|\nd'],
    ["c", date(2020, 4, 5), date(2020, 5, 6), None, date(2020, 7, 8), Decimal("-20"), "NA"],
]


class Read:
    def __init__(self, path, *assignments, **columns):
        settings = FormSettings(**dict(each.split("=") for each in assignments))
        layout = contract("payment_lines")
        self.source = source = find_inputs([str(path)], settings)[0].open()
        found = {n: find_column(n, columns.get(n), source.header) for n in layout.schema}
        fields = {name: names for name, names in found.items() if names}
        self.forms = forms = pickle.loads(
            pickle.dumps(Forms.settle(source, fields, layout, settings))
        )
        self.rows, self.lines, self.invalid, self.totals, self.malformed = [], [], [], [], []
        evidence = Evidence()
        for chunk in source.chunks():
            records = forms.records(pickle.loads(pickle.dumps(chunk)))
            typed = forms.typed(
                records.rows.select(
                    forms.written(n) if n in forms else pl.col(source_column(c[0])).alias(n)
                    for n, c in fields.items()
                )
            )
            evidence += typed.evidence
            self.rows += map(list, typed.values.rows())
            self.lines += list(records.rows["line"])
            self.totals += list(records.totals["line"])
            self.malformed += records.malformed.rows()
            for value in typed.values:
                written = typed.written[value.name]
                self.invalid += list(written.filter(value.is_null()).drop_nulls())
        forms.refuse_doubts(evidence)


@pytest.fixture
def read(tmp_path):
    def read(content, *assignments, **columns):
        path = tmp_path / "delivery"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Read(path, *assignments, **columns)

    return read


def text(rows=(NAMES, *BOOK), separator=",", ending="\n"):
    out = io.StringIO(newline="")
    csv.writer(out, delimiter=separator).writerows(rows)
    return out.getvalue().replace("\r\n", ending)


def column(name, *values):
    return text([[name, "note"], *([value, "x"] for value in values)])


def zipped(**files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def xlsx(at=(0, 0), options=(), **sheets):
    out = io.BytesIO()
    options = {"default_date_format": "dd/mm/yy", "in_memory": True, **dict(options)}
    with xlsxwriter.Workbook(out, options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows, at[0]):
                sheet.write_row(number, at[1], row)
    return out.getvalue()


def xls(rows):
    out, book, dated = io.BytesIO(), xlwt.Workbook(), xlwt.easyxf(num_format_str="D-MMM-YY")
    sheet = book.add_sheet("claims")
    for number, row in enumerate(rows):
        for place, value in enumerate(row):
            sheet.write(number, place, value, *([dated] if isinstance(value, date) else []))
    book.save(out)
    return out.getvalue()


def written_by(method, **options):
    out = io.BytesIO()
    getattr(pl.DataFrame(BOOK, NAMES, orient="row"), method)(out, **options)
    return out.getvalue()


SOURCES = {
    "gzip": lambda: gzip.compress(text().encode()),
    "zip": lambda: zipped(**{"../a.txt": text(), "__MACOSX/a.txt": "x", "README.txt": "x"}),
    "parquet": lambda: written_by("write_parquet"),
    "arrow file": lambda: written_by("write_ipc", compression="zstd"),
    "arrow stream": lambda: written_by("write_ipc_stream"),
    "json lines": lambda: written_by("write_ndjson"),
    "xlsx": lambda: xlsx(claims=[NAMES, *BOOK]),
    "xlsx from 1904": lambda: xlsx(options={"date_1904": True}, claims=[NAMES, *BOOK]),
    "xlsx in zip": lambda: zipped(**{"a.xlsx": xlsx(claims=[NAMES, *BOOK])}),
    "xls": lambda: xls([NAMES, *BOOK]),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_same_book(read, source, monkeypatch):
    monkeypatch.setattr(frames, "CHUNK_ROWS", 2)
    monkeypatch.setattr(json_lines, "CHUNK_BYTES", 200)
    assert read(SOURCES[source]()).rows == BOOK


@pytest.mark.parametrize("source", [name for name in SOURCES if name not in ("json lines", "xls")])
def test_a_source_that_is_cut_short_is_refused(read, source):
    content = SOURCES[source]()
    for kept in (len(content) // 2, len(content) - 8):
        with pytest.raises(Unreadable, match="cut short"):
            read(content[:kept])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_every_encoding_separator_and_line_ending_gives_the_same_book(read, encoding):
    for separator, ending in zip(",;\t|;", ["\r", "\r\n", "\n", "\r\n", "\r"], strict=True):
        found = read(text(separator=separator, ending=ending).encode(encoding))
        assert (found.rows, found.lines) == (BOOK, [2, 3, 5])


def test_the_last_line_can_decide_the_encoding_and_a_setting_any_other(read):
    late = "segment,note\n" + f"plain,{'x' * 200}\n" * 6_000 + "Łódź,x\n"
    assert read(late.encode("cp1250"), "encoding=cp1250").rows[-1] == ["Łódź"]
    found = read(late.replace("Łódź", "Café").encode("cp1252"))
    assert found.rows[-1] == ["Café"]
    assert "Windows-1252" in found.source.notes[0]


@pytest.mark.parametrize(("word", "encoding"), [("Москва", "cp1251"), ("汽车保险", "gbk")])
def test_another_script_is_not_read_as_windows_1252(read, word, encoding):
    content = column("segment", word).encode(encoding)
    with pytest.raises(Unreadable, match=r"ingest\.encoding"):
        read(content)
    assert read(content, f"encoding={encoding}").rows == [[word]]


def test_a_formulas_error_is_not_an_empty_cell(read):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row("B2", ["claim_id", "close_date"])
        sheet.write_column("B3", ["a", "b"])
        sheet.write_formula("C4", "=NA()", None, "#N/A")
    assert read(out.getvalue()).invalid == ["#ERROR"]


TITLED = [
    ["Claims, paid; by line"],
    ["Run on", date(2021, 1, 1)],
    [],
    NAMES,
    BOOK[0],
    ["Motor Total", *[None] * 4, 1234.5],
    [],
    BOOK[2],
    [None, "TOTAL:", *[None] * 3, 1214.5, None],
]


@pytest.mark.parametrize(
    "write",
    [
        lambda: text([[*row, *[None] * 7][:7] for row in TITLED], ";"),
        lambda: text([*TITLED[:5], ["Subtotal", *TITLED[5][1:]], *TITLED[6:]]),
        lambda: xlsx((0, 2), notes=[["Read me"]], claims=TITLED),
        lambda: xls(TITLED),
    ],
)
def test_titles_and_totals_are_no_lines(read, write):
    found = read(write())
    assert (found.rows, found.lines, found.totals) == ([BOOK[0], BOOK[2]], [5, 8], [6, 9])


def test_a_claim_called_total_is_a_line(read):
    found = read(text([NAMES, ["Total", *BOOK[0][1:]], ["Total loss", None, *BOOK[0][2:]]]))
    assert (found.lines, found.totals) == ([2, 3], [])


def test_rows_of_a_sheet_keep_their_numbers(read):
    assert read(xlsx((3, 1), claims=[NAMES, *BOOK])).lines == [5, 6, 7]


def test_a_setting_names_the_header_line(read):
    content = text([["a", "b", "c", "d", "e", "f", "g"], NAMES, *BOOK])
    assert read(content, "header_line=2").rows == BOOK


def test_several_sheets_or_files_are_a_question(read):
    content = xlsx(old=[NAMES, BOOK[0]], new=[NAMES, BOOK[1]])
    with pytest.raises(Unreadable, match=r"old.*new.*ingest\.sheet"):
        read(content)
    old, new = (read(content, f"sheet={name}") for name in ("old", "new"))
    assert (old.rows, new.rows) == ([BOOK[0]], [BOOK[1]])
    assert old.source.digest != new.source.digest
    with pytest.raises(Unreadable, match="2 files"):
        read(zipped(**{"a.csv": text(), "b.csv": text()}))


def test_json_lines_keep_digits_late_keys_and_bad_lines(read):
    lines = ['{"claim_id": 7}', "", '{"claim_id": 8, "amo', '{"amount": 1, "amount": 2}', "[1]"]
    found = read("\n".join([*lines, '{"claim_id": "09", "amount": 12345678901234.123456}']))
    assert found.rows == [["7", None], ["09", Decimal("12345678901234.123456")]]
    assert found.malformed == [(3, "not_json"), (4, "not_json"), (5, "not_json")]


def test_json_lines_match_the_standard_library(read):
    draw = random.Random(7)
    values = [None, 5, -2.5, 1e-9, "", "null", "a: b, c}", 'say "no"', "é", "back\\", "7.0"]
    rows = [[draw.choice(values) for _ in range(3)] for _ in range(200)]
    keys = ["claim_id", "payment_id", "segment"]
    lines = [
        json.dumps(dict(zip(keys, row, strict=True)), separators=gaps, ensure_ascii=False)
        for row, gaps in zip(rows, [(",", ":"), (", ", ": ")] * 100, strict=True)
    ]
    expected = [[None if value in (None, "") else str(value) for value in row] for row in rows]
    assert read("\r\n".join(lines)).rows == expected


def test_the_usual_names_are_found():
    header = ["CLAIM #", "Date of Loss", "date_reported", "Closed-Date", "PaidDt", "Amount Paid"]
    assert [find_column(field, None, header) for field in NAMES] == [*([h] for h in header), None]


def test_two_candidates_are_a_question():
    header = ["Accident Date", "Loss Date"]
    with pytest.raises(Unreadable, match=r"Accident Date.*Loss Date.*columns\.occurrence_date"):
        find_column("occurrence_date", None, header)
    assert find_column("occurrence_date", "loss_date", header) == ["Loss Date"]
    assert find_column("occurrence_date", None, [*header, "OccurrenceDate"]) == ["OccurrenceDate"]


@pytest.mark.parametrize(
    "written",
    [
        *("24/03/2021", "3/24/2021 4:05 PM", "24.03.21", "03/24/21", "24032021", "03242021"),
        *("20210324", "20210324T1030", "20210324103000", "24-Mar-21", "24MAR2021:10:30:00"),
        *("Wednesday, March 24th, 2021", "Mar. 24, 2021", "24 march 2021", "44279", "44279.75"),
        *("2021-03-24 23:30:00+09", "2021-03-24T00:10:00.123Z", "2021-03-24 10:00:00 EST"),
    ],
)
def test_dates(read, written):
    assert read(column("report_date", written)).rows == [[date(2021, 3, 24)]]


@pytest.mark.parametrize("written", ["01/02/2021", "01022021", "24/03/21", "01.02.21"])
def test_a_date_of_two_readings_is_a_question(read, written):
    with pytest.raises(Unreadable, match=r"ingest\.date_order"):
        read(column("report_date", written))
    assert read(column("report_date", written), "date_order=day_first").rows[0][0] in (
        date(2021, 2, 1),
        date(2021, 3, 24),
    )


def test_day_counts_of_sas_are_not_taken_for_those_of_excel(read):
    assert read(column("report_date", "22363")).invalid == ["22363"]


def test_a_column_has_one_reading(read):
    assert read(column("report_date", "2021-03-24", "2021-03-25", "44279")).invalid == ["44279"]


def test_a_period_starts_an_occurrence_and_ends_any_other_event(read):
    header = "Accident Year,Accident Quarter,report_year,report_month,y,m,d,close_date"
    found = read(
        f"{header}\n2020,1,2020,2,2020,Mar,4,2020Q3\n2020,4,2020,,,,,\n", payment_date=[*"ymd"]
    )
    assert found.rows == [
        [date(2020, 1, 1), date(2020, 2, 29), date(2020, 9, 30), date(2020, 3, 4)],
        [date(2020, 10, 1), None, None, None],
    ]
    assert found.invalid == ["2020-"]
    with pytest.raises(Unreadable, match="months or quarters"):
        read("y,p\n2020,1\n2020,4\n", report_date=["y", "p"])


def test_words_for_nothing(read):
    words = ["NULL", ".", "-", "N/A", "n/a"]
    no_day = [*words, "0/0/0000", "0000-00-00", "00000000"]
    still_open = ["9999-12-31", "12/31/9999", "9999-12-31 23:59:59"]
    for first in ("2021-03-24", "24/03/2021"):
        found = read(column("close_date", first, *no_day, *still_open))
        assert (found.rows[1:], found.invalid) == ([[None]] * 11, [])
    assert read(column("payment_date", "2021-03-24", *still_open)).invalid == still_open
    found = read(column("amount", *words, "$ -", "lots"))
    assert (found.rows, found.invalid) == ([[None]] * 7, ["lots"])
    assert read(xlsx(s=[["close_date", "n"], [date(9999, 12, 31), 1]])).invalid == []


@pytest.mark.parametrize(
    "written",
    [
        *("-1,234,567.80", "-1.234.567,8", "-1 234 567,80", "−1\u202f234\u202f567.8"),
        *(
            "-1.2345678E+06",
            "-1'234'567.80",
            "-12,34,567.80",
            "(1,234,567.80)",
            "1234567.80-",
            "1234567,8 -",
        ),
        *("($1,234,567.80)", "$(1,234,567.80)", "-£1234567.8", "EUR -1.234.567,80", "1234567,8- €"),
    ],
)
def test_amounts(read, written):
    assert read(column("amount", written)).rows == [[Decimal("-1234567.8")]]


def test_what_only_resembles_an_amount_is_unreadable(read):
    bad = [
        "1,23,4.5",
        "12 34",
        "(-5)",
        "-5-",
        "--5",
        "5 CR",
        "5%",
        "1.2.3",
        "$5$",
        "1$5",
        "(5",
        "$",
    ]
    assert read(column("amount", "1.5", *bad)).invalid == bad


def test_three_digits_after_a_mark_are_never_guessed(read):
    for written in ("1.234", "1,234"):
        with pytest.raises(Unreadable, match=rf"{written}.*ingest\.decimal_mark"):
            read(column("amount", "5", written))
    small, large = [Decimal("1.234")], [1234]
    assert read(column("amount", "1.234"), "decimal_mark=comma").rows == [large]
    assert read(column("amount", "1.234", "0,5")).rows[0] == large
    assert read(column("amount", "1.234", "0.5")).rows[0] == small
    assert read(column("amount", "1.234e3")).rows == [large]
    assert read(column("amount", "$1,234")).rows == [large]
    for typed in (xlsx(s=[["amount", "n"], [1.234, 1]]), json.dumps({"amount": 1.234})):
        assert read(typed).rows == read(typed, "decimal_mark=comma").rows == [small]


@pytest.mark.parametrize(
    ("first", "last", "cause"),
    [("5", "1.234", "decimals or thousands"), ("5", "0,5", "other"), ("0,5", "0.5", "other")],
)
def test_late_lines_can_put_the_decimal_mark_in_doubt(read, monkeypatch, first, last, cause):
    monkeypatch.setattr(csv_file, "CHUNK_BYTES", 4_000)
    monkeypatch.setattr(csv_file, "_HEAD_BYTES", 4_000)
    with pytest.raises(Unreadable, match=cause):
        read(column("amount", *[first] * 3_000, *[last] * 500))


def test_several_currency_signs_are_not_added(read):
    assert read(column("amount", "€5", "6 EUR", "7")).rows == [[5], [6], [7]]
    with pytest.raises(Unreadable, match=r"several currencies \(£, €\)"):
        read(column("amount", "€5", "£6"))


def test_random_amounts_match_pythons_own_formatting(read):
    draw = random.Random(5)
    amounts = [Decimal(draw.randint(-(10**k), 10**k)) / 100 for k in range(12) for _ in range(20)]
    for gap, mark in [",.", ".,", " ,", "\xa0,", "’."]:
        marks = str.maketrans(",.", gap + mark)
        written = (f"{amount:,.2f}".translate(marks) for amount in amounts)
        assert read(column("amount", *written)).rows == [[amount] for amount in amounts]


def stray_cell():
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "claim_id")
        sheet.write("CZ1048576", "stray")
    return out.getvalue()


def wide_arrow():
    out, table = io.BytesIO(), pa.table({str(at): [1] for at in range(2_001)})
    with pa.ipc.new_file(out, table.schema) as writer:
        writer.write_table(table)
    return out.getvalue()


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda: "a,b\n" + "x" * (limits.MAX_LINE_BYTES + 1) + "\n", "a line of more than"),
        (lambda: "a," * 2_000 + "a\n", "2,000 columns"),
        (lambda: json.dumps(dict.fromkeys(range(2_001))), "2,000 columns"),
        (wide_arrow, "2,000 columns"),
        (lambda: gzip.compress(b"\n" * (4 << 20)), "unpacks to more than"),
        (lambda: zipped(a=b"\n" * (4 << 20)), "unpacks to more than"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(b"a,b\n"))), "within archives"),
        (stray_cell, "stray cells"),
    ],
)
def test_input_past_a_limit_is_refused(read, monkeypatch, write, cause):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(Unreadable, match=cause):
        read(write())


def test_temporary_files_go_with_the_source_or_its_refusal(read, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    found = read(SOURCES["gzip"]())
    assert list(tmp_path.glob("granular-*"))
    del found
    with pytest.raises(Unreadable):
        read(SOURCES["gzip"]()[:-5])
    assert not list(tmp_path.glob("granular-*"))


def test_public_files_are_read_as_they_are():
    """The totals were added up with the standard library, from the workbook's XML and the CSV."""
    tsa = Read(public_file("raw/tsa_2015.xlsx"), amount="Close Amount")
    assert (len(tsa.rows), tsa.invalid) == (8_667, [])
    assert tsa.rows[0] == ["2015060222904", date(2015, 5, 21), date(2015, 5, 28), 0]
    assert sum(row[-1] or 0 for row in tsa.rows) == Decimal("611137.05")
    dengue = Read(public_file("raw/dengue.csv.gz"))
    assert (len(dengue.rows), dengue.invalid, len(dengue.rows[0])) == (52_987, [], 2)
    losses = Read(public_file("raw/lossdb.csv.gz"), report_date="adjusting_loc_rec")
    assert (len(losses.rows), losses.invalid) == (11_104, [])
    assert round(sum(row[-1] or 0 for row in losses.rows)) == 47_258_485
