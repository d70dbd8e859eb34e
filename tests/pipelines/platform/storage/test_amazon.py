"""Who signs on S3. Every login here is a dummy, and the metadata service is switched off."""

import json
import re
import time
from datetime import UTC, datetime, timedelta

import pytest

from granular.core.contracts import contract
from pipelines.platform import storage
from pipelines.platform.errors import PassingFault, UsageError, redacted
from pipelines.warehouse.tables import Warehouse
from tests.faults.s3 import KEY_ID
from tests.pipelines.small_tables import TABLE, held, part_of, use_all_libraries

pytestmark = pytest.mark.system


class Doorman:
    """Notes who signs each request, and turns away the keys that have expired."""

    def __init__(self):
        self.signers, self.expired = set(), set()

    def __call__(self, request, environ):
        found = re.search(r"Credential=(\w+)/\d+/([\w-]+)", environ.get("HTTP_AUTHORIZATION", ""))
        key, region = found.groups() if found else (None, None)
        self.signers.add((key, environ.get("HTTP_X_AMZ_SECURITY_TOKEN"), region))
        return key in self.expired and ("400 Bad Request", "ExpiredToken")

    @property
    def keys(self):
        return {key for key, _, _ in self.signers}


class Profiles:
    """The files of a user whose profile `night` is chosen, beside a default one."""

    def __init__(self, folder, monkeypatch):
        self.folder = folder
        for name in "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY":
            monkeypatch.delenv(name)
        monkeypatch.setenv("AWS_PROFILE", "night")
        monkeypatch.setenv("AWS_CONFIG_FILE", str(folder / "config"))
        monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(folder / "credentials"))
        self.configure("")

    def configure(self, lines):
        (self.folder / "config").write_text(f"[profile night]\n{lines}\n")

    def store(self, key):
        (self.folder / "credentials").write_text(
            "[default]\naws_access_key_id = DEFAULT\naws_secret_access_key = hush\n"
            f"[night]\naws_access_key_id = {key}\naws_secret_access_key = hush-secret\n"
            f"aws_session_token = hush-{key}\n"
        )

    def issue(self, key):
        """Through a program, for so short a time that botocore asks it before each use."""
        if not (file := self.folder / "issued.json").exists():
            self.configure(f"credential_process = cat {file}")
        keys = {"AccessKeyId": key, "SecretAccessKey": "hush-secret", "SessionToken": f"hush-{key}"}
        end = datetime.now(UTC) + timedelta(minutes=9)
        draft = file.with_suffix(".new")
        draft.write_text(json.dumps({"Version": 1, **keys, "Expiration": end.isoformat()}))
        draft.replace(file)


@pytest.fixture
def door(s3):
    with s3.watched(doorman := Doorman()):
        yield doorman


@pytest.fixture
def profiles(s3, tmp_path, monkeypatch):
    return Profiles(tmp_path, monkeypatch)


@pytest.mark.parametrize("as_on_amazon", [False, True])
def test_all_libraries_sign_as_the_profile(s3, door, profiles, monkeypatch, as_on_amazon):
    if as_on_amazon:  # Without an endpoint of one's own, deltalake brings in Amazon's library.
        monkeypatch.setenv("AWS_FORCE_CREDENTIAL_LOAD", "true")
    monkeypatch.delenv("AWS_REGION")
    profiles.configure("region = eu-central-2")
    profiles.store("NIGHT")
    use_all_libraries(Warehouse.at(s3.new_bucket()))
    assert door.signers == {("NIGHT", "hush-NIGHT", "eu-central-2")}
    assert redacted("Sent hush-NIGHT and hush-secret.") == "Sent *** and ***."


def test_keys_in_variables_come_before_a_profile(s3, door, profiles, monkeypatch):
    profiles.store("NIGHT")
    for name, value in (s3.environ | {"AWS_SESSION_TOKEN": ""}).items():
        if "_FILE" not in name:
            monkeypatch.setenv(name, value)
    use_all_libraries(Warehouse.at(s3.new_bucket()))
    assert door.signers == {(KEY_ID, None, "us-east-1")}


