"""Signing off, and what keeps a signed run."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from threading import Barrier

import pytest

from flows.cli import main
from pipelines.platform.errors import DataRefused, UsageError
from pipelines.upkeep import retention
from pipelines.warehouse import booking
from pipelines.warehouse.booking import booked_before, sign_off, sign_offs
from pipelines.warehouse.publishing import PublishedRun, read_runs
from pipelines.warehouse.tables import Warehouse
from tests.pipelines.other_engines import query
from tests.pipelines.published import AS_OF, publish, reserve_rows
from tests.support import ROOT
from tests.test_docs import blocks

CHIEF = "Chief actuary"
MID_MONTH = date(2023, 9, 15)
DRAFT = {"purpose": "draft"}


@pytest.fixture
def warehouse(tmp_path):
    return Warehouse.at(str(tmp_path / "warehouse"))


@pytest.fixture
def drops(warehouse, settings_with):
    """The tasks of retention in ten days' time, planned and not yet done."""

    def plan(setting="keep_runs_days=1"):
        later = datetime.now(UTC) + timedelta(10)
        return list(retention.of_runs(warehouse, settings_with(f"upkeep.{setting}").upkeep, later))

    return plan


def listed(warehouse):
    return [PublishedRun(warehouse, run_id) for run_id in read_runs(warehouse)["run_id"]]


def test_the_command_books_the_current_run_and_shows_a_restatement(warehouse, capsys):
    place = f"--warehouse={warehouse.uri}"
    first = publish(warehouse, reserves=reserve_rows({"home": 1000.0}))
    publish(warehouse, record=DRAFT)
    assert main(["sign-off", "--by", CHIEF, "--reason", "Year end", place]) == 0
    second = publish(warehouse, reserves=reserve_rows({"home": 1250.0}))
    assert main(["sign-off", second.run_id, "--by", CHIEF, "--reason", "Late payment", place]) == 0
    assert (
        f"restatement of run {first.run_id}, which is kept: the paid reserve by chain_ladder goes "
        "from 1,000 to 1,250."
    ) in capsys.readouterr().out
    assert main(["show", "sign_offs", "--format=json", place]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [(row["run_id"], row["signed_by"], row["reason"], row["restates"]) for row in rows] == [
        (first.run_id, CHIEF, "Year end", None),
        (second.run_id, CHIEF, "Late payment", first.run_id),
    ]
    assert main(["show", "sign_offs", "--run", first.run_id, place]) == 0
    assert "1 row(s)" in capsys.readouterr().out


def test_signing_twice_adds_a_row_only_if_it_says_something_new(warehouse):
    first, second = publish(warehouse), publish(warehouse)
    signatures = [
        (first, CHIEF),
        (first, "Finance director"),
        (first, CHIEF),
        (second, CHIEF),
        (first, CHIEF),
    ]
    are_new = [sign_off(run, by, "Agreed")[1] for run, by in signatures]
    assert are_new == [True, True, False, True, True]
    assert sign_offs(warehouse)["restates"].to_list() == [None, None, first.run_id, second.run_id]
    assert booked_before(warehouse, AS_OF + timedelta(1)) == first


def test_the_run_booked_before_goes_by_date_and_not_by_the_time_of_signing(warehouse):
    december = publish(warehouse)
    september = publish(warehouse, record={"purpose": "backfill"}, as_of=MID_MONTH)
    for run in december, september:
        sign_off(run, CHIEF, "Agreed")
    days = MID_MONTH, AS_OF, date(2024, 3, 31)
    assert [booked_before(warehouse, day) for day in days] == [None, september, december]
    (documented,) = blocks(ROOT / "docs/how-to/sign-off.md", "sql")
    assert set(query(warehouse, documented)["run_id"]) == {december.run_id}


@pytest.mark.parametrize(
    ("how", "why"),
    [
        ({"record": DRAFT}, "without --draft"),
        ({"record": {"purpose": "backtest"}}, "is a back-test"),
        ({"held": True}, "failed a gate"),
    ],
)
def test_what_is_no_valuation_cannot_be_booked(warehouse, how, why):
    with pytest.raises(DataRefused, match=why):
        sign_off(publish(warehouse, **how), CHIEF, "Agreed")
    assert sign_offs(warehouse).is_empty()


@pytest.mark.parametrize(("by", "reason"), [(" ", "Agreed"), (CHIEF, "")])
def test_a_signature_needs_a_name_and_a_reason(warehouse, by, reason):
    with pytest.raises(UsageError, match="--by"):
        sign_off(PublishedRun(warehouse, "any"), by, reason)


def test_signatures_at_the_same_moment_form_one_chain(warehouse):
    runs, start = [publish(warehouse) for _ in range(3)], Barrier(3)

    def sign(run):
        start.wait()
        return sign_off(run, CHIEF, "Agreed")

    with ThreadPoolExecutor(3) as pool:
        assert all(is_new for _, is_new in pool.map(sign, runs))
    rows = sign_offs(warehouse)
    assert rows["sign_off"].to_list() == [1, 2, 3]
    assert rows["restates"].to_list() == [None, *rows["run_id"][:2]]


def test_retention_keeps_every_signed_run_and_no_draft(warehouse, drops):
    restated, _, signed = (publish(warehouse, as_of=MID_MONTH) for _ in range(3))
    for run in restated, signed:
        sign_off(run, CHIEF, "Agreed")
    current = publish(warehouse)
    publish(warehouse, record=DRAFT)  # Of a month's end, which keeps other runs.
    assert [task.do() for task in drops()] == [True]
    assert listed(warehouse) == [restated, signed, current]


def test_drafts_can_go_while_all_else_stays(warehouse, drops):
    kept = [publish(warehouse, as_of=MID_MONTH), publish(warehouse)]
    publish(warehouse, record=DRAFT)
    assert drops("keep_drafts_days=11") == []
    assert [task.do() for task in drops("keep_drafts_days=9")] == [True]
    assert listed(warehouse) == kept


def test_a_signature_defeats_an_upkeep_that_has_chosen_its_run(warehouse, drops):
    old, _ = publish(warehouse, as_of=MID_MONTH), publish(warehouse)
    (planned,) = drops()
    sign_off(old, CHIEF, "Agreed")
    assert not planned.do()
    assert old in listed(warehouse)
    assert drops() == []


def test_a_signature_that_loses_to_upkeep_says_so_and_does_not_count(warehouse, drops, monkeypatch):
    old, _ = publish(warehouse, as_of=MID_MONTH), publish(warehouse)
    (planned,), keep = drops(), booking._keep_from_upkeep
    monkeypatch.setattr(booking, "_keep_from_upkeep", lambda run: planned.do() and keep(run))
    with pytest.raises(DataRefused, match="just dropped"):
        sign_off(old, CHIEF, "Agreed")
    assert booked_before(warehouse, AS_OF) is None


def test_a_lost_log_is_not_taken_for_no_signatures(warehouse, drops):
    old, current = publish(warehouse, as_of=MID_MONTH), publish(warehouse)
    sign_off(old, CHIEF, "Agreed")
    shutil.rmtree(warehouse.locate("sign_offs", "_delta_log"))
    for act in drops, lambda: sign_off(current, CHIEF, "Agreed"):
        with pytest.raises(DataRefused, match="`sign_offs` has lost its log"):
            act()
