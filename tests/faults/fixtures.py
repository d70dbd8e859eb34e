"""What the tests of faults share. Each server starts once, when a test first asks for it."""

import shutil

import pytest

from tests.faults.night import Night, Story
from tests.faults.processes import Cluster
from tests.faults.s3 import S3Server


@pytest.fixture(scope="session")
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


@pytest.fixture(scope="session")
def cluster(s3, tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.stop()


@pytest.fixture(scope="session")
def story(cluster, tmp_path_factory):
    return Story.write(tmp_path_factory.mktemp("story"), cluster.client)


@pytest.fixture
def night(story, cluster, tmp_path):
    location = str(shutil.copytree(story.eve, tmp_path / "warehouse"))
    with Night(story, tmp_path, location, cluster) as night:
        yield night


@pytest.fixture
def night_on_s3(story, cluster, s3, tmp_path):
    with Night(story, tmp_path, s3.copy_in(story.eve), cluster) as night:
        yield night
