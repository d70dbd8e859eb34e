"""One small book in many kinds of file."""

import gzip
import io
import json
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

from pipelines.ingest.sources import frames, json_lines, limits
from pipelines.ingest.sources.source import Unreadable
from tests.pipelines.ingest.reading import BOOK, NAMES, Read, column, reader, text, xlsx
from tests.support import public_file


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def zipped(**files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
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
