import pytest

from tests.faults.s3 import S3Server


@pytest.fixture(scope="package")
def s3():
    """The server, with its AWS_ variables set for this process and its children."""
    server = S3Server()
    with pytest.MonkeyPatch.context() as patch:
        for name in "AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3":
            patch.delenv(name, raising=False)
        for name, value in server.environ.items():
            patch.setenv(name, value)
        yield server
    server.close()
