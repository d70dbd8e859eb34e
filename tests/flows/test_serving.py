"""The flow as a deployment on a real Prefect server."""

import json
import os
import signal
import socket
from contextlib import ExitStack
from datetime import date

import pytest

from pipelines.warehouse.publishing import PublishedRun
from pipelines.warehouse.tables import Warehouse
from tests.faults.processes import LOOPBACK, Process, wait_until
from tests.prefect_server import final_state, start_run, state_of
from tests.support import ROOT, lines_of, steady_lines

pytestmark = pytest.mark.system

# What the server held after the first release ran, in a folder here called FOLDER:
#   granular serve payments.csv --set=as_of=2023-12-31 --set=grain=year --set=serve.landing=landing
# Only the server's own ids, times and states are left out. Users have such records: never edit it.
RELEASED = ROOT / "tests" / "fixtures" / "deployment_1.json"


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


def test_a_deployment_that_the_first_release_registered_still_runs(api, tmp_path):
    def created(path, body):
        return api.post(path, json=body).raise_for_status().json()["id"]

    record = json.loads(RELEASED.read_text().replace("FOLDER", tmp_path.as_posix()))
    flow = created("flows/", record["flow"])
    deployment = created("deployments/", record["deployment"] | {"flow_id": flow})
    lines_of(
        "1,2021-03-01,2021-03-02,2023-06-01,2021-06-01,100,motor",
        "1,2021-03-01,2021-03-02,2023-06-01,2022-06-01,50,motor",
        "1,2021-03-01,2021-03-02,2023-06-01,2023-06-01,30,motor",
        "2,2022-03-01,2022-03-02,,2022-06-01,200,motor",
        "2,2022-03-01,2022-03-02,,2023-06-01,100,motor",
    ).write_csv(tmp_path / "payments.csv")
    landed = tmp_path / "landing" / "new.csv"
    landed.parent.mkdir()
    lines_of("3,2023-03-01,2023-03-02,,2023-06-01,400,motor").write_csv(landed)
    os.utime(landed, (0, 0))  # A new file would be taken to be still arriving.

    # A runner starts this process, which finds the flow by the record's entry point alone.
    run = created(f"deployments/{deployment}/create_flow_run", {})
    environ = {"PREFECT_API_URL": str(api.base_url), "PREFECT__FLOW_RUN_ID": run}
    engine = Process("prefect.engine", cwd=tmp_path, environ=environ)
    try:
        assert engine.finish() == 0, engine.output
    finally:
        engine.stop()

    assert api.get(f"flow_runs/{run}").json()["state"]["type"] == "COMPLETED", engine.output
    reserves = PublishedRun.open(Warehouse.at(str(tmp_path / "warehouse"))).table("reserves")
    assert set(reserves["method"]) == {"chain_ladder", "rdc", "selected"}
    # The factors are 450 / 300 and 180 / 150.
    by_origin = reserves.filter(method="chain_ladder").sort("origin_start")["reserve"]
    assert by_origin.to_list() == pytest.approx([0, 300 * 1.2 - 300, 400 * 1.5 * 1.2 - 400])


def test_a_run_that_dies_with_serve_is_marked_as_crashed_and_blocks_no_night(api, tmp_path):
    def serve():
        flags = ["--methods=chain_ladder", "--replicates=0", "--grain=year"]
        process = Process("flows", "serve", "payments.csv", *flags, cwd=tmp_path, environ=environ)
        started.callback(process.stop)
        process.wait_for(lambda: "Serving" in process.output, "the schedule")
        return process

    def has_heartbeat(run):
        wanted = {
            "event": {"name": ["prefect.flow-run.heartbeat"]},
            "resource": {"id": [f"prefect.flow-run.{run}"]},
        }
        return api.post("events/filter", json={"filter": wanted}).json()["total"]

    steady_lines(date(2020, 1, 1), date(2022, 12, 31)).write_csv(tmp_path / "payments.csv")
    (config := tmp_path / "granular.toml").write_text("serve.cron = '15 4 29 2 *'")
    environ = {
        "PREFECT_API_URL": str(api.base_url),
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        "PREFECT_FLOWS_HEARTBEAT_FREQUENCY": "30",  # The least that Prefect allows.
        "GRANULAR_CONFIG": str(config),
    }
    with ExitStack() as started, socket.create_server((LOOPBACK, 0)) as silent:
        first = serve()
        config.write_text("serve.cron = '15 4 29 2 *'\nas_of = 1900-01-01")  # Too late to count.
        assert final_state(api, sound := start_run(api))["type"] == "COMPLETED", first.output
        config.write_text("serve.cron = '15 4 29 2 *'")

        lost = start_run(api, settings={"scheduler": f"tcp://{LOOPBACK}:{silent.getsockname()[1]}"})
        wait_until(lambda: has_heartbeat(lost), "a heartbeat", every=0.5)
        first.stop()

        second = serve()
        assert final_state(api, start_run(api))["type"] == "COMPLETED", second.output
        second.stop()
    state = final_state(api, lost)
    assert (state["type"], "no heartbeat for 90 seconds" in state["message"]) == ("CRASHED", True)
    assert state_of(api, sound)["type"] == "COMPLETED"
