"""Prefect's home for a test, with a database whose slow migrations have already run."""

import fcntl
import shutil
from importlib.metadata import version

import pytest

from flows.embedded_server import embedded_server
from tests.support import ROOT

CACHE = ROOT / ".prefect_cache"


def template_home():
    """Made once for each version of Prefect, and kept between runs."""
    template = CACHE / version("prefect")
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not template.exists():
            draft = CACHE / "draft"
            shutil.rmtree(draft, ignore_errors=True)
            with pytest.MonkeyPatch.context() as patch:
                patch.setenv("PREFECT_HOME", str(draft))
                with embedded_server():
                    pass
            draft.rename(template)
    return template


def migrated_home(folder):
    return shutil.copytree(template_home(), folder, dirs_exist_ok=True)


@pytest.fixture
def prefect_home(tmp_path_factory, monkeypatch):
    """For the processes that the test starts."""
    home = migrated_home(tmp_path_factory.mktemp("prefect"))
    monkeypatch.setenv("PREFECT_HOME", str(home))
    return home
