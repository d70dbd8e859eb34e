"""A column that could change the money is understood or asked about. Others load quietly."""

import json
from datetime import date

import pytest

from granular.claims.lines import build_histories
from pipelines.ingest.resubmission import exports
from pipelines.ingest.sources import csv_file
from pipelines.ledger import read_deliveries
from tests.pipelines.deliveries import LENIENT, Desk, first_advice, paid
from tests.support import HEADER

CLAIMS = "claim_id,occurrence_date,report_date,close_date"
END = date(2022, 12, 31)


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def marked(usual, odd, amount=40):
    """Payments of 100 + 200 + 400, and an odd line."""
    rows = [paid("a", 100), paid("a", 200, "2020-04-01"), paid("b", 400)]
    return [*(f"{row},{usual}" for row in rows), f"{paid('a', amount, '2020-05-01')},{odd}"]


def closings(desk, as_of=END):
    claims = build_histories(desk.lines(), as_of).histories["all"]
    days = (
        None if o else date.fromordinal(719_163 + c)
        for o, c in zip(claims.is_open, claims.closed, strict=True)
    )
    return dict(zip(claims.claim_id, days, strict=True))


@pytest.mark.parametrize(
    ("heading", "usual", "odd", "total"),
    [
        ("Cheque Status", "Presented", "Stop Payment", 700),
        ("Zahlungsstatus", "gebucht", "storniert", 700),
        ("Status", "Paid", "Void - wrong payee", 700),
        ("Cancelled", "false", "true", 700),
        ("Void Date", "", "2020-06-01", 700),
        ("Tila", "Maksettu", "Peruttu", 700),
        ("CdtDbtInd", "DBIT", "CRDT", 660),
        ("Dr/Cr", "Dr", "Cr", 660),
        ("Soll/Haben", "S", "H", 660),
        ("Entry", "Debit", "Credit", 660),
    ],
)
def test_statuses_and_marks_are_understood(desk, heading, usual, odd, total):
    desk.load(marked(usual, odd), header=f"{HEADER},{heading}")
    assert desk.total() == total


@pytest.mark.parametrize(
    ("heading", "usual", "odd", "total"),
    [
        ("Payment Status", "Cleared", "On hold", 700),
        ("Status", "A", "Z", 700),
        ("Outcome", "Paid", "Not paid", 700),
        ("Remark", "", "Cancelled", 700),
        ("Valid", "1", "0", 700),
        ("Approval", "Approved", "Awaiting approval", 700),
        ("Is Paid", "Y", "N", 700),
        ("Superseded", "N", "Y", 700),
        ("Basis", "Gross", "Ceded", 700),
        ("Tran Code", "PMT", "RSV", 700),
        ("Tran Code", "PAY", "REC", 660),
        ("Posting Key", "40", "50", 660),
        ("Kz", "S", "H", 660),
        ("Is Refund", "N", "Y", 660),
        ("Nature", "Indemnity", "Salvage receipt", 660),
        ("Transaction Type", "Payment", "Refund", 660),
    ],
)
def test_a_doubtful_column_is_asked_about_and_the_answer_holds(desk, heading, usual, odd, total):
    rows, header = marked(usual, odd), f"{HEADER},{heading}"
    question = desk.refusal(rows, header=header)
    assert f"`{heading}`" in question
    desk.load(rows, *first_advice(question), header=header)
    assert desk.total() == total


@pytest.mark.parametrize(
    ("heading", "usual", "odd", "amount"),
    [
        ("Policy Status", "Active", "Cancelled", 40),
        ("Card Type", "Debit", "Credit", 40),
        ("Benefit", "Baggage", "Cancellation", 40),
        ("Payment State", "TX", "NY", 40),
        ("Deductible", "0.00", "250.00", 40),
        ("Cost Centre", "4100", "4200", 40),
        ("Peril", "FIR", "ALL", 40),
        ("Handler", "DR", "CR", 40),
        ("Service", "Surgery", "Test", 40),
        ("Status", "Paid", "Partially paid", 40),
        ("Vehicle Value", "8000.00", "9500.00", 40),
        ("Dr/Cr", "DR", "CR", -40),
        ("Nature", "Payment", "Recovery", -40),
    ],
)
def test_a_column_that_only_looks_alike_changes_nothing(desk, heading, usual, odd, amount):
    load = desk.load(marked(usual, odd, amount), header=f"{HEADER},{heading}")
    assert (desk.total(), "Warning" in load.report()) == (700 + amount, False)


