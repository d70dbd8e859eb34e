"""Shares, reimbursements, unknown marks and undated loss runs are asked about, and no more."""

import re
from decimal import Decimal

import pytest

from pipelines.ingest.parsing.words import status_of
from pipelines.ingest.resubmission import exports
from pipelines.ledger.withdrawal import withdraw
from tests.pipelines.deliveries import LENIENT, Desk, first_advice, paid
from tests.support import HEADER

CLAIMS = "claim_id,occurrence_date,report_date,close_date"
FACTS = "2020-01-15,2020-02-01,"


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def advice_after(words, message):
    """The settings of the one sentence that has these words."""
    (sentence,) = (s for s in re.split(r"(?<=\.)\s+(?=[A-Z])", message) if words in s)
    return first_advice(sentence)


def with_values(*values):
    """Payments of 100 and 200 on one claim, and 400 on another."""
    rows = [paid("a", 100), paid("a", 200, "2020-04-01"), paid("b", 400)]
    return [f"{row},{value}" for row, value in zip(rows, values, strict=True)]


@pytest.mark.parametrize(
    ("heading", "values", "ours"),
    [
        ("Our share %", (50, 50, 100), 550),
        ("Line %", ("12.5%", "12.5%", "0.5%"), Decimal("39.5")),
        ("Participation", (0.25, 0.25, 1), 475),
        ("Coinsurance", (40, 40, ""), 520),
        ("Signed Line", (10, 10, 10), 70),
        ("Anteil", ('"37,5"', '"37,5"', 0), Decimal("112.5")),
        ("Our Share", (50, 100, 300), 450),
    ],
)
@pytest.mark.parametrize("is_applied", [True, False])
def test_a_share_is_asked_about_and_either_answer_holds(desk, heading, values, ours, is_applied):
    rows, header = with_values(*values), f"{HEADER},{heading}"
    question = desk.refusal(rows, header=header)
    assert f"`{heading}`" in question
    desk.load(
        rows, *(first_advice(question) if is_applied else ['columns.share=""']), header=header
    )
    assert desk.total() == (ours if is_applied else 700)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Our share %", (100, "100.00", "")),
        ("Share", (1, 1, "1.0")),
        ("Coinsurance", ("Y", "Y", "N")),
        ("Coinsurance", (0, 0, 1)),
        ("Line", (1, 2, 1)),
        ("Reinsurer Share %", (30, 30, 30)),
        ("Fault share", (50, 50, 100)),
        ("Our share %,Gross 100%", ("50,200", "50,400", "25,1600")),
        ("Nature", ("Reimbursement",) * 3),
        ("Payment Method", ("Direct", "Reimbursement", "Direct")),
        ("Plan", ("Cashless", "Cashless", "Reimbursement")),
        ("Nature", ("Payment", "Mileage reimbursement", "Payment")),
    ],
)
def test_a_column_that_only_looks_alike_asks_nothing(desk, heading, values):
    load = desk.load(with_values(*values), header=f"{HEADER},{heading}")
    assert (desk.total(), "Warning" in load.report()) == (700, False)


def test_small_shares_need_their_scale(desk):
    rows, header = with_values(0.5, 0.5, 1), f"{HEADER},Line %"
    assert "ingest.full_share" in desk.refusal(rows, "columns.share=Line %", header=header)
    desk.load(rows, "columns.share=Line %", "ingest.full_share=100", header=header)
    assert desk.total() == Decimal("5.5")


def test_a_share_is_taken_of_a_loss_runs_reserves_too(desk):
    header = f"{CLAIMS},As Of,Total Paid,Total Incurred,Share"
    desk.load([f"a,{FACTS},2020-12-31,100,180,25"], "columns.share=Share", header=header)
    assert (desk.total(), desk.lines()["case_reserve"].sum()) == (25, 20)


def test_a_share_in_a_table_of_claims_is_asked_about(desk):
    assert "files of payments" in desk.refusal([f"a,{FACTS},25"], header=f"{CLAIMS},Our Share")


def test_a_mended_line_gets_its_share_once(desk):
    settings = "columns.share=Share", "ingest.full_share=1", LENIENT
    desk.load(with_values(0.5, "half", 0.25), *settings, header=f"{HEADER},Share")
    assert (desk.total(), desk.quarantine()[0][1]) == (150, "share_invalid")
    desk.load(exports(desk.warehouse)[1].write_csv().replace("half", "0.5").encode())
    assert desk.total() == 250


@pytest.mark.parametrize(
    ("status", "values"),
    [
        ("reopened", ["Closed-Reopened", "Re-open", "CLOSED/RE-OPENED", "ClosedReopened"]),
        ("reopened", ["Settled, then reopened", "Reopened - litigation", "Reopened from closed"]),
        ("reopened", ["Reopened (was closed)", "Reopened - to be closed", "Cerrado-Reabierto"]),
        ("closed", ["Reopened-Closed", "Reclosed", "Re-closed", "Closed-Reopened-Closed"]),
        ("closed", ["Closed - not reopened", "Closed (previously reopened)", "Reopen/Reclosed"]),
        ("closed", ["Closed after reopening", "Closed - do not reopen"]),
        ("open", ["Open - previously closed"]),
    ],
)
def test_the_last_step_of_a_status_holds(desk, status, values):
    listed = desk.settings().ingest.words
    assert {v: status_of(v, listed) for v in values} == dict.fromkeys(values, status)


