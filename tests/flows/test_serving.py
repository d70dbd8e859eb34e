"""The flow on embedded servers, and served from a real one."""

import signal
from contextlib import suppress

import httpx
import pytest

from pipelines.warehouse.publishing import PublishedRun, read_runs
from tests.faults import injections
from tests.faults.processes import LOOPBACK, Process, free_port, wait_until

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


@pytest.fixture
def api(prefect_home, tmp_path):
    port = free_port()
    flags = ["--host", LOOPBACK, "--port", port, "--no-ui", "--analytics-off"]
    server = Process("prefect", "server", "start", *flags, cwd=tmp_path)

    def answers():
        with suppress(httpx.TransportError):
            return api.get("health").is_success

    try:
        with httpx.Client(base_url=f"http://{LOOPBACK}:{port}/api/", timeout=60) as api:
            wait_until(answers, "Prefect's server", every=0.3)
            yield api
    finally:
        server.stop()


def test_a_served_night(night_on_s3, s3, api):
    night, landing = night_on_s3, s3.new_bucket() + "/landing"
    s3.put(f"{landing}/1-bad.csv", b"no,such,columns\n1,2,3\n")
    s3.put(f"{landing}/2-good.csv", night.story.files[1].read_bytes())
    serve = ["cron=15 4 29 2 *", "timezone=Asia/Tokyo", f"landing={landing}", "settle_seconds=0"]
    process = night.start(
        "serve",
        night.on_cluster,
        *(f"--set=serve.{each}" for each in serve),
        environ={"PREFECT_API_URL": str(api.base_url), "PREFECT_RUNNER_POLL_FREQUENCY": "1"},
    )
    process.wait_for(lambda: "Serving" in process.output, "the schedule")
    deployment = api.get("deployments/name/granular-nightly/nightly").json()
    schedule = deployment["schedules"][0]["schedule"]
    assert (schedule["cron"], schedule["timezone"]) == ("15 4 29 2 *", "Asia/Tokyo")

    with s3.failing(r"PUT .*/reserves/_delta_log", times=4):
        run = api.post(f"deployments/{deployment['id']}/create_flow_run", json={}).json()["id"]

        def outcome():
            state = api.get(f"flow_runs/{run}").json()["state"]
            return state if state["type"] in ("COMPLETED", "FAILED", "CRASHED") else None

        state = wait_until(lambda: process.running and outcome(), "the run", every=0.5)
    assert state["type"] == "FAILED", process.output
    assert "is published, but" in state["message"], process.output
    assert "1-bad.csv" in state["message"]
    night.assert_whole()
    published = PublishedRun.open(night.warehouse)
    assert published.table("runs")["ledger_version"].item() == 2
    assert published.table("runs")["reused_batches"].item() > 0
    assert "file_refused" in published.table("diagnostics")["code"]

    def listed(kind):
        return api.post(f"{kind}/filter", json={"flow_runs": {"id": {"any_": [run]}}}).json()

    def attempts():
        found = {task["name"]: task["run_count"] for task in listed("task_runs")}
        return found if found.get("reserve") == 2 and "upkeep" in found else None

    stages = wait_until(attempts, "the retry to show", seconds=60, every=0.5)
    assert {"ingest", "histories", "methods", "bootstrap", "gates", "publish"} < stages.keys()
    artifacts = {artifact["key"]: artifact["data"] for artifact in listed("artifacts")}
    assert published.run_id in artifacts["granular-summary"]

    process.send(signal.SIGTERM)
    assert process.finish() == 0
    assert api.get(f"deployments/{deployment['id']}").json()["schedules"][0]["active"]
