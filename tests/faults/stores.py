"""An object store on the loopback, behind a switch that makes chosen requests fail or hang."""

import logging
import re
import threading
from abc import ABC, abstractmethod
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from pipelines.platform import storage

SILENCE = None
"""As the status of an outage: the request gets no answer until the outage is over."""


@dataclass
class Outage:
    request: str
    """A pattern for `METHOD /bucket/key`."""
    times: float
    status: str | None
    code: str
    after_storing: bool
    hits: int = 0
    over: threading.Event = field(default_factory=threading.Event)


class Store(ABC):
    environ: dict[str, str]
    """The variables that lead to it, with dummy credentials."""

    def __init__(self):
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.outage, self.watcher = None, None
        # A store decides a conditional put atomically. moto does so only for one request at a time.
        self.one_at_a_time = threading.Lock()
        self.server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        threading.Thread(target=self.server.serve_forever, daemon=True).start()
        self.endpoint = f"http://127.0.0.1:{self.server.server_port}"

    @abstractmethod
    def new_bucket(self): ...

    @abstractmethod
    def put(self, uri, content):
        """As another program would, and past the switch."""

    @abstractmethod
    def _serve(self, environ, respond): ...

    def copy_in(self, folder):
        """The address of a copy."""
        uri = f"{self.new_bucket()}/warehouse"
        for file in filter(Path.is_file, folder.rglob("*")):
            self.put(f"{uri}/{file.relative_to(folder)}", file.read_bytes())
        return uri

    def copy_out(self, uri, folder):
        for file in storage.files_under(uri):
            copy = f"{folder}{file.location.removeprefix(uri)}"
            storage.write_bytes(copy, storage.read_bytes(file.location))

    @contextmanager
    def suffering(self, outage):
        self.outage = outage
        try:
            yield
        finally:
            self.outage = None
            outage.over.set()

    @contextmanager
    def failing(
        self, request, times=float("inf"), status="500 Error", code="InternalError", after=False
    ):
        """With `after`, the request is carried out and only its answer is lost."""
        with self.suffering(outage := Outage(request, times, status, code, after)):
            yield
        assert outage.hits, f"no request matched {request}"

    @contextmanager
    def watched(self, watcher):
        """It sees each request first, may change it, and may return a status and a code."""
        self.watcher = watcher
        try:
            yield
        finally:
            self.watcher = None

    def close(self):
        self.server.shutdown()

    def _answer(self, environ, respond):
        outage, request = self.outage, f"{environ['REQUEST_METHOD']} {environ['PATH_INFO']}"
        with self.one_at_a_time:
            if self.watcher and (refusal := self.watcher(request, environ)):
                return _refuse(environ, respond, *refusal)
            if not outage or outage.hits >= outage.times or not re.search(outage.request, request):
                return list(self._serve(environ, respond))
            outage.hits += 1
            if outage.after_storing:
                list(self._serve(environ, lambda *answer: None))
        if outage.status is SILENCE:
            outage.over.wait()
        return _refuse(environ, respond, outage.status or "503 Late", outage.code)


def _refuse(environ, respond, status, code):
    """Like Amazon's, the answer quotes the request, once in hexadecimal."""
    signed = f"{environ['RAW_URI']} {[v for k, v in environ.items() if k.startswith('HTTP_')]}"
    respond(status, [("Content-Type", "application/xml")])
    message = f"{signed.encode().hex()} {signed}"
    return [f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode()]
