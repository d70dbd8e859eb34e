"""Who signs on Azure. Every request goes to Azurite, which checks keys and signatures."""

import json
import threading
import time
from base64 import b64encode
from urllib.parse import parse_qs, quote

import pytest
from werkzeug import Request, Response
from werkzeug.serving import make_server

from pipelines.platform import storage
from pipelines.platform.errors import GranularError, UsageError, redacted
from pipelines.warehouse.tables import Warehouse
from tests.faults.azure import ACCOUNT, KEY, shared_access_signature
from tests.pipelines.small_tables import TABLE, held, part_of, use_all_libraries

pytestmark = pytest.mark.system
SAS = shared_access_signature()
STRING = f"AccountName={ACCOUNT};AccountKey={KEY};BlobEndpoint=URL;"
APPLICATION = {"CLIENT_ID": "night", "TENANT_ID": "insurer"}


@pytest.fixture
def sign_in(azure, monkeypatch):
    """Other AZURE_ variables in place of the account's key."""

    def sign_in(variables):
        dropped = azure.environ if "STORAGE_CONNECTION_STRING" in variables else []
        for name in {"AZURE_STORAGE_ACCOUNT_KEY", *dropped}:
            monkeypatch.delenv(name)
        for name, value in variables.items():
            monkeypatch.setenv(f"AZURE_{name}", value.replace("URL", f"{azure.endpoint}/{ACCOUNT}"))

    return sign_in


@pytest.fixture
def entra(monkeypatch):
    """A stand-in for Entra ID. It gives out the last of these tokens, each good for a second."""
    tokens = ["first"]

    @Request.application
    def issue(request):
        assert (request.path, request.form["client_id"]) == ("/insurer/oauth2/v2.0/token", "night")
        return Response(json.dumps({"access_token": tokens[-1], "expires_in": 1}))

    server = make_server("127.0.0.1", 0, issue, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("AZURE_AUTHORITY_HOST", f"http://127.0.0.1:{server.server_port}")
    yield tokens
    server.shutdown()


@pytest.mark.parametrize(
    ("variables", "way"),
    [
        ({"STORAGE_KEY": KEY}, "SharedKey"),
        ({"STORAGE_SAS_TOKEN": f"?{SAS}", "STORAGE_ACCOUNT_KEY": ""}, "sig"),
        ({"STORAGE_ACCESS_KEY": KEY, "STORAGE_SAS_TOKEN": SAS}, "SharedKey"),
        ({"STORAGE_KEY": KEY, "CLIENT_SECRET": "hush", **APPLICATION}, "SharedKey"),
        (
            {"STORAGE_CONNECTION_STRING": STRING},
            "SharedKey",
        ),
        (
            {
                "STORAGE_CONNECTION_STRING": f"BlobEndpoint=URL/;SharedAccessSignature={SAS}",
                "STORAGE_ACCOUNT": ACCOUNT,
            },
            "sig",
        ),
    ],
    ids=["key", "signature", "both", "key and application", "string", "string with signature"],
)
def test_all_libraries_sign_in_one_way(azure, entra, sign_in, variables, way):
    sign_in(variables)
    ways = set()

    def note(request, environ):
        ways.update(environ.get("HTTP_AUTHORIZATION", "").split()[:1])
        ways.update(parse_qs(environ["QUERY_STRING"]).keys() & {"sig"})

    with azure.watched(note):
        use_all_libraries(Warehouse.at(azure.new_bucket()))
    assert ways == {way}


@pytest.mark.parametrize("proof", ["CLIENT_SECRET", "FEDERATED_TOKEN_FILE"])
def test_the_tokens_of_an_identity_are_renewed(azure, entra, sign_in, tmp_path, proof):
    (file := tmp_path / "proof").write_text("hush")
    sign_in({proof: str(file), **APPLICATION})

    def admit(request, environ):
        """Azurite takes tokens only over TLS, so a good one is exchanged for a signature."""
        if environ.pop("HTTP_AUTHORIZATION", None) != f"Bearer {entra[-1]}":
            return "401 Unauthorized", "InvalidAuthenticationInfo"
        environ["RAW_URI"] += "?&"["?" in environ["RAW_URI"]] + SAS
        return None

    with azure.watched(admit):
        table = (warehouse := Warehouse.at(azure.new_bucket())).create(TABLE)
        warehouse.rows_of(TABLE, [part := part_of(warehouse, "a")])
        entra.append("second")
        time.sleep(1.5)
        assert warehouse.commit_next(table, part)
        assert held(warehouse) == ["a"]


@pytest.mark.parametrize("request_", [r"PUT .*\.parquet", r"PUT .*_log/", "GET .*parquet"])
@pytest.mark.parametrize("status", ["403 Forbidden", "500 Error"])
def test_no_message_shows_a_signature(azure, sign_in, request_, status, capfd):
    sign_in({"STORAGE_SAS_TOKEN": SAS})
    with azure.failing(request_, status=status), pytest.raises(GranularError) as caught:
        use_all_libraries(Warehouse.at(azure.new_bucket()))
    (signature,) = parse_qs(SAS)["sig"]
    shown = str(caught.value) + "".join(capfd.readouterr())
    assert not any(form in shown for form in (signature, quote(signature, safe="")))


@pytest.mark.parametrize(
    "variables",
    [
        {"STORAGE_KEY": b64encode(b"another key").decode()},
        {"STORAGE_KEY": "no key at all!"},
        {"STORAGE_SAS_TOKEN": shared_access_signature("rl")},
    ],
    ids=["wrong key", "garbled key", "only to read"],
)
def test_a_login_that_does_not_do_is_no_passing_fault(azure, sign_in, variables):
    sign_in(variables)
    with pytest.raises(UsageError) as caught:
        use_all_libraries(Warehouse.at(azure.new_bucket()))
    assert not any(secret in str(caught.value) for secret in variables.values())


@pytest.mark.parametrize(
    ("address", "variables", "message"),
    [
        ("az://c", {"STORAGE_CONNECTION_STRING": "hush"}, "is not of the form"),
        ("az://c", {"STORAGE_CONNECTION_STRING": f"AccountKey={KEY}"}, "No Azure storage account"),
        ("az://c", {"CLIENT_SECRET": "hush"}, "also set AZURE_CLIENT_ID and AZURE_TENANT_ID"),
        ("abfss://c@other.dfs.core.windows.net", {"STORAGE_KEY": KEY}, "that of `reserving`"),
    ],
)
def test_variables_that_do_not_fit(sign_in, address, variables, message):
    sign_in(variables)
    with pytest.raises(UsageError, match=message):
        storage.delta_options(address)


def test_the_endpoint_of_a_national_cloud(sign_in):
    string = f"AccountName=a;AccountKey={KEY};EndpointSuffix=core.chinacloudapi.cn"
    sign_in({"STORAGE_CONNECTION_STRING": string})
    options = storage.delta_options("az://c")
    assert options["azure_storage_endpoint"] == "https://a.blob.core.chinacloudapi.cn"
    assert "azure_storage_use_emulator" not in options


def test_a_container_is_not_taken_for_a_password():
    address = "abfss://books@insurer.dfs.core.windows.net/w"
    assert redacted(f"{address} {address}?sv=1&sig=a%2B&se=2") == (
        f"{address} {address}?sv=1&sig=***&se=2"
    )
