"""The warehouse in a folder and in each object store, in good weather and bad."""

import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest
from deltalake.transaction import AddAction

from pipelines.platform import storage
from pipelines.platform.errors import GranularError, PassingFault, UsageError
from pipelines.warehouse.parts import files_of
from pipelines.warehouse.tables import FORMAT_FILE, Warehouse
from tests.faults.s3 import KEY_ID
from tests.faults.stores import SILENCE
from tests.pipelines.small_tables import TABLE, held, part_of, use_all_libraries

system = pytest.mark.system
STORES = "s3", "azure", "google"


@pytest.fixture(params=["folder", *(pytest.param(s, marks=system) for s in STORES)])
def warehouse(request, tmp_path):
    if request.param == "folder":
        return Warehouse.at(str(tmp_path / "warehouse"))
    return Warehouse.at(request.getfixturevalue(request.param).new_bucket() + "/warehouse/")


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


@pytest.mark.parametrize(
    "uri",
    [
        "s3://key:hush@bucket/w",
        "ftp://me:hush@host/w",
        "s3://",
        "gs://hush@bucket",
        "s3://bucket//w",
        "az://container/w?sv=1&sig=hush",
        "abfss://c:hush@account.dfs.core.windows.net/w",
        "abfss://hush@example.org/w",
        "https://account.blob.core.windows.net/container/w?sv=1&sig=hush",
    ],
)
def test_a_wrong_address_is_refused_without_its_secret(uri):
    with pytest.raises(UsageError) as caught:
        storage.absolute(uri)
    assert "hush" not in str(caught.value)


@system
def test_a_commit_whose_answer_is_lost_counts_once(store):
    warehouse = Warehouse.at(store.new_bucket())
    table = warehouse.create(TABLE)
    with store.failing(r"PUT .*\.json", times=1, after=True):
        assert warehouse.commit_next(table, part_of(warehouse, "a"))
    with store.failing(r"PUT .*\.json", times=1, after=True):
        warehouse.commit(TABLE, [part_of(warehouse, "b")])
    assert held(warehouse) == ["a", "b"]


@system
@pytest.mark.parametrize("store", ["s3", "azure"], indirect=True)
@pytest.mark.parametrize("request_", [r"PUT .*\.parquet", r"PUT .*\.json", "GET .*parquet"])
@pytest.mark.parametrize(
    ("status", "code", "kind"),
    [("503 Slow", "SlowDown", PassingFault), ("403 Forbidden", "AccessDenied", UsageError)],
)
def test_an_outage_passes_and_a_denial_does_not(store, request_, status, code, kind):
    warehouse = Warehouse.at(store.new_bucket())
    warehouse.create(TABLE)
    with store.failing(request_, status=status, code=code), pytest.raises(kind) as caught:
        use_all_libraries(warehouse)
    assert str(caught.value).startswith(("Storage failed", "Access to"))
    assert KEY_ID not in str(caught.value)
    assert KEY_ID.encode().hex() not in str(caught.value)


@system
@pytest.mark.parametrize("status", ["500 Error", "403 Forbidden"])
def test_a_table_that_cannot_be_listed_is_not_taken_for_empty(store, status):
    warehouse = Warehouse.at(store.new_bucket() + "/the year's books/é")
    warehouse.commit(TABLE, [part_of(warehouse, "a")])
    assert held(warehouse) == ["a"]
    with store.failing("GET ", status=status), pytest.raises(GranularError):
        warehouse.table(TABLE)


@system
@pytest.mark.parametrize("store", ["s3", "azure"], indirect=True)
@pytest.mark.parametrize(
    "request_", [r"PUT .*\.parquet", r"PUT .*_log/.*\.json", "GET .*_log", "GET .*parquet"]
)
def test_a_silent_store_is_given_up(store, request_, monkeypatch):
    """Each pattern meets another library. Their own limits are half a minute or more."""
    warehouse = Warehouse.at(store.new_bucket())
    warehouse.create(TABLE)
    silenced = []

    def note(request, environ):
        if re.search(request_, request):
            silenced.append(time.monotonic())

    monkeypatch.setenv("GRANULAR_STORAGE_TIMEOUT", "1")
    with (
        store.watched(note),
        store.failing(request_, status=SILENCE),
        pytest.raises(PassingFault, match="no answer in 1 seconds"),
    ):
        use_all_libraries(warehouse)
    assert time.monotonic() - silenced[0] < 25


