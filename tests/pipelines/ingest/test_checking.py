"""From a file's bytes to typed lines and quarantine."""

import csv
import gzip
import io
import random
from datetime import date, datetime
from decimal import ROUND_HALF_EVEN, Decimal

import polars as pl
import pytest

from pipelines.ingest import ingest
from pipelines.ingest.sources import csv_file, frames
from pipelines.ledger import Ledger, read_deliveries
from pipelines.platform.errors import DataRefused, UsageError
from pipelines.settings import load_settings
from tests.pipelines.deliveries import LENIENT, Desk, paid, tally
from tests.support import HEADER, ROOT, granular, public_file


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def test_each_bad_line_is_quarantined_with_its_reasons_and_text(desk):
    bad = {
        "b,2020-01-15,2020-02-01,,2020-01-14,1,x": "payment_before_occurrence",
        "c,,2020-02-01,,2020-03-01,2,x": "occurrence_date_missing",
        " ,2020-01-15,2020-01-14,,2020-03-01,4,x": "claim_id_missing; report_before_occurrence",
        "d,2020-01-15,2020-02-01,2020-01-20,,,x": "close_before_report",
        "e,2020-01-15,2020-02-01,,2020-03-01,,x": "payment_without_amount",
        "f,2020-01-15,2020-02-01,,,8,x": "amount_without_payment_date",
        "g,2020-01-15,2020-02-01,,2020-02-30,16,x": "payment_date_invalid",
        "h,0202-01-15,2020-02-01,,2020-03-01,32,x": "occurrence_date_invalid",
        "i,2020-01-15,2020-02-01,2920-03-01,,,x": "close_date_invalid",
        "j,2020-01-15,2020-02-01,,2020-03-01,NaN,x": "amount_invalid",
        "k,2020-01-15,2020-02-01,,2020-03-01,1e30,x": "amount_invalid",
        "l,2020-01-15,2020-02-01,,2020-03-01,1,234.50,x": "wrong_field_count",
        "m,2020-01-15,2020-02-01,,2020-03-01,12": "wrong_field_count",
    }
    good = [
        "early,2020-01-15,2020-02-01,,2020-01-20,100,x",
        "late,2020-01-15,2020-02-01,2020-02-02,2020-03-01,200,x",
        "nil,2020-01-15,2020-02-01,,,,x",
    ]
    load = desk.load([*bad, "", ",,,,,,", *good], LENIENT)
    assert desk.quarantine() == [(at, why, text) for at, (text, why) in enumerate(bad.items(), 2)]
    assert tally(load.read) == (18, 363)
    assert tally(load.accepted) == (3, 300)
    assert tally(load.quarantined) == (13, 63)
    assert tally(load.set_aside) == (2, 0)
    ledger = Ledger.open(desk.warehouse)
    assert tally(ledger.quarantined) == (13, 63)


def test_more_than_a_twentieth_of_bad_lines_refuses_the_delivery_whole(desk):
    good = [paid(claim, 1) for claim in range(19)]
    with pytest.raises(DataRefused, match=r"(?s)max_bad_share.*amount_invalid.*line 20"):
        desk.load([*good[1:], paid("x", "lots")])
    assert not list(desk.folder.rglob("*.parquet"))
    assert desk.load([*good, paid("x", "lots")]).quarantined.lines == 1


def test_amounts_are_rounded_half_to_even_and_add_up_exactly(desk):
    draw = random.Random(1)
    texts = ["0.0000005", "0.0000015", "-0.0000025", "0.00000250001", "1.5e-6", "99999999999999.99"]
    texts += [f"{draw.randint(-(10**12), 10**12)}.{draw.randrange(10**6):06}5" for _ in range(200)]
    expected = [Decimal(text).quantize(Decimal("1e-6"), ROUND_HALF_EVEN) for text in texts]
    load = desk.load([paid("a", text) for text in texts])
    assert desk.lines()["amount"].to_list() == sorted(expected)
    assert load.accepted.amount == sum(expected)


def test_ids_and_segments_are_text(desk):
    desk.load(
        [
            paid("x^", 4),
            paid("007", 1, segment="NA"),
            paid(7, 2, segment="01"),
            paid("NA", 3, segment=""),
        ]
    )
    assert desk.lines(["segment"]).select("claim_id", "segment").rows() == [
        ("007", "NA"),
        ("7", "01"),
        ("NA", "(blank)"),
        ("x^", "motor"),
    ]


def test_an_id_of_several_columns_keeps_its_parts_apart(desk):
    rows = [f"{paid(claim, 1)},{firm}" for firm, claim in [("a|b", "c"), ("a", "b|c"), ("", "d")]]
    desk.load(rows, 'columns.claim_id=["firm", "claim_id"]', LENIENT, header=f"{HEADER},firm")
    assert desk.lines(["firm"]).select("claim_id", "segment").rows() == [
        ("a\\|b|c", "a|b"),
        ("a|b\\|c", "a"),
    ]
    assert desk.quarantine()[0][:2] == (4, "claim_id_missing")


