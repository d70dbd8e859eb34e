"""Mounts that lack what a local disk has."""

import errno
import os
import shutil
import stat

import pytest

from pipelines.platform import storage
from pipelines.platform.errors import PassingFault, UsageError
from pipelines.platform.storage.limits import request_seconds
from pipelines.settings import load_settings
from tests.faults.processes import Process
from tests.pipelines.deliveries import Desk, paid


@pytest.mark.system
@pytest.mark.skipif(not shutil.which("strace"), reason="strace takes the hard links away")
@pytest.mark.parametrize(("answer", "is_new"), [("EPERM", True), ("EOPNOTSUPP", False)])
def test_a_mount_without_hard_links_is_named_as_the_cause(tmp_path, answer, is_new):
    desk, links = Desk(tmp_path), "?link,linkat"
    if not is_new:
        desk.load([paid("a", 1)])
    without_links = ["strace", "-f", "--seccomp-bpf", "-o", os.devnull]
    without_links += ["-e", f"trace={links}", "-e", f"inject={links}:error={answer}"]
    command = ["ingest", desk.write([paid("b", 2)]), "--warehouse", desk.warehouse.uri]
    process = Process("flows", *command, cwd=tmp_path, prefix=without_links)
    assert process.finish() == 2
    assert "has no hard links" in process.output
    desk.load([paid("b", 2)])
    assert desk.total() == (2 if is_new else 3)


def test_a_mount_need_not_flush_folders_but_must_flush_files(tmp_path, monkeypatch):
    def refusing(kind):
        def fsync(descriptor):
            if kind(os.fstat(descriptor).st_mode):
                raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))

        return fsync

    monkeypatch.setattr(os, "fsync", refusing(stat.S_ISDIR))
    storage.write_bytes(f"{tmp_path}/new/a", b"kept")
    monkeypatch.setattr(os, "fsync", refusing(stat.S_ISREG))
    with pytest.raises(PassingFault):
        storage.write_bytes(f"{tmp_path}/new/a", b"lost")
    assert (tmp_path / "new" / "a").read_bytes() == b"kept"


def test_a_name_that_is_too_long_is_no_passing_fault(tmp_path):
    with pytest.raises(UsageError, match="too long"):
        storage.write_bytes(f"{tmp_path}/{'a' * 300}", b"")


def test_a_delivery_may_have_an_escape_in_its_path(tmp_path):
    desk, folder = Desk(tmp_path), tmp_path / "in%20tray"
    folder.mkdir()
    desk.load_file(desk.write([paid("a", 1)]).rename(folder / "a%2Fb.csv"))
    assert desk.payments() == [("a", 1)]


@pytest.mark.parametrize("text", ["soon", "0", "-1", "inf", "nan"])
def test_the_time_limit_is_a_number_of_seconds(monkeypatch, text):
    monkeypatch.setenv("GRANULAR_STORAGE_TIMEOUT", text)
    load_settings()  # It is not taken for a misspelt setting.
    with pytest.raises(UsageError, match="Give a number of seconds"):
        request_seconds()