def test_a_claim_that_was_closed_and_reopened_is_open(desk):
    line = f"{FACTS}2020-06-01,2020-03-01,1,x"
    rows = [f"a,{line},Closed-Reopened", f"b,{line},Reopened-Closed"]
    desk.load(rows, header=f"{HEADER},Status")
    assert desk.lines()["close_date"].is_null().to_list() == [True, False]


@pytest.mark.parametrize("heading", ["Nature", "Transaction Type"])
@pytest.mark.parametrize(("answer", "total"), [("for example", 300), ("paid out", 700)])
def test_a_positive_reimbursement_may_go_either_way(desk, heading, answer, total):
    rows, header = with_values("Payment", "Reimbursement", "Payment"), f"{HEADER},{heading}"
    desk.load(rows, *advice_after(answer, desk.refusal(rows, header=header)), header=header)
    assert desk.total() == total


@pytest.mark.parametrize("last", ["Reimbursement", "Recovery"])
def test_signed_amounts_say_which_way_a_reimbursement_went(desk, last):
    rows = [*with_values("Payment", "Reimbursement", "Payment"), f"{paid('b', -250)},{last}"]
    desk.load(rows, header=f"{HEADER},Nature")
    assert desk.total() == 450


def mirrored(usual, odd, amounts=(10, 20, 30)):
    """Payments of 10, 20 ... 60, and second lines on the first three claims."""
    rows = [f"{paid(n, 10 * n)},{usual}" for n in range(1, 7)]
    return rows + [f"{paid(n, a, '2020-04-01')},{odd}" for n, a in enumerate(amounts, 1)]


@pytest.mark.parametrize(("usual", "odd"), [("T", "J"), ("", "K7")])
@pytest.mark.parametrize(("answer", "total"), [("back", 150), ("never", 210), ("further", 270)])
def test_an_unknown_code_on_mirrored_lines_is_asked_about(desk, usual, odd, answer, total):
    rows, header = mirrored(usual, odd), f"{HEADER},Jel"
    desk.load(rows, *advice_after(answer, desk.refusal(rows, header=header)), header=header)
    assert desk.total() == total


@pytest.mark.parametrize(
    ("heading", "rows", "total"),
    [
        ("Jel", mirrored("T", "J", (10, 21, 31)), 272),
        ("Jel", mirrored("T", "J", (-10, -20, -30)), 150),
        ("Jel", mirrored("1", "2"), 270),
        ("Jel", mirrored("Interim", "Final"), 270),
        ("Payee", mirrored("A", "B"), 270),
        ("Jel", mirrored("T", "J", (10, 20, 30, 40, 50, 60)), 420),
        ("Jel", mirrored("T", "J") + mirrored("T", "T")[6:], 330),
    ],
)
def test_equal_amounts_with_a_plain_cause_ask_nothing(desk, heading, rows, total):
    desk.load(rows, header=f"{HEADER},{heading}")
    assert desk.total() == total


FIRST = (100, 200, 300, 400, 500)


def listed(amounts, *days, closed=""):
    days = days * len(amounts)
    return [f"{n},{FACTS}{closed},{days[n]},{a},x" for n, a in enumerate(amounts)]


@pytest.mark.parametrize(
    ("closed", "second", "days", "total"),
    [
        ("", (150, 210, 390, 800, 505), ["2021-05-01"], 2055),
        ("", (100, 250, 300, 450, 500), ["2020-03-01", "2021-05-01"], 1600),
        ("", (110, 220, 330, 440, 550), ["2020-03-01"], 1650),
        ("2020-03-01", FIRST, ["2021-12-31"], 1500),
    ],
)
def test_a_second_loss_run_without_a_valuation_date_is_not_added(desk, closed, second, days, total):
    before, now = listed(FIRST, "2020-03-01", closed=closed), listed(second, *days, closed=closed)
    desk.load(before)
    question = desk.refusal(now)
    assert "`granular withdraw 1`" in question
    withdraw(desk.warehouse, 1, "a loss run")
    for rows, day in (before, "2020-12-31"), (now, "2021-12-31"):
        desk.load(rows, *first_advice(question), f"ingest.evaluation_date={day}")
    assert desk.total() == total


@pytest.mark.parametrize(
    ("second", "settings", "total"),
    [
        (FIRST, (), 3000),
        ((103, 206, 309, 412, 515), (), 3045),
        ((150, 20, 390, 80, 505), (), 2645),
        ((150, 210, 390, 800, 505), ('columns.evaluation_date=""',), 3555),
    ],
)
def test_further_payments_on_the_same_claims_are_added(desk, second, settings, total):
    desk.load(listed(FIRST, "2020-03-01"))
    desk.load(listed(second, "2020-04-01"), *settings)
    assert desk.total() == total