def test_a_column_of_any_name_can_be_a_segment(desk):
    names = ["line", "Line", "delivery", "batch", "^.*$", "*", "a b/c", "claim_key"]
    desk.load([",".join([paid("a", 1), *"12345678"])], header=",".join([HEADER, *names]))
    desk.load([paid("b", 2)])
    assert Ledger.open(desk.warehouse).columns == ["segment", *names]
    assert desk.lines(names)["segment"].to_list() == [
        " / ".join("12345678"),
        " / ".join(["(blank)"] * 8),
    ]
    with pytest.raises(UsageError, match="Did you mean `segment`"):
        desk.lines(["segmnt"])


@pytest.mark.parametrize("chunk_bytes", [150, 1 << 20])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_records_and_line_numbers_match_the_standard_library(
    desk, monkeypatch, chunk_bytes, ending
):
    monkeypatch.setattr(csv_file, "CHUNK_BYTES", chunk_bytes)
    draw = random.Random(2)
    notes = ["plain", "a, b", 'say "no"', "two\nlines", "a\n\nb,c\nd", f"x\n{paid('z', 9)}\ny", "é"]
    text, good, bad = io.StringIO(newline=""), {}, []
    writer = csv.writer(text, lineterminator=ending)
    writer.writerow(HEADER.split(","))
    for claim in range(40):
        note, is_bad = draw.choice(notes), draw.random() < 0.3
        line = text.getvalue().count("\n") + 1
        writer.writerow([*paid(claim, "?" if is_bad else claim).split(",")[:-1], note])
        if is_bad:
            written = "\n".join(text.getvalue().split("\n")[line - 1 :]).rstrip()
            bad.append((line, "amount_invalid", written))
        else:
            good[str(claim)] = note
        text.write(ending * (draw.random() < 0.2))
    desk.load(text.getvalue().encode(), LENIENT)
    assert dict(desk.lines(["segment"]).select("claim_id", "segment").rows()) == good
    assert desk.quarantine() == bad


def test_stray_quotes_swallow_no_lines(desk):
    notes = ['"open', "x", '5"', "x", '"open', '"shut"']
    desk.load([paid(at, at, segment=note) for at, note in enumerate(notes)], LENIENT)
    assert desk.lines(["segment"])["segment"].to_list() == ["x", '5"', "x", "shut"]
    assert [row[:2] for row in desk.quarantine()] == [(2, "broken_quotes"), (6, "broken_quotes")]


def test_a_line_in_another_encoding_keeps_its_bytes(desk):
    lines = [HEADER, paid("a", 1, segment="Zürich"), paid("b", 2, segment="Genève")]
    desk.load("\n".join(lines).encode().replace("ü".encode(), b"\xfc"), LENIENT)
    assert desk.quarantine() == [(2, "not_utf8", paid("a", 1, segment="Z\\xfcrich"))]
    assert desk.payments() == [("b", 2)]


def test_a_byte_order_mark_padding_and_capitals_change_nothing(desk):
    header = "\ufeff" + HEADER.replace("_", " ").title().replace(",", ", ")
    desk.load([paid("a", 5).replace(",", " , ")], header=header)
    assert desk.lines(["segment"]).select("claim_id", "amount", "segment").rows() == [
        ("a", 5, "motor")
    ]


GOOD = f"{HEADER}\n{paid('a', 1)}\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (gzip.compress(b""), "empty"),
        (gzip.compress(GOOD.encode())[:-6], "cut short"),
        (b"PAR1" + bytes(40), "cut short"),
        (GOOD.encode("utf-16")[:-1], "cut short"),
        (b'[{"claim_id": 1}]', "JSON Lines"),
        (bytes(range(8)) * 50, "not text"),
        (GOOD.replace("amount", "amounts").encode(), r"columns\.amount"),
        (GOOD.replace("segment", "amount").encode(), "Rename all but one"),
        (GOOD.encode() + b"x" * (2 << 20), "a line of more than"),
    ],
    ids=range(10),
)
def test_an_unreadable_file_is_refused_with_its_cause(desk, content, cause):
    with pytest.raises(DataRefused, match=cause):
        desk.load(content)
    with pytest.raises(DataRefused, match="Nothing has been loaded"):
        Ledger.open(desk.warehouse)


def test_a_header_alone_changes_nothing(desk):
    load = desk.load([])
    assert (load.delivery, load.read.lines) == (None, 0)
    assert read_deliveries(desk.warehouse).is_empty()


def test_day_and_month_are_never_guessed(desk):
    rows = [paid("a", 1, on="01/02/2021")]
    with pytest.raises(DataRefused, match=r"01/02/2021.*ingest\.date_order"):
        desk.load(rows)
    desk.load(rows, "ingest.date_order=day_first")
    desk.load([paid("b", 1, on="01/02/2021")], "ingest.date_order=month_first")
    assert desk.lines()["payment_date"].to_list() == [date(2021, 2, 1), date(2021, 1, 2)]


