"""A separate scheduler and its workers die, freeze, or are not what they should be."""

import signal

import pytest

from pipelines.platform import cluster_checks, release
from pipelines.platform.cluster import connect
from pipelines.platform.errors import PassingFault, UsageError
from tests.faults import injections
from tests.faults.processes import Cluster, free_port

pytestmark = pytest.mark.system

IMPATIENT = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}


@pytest.fixture
def own_cluster(tmp_path):
    cluster = Cluster(tmp_path / "cluster", workers=0)
    yield cluster
    cluster.stop()


def test_a_worker_killed_in_mid_task_costs_nothing(night):
    process = injections.worker_killed(night, "run_batch")
    assert process.popen.returncode == 0, process.output
    night.assert_whole()


def test_the_cluster_fails_in_mid_run(night, own_cluster):
    def disturbed(fault):
        flag = f"--scheduler={own_cluster.address}"
        process = injections.reaching(night, "histories", flag, environ=IMPATIENT)
        fault()
        assert process.finish() == 1
        return process.output

    own_cluster.staff(1)
    assert "no worker" in disturbed(lambda: own_cluster.kill_worker("worker-1"))
    own_cluster.staff(1)
    assert "stopped answering" in disturbed(lambda: own_cluster.scheduler.send(signal.SIGSTOP))
    own_cluster.scheduler.send(signal.SIGCONT)
    assert "Restart it" in disturbed(own_cluster.scheduler.stop)
    night.assert_recovers()


def test_a_cluster_that_is_unfit_is_refused(settings_with, own_cluster, tmp_path, monkeypatch):
    def refusal(kind, address=own_cluster.address):
        with pytest.raises(kind) as caught, connect(settings_with(scheduler=address)):
            pass
        return str(caught.value)

    with monkeypatch.context() as patch:
        patch.setattr(cluster_checks, "connect_timeout", lambda: 2)
        assert "No Dask scheduler" in refusal(PassingFault, f"tcp://127.0.0.1:{free_port()}")
        assert "no worker" in refusal(PassingFault)
    assert "tcp://HOST:PORT" in refusal(UsageError, "127.0.0.1:port")

    installed = tmp_path / "old" / "granular_reserving-0.0.1.dist-info"
    installed.mkdir(parents=True)
    (installed / "METADATA").write_text("Name: granular-reserving\nVersion: 0.0.1\n")
    own_cluster.add_worker("laggard", environ={"PYTHONPATH": str(installed.parent)})
    own_cluster.staff(1)
    assert "`laggard`" in (said := refusal(UsageError))
    assert "has 0.0.1" in said
    with pytest.raises(UsageError, match="`laggard`"):
        own_cluster.client.submit(cluster_checks.on_release, release.VERSION, int).result()
    own_cluster.kill_worker("laggard")

    if injections.can_mount():
        (tmp_path / "warehouse").mkdir()
        script = 'mount -t tmpfs own "$0" && exec "$@"'
        prefix = ["unshare", "-rm", "sh", "-c", script, tmp_path / "warehouse"]
        own_cluster.add_worker("stranger", prefix=prefix)
        own_cluster.staff(1)
        assert "not the same place for the worker `stranger`" in refusal(UsageError)
