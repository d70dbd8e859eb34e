"""Finding and fetching objects on S3."""

import gzip

import pytest

from pipelines.platform import storage

pytestmark = pytest.mark.system


def test_folders_and_globs_on_s3(s3, tmp_path):
    bucket, packed = s3.new_bucket(), gzip.compress(b"lines")
    keys = "a.csv b.csv.gz c[1].csv sub/d.csv _SUCCESS .tmp/e.csv t/_delta_log/0.json t/p.parquet"
    for key in [*(f"in/{key}" for key in keys.split()), "inbox/f.csv"]:
        s3.put(f"{bucket}/{key}", packed)

    def found(pattern):
        files = storage.find_objects(f"{bucket}/{pattern}")
        return " ".join(file.location.removeprefix(f"{bucket}/in/") for file in files)

    assert found("in") == found("in/") == "a.csv b.csv.gz c[1].csv sub/d.csv"
    assert found("in/*.csv") == "a.csv c[1].csv"
    assert found("in/**/*.csv") == "a.csv c[1].csv sub/d.csv"
    assert found("in/c[1].csv") == "c[1].csv"
    assert found("i") == ""
    storage.fetch(f"{bucket}/in/b.csv.gz", tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == packed


def test_a_listing_goes_past_its_first_page(s3):
    from moto.s3.models import s3_backends

    bucket = s3.new_bucket()
    backend = s3_backends["123456789012"]["aws"]
    for number in range(1005):
        backend.put_object(bucket.removeprefix("s3://"), f"in/{number}.csv", b"x")
    assert len(storage.find_objects(f"{bucket}/in")) == 1005