def test_the_last_line_settles_the_order_for_all_chunks_and_columns(desk, monkeypatch):
    monkeypatch.setattr(csv_file, "CHUNK_BYTES", 400)
    monkeypatch.setattr(csv_file, "_HEAD_BYTES", 400)
    days = [f"0{day}/0{month}/2021" for day in (1, 2, 3) for month in range(1, 10)]
    desk.load(
        [paid("a", at, on, occurred="02/01/2020") for at, on in enumerate([*days, "13/01/2021"])]
    )
    assert desk.lines().select("occurrence_date", "payment_date").row(1) == (
        date(2020, 1, 2),
        date(2021, 2, 1),
    )


def test_a_column_of_both_orders_is_refused(desk):
    days = ["13/01/2021", "14/01/2021", "01/15/2021", *["01/02/2021"] * 30]
    with pytest.raises(DataRefused, match="mixes two orders"):
        desk.load([paid("a", 1, on) for on in days])


@pytest.mark.parametrize(
    "written", ["20210304", "2021/03/04", "04-Mar-2021", "2021-03-04T23:30:00-05:00"]
)
def test_plain_date_forms_need_no_setting(desk, written):
    desk.load([paid("a", 1, written)])
    assert desk.lines()["payment_date"].item() == date(2021, 3, 4)


def test_a_pattern_reads_any_other_form(desk):
    rows = [paid("a", 1, "21/03/04")]
    with pytest.raises(DataRefused, match=r"ingest\.date_formats\.payment_date"):
        desk.load(rows)
    with pytest.raises(UsageError, match="not a pattern"):
        desk.load(rows, "ingest.date_formats.payment_date=DD/MM/YY")
    desk.load(rows, "ingest.date_formats.payment_date=%y/%m/%d")
    assert desk.lines()["payment_date"].item() == date(2021, 3, 4)


def test_parquet_meets_the_same_checks(desk, monkeypatch):
    monkeypatch.setattr(frames, "CHUNK_ROWS", 2)
    path = desk.folder / "lines.parquet"
    pl.DataFrame(
        {
            "claim_id": [7.0, 8.0, 9.0],
            "occurrence_date": [date(2020, 1, 15)] * 3,
            "report_date": ["2020-02-01"] * 3,
            "close_date": [None] * 3,
            "payment_date": [datetime(2020, 3, 1, 23), None, datetime(2019, 1, 1)],
            "amount": [0.1 + 0.2, float("nan"), 5.0],
            "tags": [["a"], [], None],
        }
    ).write_parquet(path)
    desk.load_file(path, LENIENT)
    assert desk.lines().select("claim_id", "payment_date", "amount").rows() == [
        ("7", date(2020, 3, 1), Decimal("0.3")),
        ("8", None, None),
    ]
    ((line, reasons, text),) = desk.quarantine()
    assert (line, reasons) == (3, "payment_before_occurrence")
    assert "2019-01-01" in text


def test_folders_and_globs_load_in_the_order_of_names(desk):
    landing = desk.folder / "landing [1]"
    (landing / "old").mkdir(parents=True)
    for at, name in enumerate(["b.csv", "a.CSV", "old/c.csv", ".part.csv", "notes.md"]):
        (landing / name).write_text(f"{HEADER}\n{paid(name, at)}\n")
    loads = ingest([str(landing)], desk.settings())
    assert [load.accepted.amount for load in loads] == [1, 0, 2]
    loads = ingest([f"{desk.folder}/land*/**/[bc].csv"], desk.settings())
    assert [load.already_loaded.amount for load in loads] == [0, 2]
    with pytest.raises(UsageError, match="no file, folder or match"):
        ingest([f"{desk.folder}/*.txt"], desk.settings())


def test_prism_loads_as_it_is(desk):
    example = str(ROOT / "conf" / "examples" / "prism.toml")
    settings = load_settings(example, [], {"warehouse": desk.warehouse.uri})
    (load,) = ingest([str(public_file("raw/prism.csv.gz"))], settings)
    assert load.accepted.lines == 34_244
    assert round(load.accepted.amount, 2) == Decimal("1208755401.97")
    assert desk.lines().filter(claim_id="2")["report_date"].item() == date(2010, 4, 20)


def test_the_command_prints_each_reconciliation_before_a_refusal(desk):
    files = desk.write([paid("a", "1234.5")]), desk.write(b"")
    done = granular("ingest", *files, "--warehouse", desk.warehouse.uri)
    assert done.returncode == 3
    assert ["accepted", "1", "1,234.50"] in [line.split() for line in done.stdout.splitlines()]
    assert "is empty" in done.stderr
    assert "Traceback" not in done.stderr
