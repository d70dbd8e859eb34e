"""A warehouse in a store, at an address that holds an escape."""

from pathlib import Path

import pytest

from pipelines.ingest import ingest
from pipelines.ledger import Ledger
from pipelines.platform import storage
from pipelines.platform.errors import UsageError
from pipelines.settings import load_settings
from pipelines.upkeep import upkeep
from tests.pipelines.deliveries import Desk, paid

pytestmark = pytest.mark.system


def settings_at(location):
    return load_settings(None, ["upkeep.grace_days=0"], {"warehouse": location})


def amounts_at(location):
    lines = Ledger.open(settings_at(location).open_warehouse()).read(0, 1, [])
    return sorted(lines["amount"])


def copied(desk, store, logs, others):
    bucket, folder = store.new_bucket(), Path(desk.warehouse.uri)
    for file in filter(Path.is_file, folder.rglob("*")):
        name = logs if "_delta_log" in file.parts else others
        store.put(f"{bucket}/{name}/{file.relative_to(folder)}", file.read_bytes())
    return bucket


def test_a_new_warehouse_lies_whole_at_the_decoded_address(s3, tmp_path):
    bucket = s3.new_bucket()
    ingest([str(Desk(tmp_path).write([paid("a", 1)]))], settings_at(f"{bucket}/my%20books"))
    assert storage.files_under(bucket) == storage.files_under(f"{bucket}/my books")
    assert amounts_at(f"{bucket}/my%20books") == amounts_at(f"{bucket}/my books") == [1]


def test_a_warehouse_in_two_folders_as_the_first_release_made_it(s3, tmp_path):
    (desk := Desk(tmp_path)).load([paid("a", 1)])
    bucket = copied(desk, s3, logs="my books", others="my%20books")
    settings = settings_at(written := f"{bucket}/my%20books")
    with s3.failing(r"PUT .*/deliveries/_delta_log", times=1, after=True):
        ingest([str(desk.write([paid("b", 2)]))], settings)
    list(upkeep(settings))
    assert amounts_at(written) == [1, 2]

    for file in storage.files_under(written):
        s3.put(storage.decoded(file.location), storage.read_bytes(file.location))
    storage.remove_folder(written)
    assert amounts_at(written) == [1, 2]


def test_what_deltalake_cannot_reach_is_refused(s3, tmp_path):
    (desk := Desk(tmp_path)).load([paid("a", 1)])
    bucket = copied(desk, s3, logs="my%20books", others="my%20books")
    with pytest.raises(UsageError, match="Move it to a name without an escape"):
        amounts_at(f"{bucket}/my%20books")
    with pytest.raises(UsageError, match=r"takes that for .*my books/ledger"):
        ingest([f"{bucket}/my%20books/ledger"], desk.settings())
    for name in "a%2520b", "a%FFb":
        with pytest.raises(UsageError, match="deltalake misreads"):
            amounts_at(f"{bucket}/{name}")