@pytest.mark.parametrize(
    ("heading", "usual", "odd", "asked"),
    [
        ("Status", "Active", "Void", "voided"),
        ("Unit", "EUR", "TRY", "currency"),
        ("ALAE", "0", "7", "amount"),
    ],
)
def test_a_value_on_the_last_line_of_a_long_file_is_seen(
    desk, monkeypatch, heading, usual, odd, asked
):
    monkeypatch.setattr(csv_file, "_HEAD_BYTES", 200)
    monkeypatch.setattr(csv_file, "CHUNK_BYTES", 2_000)
    rows = [f"{paid(n, 1)},{usual}" for n in range(200)] + [f"{paid('z', 5)},{odd}"]
    assert f"columns.{asked}" in desk.refusal(rows, header=f"{HEADER},{heading}")


def test_marks_that_begin_after_the_first_lines_are_applied(desk, monkeypatch):
    monkeypatch.setattr(csv_file, "_HEAD_BYTES", 200)
    rows = [f"{paid(n, 1)},Debit" for n in range(50)] + [f"{paid(0, 5)},Credit"]
    desk.load(rows, header=f"{HEADER},Entry")
    assert desk.total() == 45


@pytest.mark.parametrize(
    ("first", "second"), [("Paid", "Void"), ("Void", "Paid"), ("Void", "Void")]
)
def test_a_void_that_is_offset_by_its_opposite_is_not_taken_off_twice(desk, first, second):
    rows = [f"{paid('a', 100)},Paid", f"{paid('a', 30)},{first}", f"{paid('a', -30)},{second}"]
    desk.load(rows, header=f"{HEADER},Payment Status")
    assert desk.total() == 100


def test_a_payment_that_is_sent_again_as_void_without_an_id_is_asked_about(desk):
    header = f"{HEADER},Payment Status"
    desk.load([f"{paid('a', 100)},Issued", f"{paid('a', 30)},Issued"], header=header)
    rows = [f"{paid('a', 30)},Stopped"]
    assert 'ingest.words.minus = ["Stopped"]' in desk.refusal(rows, header=header)
    cure = "columns.debit_credit=Payment Status", "ingest.words.minus=Stopped", 'columns.voided=""'
    desk.load(rows, *cure, header=header)
    assert desk.total() == 100


@pytest.mark.parametrize(
    ("rows", "heading"),
    [(marked("CR", "DR"), ",DR/CR"), ([paid(n, -132) for n in "abcde"], "")],
)
def test_payments_that_are_written_as_credits_are_asked_about(desk, rows, heading):
    desk.load(
        rows, *first_advice(desk.refusal(rows, header=HEADER + heading)), header=HEADER + heading
    )
    assert desk.total() == 660


def test_several_amounts_add_up_with_their_signs_and_stay_known(desk):
    header = f"{CLAIMS},payment_date,Paid Loss,Defence Costs,Salvage,Interest"
    day = "2020-01-15,2020-02-01,,2020-03-01"
    rows = [f'a,{day},"1,000.50",200,,0', f"b,{day},,,30,0", f"c,{day},5,x,,0"]
    (advice,) = first_advice(desk.refusal(rows, header=header))
    assert advice == 'columns.amount=["Paid Loss", "Defence Costs", "-Salvage", "Interest"]'
    desk.load(rows, advice, LENIENT, header=header)
    assert desk.payments() == [("a", 1200.5), ("b", -30)]
    assert desk.quarantine()[0][1] == "amount_invalid"
    parts = json.loads(read_deliveries(desk.warehouse)["parts"].item())["amount"]
    assert {name: float(part) for name, part in parts.items()} == {
        "Paid Loss": 1005.5,
        "Defence Costs": 200,
        "Salvage": -30,
        "Interest": 0,
    }
    mended = exports(desk.warehouse)[1].write_csv().replace("5 & x & 0", "6")
    desk.load(mended.encode())
    assert desk.payments()[-1] == ("c", 6)


def test_the_parts_of_an_amount_that_is_their_sum_ask_nothing(desk):
    rows = [f"{paid('a', 90)},80,20,10", f"{paid('b', 5)},5,0,0"]
    desk.load(rows, header=f"{HEADER},Indemnity,Expense,Recovery")
    assert desk.total() == 95


def test_naming_one_amount_leaves_the_others_out_until_a_new_one_comes(desk):
    load = desk.load([f"{paid('a', 90)},20"], "columns.amount=amount", header=f"{HEADER},ALAE")
    assert (desk.total(), "money left out    ALAE" in load.report()) == (90, True)
    rows, header = [f"{paid('b', 5)},2,3"], f"{HEADER},ALAE,Subrogation"
    assert "['Subrogation']" in desk.refusal(rows, "columns.amount=amount", header=header)


@pytest.mark.parametrize("heading", ["As At", "Tilanne"])
def test_totals_beside_a_valuation_date_are_not_added_up(desk, heading):
    header = f"{HEADER},{heading}"
    rows = [
        *(f"{paid(claim, amount)},2020-12-31" for claim, amount in [("a", 10), ("b", 20)]),
        *(f"{row},2021-12-31" for row in [paid("a", 10), paid("b", 50, "2021-07-01")]),
    ]
    desk.load(rows, *first_advice(desk.refusal(rows, header=header)), header=header)
    assert desk.total() == 60


