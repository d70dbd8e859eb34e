"""The driver is killed or stopped, runs twice, or meets a bad disk, store or file."""

import gzip
import io
import signal
from pathlib import Path

import polars as pl
import pytest

from pipelines.ingest import ingest
from pipelines.platform import storage
from pipelines.warehouse.publishing import read_runs
from tests.faults import injections
from tests.faults.night import Night
from tests.faults.s3 import KEY_ID, SECRET

pytestmark = pytest.mark.system


@pytest.mark.parametrize(
    "moment",
    ["lines written", "lines committed", "histories", "tables written", "tables half committed"],
)
def test_sigkill(night, moment):
    flags = [] if moment.startswith("lines") else [night.on_cluster]
    process = injections.signalled(night, moment, signal.SIGKILL, *flags)
    assert process.popen.returncode == -signal.SIGKILL
    night.assert_recovers()


def test_sigkill_ends_local_workers_and_the_rerun_reuses_their_batches(night):
    process = injections.signalled(night, "bootstrap", signal.SIGKILL, "--workers=1")
    assert process.descendants
    finished = len(night.files(injections.BATCH))
    assert night.assert_recovers()["reused_batches"] == finished > 0
    assert not night.files(injections.BATCH)


@pytest.mark.parametrize(
    ("moment", "number", "status", "word"),
    [
        ("workers starting", signal.SIGINT, 130, "interrupted"),
        ("bootstrap", signal.SIGINT, 130, "interrupted"),
        ("methods", signal.SIGTERM, 143, "terminated"),
    ],
)
def test_ctrl_c_and_sigterm(night, moment, number, status, word):
    process = injections.signalled(night, moment, number, "--workers=1")
    assert process.popen.returncode == status
    assert process.output.endswith(f"granular: {word}.\n")
    night.assert_recovers()


def test_two_loads_at_once(night):
    assert [p.popen.returncode for p in injections.twice_at_once(night, "ingest")] == [0, 0]
    night.assert_recovers()


def test_a_first_night_on_s3_gives_the_numbers_of_one_in_a_folder(story, cluster, s3, tmp_path):
    night = Night(story, tmp_path, f"{s3.new_bucket()}/warehouse", cluster)
    ingest([str(story.files[0])], night.settings)
    night.reserve()
    night.assert_whole()


def test_two_runs_at_once_on_s3(night_on_s3):
    night = night_on_s3
    both = injections.twice_at_once(night, "reserve", night.on_cluster)
    assert [process.popen.returncode for process in both] == [0, 0]
    assert read_runs(night.warehouse).height == 3
    night.assert_whole()
    for file in storage.files_under(night.location):
        if "/runs/" in file.location and file.location.endswith(".parquet"):
            assert SECRET not in pl.read_parquet(file.location).write_csv()


@pytest.mark.skipif(not injections.can_mount(), reason="a small disk needs `unshare -rm`")
@pytest.mark.parametrize(
    ("command", "pages", "flags"), [("ingest", 2, []), ("reserve", 12, ["--workers=1"])]
)
def test_a_full_disk(night, command, pages, flags):
    process = injections.disk_full(night, command, pages, *flags)
    assert process.popen.returncode == 1
    assert "The disk is full" in process.output
    night.assert_recovers()


@pytest.mark.parametrize(
    ("command", "request_"),
    [("ingest", r"PUT .*/deliveries/_delta_log"), ("reserve", r"PUT .*/runs/_delta_log")],
)
def test_storage_fails_at_the_last_commit(night_on_s3, s3, command, request_):
    process = injections.storage_failing(night_on_s3, s3, command, request_)
    assert process.popen.returncode == 1
    assert "Storage failed" in process.output
    assert KEY_ID not in process.output
    assert read_runs(night_on_s3.warehouse).height == 1
    night_on_s3.assert_recovers()


def test_a_truncated_input(night):
    text, parquet = Path(night.delivery).read_bytes(), io.BytesIO()
    pl.read_csv(text, infer_schema=False).write_parquet(parquet)
    for name, content in ("cut.csv.gz", gzip.compress(text)), ("cut.parquet", parquet.getvalue()):
        process = injections.truncated(night, content, name, 0.6)
        assert process.popen.returncode == 3, process.output
    night.assert_recovers()


def test_a_plain_csv_file_cut_in_mid_line(night):
    text = Path(night.delivery).read_bytes()
    share = (text.index(b"\n", len(text) // 2) + 20) / len(text)
    process = injections.truncated(night, text, "cut.csv", share)
    assert process.popen.returncode == 3, process.output
    night.assert_recovers()
