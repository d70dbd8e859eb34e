"""Azurite, Microsoft's emulator of Azure Blob Storage. `make azurite` installs it."""

import hmac
import os
import re
import shutil
import subprocess
import sysconfig
from base64 import b64decode, b64encode
from contextlib import ExitStack, closing
from functools import cached_property
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote, urlencode
from uuid import uuid4

import pytest

from tests.faults.processes import LOOPBACK, wait_until
from tests.faults.stores import Store

ACCOUNT, KEY = "reserving", b64encode(b"a dummy key that must never show").decode()
PROGRAM = shutil.which("azurite-blob", path=sysconfig.get_path("scripts"))


def shared_access_signature(rights="rwdlac"):
    """For the whole account, as Microsoft's reference for version 2019-12-12 gives it."""
    fields = {"sp": rights, "ss": "b", "srt": "sco", "se": "2999-01-01", "sv": "2019-12-12"}
    signed = "{}\n{sp}\n{ss}\n{srt}\n\n{se}\n\n\n{sv}\n".format(ACCOUNT, **fields)
    signature = b64encode(hmac.digest(b64decode(KEY), signed.encode(), "sha256"))
    return urlencode({**fields, "sig": signature})


class Azurite(Store):
    """Its address is known at once, for workers to inherit. It starts with the first container."""

    def __init__(self):
        super().__init__()
        self._running = ExitStack()
        self.environ = {
            "AZURE_STORAGE_ENDPOINT": f"{self.endpoint}/{ACCOUNT}",
            "AZURE_STORAGE_ACCOUNT_NAME": ACCOUNT,
            "AZURE_STORAGE_ACCOUNT_KEY": KEY,
        }

    def new_bucket(self):
        name = f"container-{uuid4().hex[:8]}"
        self._create(f"{name}?restype=container&", b"", {})
        return f"az://{name}"

    def put(self, uri, content):
        path = quote(uri.removeprefix("az://"))
        self._create(f"{path}?", content, {"x-ms-blob-type": "BlockBlob"})

    def close(self):
        super().close()
        self._running.close()

    @cached_property
    def _port(self):
        if not PROGRAM:
            pytest.skip("Azurite is not installed: run `make azurite`")
        folder = Path(self._running.enter_context(TemporaryDirectory()))
        flags = ["--blobHost", LOOPBACK, "--blobPort", "0", "--disableTelemetry", "--silent"]
        with (log := folder / "log").open("w") as output:
            process = subprocess.Popen(
                [PROGRAM, *flags, "--inMemoryPersistence", "--skipApiVersionCheck"],
                cwd=folder,
                env=os.environ | {"AZURITE_ACCOUNTS": f"{ACCOUNT}:{KEY}"},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        self._running.enter_context(process)
        self._running.callback(process.kill)

        def listening():
            assert process.poll() is None, log.read_text()
            return re.search(r"listens on \S+:(\d+)\s", log.read_text())

        return int(wait_until(listening, "Azurite")[1])

    def _serve(self, environ, respond):
        from werkzeug import Request

        request = Request(environ)
        headers = {name: value for name, value in request.headers if name != "Host"}
        answer, content = self._ask(request.method, environ["RAW_URI"], request.get_data(), headers)
        of_the_hop = "connection", "keep-alive", "transfer-encoding", "date", "server"
        kept = [pair for pair in answer.getheaders() if pair[0].lower() not in of_the_hop]
        respond(f"{answer.status} {answer.reason}", kept)
        return [content]

    def _create(self, start, content, headers):
        target = f"/{ACCOUNT}/{start}{shared_access_signature()}"
        answer, said = self._ask("PUT", target, content, headers)
        assert answer.status == 201, said

    def _ask(self, method, target, content, headers):
        with closing(HTTPConnection(LOOPBACK, self._port, timeout=120)) as connection:
            connection.request(method, target, content or None, headers)
            return (answer := connection.getresponse()), answer.read()
