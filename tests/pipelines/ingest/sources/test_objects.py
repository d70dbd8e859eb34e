"""Deliveries that lie in an object store."""

import gzip

import pytest

from pipelines.ingest import ingest
from pipelines.platform.errors import PassingFault, UsageError
from pipelines.warehouse.tables import Warehouse
from tests.faults.s3 import KEY_ID
from tests.faults.stores import SILENCE
from tests.pipelines.deliveries import Desk, paid
from tests.support import HEADER


@pytest.mark.system
def test_objects_load_by_folder_glob_or_name(store, tmp_path):
    desk, bucket = Desk(tmp_path), store.new_bucket()
    store.put(f"{bucket}/in/a.csv.gz", gzip.compress(f"{HEADER}\n{paid('a', 1)}\n".encode()))
    store.put(f"{bucket}/in/b.txt", f"{HEADER}\n{paid('b', 2)}\n".encode())
    (load,) = ingest([f"{bucket}/in/"], desk.settings())
    assert load.source == f"{bucket}/in/a.csv.gz"
    assert len(ingest([f"{bucket}/in/*.txt", f"{bucket}/in/b.txt"], desk.settings())) == 1
    assert desk.payments() == [("a", 1), ("b", 2)]
    with pytest.raises(UsageError, match="no object, folder or match"):
        ingest([f"{bucket}/out"], desk.settings())


@pytest.mark.system
@pytest.mark.parametrize(
    ("status", "kind", "words"),
    [("403 Forbidden", UsageError, "AWS_ variables"), (SILENCE, PassingFault, "no answer in 2 ")],
)
def test_a_load_that_cannot_read_the_ledger_says_why(
    s3, tmp_path, monkeypatch, status, kind, words
):
    desk = Desk(tmp_path)
    desk.warehouse = Warehouse.at(s3.new_bucket())
    monkeypatch.setenv("GRANULAR_STORAGE_TIMEOUT", "2")
    with (
        s3.failing(r"GET .*/ledger/.*\.parquet", status=status),
        pytest.raises(kind, match=words) as caught,
    ):
        desk.load([paid("a", 1)])
    assert KEY_ID not in str(caught.value)
