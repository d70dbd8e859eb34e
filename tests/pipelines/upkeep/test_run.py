"""Upkeep changes nothing that a reader sees, and deletes only what nothing can need."""

import os
import shutil
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest
from deltalake import DeltaTable

from flows.cli import main
from granular.core.contracts import contract
from pipelines.ingest.resubmission import exports
from pipelines.ledger import Ledger, read_deliveries, read_quarantine, withdraw
from pipelines.ledger.layout import merged_batch, merged_span
from pipelines.ledger.sorting import Merge
from pipelines.platform import storage
from pipelines.platform.errors import DataRefused, PassingFault, UsageError
from pipelines.upkeep import compaction, upkeep
from pipelines.warehouse.parts import Part, files_of
from pipelines.warehouse.publishing import PendingRun, PublishedRun, read_held_runs, read_runs
from pipelines.warehouse.tables import Warehouse
from tests.pipelines.deliveries import LENIENT, SNAPSHOT, Desk, paid
from tests.support import HEADER

EAGER, AT_ONCE = "upkeep.merge_after=2", "upkeep.grace_days=0"
BLANK = {"string": "", "integer": 0, "number": 0, "date": date(2020, 1, 1), "boolean": False}


def keep_up(desk, *assignments, days_on=0, dry_run=False):
    now = datetime.now(UTC) + timedelta(days_on)
    return "\n".join(upkeep(desk.settings(*assignments), dry_run, now))


def blank_row(table, **values):
    fields = (f for f in contract(table).fields if f.get("required") and f["logicalType"] in BLANK)
    return {field["name"]: BLANK[field["logicalType"]] for field in fields} | values


def drafted(desk, name, as_of=date(2020, 6, 15), after=None):
    """A run with its tables committed, and not yet listed."""
    draft = PendingRun(desk.warehouse, name, as_of)
    table, values = ("movement", {"from_run": after}) if after else ("diagnostics", {})
    rows = draft.conformed(table, pl.DataFrame([blank_row(table, **values)]))
    desk.warehouse.commit(table, [desk.warehouse.write_part(table, rows, {"run_id": name})])
    return draft


def publish(draft, version=1):
    draft.publish(blank_row("runs", purpose="valuation", ledger_version=version))


def data_files(desk, table=""):
    files = (Path(file.location) for file in storage.files_under(desk.warehouse.locate(table)))
    return {file for file in files if file.suffix == ".parquet" and "_delta_log" not in file.parts}


def seen(desk):
    versions = range(1, read_deliveries(desk.warehouse).height + 1)
    ledgers = (Ledger.open(desk.warehouse, version) for version in versions)
    return [
        *(ledger.read(0, 1, ledger.columns).sort(pl.all()).rows() for ledger in ledgers),
        *(read(desk.warehouse).rows() for read in (read_deliveries, read_quarantine, read_runs)),
        PublishedRun(desk.warehouse, "first").table("diagnostics").rows(),
    ]


@pytest.fixture(scope="module")
def used(tmp_path_factory):
    """With bad and mended lines, a correction, a column of its own, and a withdrawal."""
    desk, ids = Desk(tmp_path_factory.mktemp("used")), f"{HEADER},payment_id"
    desk.load(
        [paid("A", 1) + ",p", paid("B", 2) + ",p", paid("C", "x") + ",p"], LENIENT, header=ids
    )
    desk.load([paid("D", 4) + ",north", paid("E", "y") + ","], LENIENT, header=f"{HEADER},region")
    desk.load(exports(desk.warehouse)[1].with_columns(amount=3).write_csv().encode())
    desk.load([paid("A", 10) + ",p"], header=ids)
    desk.load([paid("F", 6), paid("G", "z")], LENIENT)
    withdraw(desk.warehouse, 5, "sent by mistake")
    desk.load([paid("H", 8)])
    publish(drafted(desk, "first"))
    publish(drafted(desk, "second"))
    return desk


@pytest.fixture
def desk(used, tmp_path):
    shutil.copytree(used.warehouse.uri, tmp_path / "warehouse")
    return Desk(tmp_path)


def test_readers_see_the_same_after_every_write_and_deletion(desk, monkeypatch):
    """So a kill between any two of them does no harm."""
    before, steps = seen(desk), []
    drafted(desk, "killed")

    def watch(owner, name):
        step = getattr(owner, name)

        def watched(*arguments):
            result = step(*arguments)
            steps.append(name)
            assert desk.payments() == [("A", 10), ("B", 2), ("C", 3), ("D", 4), ("H", 8)]
            assert (len(desk.quarantine()), read_runs(desk.warehouse).height) == (1, 2)
            return result

        monkeypatch.setattr(owner, name, watched)

    watch(Warehouse, "_write_next")
    watch(storage, "remove_file")
    keep_up(desk, EAGER, AT_ONCE)
    assert len(steps) > 20
    assert seen(desk) == before
    left = {"ledger": 2, "quarantine": 2, "deliveries": 1, "runs": 1, "diagnostics": 2}
    assert {table: len(data_files(desk, table)) for table in left} == left
    assert keep_up(desk, EAGER, AT_ONCE) == ""


