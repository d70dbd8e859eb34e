"""A separate scheduler and its workers die, freeze, or are not what they should be."""

import os
import signal
import time
from datetime import date

import dask
import pytest

from granular.core.periods import Grain
from pipelines.platform import cluster_checks, release
from pipelines.platform.cluster import OnDask, connect
from pipelines.platform.errors import GranularError, PassingFault, UsageError
from tests.faults import injections
from tests.faults.processes import Cluster, free_port
from tests.support import ROOT, book_of, lines_of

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

    (project := tmp_path / "project" / "pipelines").mkdir(parents=True)
    (project / "__init__.py").touch()
    own_cluster.add_worker("lodger", environ={"PYTHONPATH": f"{project.parent}{os.pathsep}{ROOT}"})
    own_cluster.staff(1)
    assert f"{project}/__init__.py hides the package `pipelines`" in (said := refusal(UsageError))
    assert "`lodger`" in said
    own_cluster.kill_worker("lodger")

    if injections.can_mount():
        (tmp_path / "warehouse").mkdir()
        script = 'mount -t tmpfs own "$0" && exec "$@"'
        prefix = ["unshare", "-rm", "sh", "-c", script, tmp_path / "warehouse"]
        own_cluster.add_worker("stranger", prefix=prefix)
        own_cluster.staff(1)
        assert "not the same place for the worker `stranger`" in refusal(UsageError)


@pytest.fixture
def impatient():
    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
        yield


def test_a_paused_worker_ends_the_run_once_nothing_moves(settings_with, own_cluster, impatient):
    def fill_memory():
        from distributed import get_worker

        get_worker().memory_manager.memory_limit = 1_000_000
        time.sleep(2 * cluster_checks.SILENT_FOR + 3)
        return get_worker().status.name

    own_cluster.staff(1)
    with (
        pytest.raises(GranularError, match=r"paused the worker `worker-1` .* for lack of memory"),
        connect(settings_with(scheduler=own_cluster.address)) as client,
    ):
        cluster = OnDask(client)
        in_hand = cluster.gather([cluster.submit(fill_memory)], "A long task")
        cluster.gather([cluster.submit(int)], "The next")
    assert in_hand == ["paused"]


def test_a_result_that_a_worker_fails_to_fetch_ends_the_run(
    settings_with, own_cluster, impatient, monkeypatch
):
    """Dask itself would wait for ever, with both workers idle."""

    def unreadable():
        class Unreadable:
            def __reduce__(self):
                return only_in_a_task, ()

        def only_in_a_task():
            from distributed import get_worker

            get_worker()  # It fails outside a task, and so where a worker unpacks what it fetched.

        return Unreadable()

    monkeypatch.setattr(cluster_checks, "IDLE_FOR", 5)
    own_cluster.staff(2)
    with (
        pytest.raises(PassingFault, match="Dask has stalled"),
        connect(settings_with(scheduler=own_cluster.address)) as client,
    ):
        made = client.submit(unreadable, workers="worker-1")
        OnDask(client).gather([client.submit(id, made, workers="worker-2")], "Elsewhere")


def test_a_call_to_a_frozen_scheduler_ends(settings_with, own_cluster, impatient):
    own_cluster.staff(1)
    with (
        pytest.raises(PassingFault, match="stopped answering"),
        connect(settings_with(scheduler=own_cluster.address)) as client,
    ):
        own_cluster.scheduler.send(signal.SIGSTOP)
        OnDask(client).threads()


def test_a_book_is_held_to_the_memory_of_its_worker(settings_with):
    old = lines_of("1,1025-01-01,1025-01-01,,1025-01-01,100,motor")
    with (
        pytest.raises(UsageError, match=r"By day, .* need at least 3,201\.7 GB") as caught,
        connect(settings_with(workers=1)) as client,
    ):
        (worker,) = client.scheduler_info()["workers"].values()
        cluster = OnDask(client)
        cluster.gather([cluster.submit(book_of, old, date(2024, 12, 31), Grain.DAY)], "Triangles")
    assert f"may use {worker['memory_limit'] / 1e9:,.1f} GB" in str(caught.value)
