"""Dry runs, mended lines and withdrawals, through the command line."""

import pytest

from flows.cli import main
from pipelines.ledger import Ledger, read_deliveries
from pipelines.platform.errors import DataRefused
from tests.pipelines.deliveries import LENIENT, SNAPSHOT, Desk, paid, tally


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


@pytest.fixture
def call(desk, capsys):
    def call(*arguments, status=0):
        assert main([*map(str, arguments), "--warehouse", desk.warehouse.uri]) == status
        return "".join(capsys.readouterr())

    return call


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_a_dry_run_reports_and_writes_nothing(desk, call):
    path = desk.write([paid("a", 1), paid("b", "x")])
    for settings, status in [([], 3), (["--set", LENIENT], 0)]:
        said = call("ingest", "--dry-run", path, *settings, status=status)
        assert all(text in said for text in ("Read as payment_lines", "accepted", "amount_invalid"))
    assert list(desk.folder.iterdir()) == [path]
    desk.load([paid("a", 1)])
    before = sorted(desk.folder.rglob("*"))
    assert "counted twice" in call("ingest", "--dry-run", path, "--set", LENIENT, status=3)
    assert sorted(desk.folder.rglob("*")) == before


def test_no_exported_text_is_a_formula_and_all_of_it_comes_back(desk, call):
    desk.load([paid("-2+3", "-1.5", on="never", segment="+motor")], LENIENT)
    call("quarantine", "--out", out := desk.folder / "mend.csv")
    edit(out, "never,-1.50,'+motor", "2020-03-01,-1.50,'+motor")
    assert ",'-2+3," in out.read_text(encoding="utf-8")
    call("ingest", out)
    mended = desk.lines(["segment"]).select("claim_id", "amount", "segment")
    assert mended.rows() == [("-2+3", -1.5, "+motor")]


def test_mended_lines_count_once_however_often_they_come(desk, call):
    header = "Claim No;DOL;Reported;Date Closed;Paid On;Paid;Region"
    facts = "15.01.2020;01.02.2020;"
    rows = [f"a;{facts};01.03.2020;{amount};=north" for amount in ("1.000,5", "one", "two")]
    desk.load([*rows, f"b;{facts};01.03.2019;1,234;south"], LENIENT, header=header)
    out = desk.folder / "mend.csv"
    call("quarantine", "--out", out)
    assert "exists" in call("quarantine", "--out", out, status=2)
    assert desk.load_file(out).delivery is None
    edit(out, ",one,", ",1000.5,")
    edit(out, "2019-03-01", "2020-03-02")
    assert tally(desk.load_file(out).quarantined) == (1, 0)
    assert Ledger.open(desk.warehouse).quarantined.lines == len(desk.quarantine()) == 1
    edit(out, ",two,", ",2,")
    load = desk.load_file(out)
    assert (load.accepted.lines, load.already_loaded.lines) == (1, 2)
    assert desk.load_file(out, SNAPSHOT).delivery is None
    assert float(desk.total()) == 1000.5 * 2 + 2 + 1.234
    assert set(desk.lines(["Region"])["segment"]) == {"=north", "south"}
    assert Ledger.open(desk.warehouse).quarantined.amount == 0

    call("withdraw", 3, "--reason", "mended wrongly")
    assert [line for line, *_ in desk.quarantine()] == [4]
    desk.load([paid("z", 1)], SNAPSHOT)
    assert desk.payments() == [("z", 1)]
    with pytest.raises(DataRefused, match="not in force"):
        desk.load_file(out)


def test_a_mended_line_does_not_outrank_a_later_delivery(desk, call):
    desk.load([paid("a", "one", segment="old")], LENIENT)
    desk.load([paid("a", 2, segment="new")])
    call("quarantine", "--out", out := desk.folder / "mend.csv")
    edit(out, ",one,", ",1,")
    desk.load_file(out)
    assert desk.lines(["segment"]).select("delivery", "segment").rows() == [(1, "old"), (2, "new")]
    text = out.read_text(encoding="utf-8")
    with pytest.raises(DataRefused, match="same `quarantine_ref`"):
        desk.load((text + text.splitlines()[1]).encode())


def test_a_withdrawal_is_recorded_and_leaves_older_versions_alone(desk, call):
    desk.load([paid("a", 1)])
    desk.load_file(wrong := desk.write([paid("b", 2)]), SNAPSHOT)
    assert "In force again: delivery 1" in call("withdraw", 2, "--reason", "test data")
    assert "already" in call("withdraw", 2, "--reason", "test data")
    assert "no delivery 9" in call("withdraw", 9, "--reason", "?", status=2)
    assert (desk.payments(), desk.payments(version=2)) == ([("a", 1)], [("b", 2)])
    record = read_deliveries(desk.warehouse).select("withdraws", "reason", "in_force")
    assert record.rows() == [(None, None, True), (None, None, False), (2, "test data", False)]
    assert "stays so" in desk.load_file(wrong, SNAPSHOT).report()
    desk.load_file(wrong, SNAPSHOT, "ingest.reload_withdrawn=true")
    assert desk.payments() == [("b", 2)]


def test_an_id_that_a_spreadsheet_made_a_number_is_refused(desk, call):
    desk.load([paid("007", "one")], LENIENT)
    call("quarantine", "--out", out := desk.folder / "mend.csv")
    edit(out, ",007,", ",7,")
    assert "007 has become 7" in call("ingest", out, status=3)


def test_mended_lines_keep_their_deliverys_types_and_gain_new_ones(desk, call):
    rows = ["a,2020-03-01,100,P", "a,2020-03-02,?,S", "a,2020-03-03,5,Fees"]
    types = "ingest.transactions"
    settings = (
        f"{types}.payment.values=P",
        f"{types}.recovery.values=S",
        f"{types}.recovery.sign=-1",
    )
    desk.load([paid("a", 0)])
    desk.load(rows, LENIENT, *settings, header="claim_id,payment_date,amount,transaction_type")
    call("quarantine", "--out", out := desk.folder / "mend.csv")
    edit(out, ",?,", ",30,")
    desk.load_file(out, f"{types}.expense.values=Fees")
    assert (desk.total(), desk.quarantine()) == (75, [])
