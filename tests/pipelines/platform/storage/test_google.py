"""Which login the libraries are given for Google Cloud Storage. No request is made."""

import os

import pytest

from pipelines.platform import storage
from pipelines.platform.errors import UsageError


@pytest.fixture(autouse=True)
def no_login(monkeypatch):
    for name in [name for name in os.environ if name.startswith("GOOGLE_")]:
        monkeypatch.delenv(name)


def test_all_libraries_get_the_same_key_file_and_need_tls(monkeypatch, tmp_path):
    (file := tmp_path / "key.json").write_text("{}")
    monkeypatch.setenv("GOOGLE_APPLICATION_CREDENTIALS", str(file))
    expected = {"google_application_credentials": str(file), "allow_http": "false"}.items()
    polars = storage.polars_options("gs://bucket")
    assert expected <= storage.delta_options("gs://bucket").items()
    assert expected <= polars["storage_options"].items()
    assert polars["credential_provider"] is None


@pytest.mark.parametrize(
    ("variable", "message"),
    [("GOOGLE_APPLICATION_CREDENTIALS", "names no file"), ("GOOGLE_BEARER_TOKEN", "another user")],
)
def test_a_login_that_cannot_serve_is_refused_unseen(monkeypatch, variable, message):
    monkeypatch.setenv(variable, '{"private_key": "hush"}')
    with pytest.raises(UsageError, match=message) as caught:
        storage.delta_options("gs://bucket")
    assert "hush" not in str(caught.value)
