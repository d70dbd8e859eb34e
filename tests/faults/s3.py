"""moto's S3 server, and the same dressed as Google Cloud Storage."""

import json
import os
from urllib.parse import unquote
from uuid import uuid4

from tests.faults.stores import Store

KEY_ID, SECRET = "AKIADUMMYDUMMYDUMMY0", "dummy-secret-that-must-never-show"


class S3Server(Store):
    scheme = "s3"

    def __init__(self):
        import boto3
        from moto.server import create_backend_app

        self.moto = create_backend_app("s3")
        super().__init__()
        self.environ = {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": KEY_ID,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_METADATA_ENDPOINT": self.endpoint,  # For the libraries that ignore the above.
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }
        self.client = boto3.client(
            "s3", "us-east-1", endpoint_url=self.endpoint,
            aws_access_key_id=KEY_ID, aws_secret_access_key=SECRET,
        )  # fmt: skip

    def new_bucket(self):
        name = f"bucket-{uuid4().hex[:8]}"
        _backend().create_bucket(name, "us-east-1")
        return f"{self.scheme}://{name}"

    def put(self, uri, content):
        """Straight into moto, which is far quicker than by requests."""
        _, _, bucket, key = uri.split("/", 3)
        _backend().put_object(bucket, key, content)

    def copy_out(self, uri, folder):
        _, _, bucket, prefix = uri.split("/", 3)
        for name, stored in _backend().get_bucket(bucket).keys.items():
            if not name.endswith("/"):
                file = folder / name.removeprefix(f"{prefix}/")
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(stored.value)

    def _serve(self, environ, respond):
        return self.moto(environ, respond)


class GoogleOnMoto(S3Server):
    """Google's XML interface follows S3's, but for the header of a conditional put.

    This shows that the three libraries' clients for Google work together. It shows nothing about
    Google's servers or about signing in.
    """

    scheme = "gs"

    def __init__(self, folder):
        super().__init__()
        account = dict.fromkeys(["client_email", "private_key", "private_key_id"], "dummy")
        account |= {"gcs_base_url": self.endpoint, "disable_oauth": True}
        (file := folder / "account.json").write_text(json.dumps(account))
        self.environ = {"GOOGLE_SERVICE_ACCOUNT": str(file)}

    def _serve(self, environ, respond):
        if environ.pop("HTTP_X_GOOG_IF_GENERATION_MATCH", None) == "0":
            environ["HTTP_IF_NONE_MATCH"] = "*"
        _, bucket, *rest = environ["RAW_URI"].replace("%2F", "/").split("/")
        environ["RAW_URI"] = "/".join(["", unquote(bucket), *rest])
        environ["HTTP_AUTHORIZATION"] = f"AWS4-HMAC-SHA256 Credential={KEY_ID}/0/us-east-1/s3/0"
        return self.moto(environ, respond)


def _backend():
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    return s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