@pytest.mark.parametrize("variable", ["AWS_ENDPOINT", "AWS_ENDPOINT_URL_S3", None])
def test_each_way_to_name_the_endpoint(s3, profiles, monkeypatch, variable):
    profiles.store("NIGHT")
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    if variable:
        monkeypatch.setenv(variable, s3.endpoint)
    else:
        profiles.configure(f"endpoint_url = {s3.endpoint}")
    assert storage.delta_options("s3://bucket")["aws_endpoint"] == s3.endpoint
    assert storage.polars_options("s3://bucket")["storage_options"]["aws_endpoint"] == s3.endpoint


@pytest.mark.parametrize("renew", [Profiles.issue, Profiles.store])
def test_an_open_table_and_a_planned_query_outlast_their_keys(s3, door, profiles, renew):
    renew(profiles, "FIRST")
    use_all_libraries(warehouse := Warehouse.at(s3.new_bucket()))
    table, late = warehouse.table(TABLE), warehouse.table(TABLE)
    query = warehouse.scan(warehouse.files(TABLE), contract(TABLE).schema)
    renew(profiles, "SECOND")
    time.sleep(2)  # Polars asks for keys once a second.
    door.expired.add("FIRST")
    assert query.collect().height == 1
    warehouse.checkpoint(table)
    assert warehouse.commit_next(table, part_of(warehouse, "b"))
    assert not warehouse.commit_next(late, part_of(warehouse, "c"))
    assert held(warehouse) == ["a", "b"]
    assert door.keys == {"FIRST", "SECOND"}


def test_a_run_on_workers_outlasts_its_keys_and_shows_none(night_on_s3, s3, profiles):
    night, door = night_on_s3, Doorman()
    profiles.issue("FIRST")

    def expire_once_the_workers_read(request, environ):
        if re.search(r"GET .*/ledger/[^_].*\.parquet", request) and not door.signers:
            profiles.issue("SECOND")
            door(request, environ)
            time.sleep(2)
        if re.search(r"PUT .*\.parquet", request):
            door.expired.add("FIRST")
        return door.signers and door(request, environ)

    with s3.watched(expire_once_the_workers_read):
        flags = "--workers=1", "--methods=chain_ladder", "--replicates=0"
        assert (process := night.start("reserve", *flags)).finish() == 0, process.output
    assert door.keys == {"FIRST", "SECOND"}
    assert door.expired
    assert "hush" not in process.output + night.warehouse.read("runs").write_json()


def test_keys_that_nobody_renews_are_named_as_the_cause(s3, door):
    door.expired.add(KEY_ID)
    with pytest.raises(UsageError, match=r"denied .*ExpiredToken.*Check the AWS_ variables"):
        Warehouse.at(s3.new_bucket())


def test_a_silent_source_of_keys_is_given_up(s3, profiles, monkeypatch):
    monkeypatch.setenv("GRANULAR_STORAGE_TIMEOUT", "0.2")
    profiles.configure("credential_process = sleep 3")
    with pytest.raises(PassingFault, match=r"AWS credentials gave no answer in 0\.2 seconds"):
        Warehouse.at(s3.new_bucket())


def test_a_profile_that_is_not_there(s3, monkeypatch):
    monkeypatch.setenv("AWS_PROFILE", "nihgt")
    with pytest.raises(UsageError, match=r"profile \(nihgt\) could not be found"):
        Warehouse.at(s3.new_bucket())


def test_where_botocore_finds_no_keys_nothing_else_looks(s3, door, monkeypatch, caplog):
    monkeypatch.setattr("botocore.session.Session.get_credentials", lambda session: None)
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")  # A new login.
    s3.client.put_bucket_acl(Bucket=(bucket := s3.new_bucket())[5:], ACL="public-read")
    door.signers.clear()
    assert storage.files_under(bucket) == []
    assert door.keys == {None}
    assert storage.delta_options(bucket)["aws_skip_signature"] == "true"
    assert storage.polars_options(bucket)["storage_options"]["aws_skip_signature"] == "true"
    assert "No AWS credentials were found" in caplog.text


def test_a_bucket_in_another_region(s3):
    moved = s3.failing("", status="301 Moved Permanently", code="PermanentRedirect")
    with moved, pytest.raises(UsageError, match="Set AWS_REGION"):
        Warehouse.at(s3.new_bucket())
