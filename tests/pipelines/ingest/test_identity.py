"""Which lines are one payment, and which ids one claim."""

import pytest

from pipelines.ingest.resubmission import exports
from pipelines.ingest.sources import csv_file
from pipelines.ledger import withdraw
from pipelines.upkeep import upkeep
from tests.pipelines.deliveries import LENIENT, SNAPSHOT, Desk, first_advice, paid, tally
from tests.support import HEADER

WITH_IDS = f"{HEADER},payment_id,void"
PAYMENTS = "claim_id,payment_date,amount"
LATER = "2020-09-01"


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def part(amount, on="2020-03-01", void="N", name="07"):
    return f"{paid('a', amount, on)},{name},{void}"


def amounts(desk):
    return [amount for _, amount in desk.payments() if amount is not None]


@pytest.mark.parametrize(
    ("deliveries", "counting"),
    [
        ([[part(70), part(30)]], [30, 70]),
        ([[part(70), part(-70, LATER)]], [-70, 70]),
        ([[part(70)], [part(-70, LATER)]], [-70, 70]),
        ([[part(70)], [part(-70, LATER)], [part(70), part(-70, LATER)]], [-70, 70]),
        ([[part(70)], [part(-70, LATER)], [part(65, LATER)]], [-70, 65, 70]),
        ([[part(70)], [part(-70), part(65)]], [-70, 65, 70]),
        ([[part(70), part(30)], [part(30), part(70)]], [30, 70]),
        ([[part(70), part(30)], [part(35), part(70)]], [35, 70]),
        ([[part(70), part(30)], [part(100)]], [100]),
        ([[part(100)], [part(70), part(30)]], [30, 70]),
        ([[part(70), part(30), part(30, void="Y")]], [70]),
        ([[part(70), part(30, void="Y")]], [70]),
        ([[part(70), part(30), part(100, void="Y")]], []),
        ([[part(70), part(30)], [part(100, void="Y")]], []),
        ([[part(70), part(30)], [part(30, void="Y")]], [70]),
        ([[part(70)], [part(70, name="7")]], [70]),
    ],
)
def test_lines_of_one_id_are_parts_reversals_or_corrections(desk, deliveries, counting):
    for rows in deliveries:
        desk.load(rows, header=WITH_IDS)
    assert amounts(desk) == counting


@pytest.mark.parametrize(
    ("before", "rows", "added", "replaced"),
    [
        ([], [part(70), part(70)], [70, 70], [70]),
        ([part(70)], [part(-70)], [-70, 70], [-70]),
        ([part(70)], [part(-20, LATER)], [-20, 70], [-20]),
        ([part(70), part(30)], [part(35)], [30, 35, 70], [35]),
        ([part(70)], [part(-70), part(70)], [-70, 70, 70], [-70, 70]),
    ],
)
@pytest.mark.parametrize("rule", ["add", "replace"])
def test_a_line_that_could_add_or_replace_is_asked_about(desk, before, rows, added, replaced, rule):
    desk.load(before, header=WITH_IDS)
    assert f'ingest.shared_ids = "{rule}"' in desk.refusal(rows, header=WITH_IDS)
    desk.load(rows, f"ingest.shared_ids={rule}", header=WITH_IDS)
    assert amounts(desk) == (added if rule == "add" else replaced)


def test_a_correction_of_several_parts_is_counted_and_can_be_withdrawn(desk):
    desk.load([part(70), part(20), part(10)], header=WITH_IDS)
    load = desk.load([part(100)], header=WITH_IDS)
    assert tally(load.accepted) == (1, 100)
    assert "corrects 3 line(s) of 100.00" in load.report()
    list(upkeep(desk.settings()))
    assert amounts(desk) == [100]
    withdraw(desk.warehouse, 2, "sent in error")
    assert amounts(desk) == [10, 20, 70]


def test_parts_in_different_chunks_and_a_mended_one_all_count(desk, monkeypatch, client):
    monkeypatch.setattr(csv_file, "CHUNK_BYTES", 600)
    others = [f"{paid(n, 0)},{n},N" for n in range(30)]
    path = desk.write([part(70), *others, part(20), part("1O")], WITH_IDS)
    desk.load_file(path, LENIENT, client=client)
    desk.load(exports(desk.warehouse)[1].write_csv().replace("1O", "10").encode())
    assert desk.total() == 100


def test_two_feeds_with_the_same_numbers_stay_apart(desk):
    desk.load([paid(1, 10), paid(2, 20)], "ingest.feed=motor")
    rows = [paid(1, 1, segment="home", occurred="2019-05-05")]
    advice = first_advice(desk.refusal(rows, "ingest.feed=home"))
    desk.load(rows, "ingest.feed=home", *advice)
    desk.load([paid(2, 2, segment="home")], "ingest.feed=home")
    late = ["2,2020-09-01,4"]
    assert '"" or' in desk.refusal(late, "ingest.feed=bank", header=PAYMENTS).replace("`", "")
    desk.load(late, "ingest.feed=bank", "ingest.claim_prefix=home-", header=PAYMENTS)
    assert desk.payments() == [("1", 10), ("2", 20), ("home-1", 1), ("home-2", 2), ("home-2", 4)]


def test_feeds_of_the_same_claims_join(desk):
    desk.load([paid(1, 10), paid(2, 20)], "ingest.feed=indemnity")
    desk.load([paid(1, 1), paid(2, 2, occurred="2020-01-14")], "ingest.feed=expenses")
    desk.load(["2,2020-09-01,4"], "ingest.feed=bank", header=PAYMENTS)
    assert desk.lines()["claim_id"].n_unique() == 2
    assert desk.total() == 37


@pytest.mark.parametrize(("first", "second"), [("0042", "42"), ("42", "0042"), ("0042", "42.0")])
def test_a_respelt_id_is_the_same_claim(desk, first, second):
    desk.load([paid(first, 10)])
    rows = [paid(second, 5, LATER)]
    desk.load(rows, *first_advice(desk.refusal(rows)))
    assert desk.payments() == [(first, 5), (first, 10)]
    assert "counted twice" in desk.refusal([paid(second, 10)])


def test_ids_that_differ_in_zeros_alone_may_be_two_claims(desk):
    desk.load([paid("0042", 10)])
    desk.load([paid("42", 10, occurred="2019-01-01")])
    assert desk.lines()["claim_id"].n_unique() == 2
    desk.load([paid("42", 10), paid("43", 10)], SNAPSHOT)


def test_an_id_that_a_spreadsheet_has_rounded_is_refused(desk):
    assert "lost digits" in desk.refusal([paid("2.01506E+12", 10)])
