"""Prefect's embedded server starts beside another, and never outlives its run."""

import signal

import pytest

from pipelines.warehouse.publishing import read_runs
from tests.faults import injections

pytestmark = pytest.mark.system


def test_two_embedded_servers_start_at_once_on_a_new_database(night, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "prefect"))
    both = injections.twice_at_once(night, "run", night.on_cluster)
    assert [process.popen.returncode for process in both] == [0, 0], [p.output for p in both]
    assert read_runs(night.warehouse)["ledger_version"].to_list() == [1, 2, 2]
    night.assert_whole()


@pytest.mark.parametrize(
    ("moment", "number", "status"),
    [
        ("prefect starting", signal.SIGINT, 130),
        ("in the flow", signal.SIGKILL, -signal.SIGKILL),
        ("in the flow", signal.SIGTERM, 143),
    ],
)
@pytest.mark.usefixtures("prefect_home")
def test_the_embedded_server_ends_with_its_run(night, moment, number, status):
    process = injections.signalled(night, moment, number, night.on_cluster)
    assert process.popen.returncode == status, process.output
    assert process.descendants
    night.assert_recovers()
