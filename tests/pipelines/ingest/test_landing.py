"""The landing folder, night after night."""

import os
import time

import pytest

from pipelines.ingest import ingest
from pipelines.ingest.landing import Landing
from pipelines.ledger import Ledger
from pipelines.platform.errors import UsageError
from tests.support import HEADER


class Folder:
    def __init__(self, path, settings):
        path.mkdir()
        self.path, self.settings, self.read = path, settings, []

    def land(self, name, claim, age=600):
        line = f"{claim},2020-01-01,2020-01-02,,2020-02-01,5,x"
        (self.path / name).write_text(f"{HEADER}\n{line}\n" if claim else "no,such\n1,2\n")
        os.utime(self.path / name, (time.time() - age,) * 2)

    def night(self):
        """The codes of the findings, and the claims in force."""

        def load(files):
            self.read += files
            ingest(files, self.settings)

        landing = Landing.of(str(self.path), self.settings)
        codes = [finding.code for finding in landing.collect(load)]
        return codes, "".join(sorted(Ledger.open(landing.warehouse).read(0, 1, [])["claim_id"]))


def test_files_wait_until_they_are_whole_and_are_read_once(settings_with, tmp_path):
    folder = Folder(tmp_path / "landing", settings_with())
    for name, claim in [("a.csv", "a"), ("c.csv", "c"), ("d.csv.part", "d"), (".e.csv", "e")]:
        folder.land(name, claim)
    folder.land("b.csv", "b", age=5)
    with (folder.path / "c.csv").open("a"):
        assert folder.night() == (["file_still_arriving"] * 3, "a")
    folder.land("b.csv", "b")
    (folder.path / "d.csv.part").rename(folder.path / "d.csv")
    folder.land("f.pdf", "f")
    assert folder.night() == (["file_passed_over"], "abcd")
    assert len(folder.read) == 4


def test_a_refused_file_keeps_no_other_out_and_is_named_every_night(settings_with, tmp_path):
    folder = Folder(tmp_path / "landing", settings_with())
    folder.land("1.csv", None)
    folder.land("2.csv", "b")
    assert folder.night() == folder.night() == (["file_refused"], "b")
    folder.land("1.csv", "a")
    assert folder.night() == ([], "ab")


def test_a_later_snapshot_settles_a_refused_one(settings_with, tmp_path):
    folder = Folder(tmp_path / "landing", settings_with("ingest.mode=snapshot"))
    folder.land("1.csv", "a")
    assert folder.night() == ([], "a")
    folder.land("2.csv", None)
    assert folder.night() == folder.night() == (["file_refused"], "a")
    folder.land("3.csv", "c")
    assert folder.night() == folder.night() == ([], "c")


def test_a_landing_folder_that_is_missing_or_holds_the_warehouse(settings_with, tmp_path):
    with pytest.raises(UsageError, match="no folder"):
        Landing.of(str(tmp_path / "unmounted"), settings_with())
    with pytest.raises(UsageError, match="Keep them apart"):
        Landing.of(str(tmp_path), settings_with())