def test_the_date_of_an_extract_of_payments_asks_nothing(desk):
    header = f"{HEADER},Valuation Date"
    desk.load(marked("2020-12-31", "2020-12-31"), header=header)
    desk.load([f"{paid('b', 900, '2021-01-02')},2021-01-02"], header=header)
    assert desk.total() == 1640


def test_a_status_closes_and_reopens_where_the_dates_do_not(desk):
    facts = "2020-01-15,2020-02-01"
    rows = [
        f"stale,{facts},2020-06-01,2020-03-01,1,x,Re-opened",
        f"undated,{facts},,2020-03-01,1,x,Closed",
        f"undated,{facts},,2021-08-01,1,x,Closed",
        f"nil,{facts},,,,x,Closed",
        f"dated,{facts},2020-06-01,2020-03-01,1,x,Closed",
    ]
    desk.load(rows, header=f"{HEADER},Status")
    closed = {"nil": date(2020, 2, 1), "dated": date(2020, 6, 1), "stale": None}
    assert closings(desk) == closed | {"undated": date(2021, 8, 1)}
    assert closings(desk, date(2020, 12, 31)) == closed | {"undated": None}


def test_a_reopening_counts_among_statuses_that_are_mostly_unknown(desk):
    rows = [f"{paid(n, 1)},With adjuster" for n in "abc"]
    rows.append("d,2020-01-15,2020-02-01,2020-06-01,2020-03-01,1,x,Reopened")
    desk.load(rows, header=f"{HEADER},Status")
    assert closings(desk) == dict.fromkeys("abcd")


def test_a_loss_run_closes_a_claim_when_it_first_says_so(desk):
    header = "claim_id,occurrence_date,report_date,Valued As Of,Net Paid to Date,Claim Status"
    for year, status in zip(range(2020, 2025), "CRCCC", strict=True):
        desk.load([f"a,2020-01-15,2020-02-01,{year}-12-31,5,{status}"], header=header)
    assert closings(desk, date(2021, 12, 31)) == {"a": None}
    assert closings(desk, date(2024, 12, 31)) == {"a": date(2022, 12, 31)}


@pytest.mark.parametrize(
    ("heading", "closed", "reopened"), [("Claim Status", "2", "3"), ("Reopened", "N", "Y")]
)
def test_an_unknown_status_of_closed_claims_with_reserves_is_asked_about(
    desk, heading, closed, reopened
):
    header, facts = f"{CLAIMS},As Of,Net Paid,Reserve,{heading}", "2020-01-15,2020-02-01,2020-06-01"
    rows = [f"a,{facts},2020-12-31,5,0,{closed}", f"b,{facts},2020-12-31,5,9,{reopened}"]
    desk.load(rows, *first_advice(desk.refusal(rows, header=header)), header=header)
    assert [claim for claim, day in closings(desk).items() if not day] == ["b"]


def test_a_reserve_from_before_the_close_date_asks_nothing(desk):
    facts = "a,2020-01-15,2020-02-01,2021-06-01"
    rows = [f"{facts},2020-12-31,5,9,1", f"{facts},2021-12-31,14,0,2"]
    desk.load(rows, header=f"{CLAIMS},As Of,Net Paid,Reserve,Claim Status")
    assert desk.total() == 14


def test_the_status_on_the_day_of_each_payment_does_not_reopen_a_claim(desk):
    facts = "2020-01-15,2020-02-01,2020-06-01"
    rows = [f"a,{facts},2020-03-01,1,x,Open", f"a,{facts},2020-06-01,1,x,Closed"]
    desk.load([*rows, f"b,{facts},2020-03-01,1,x,Open"], header=f"{HEADER},Claim Status")
    assert closings(desk) == dict.fromkeys("ab", date(2020, 6, 1))


def test_a_loss_run_with_unknown_headings_is_not_taken_for_a_claims_table(desk):
    rows = ["a,2020-01-15,2020-02-01,,2020-12-31,600.00"]
    assert "columns.paid_to_date" in desk.refusal(rows, header=f"{CLAIMS},Valuation Date,Maksettu")


@pytest.mark.parametrize(
    "form", ["{y}H{n}", "{y}-S{n}", "H{n} {y}", "{n}H{yy}", "{n}. Halbjahr {y}"]
)
def test_half_years_are_dates(desk, form):
    first, second = (form.format(y=2021, yy=21, n=n) for n in (1, 2))
    desk.load([f"a,{second},{second},,{second},5,x", f"b,{first},{first},,{second},7,x"])
    assert desk.lines().select("occurrence_date", "report_date").rows() == [
        (date(2021, 7, 1), date(2021, 12, 31)),
        (date(2021, 1, 1), date(2021, 6, 30)),
    ]