def test_a_merged_file_is_sorted_and_takes_later_changes(desk):
    keep_up(desk, EAGER)
    (file,) = Path(desk.warehouse.locate("ledger")).glob("merged.*")
    lines = pl.read_parquet(file)
    assert lines["claim_key"].is_sorted()
    assert lines["source_region"].drop_nulls().to_list() == ["north"]
    assert DeltaTable(desk.warehouse.locate("ledger")).count() == 7
    with pytest.raises(DataRefused, match="repeat"):
        desk.load([paid("H", 8), paid("D", 4)])
    withdraw(desk.warehouse, 2, "not ours")
    desk.load([paid("B", 20) + ",p"], header=f"{HEADER},payment_id")
    assert desk.payments() == [("A", 10), ("B", 20), ("C", 3), ("H", 8)]
    assert desk.quarantine() == []


def test_a_reader_has_the_grace_period_to_finish(desk):
    ledger, files = Ledger.open(desk.warehouse), data_files(desk)
    assert "stay until" in keep_up(desk, EAGER, days_on=100)
    keep_up(desk, days_on=106)
    assert files < data_files(desk)
    assert ledger.read(0, 1, []).height == 5
    assert "delete" in keep_up(desk, days_on=108)
    assert len(data_files(desk, "deliveries")) == 1


def test_a_dry_run_writes_nothing(desk, capsys):
    drafted(desk, "killed")
    before = storage.files_under(desk.warehouse.uri)
    flags = [f"--set={each}" for each in (EAGER, AT_ONCE, "upkeep.keep_runs_days=0")]
    assert main(["upkeep", "--dry-run", f"--warehouse={desk.warehouse.uri}", *flags]) == 0
    said = capsys.readouterr().out
    for line in "ledger: merge 5 files of 6 lines", "runs: drop 1 run(s)", "rows of 1 unfinished":
        assert line in said
    assert storage.files_under(desk.warehouse.uri) == before


def test_a_run_under_way_is_left_alone_and_one_given_up_cannot_publish(desk):
    slow, stalled = drafted(desk, "slow"), drafted(desk, "stalled")
    keep_up(desk)
    drafted(desk, "slow", after="first")
    keep_up(desk, EAGER, days_on=8)
    publish(slow)
    assert PublishedRun.open(desk.warehouse).table("diagnostics").height == 1
    with pytest.raises(PassingFault, match="gave it up"):
        publish(stalled)
    assert "stalled" not in desk.warehouse.read("diagnostics")["run_id"]


@pytest.mark.parametrize("step", ["commit", "commit_next"])
def test_a_load_whose_files_are_deleted_under_it_loses_nothing(desk, monkeypatch, step):
    commit = getattr(Warehouse, step)

    def overtaken(*arguments, **how):
        monkeypatch.undo()
        keep_up(desk, AT_ONCE)
        return commit(*arguments, **how)

    monkeypatch.setattr(Warehouse, step, overtaken)
    desk.load([paid("Z", 100)])
    keep_up(desk, AT_ONCE)
    assert desk.total() == 127


def test_a_merged_file_deleted_by_another_upkeep_is_not_committed(desk, monkeypatch):
    replace = Warehouse.replace

    def overtaken(*arguments, **how):
        monkeypatch.undo()
        assert "delete 1 file" in keep_up(desk, AT_ONCE)
        return replace(*arguments, **how)

    monkeypatch.setattr(Warehouse, "replace", overtaken)
    assert "put off" in keep_up(desk, EAGER, AT_ONCE)
    assert desk.total() == 27


def test_upkeep_starts_again_if_another_has_deleted_what_it_was_merging(desk, monkeypatch):
    read = Merge.of

    def overtaken(*arguments):
        monkeypatch.undo()
        keep_up(desk, EAGER, AT_ONCE)
        return read(*arguments)

    monkeypatch.setattr(Merge, "of", overtaken)
    keep_up(desk, EAGER, AT_ONCE)
    assert desk.total() == 27


