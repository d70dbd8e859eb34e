"""Finding and fetching objects in each store."""

import gzip

import pytest

from pipelines.platform import storage
from pipelines.platform.errors import PassingFault, UsageError
from pipelines.platform.storage import objects

pytestmark = pytest.mark.system


def test_folders_and_globs(store, tmp_path):
    bucket, packed = store.new_bucket(), gzip.compress(b"lines")
    keys = "a.csv b.csv.gz c[1].csv sub/d.csv _SUCCESS .tmp/e.csv t/_delta_log/0.json t/p.parquet"
    for key in [*(f"in/{key}" for key in keys.split()), "inbox/f.csv"]:
        store.put(f"{bucket}/{key}", packed)

    def found(pattern):
        files = storage.find_objects(f"{bucket}/{pattern}")
        return " ".join(file.location.removeprefix(f"{bucket}/in/") for file in files)

    assert found("in") == found("in/") == "a.csv b.csv.gz c[1].csv sub/d.csv"
    assert found("in/*.csv") == "a.csv c[1].csv"
    assert found("in/**/*.csv") == "a.csv c[1].csv sub/d.csv"
    assert found("in/c[1].csv") == "c[1].csv"
    assert found("i") == ""
    assert len(storage.find_objects(bucket)) == 5
    storage.fetch(f"{bucket}/in/b.csv.gz", tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == packed


def test_a_name_is_taken_letter_for_letter(store, tmp_path):
    folder, names = f"{store.new_bucket()}/in%20tray", ["a b", "a#b?", "a%20b", "a%2Fb", "a+b", "é"]
    for name in names:
        store.put(f"{folder}/{name}", name.encode())
    assert [f.location for f in storage.find_objects(folder)] == [f"{folder}/{n}" for n in names]
    for name in names:
        storage.fetch(f"{folder}/{name}", tmp_path / "copy")
        assert (tmp_path / "copy").read_text() == name
    storage.remove_file(f"{folder}/a%20b")
    storage.remove_file(f"{folder}/a%20b")
    assert [storage.exists(f"{folder}/{name}") for name in names] == [n != "a%20b" for n in names]
    storage.remove_folder(folder)
    assert not storage.files_under(folder)


def test_the_marks_of_folders_are_no_files(s3):
    """Consoles write `name/`, as the first release did. Hadoop writes an empty `name`."""
    bucket = s3.new_bucket()
    for key in "in/", "in/empty/", "in/sub/", "in/hadoop", "in/nothing.csv":
        s3.put(f"{bucket}/{key}", b"")
    for key in "in/sub/a.csv", "in/hadoop/b.csv":
        s3.put(f"{bucket}/{key}", b"lines")

    def found(key):
        return [
            file.location.rpartition("/")[2] for file in storage.find_objects(f"{bucket}/{key}")
        ]

    assert found("in") == ["b.csv", "nothing.csv", "a.csv"]
    assert (found("in/hadoop"), found("in/nothing.csv")) == (["b.csv"], ["nothing.csv"])


def test_a_name_with_an_empty_step_is_pointed_out(s3):
    s3.put(f"{(bucket := s3.new_bucket())}/in//a.csv", b"lines")
    with pytest.raises(UsageError, match=r"in//a.csv.*Rename it"):
        storage.find_objects(f"{bucket}/in")


def test_a_listing_goes_past_its_first_page(s3):
    bucket = s3.new_bucket()
    for number in range(1005):
        s3.put(f"{bucket}/in/{number}.csv", b"x")
    assert len(storage.find_objects(f"{bucket}/in")) == 1005


@pytest.mark.parametrize("store", ["s3", "azure"], indirect=True)
def test_a_large_file_goes_in_pieces(store, tmp_path):
    location, content = f"{store.new_bucket()}/large", bytes(range(251)) * 40_000
    assert len(content) > objects.PIECE
    storage.write_bytes(location, content)
    storage.fetch(location, tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == content


@pytest.mark.parametrize("is_careless", [False, True], ids=["strict", "ignoring If-Match"])
@pytest.mark.parametrize("new", [b"N" * 30, b"N" * 45, b"N" * 5], ids=len)
def test_an_object_overwritten_in_mid_read_comes_whole(s3, tmp_path, monkeypatch, new, is_careless):
    monkeypatch.setattr(objects, "PIECE", 10)
    s3.put(location := f"{s3.new_bucket()}/a.csv", b"o" * 30)

    def overwrite(request, environ):
        if environ.get("HTTP_RANGE") == "bytes=10-19":
            s3.put(location, new)
        if is_careless:
            environ.pop("HTTP_IF_MATCH", None)

    with s3.watched(overwrite):
        storage.fetch(location, tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == new


def test_an_object_that_keeps_changing_is_left_for_later(azure, tmp_path, monkeypatch):
    monkeypatch.setattr(objects, "PIECE", 10)
    azure.put(location := f"{azure.new_bucket()}/a.csv", b"o" * 30)

    def overwrite(request, environ):
        if environ.get("HTTP_RANGE") == "bytes=10-19":
            azure.put(location, b"N" * 30)

    with azure.watched(overwrite), pytest.raises(PassingFault, match="changed while it was read"):
        storage.fetch(location, tmp_path / "copy")
