"""The warehouse in a folder and on S3, in good weather and bad."""

import os
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from granular.core.contracts import contract
from pipelines.platform import storage
from pipelines.platform.errors import GranularError, PassingFault, UsageError
from pipelines.warehouse.parts import files_of
from pipelines.warehouse.tables import FORMAT_FILE, Warehouse
from tests.faults.s3 import KEY_ID

system = pytest.mark.system
TABLE = "diagnostics"


@pytest.fixture(params=["folder", pytest.param("s3", marks=system)])
def warehouse(request, tmp_path):
    if request.param == "folder":
        return Warehouse.at(str(tmp_path / "warehouse"))
    return Warehouse.at(request.getfixturevalue("s3").new_bucket() + "/warehouse/")


def part_of(warehouse, run_id):
    row = {"run_id": run_id, "as_of": date(2024, 1, 1), "severity": "", "code": "", "message": ""}
    rows = contract(TABLE).conform(pl.DataFrame([row]))
    return warehouse.write_part(TABLE, rows, {"run_id": run_id})


def held(warehouse):
    return sorted(warehouse.read(TABLE)["run_id"])


def test_only_committed_files_count(warehouse):
    assert warehouse.table(TABLE) is None
    kept, dropped = part_of(warehouse, "a"), part_of(warehouse, "b")
    warehouse.commit(TABLE, [kept])
    assert held(warehouse) == ["a"]
    warehouse.discard(dropped.partition, TABLE)
    assert storage.read_bytes(warehouse.locate(TABLE, dropped.path)) is None
    assert pl.scan_parquet([warehouse.locate(TABLE, kept.path)], glob=False).collect().height == 1


def test_writers_that_race_to_create_and_append_all_count(warehouse):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda name: warehouse.commit(TABLE, [part_of(warehouse, name)]), "abcdef"))
    assert held(warehouse) == list("abcdef")


def test_only_one_writer_makes_the_next_version(warehouse):
    one, other = warehouse.create(TABLE), warehouse.create(TABLE)
    assert warehouse.commit_next(one, part_of(warehouse, "a"))
    assert not warehouse.commit_next(other, part_of(warehouse, "b"))
    assert held(warehouse) == ["a"]


def test_a_newer_format_is_refused(warehouse):
    warehouse.create(TABLE)
    assert warehouse.format_version() == 2
    storage.write_bytes(warehouse.locate(FORMAT_FILE), b'{"format_version": 3}')
    with pytest.raises(UsageError, match=r"has format 3.*Upgrade"):
        Warehouse.at(warehouse.uri)


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs /proc to name open files")
def test_a_file_is_on_the_disk_before_its_commit(tmp_path, monkeypatch):
    warehouse, synced, fsync = Warehouse.at(str(tmp_path)), [], os.fsync

    def watched(descriptor):
        synced.append(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watched)
    part = part_of(warehouse, "a")
    file = Path(warehouse.locate(TABLE, part.path))
    assert {path.stat().st_ino for path in (file, *file.parents[:3])} <= set(synced)
    warehouse.commit(TABLE, [part])
    assert (tmp_path / TABLE / "_delta_log" / f"{1:020}.json").stat().st_ino in synced


@pytest.mark.parametrize("victim", ["run_id=a/*.parquet", "_delta_log/*1.json"])
def test_a_damaged_file_is_named_and_not_retried(victim, tmp_path):
    warehouse = Warehouse.at(str(tmp_path))
    warehouse.commit(TABLE, [part_of(warehouse, "a")])
    (file,) = (tmp_path / TABLE).glob(victim)
    file.write_bytes(file.read_bytes()[:-40])
    with pytest.raises(GranularError, match="from a backup") as caught:
        warehouse.read(TABLE)
    assert not isinstance(caught.value, PassingFault)


@pytest.mark.parametrize("uri", ["s3://key:hush@bucket/w", "ftp://me:hush@host/w", "s3://"])
def test_a_wrong_address_is_refused_without_its_secret(uri):
    with pytest.raises(UsageError) as caught:
        Warehouse.at(uri)
    assert "hush" not in str(caught.value)


@system
def test_a_commit_whose_answer_is_lost_counts_once(s3):
    warehouse = Warehouse.at(s3.new_bucket())
    table = warehouse.create(TABLE)
    with s3.failing(r"PUT .*\.json", times=1, after=True):
        assert warehouse.commit_next(table, part_of(warehouse, "a"))
    with s3.failing(r"PUT .*\.json", times=1, after=True):
        warehouse.commit(TABLE, [part_of(warehouse, "b")])
    assert held(warehouse) == ["a", "b"]


@system
@pytest.mark.parametrize("request_", [r"PUT .*\.parquet", r"PUT .*\.json", "GET .*parquet"])
@pytest.mark.parametrize(
    ("status", "code", "kind"),
    [("503 Slow", "SlowDown", PassingFault), ("403 Forbidden", "AccessDenied", UsageError)],
)
def test_an_outage_passes_and_a_denial_does_not(s3, request_, status, code, kind):
    warehouse = Warehouse.at(s3.new_bucket())
    warehouse.create(TABLE)
    with s3.failing(request_, status=status, code=code), pytest.raises(kind) as caught:
        warehouse.commit(TABLE, [part_of(warehouse, "a")])
        warehouse.read(TABLE)
    assert str(caught.value).startswith(("Storage failed", "Access to"))
    assert KEY_ID not in str(caught.value)


@system
@pytest.mark.parametrize("status", ["500 Error", "403 Forbidden"])
def test_a_table_that_cannot_be_listed_is_not_taken_for_empty(s3, status):
    warehouse = Warehouse.at(s3.new_bucket() + "/the year's books/é")
    warehouse.commit(TABLE, [part_of(warehouse, "a")])
    assert held(warehouse) == ["a"]
    with s3.failing("GET ", status=status), pytest.raises(GranularError):
        warehouse.table(TABLE)


@system
def test_files_outlast_a_checkpoint_of_the_log(tmp_path):
    warehouse = Warehouse.at(str(tmp_path))
    for number in range(102):
        warehouse.commit(TABLE, [part_of(warehouse, str(number))])
    assert list(tmp_path.rglob("*.checkpoint.parquet"))
    assert [part.rows for part in files_of(warehouse.table(TABLE))] == [1] * 102


@system
def test_a_bucket_that_is_not_there_is_a_wrong_setting(s3):
    with pytest.raises(UsageError, match="does not exist"):
        Warehouse.at("s3://no-such-bucket/warehouse").create(TABLE)
