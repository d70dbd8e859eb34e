"""Column names, dates and amounts in their many forms."""

import json
import random
from datetime import date
from decimal import Decimal

import pytest

from pipelines.ingest.parsing.headers import find_column
from pipelines.ingest.sources import csv_file
from pipelines.ingest.sources.source import Unreadable
from tests.pipelines.ingest.reading import NAMES, column, reader, xlsx


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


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
        "-5 CR",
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
