"""What deliveries do to one another, and what the ledger then holds."""

import gzip
import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import polars as pl
import pytest

from granular.claims.lines import build_histories
from pipelines.ingest import loading
from pipelines.ingest.sources import csv_file
from pipelines.ledger import Ledger, layout, read_deliveries
from pipelines.platform.errors import DataRefused, PassingFault, UsageError
from pipelines.warehouse.tables import Warehouse
from tests.pipelines.deliveries import LENIENT, SNAPSHOT, Desk, paid, tally
from tests.support import HEADER

WITH_IDS = f"{HEADER},payment_id"


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def test_equal_lines_are_two_payments_and_equal_content_is_one_delivery(desk):
    path = desk.write([paid("a", 5), paid("a", 5)])
    desk.load_file(path)
    for content in (path.read_bytes(), gzip.compress(path.read_bytes())):
        load = desk.load(content)
        assert (load.delivery, tally(load.already_loaded)) == (None, (2, 10))
    assert desk.payments() == [("a", 5), ("a", 5)]
    assert Ledger.open(desk.warehouse).version == 1


def test_a_later_line_corrects_the_one_with_its_claim_and_payment_id(desk):
    first = [paid("a", 1) + ",1", paid("a", 2) + ",2", paid("b", 4) + ",1", paid("b", 8) + ",1"]
    unnamed = [paid("c", 16) + ","] * 2
    desk.load([*first, *unnamed], "ingest.shared_ids=last_line", header=WITH_IDS)
    load = desk.load([first[0], paid("a", 32) + ",2", paid("a", 64) + ",3"], header=WITH_IDS)
    assert (tally(load.accepted), tally(load.already_loaded)) == ((2, 96), (1, 1))
    assert desk.payments() == [("a", 1), ("a", 32), ("a", 64), ("b", 8), ("c", 16), ("c", 16)]
    assert desk.payments(version=1) == [("a", 1), ("a", 2), ("b", 8), ("c", 16), ("c", 16)]
    assert read_deliveries(desk.warehouse)["corrected_amount"].to_list() == [4, 2]


def test_a_snapshot_replaces_its_own_feed_only(desk):
    desk.load([paid("a", 1), paid("x", "?")], LENIENT)
    desk.load([paid("b", 2)], "ingest.feed=home")
    desk.load([paid("a", 1), paid("c", 4)], SNAPSHOT)
    assert desk.payments() == [("a", 1), ("b", 2), ("c", 4)]
    assert desk.payments(version=2) == [("a", 1), ("b", 2)]
    assert desk.quarantine() == []
    assert read_deliveries(desk.warehouse)["in_force"].to_list() == [False, True, True]
    with pytest.raises(UsageError, match="no version 4"):
        Ledger.open(desk.warehouse, 4)


def test_an_empty_snapshot_does_not_displace_the_last(desk):
    desk.load([paid("a", 2)], SNAPSHOT)
    with pytest.raises(DataRefused, match="would empty the feed"):
        desk.load([], SNAPSHOT)
    assert desk.payments() == [("a", 2)]


def test_an_old_snapshot_rolls_the_feed_back_unless_a_later_one_comes_with_it(desk):
    def versions(*files):
        return [load.delivery for load in loading.ingest(files, desk.settings(SNAPSHOT))]

    monday, tuesday, wednesday = (str(desk.write([paid("a", n)])) for n in (1, 2, 1))
    assert versions(monday, tuesday) == [1, 2]
    assert (versions(monday, tuesday), desk.total()) == ([None, None], 2)
    assert (versions(monday, tuesday, wednesday), desk.total()) == ([None, None, 3], 1)
    assert versions(monday, tuesday, wednesday) == [None, None, None]
    assert (versions(tuesday), desk.total()) == ([4], 2)


def test_parts_of_one_snapshot_are_not_taken_for_successive_snapshots(desk):
    parts = [str(desk.write([paid(claim, 1)])) for claim in "ab"]
    with pytest.raises(UsageError, match="one snapshot"):
        loading.ingest(parts, desk.settings(SNAPSHOT))
    assert read_deliveries(desk.warehouse).is_empty()
    nights = [parts[0], str(desk.write([paid("a", 2), paid("b", 1)]))]
    loading.ingest(nights, desk.settings(SNAPSHOT))
    assert desk.payments() == [("a", 2), ("b", 1)]


def test_a_snapshot_mends_a_wrong_mapping(desk):
    path = desk.write([paid("a", 1) + ",9"], f"{HEADER},net")
    desk.load_file(path)
    assert "other settings" in desk.load_file(path, "columns.amount=net").report()
    desk.load_file(path, "columns.amount=net", SNAPSHOT)
    assert desk.payments() == [("a", 9)]


def test_repeats_are_refused_however_they_come(desk):
    old = [paid(claim, 1) for claim in range(10)]
    new = [paid(claim, 2) for claim in range(100)]
    desk.load(old)
    for rows, header, settings in [
        (old[::-1], HEADER, []),
        (old + new, HEADER, []),
        ([f"{row},1" for row in old], WITH_IDS, []),
        (old[1:], HEADER, [SNAPSHOT, "ingest.feed=other"]),
    ]:
        with pytest.raises(DataRefused, match=r"counted twice.*snapshot.*payment_id"):
            desk.load(rows, *settings, header=header)
    assert "Warning: 1 line(s)" in desk.load([old[0], *new]).report()
    desk.load(old[::-1], "ingest.max_repeated_share=1")
    assert desk.total() == 10 + 201 + 10


