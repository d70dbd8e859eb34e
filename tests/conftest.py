import gc
import logging
import os

import dask
import pytest
from hypothesis import settings

from pipelines.platform.cluster import connect
from pipelines.settings import load_settings
from tests.faults.fixtures import (  # noqa: F401
    azure,
    cluster,
    google,
    night,
    night_on_s3,
    s3,
    store,
    story,
)
from tests.mariadb import mariadb  # noqa: F401
from tests.postgres import postgres  # noqa: F401
from tests.prefect_home import prefect_home  # noqa: F401
from tests.prefect_server import api, standing_server  # noqa: F401

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

for name in [name for name in os.environ if name.startswith(("GRANULAR_", "PREFECT_"))]:
    del os.environ[name]
os.environ |= {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}

# Idle threads of OpenBLAS would spin, and an idle cluster spend a tenth of a core watching itself.
os.environ |= {
    "OPENBLAS_THREAD_TIMEOUT": "4",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "false",
}
dask.config.refresh()


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


def pytest_collection_finish():
    """Modules live to the end, so the collector need not walk through them again and again."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _failing_a_skip((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _failing_a_skip((yield), collector.config)


def _failing_a_skip(report, config):
    if config.getoption("no_skips") and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"{report.longrepr[-1]} (--no-skips)"
    return report


@pytest.fixture(scope="session", autouse=True)
def own_prefect_home(tmp_path_factory):
    """No test sees the developer's own profile or database."""
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect"))


@pytest.fixture(autouse=True)
def own_log_handlers(monkeypatch):
    """A command run in this process leaves a handler on a stream that its test then closes."""
    log = logging.getLogger("granular")
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", True)


@pytest.fixture
def caplog(caplog):
    """A local cluster silences every handler on Dask's logger, and pytest puts its own there."""
    caplog.handler.setLevel(logging.NOTSET)
    return caplog


@pytest.fixture(scope="session")
def client():
    """A real cluster of two worker processes, shared because starting one takes seconds."""
    with connect(load_settings(flags={"workers": 2})) as client:
        yield client


@pytest.fixture
def settings_with(tmp_path):
    """Settings for a fresh warehouse: `settings_with("rdc.quantiles=3", grain="year")`."""

    def load(*assignments, **flags):
        return load_settings(None, assignments, {"warehouse": str(tmp_path / "warehouse"), **flags})

    return load