def test_retention_keeps_the_runs_that_matter(desk):
    publish(drafted(desk, "booked", date(2020, 6, 30), after="second"))
    for name in "pinned", "spent", "current":
        publish(drafted(desk, name))
    drafted(desk, "held").hold(blank_row("held_runs"))
    for name in "booked", "spent", "my own":
        storage.write_bytes(desk.warehouse.locate("reports", f"{name}.html"), b"")
    keep_up(desk, AT_ONCE, days_on=9000)
    assert PublishedRun.open(desk.warehouse, "held").table("diagnostics").height == 1
    with pytest.raises(UsageError, match="Did you mean `pinned`"):
        keep_up(desk, "upkeep.keep_runs_days=0", "upkeep.keep_runs=pined")
    retention = ["upkeep.keep_runs_days=30", "upkeep.keep_runs=pinned", AT_ONCE]
    assert "drop" not in keep_up(desk, *retention, days_on=29)
    keep_up(desk, *retention, days_on=31)
    assert list(read_runs(desk.warehouse)["run_id"]) == ["second", "booked", "pinned", "current"]
    assert read_held_runs(desk.warehouse).is_empty()
    assert len(data_files(desk, "diagnostics")) == 3
    reports = Path(desk.warehouse.locate("reports")).iterdir()
    assert {file.stem for file in reports} == {"booked", "my own"}


def test_replaced_lines_go_unless_a_run_valued_them(desk):
    keep_up(desk, EAGER)
    desk.load([paid("S", 50)], SNAPSHOT, accept="a new book")
    retention = ["upkeep.keep_replaced_days=30", AT_ONCE]
    assert "release" not in keep_up(desk, *retention, days_on=29)
    keep_up(desk, *retention, days_on=31)
    assert desk.payments(version=1) == [("A", 1), ("B", 2)]
    assert sorted(
        pl.read_parquet(f)["claim_id"].sort().str.join().item() for f in data_files(desk, "ledger")
    ) == ["AB", "S"]
    for refused in lambda: desk.payments(version=2), lambda: withdraw(desk.warehouse, 8, "wrong"):
        with pytest.raises(DataRefused, match=r"delivery 2 .* were deleted"):
            refused()
    assert desk.payments() == [("S", 50)]


@pytest.mark.parametrize(
    "lost",
    [
        "ledger/_delta_log",
        "deliveries/_delta_log",
        "diagnostics/_delta_log",
        "diagnostics/run_id=first",
    ],
)
def test_nothing_is_deleted_from_a_damaged_warehouse(desk, lost):
    keep_up(desk, EAGER)
    shutil.rmtree(desk.warehouse.locate(lost))
    if lost.endswith("log"):
        desk.warehouse.create(lost.partition("/")[0])
    files = data_files(desk)
    with pytest.raises(DataRefused, match="is damaged"):
        keep_up(desk, AT_ONCE)
    assert data_files(desk) == files


def test_files_of_others_stay(desk):
    names = "_landing/a.json", "_replicates/k/b.npz", "ledger/notes.txt", "mine/c.parquet"
    for name in names:
        storage.write_bytes(desk.warehouse.locate(name), b"x")
    keep_up(desk, AT_ONCE)
    assert all(storage.exists(desk.warehouse.locate(name)) for name in names)


def test_old_log_entries_go_and_the_table_stays_whole(desk):
    log = Path(desk.warehouse.locate("ledger", "_delta_log"))
    before = files_of(desk.warehouse.table("ledger"))
    desk.warehouse.checkpoint(desk.warehouse.table("ledger"))
    assert (log / f"{0:020}.json").exists()
    for entry in log.iterdir():
        os.utime(entry, (1e9, 1e9))
    desk.warehouse.checkpoint(desk.warehouse.table("ledger"))
    assert not (log / f"{0:020}.json").exists()
    assert files_of(desk.warehouse.table("ledger")) == before


def test_a_year_of_nights_leaves_few_files_and_rewrites_each_line_a_few_times():
    def lot(number, rows):
        return compaction._Lot((SimpleNamespace(number=number),), (Part("ledger", "", 0, rows),))

    lots, rewritten, most = [lot(0, 10_000_000)], 0, 0
    for night in range(1, 366):
        lots.append(lot(night, 10_000))
        if group := compaction._worth_merging(lots, 8):
            rewritten += (rows := sum(each.rows for each in group))
            lots = [*(each for each in lots if each not in group), lot(-night, rows)]
        most = max(most, len(lots))
    assert most <= 16
    assert rewritten < 8 * 3_650_000


@pytest.mark.parametrize("batch", [merged_batch([7, 2, 3], piece=12), "merged:2-3,5-5,7-7"])
def test_a_merged_file_of_either_format_names_the_span_of_its_deliveries(batch):
    assert merged_span(Part("ledger", "", 0, 0, {"batch": batch})) == range(2, 8)