@system
def test_a_slow_store_is_waited_for(s3):
    use_all_libraries(warehouse := Warehouse.at(s3.new_bucket()))
    with s3.watched(lambda request, environ: time.sleep(1.5 * request.endswith(".parquet"))):
        assert held(warehouse) == ["a"]


@system
def test_a_commit_that_lands_in_silence_counts_once(store, monkeypatch):
    warehouse = Warehouse.at(store.new_bucket())
    warehouse.create(TABLE)
    monkeypatch.setenv("GRANULAR_STORAGE_TIMEOUT", "2")
    with store.failing(r"PUT .*\.json", times=1, status=SILENCE, after=True):
        warehouse.commit(TABLE, [part_of(warehouse, "a")])
    assert held(warehouse) == ["a"]


@system
def test_a_store_that_ignores_conditional_puts_is_refused(s3):
    warehouse = Warehouse.at(s3.new_bucket())

    def drop_condition(request, environ):
        environ.pop("HTTP_IF_NONE_MATCH", None)

    with s3.watched(drop_condition), pytest.raises(UsageError, match="ignores conditional puts"):
        warehouse.create(TABLE)
    assert not storage.files_under(warehouse.uri)


@system
def test_a_store_that_rejects_conditional_puts_is_no_passing_fault(s3):
    def reject(request, environ):
        return "HTTP_IF_NONE_MATCH" in environ and ("501 Not Implemented", "NotImplemented")

    with s3.watched(reject), pytest.raises(UsageError, match="NotImplemented"):
        Warehouse.at(s3.new_bucket()).create(TABLE)


def test_odd_letters_in_the_name_of_a_warehouse(warehouse):
    odd = Warehouse.at(f"{warehouse.uri}/100% [Q1]*?#&+ é")
    table = odd.create(TABLE)
    part = part_of(odd, "a")
    uncounted = AddAction(part.path, part.size, {"run_id": "a"}, 0, True, "{}")
    table.create_write_transaction([uncounted], "append", table.schema(), ["run_id"])
    odd.checkpoint(odd.table(TABLE))
    assert held(odd) == ["a"]
    assert [part.rows for part in odd.files(TABLE)] == [1]
    assert storage.files_under(warehouse.uri) == storage.files_under(odd.uri)


@pytest.mark.parametrize("name", ["my%20books", "a%2fb", "%C3%A9", "100%25"])
def test_a_folder_that_deltalake_would_decode_is_refused_at_once(tmp_path, name):
    with pytest.raises(UsageError, match=r"misreads the '%..' in it. Rename the folder"):
        Warehouse.at(f"{tmp_path}/{name}/warehouse").create(TABLE)
    assert not storage.files_under(str(tmp_path))


def test_a_backslash_in_a_folder_is_refused_and_a_file_uri_is_decoded(tmp_path):
    with pytest.raises(UsageError, match="Rename the folder"):
        Warehouse.at(f"{tmp_path}/a\\b")
    Warehouse.at(f"file://{tmp_path}/my%20books").create(TABLE)
    assert (tmp_path / "my books" / TABLE / "_delta_log").is_dir()


@system
def test_files_outlast_a_checkpoint_of_the_log(tmp_path):
    warehouse = Warehouse.at(str(tmp_path))
    for number in range(102):
        warehouse.commit(TABLE, [part_of(warehouse, str(number))])
    assert list(tmp_path.rglob("*.checkpoint.parquet"))
    assert [part.rows for part in files_of(warehouse.table(TABLE))] == [1] * 102


@system
def test_a_bucket_that_is_not_there_is_a_wrong_setting(store):
    with pytest.raises(UsageError, match="does not exist"):
        Warehouse.at(f"{store.new_bucket()}-missing/warehouse").create(TABLE)
