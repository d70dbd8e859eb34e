"""A real Prefect server, and its REST interface."""

import time
from contextlib import suppress

import httpx
import pytest

from tests.faults.processes import LOOPBACK, Process, free_port, wait_until
from tests.prefect_home import migrated_home


class Patient(httpx.HTTPTransport):
    """The server answers 503 while its SQLite is locked. Prefect's own client asks again too."""

    def handle_request(self, request):
        for pause in 0.5, 1, 2, 4, 8:
            if (response := super().handle_request(request)).status_code != 503:
                return response
            response.close()
            time.sleep(pause)
        return super().handle_request(request)


@pytest.fixture(scope="module")
def standing_server(tmp_path_factory):
    home, port = migrated_home(tmp_path_factory.mktemp("server")), free_port()
    flags = ["--host", LOOPBACK, "--port", port, "--no-ui", "--analytics-off"]
    environ = {"PREFECT_HOME": str(home)}
    process = Process("prefect", "server", "start", *flags, cwd=home, environ=environ)

    def answers():
        with suppress(httpx.TransportError):
            return api.get("health").is_success

    try:
        address = f"http://{LOOPBACK}:{port}/api/"
        with httpx.Client(base_url=address, timeout=60, transport=Patient()) as api:
            wait_until(answers, "Prefect's server", every=0.3)
            yield api
    finally:
        process.stop()


@pytest.fixture
def api(standing_server):
    """The server, without the deployments of other tests."""
    for deployment in standing_server.post("deployments/filter", json={}).json():
        standing_server.delete(f"deployments/{deployment['id']}").raise_for_status()
    return standing_server


def start_run(api, **parameters):
    """Of the deployment `nightly`. Returns the flow run's id."""
    deployment = api.get("deployments/name/granular-nightly/nightly").json()["id"]
    created = api.post(f"deployments/{deployment}/create_flow_run", json={"parameters": parameters})
    return created.raise_for_status().json()["id"]


def state_of(api, run):
    return api.get(f"flow_runs/{run}").json()["state"]


def final_state(api, run):
    def reached():
        state = state_of(api, run)
        return state if state["type"] in ("COMPLETED", "FAILED", "CRASHED") else None

    return wait_until(reached, "the end of the run", seconds=480, every=0.5)