def test_the_loss_of_a_column_that_is_not_reserved_by_is_pointed_out(desk):
    desk.load([paid("a", 1) + ",Kim"], header=f"{HEADER},handler")
    load = desk.load([paid("a", 2) + ",Kim"], header=f"{HEADER},adjuster")
    assert "lacks the column(s) handler" in load.report()


@pytest.mark.parametrize("on_cluster", [False, True])
def test_one_id_with_two_occurrences_is_quarantined_across_chunks(
    desk, monkeypatch, request, on_cluster
):
    monkeypatch.setattr(csv_file, "CHUNK_BYTES", 600)
    monkeypatch.setattr(layout, "LINES_IN_MEMORY", 20)
    torn = [paid("torn", 100), paid("torn", 200, occurred="2020-01-16")]
    path = desk.write([torn[0], *(paid(claim, 1) for claim in range(50)), torn[1]])
    load = desk.load_file(path, client=request.getfixturevalue("client") if on_cluster else None)
    reason = "occurrence_dates_differ"
    assert desk.quarantine() == [(2, reason, torn[0]), (53, reason, torn[1])]
    assert "columns.claim_id" in load.report()
    assert desk.total() == 50


def test_the_latest_delivery_gives_a_claim_its_segment(desk):
    desk.load([paid("a", 1)])
    desk.load([paid("a", 2, segment="home", occurred="2020-01-10")])
    assert list(build_histories(desk.lines(["segment"]), date(2021, 1, 1)).histories) == ["home"]


@pytest.mark.parametrize("partitions", [1, 3, 16])
def test_key_ranges_ascend_and_hold_every_line_once(desk, monkeypatch, partitions):
    monkeypatch.setattr(layout, "ROWS_IN_GROUP", 16)
    desk.load([paid(claim % 100, claim) for claim in range(300)])
    ledger = pickle.loads(pickle.dumps(Ledger.open(desk.warehouse)))
    ranges = [ledger.read(at, partitions, []) for at in range(partitions)]
    for at, lines in enumerate(ranges):
        assert all((key + 2**63) * partitions >> 64 == at for key in lines["claim_key"])
    assert sorted(pl.concat(ranges)["amount"]) == list(range(300))


def test_the_latest_event_is_in_force_and_not_in_the_future(desk):
    desk.load([paid("a", 1) + ",1", paid("a", 2, "2020-09-09") + ",2"], header=WITH_IDS)
    ledger = Ledger.open(desk.warehouse)
    assert ledger.latest_event(date(2021, 1, 1)) == date(2020, 9, 9)
    assert ledger.latest_event(date(2020, 9, 8)) == date(2020, 3, 1)
    assert ledger.latest_event(date(2019, 1, 1)) is None
    desk.load([paid("a", 2, "2020-04-04") + ",2"], header=WITH_IDS)
    assert Ledger.open(desk.warehouse).latest_event(date(2021, 1, 1)) == date(2020, 4, 4)


def test_a_load_that_stops_before_its_last_commit_counts_for_nothing(desk, monkeypatch):
    def fail(*_):
        raise OSError("No space left on device")

    desk.load([paid("a", 1)])
    path = desk.write([paid("b", 2), paid("c", "?")])
    with monkeypatch.context() as patch, pytest.raises(PassingFault, match="No space"):
        patch.setattr(Warehouse, "commit_next", fail)
        desk.load_file(path, LENIENT)
    assert (desk.payments(), desk.quarantine()) == ([("a", 1)], [])
    desk.load_file(path, LENIENT)
    assert (desk.payments(), len(desk.quarantine())) == ([("a", 1), ("b", 2)], 1)


def test_a_load_overtaken_at_its_last_commit_starts_again(desk, monkeypatch):
    commit_next = Warehouse.commit_next

    def overtaken(*arguments):
        monkeypatch.undo()
        desk.load([paid("b", 2)])
        return commit_next(*arguments)

    monkeypatch.setattr(Warehouse, "commit_next", overtaken)
    assert desk.load([paid("a", 1)]).delivery == 2
    assert desk.lines().select("claim_id", "delivery").rows() == [("a", 2), ("b", 1)]


def test_loads_at_once_neither_lose_nor_double(desk):
    paths = [desk.write([paid(claim, 1)]) for claim in "aabc"]
    with ThreadPoolExecutor(4) as pool:
        loads = list(pool.map(desk.load_file, paths))
    assert sorted(load.delivery or 0 for load in loads) == [0, 1, 2, 3]
    assert desk.payments() == [("a", 1), ("b", 1), ("c", 1)]


def test_a_file_that_grows_while_it_is_read_is_not_loaded(desk, monkeypatch):
    path, settle = desk.write([paid("a", 1)]), loading.Formats.settle

    def grow(*arguments):
        path.write_text(path.read_text() + paid("b", 2))
        return settle(*arguments)

    monkeypatch.setattr(loading.Formats, "settle", grow)
    with pytest.raises(PassingFault, match="changed while"):
        desk.load_file(path)
    assert read_deliveries(desk.warehouse).is_empty()
