"""moto's S3 server on the loopback, with a switch that makes chosen requests fail."""

import logging
import re
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

KEY_ID, SECRET = "AKIADUMMYDUMMYDUMMY0", "dummy-secret-that-must-never-show"


@dataclass
class Outage:
    request: str
    """A pattern for `METHOD /bucket/key`."""
    times: float
    status: str
    code: str
    after_storing: bool
    hits: int = 0


class S3Server:
    def __init__(self):
        import boto3
        from moto.server import create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.moto = create_backend_app("s3")
        self.outage = None
        # S3 decides a conditional put atomically. moto does so only for one request at a time.
        self.one_at_a_time = threading.Lock()
        self.server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        threading.Thread(target=self.server.serve_forever, daemon=True).start()
        endpoint = f"http://127.0.0.1:{self.server.server_port}"
        self.environ = {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": KEY_ID,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        self.client = boto3.client(
            "s3", "us-east-1", endpoint_url=endpoint,
            aws_access_key_id=KEY_ID, aws_secret_access_key=SECRET,
        )  # fmt: skip

    def new_bucket(self):
        name = f"bucket-{uuid4().hex[:8]}"
        self.client.create_bucket(Bucket=name)
        return f"s3://{name}"

    def put(self, uri, content):
        bucket, _, key = uri.removeprefix("s3://").partition("/")
        self.client.put_object(Bucket=bucket, Key=key, Body=content)

    def copy_in(self, folder):
        """The URI of a copy, put straight into moto, which is far quicker than by requests."""
        uri = f"{self.new_bucket()}/warehouse"
        bucket, _, prefix = uri.removeprefix("s3://").partition("/")
        for file in filter(Path.is_file, folder.rglob("*")):
            key = f"{prefix}/{file.relative_to(folder)}"
            _backend().put_object(bucket, key, file.read_bytes())
        return uri

    def copy_out(self, uri, folder):
        bucket, _, prefix = uri.removeprefix("s3://").partition("/")
        for name, stored in _backend().get_bucket(bucket).keys.items():
            if not name.endswith("/"):
                file = folder / name.removeprefix(f"{prefix}/")
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(stored.value)

    @contextmanager
    def failing(
        self, request, times=float("inf"), status="500 Error", code="InternalError", after=False
    ):
        """With `after`, the request is carried out and only its answer is lost."""
        self.outage = outage = Outage(request, times, status, code, after)
        try:
            yield
        finally:
            self.outage = None
        assert outage.hits, f"no request matched {request}"

    def close(self):
        self.server.shutdown()

    def _answer(self, environ, respond):
        outage, request = self.outage, f"{environ['REQUEST_METHOD']} {environ['PATH_INFO']}"
        with self.one_at_a_time:
            if not outage or outage.hits >= outage.times or not re.search(outage.request, request):
                return list(self.moto(environ, respond))
            outage.hits += 1
            if outage.after_storing:
                list(self.moto(environ, lambda *answer: None))
        respond(outage.status, [("Content-Type", "application/xml")])
        body = f"<Error><Code>{outage.code}</Code><Message>Key {KEY_ID} failed</Message></Error>"
        return [body.encode()]


def _backend():
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    return s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
