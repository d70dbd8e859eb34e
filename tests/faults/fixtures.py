"""What the tests of faults share. Each server starts once, when a test first asks for it."""

import os
import shutil
from contextlib import closing

import pytest

from tests.faults.azure import Azurite
from tests.faults.night import Night, Story
from tests.faults.processes import Cluster
from tests.faults.s3 import GoogleOnMoto, S3Server


@pytest.fixture(scope="session")
def s3():
    yield from _in_use(S3Server(), "AWS_")


@pytest.fixture(scope="session")
def azure():
    yield from _in_use(Azurite(), "AZURE_")


@pytest.fixture(scope="session")
def google(tmp_path_factory):
    yield from _in_use(GoogleOnMoto(tmp_path_factory.mktemp("google")), "GOOGLE_")


@pytest.fixture(params=["s3", "azure", "google"])
def store(request):
    return request.getfixturevalue(request.param)


def _in_use(store, prefix):
    """With its variables, and none of the developer's, set for this process and its children."""
    with closing(store), pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(prefix)]:
            patch.delenv(name)
        for name, value in store.environ.items():
            patch.setenv(name, value)
        yield store


@pytest.fixture(scope="session")
def cluster(s3, azure, tmp_path_factory):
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
