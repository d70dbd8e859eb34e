"""The built package, installed read-only on machines that share no folder."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from contextlib import ExitStack
from datetime import date
from pathlib import Path

import pytest
import yaml
from adbc_driver_postgresql import dbapi
from polars.testing import assert_frame_equal

from granular.simulation import BOOKS
from pipelines.ingest import ingest
from pipelines.platform import release
from pipelines.reserve.run import reserve
from pipelines.settings import load_settings
from pipelines.warehouse.publishing import PublishedRun
from pipelines.warehouse.tables import Warehouse
from tests.faults.injections import can_mount
from tests.faults.night import TABLES
from tests.faults.processes import Cluster, Process
from tests.prefect_server import final_state, start_run
from tests.support import ROOT, steady_lines

needs_mounts = pytest.mark.skipif(not can_mount(), reason="a machine needs `unshare -rm`")

_MACHINE = """
set -e
for folder in "$HOME" "$SHARED" "$(dirname "$TMPDIR")"; do
    mount --rbind "$folder" "$folder"
    mount -o remount,bind,ro "$folder"
done
mount -t tmpfs own "$TMPDIR"
mount -t tmpfs own /dev/shm
cd "$0"
exec "$@"
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel, built from only what the Dockerfile copies."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for line in re.findall(r"^COPY (\w.*) \S+$", (ROOT / "deploy/Dockerfile").read_text(), re.M):
        for name in line.split():
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, source / name, ignore=lambda *_: ["__pycache__"])
            else:
                shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=source, check=True
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
    return site


@pytest.fixture
def project(tmp_path):
    """A user's own, with packages of the same names as ours."""
    for name in "flows", "pipelines":
        (tmp_path / "project" / name).mkdir(parents=True)
        (tmp_path / "project" / name / "__init__.py").touch()
    return tmp_path / "project"


@pytest.fixture
def machine(installed, tmp_path):
    """How to start a process whose install and home are read-only, and whose /tmp is its own."""
    for name in "home", "own":
        (tmp_path / name).mkdir()

    def how(folder=tmp_path / "own", **variables):
        environ = {
            "PYTHONPATH": installed,
            "SHARED": installed,
            "HOME": tmp_path / "home",
            "XDG_CACHE_HOME": tmp_path / "home",
            "PREFECT_HOME": tmp_path / "home" / ".prefect",
            "NUMBA_CACHE_DIR": "",
            "TMPDIR": tmp_path / "own",
            **variables,
        }
        return {
            "prefix": ["unshare", "-rm", "sh", "-c", _MACHINE, folder],
            "environ": {name: str(value) for name, value in environ.items()},
        }

    return how


@pytest.mark.system
@needs_mounts
def test_a_night_from_a_work_pool(api, s3, postgres, client, machine, installed, project, tmp_path):
    def leave_a_file():
        import granular

        tempfile.mkstemp(suffix=".mark")
        folders = Path(granular.__file__).parent, Path.home()
        return folders[0].parent, any(os.access(folder, os.W_OK) for folder in folders)

    lines = BOOKS["realistic"].lines(2000, 1)
    with dbapi.connect(postgres.url, autocommit=True) as database, database.cursor() as cursor:
        cursor.adbc_ingest("pooled", lines.to_arrow(), mode="replace")
    warehouse = f"{s3.new_bucket()}/warehouse"
    valuation = {"as_of": "2024-09-30", "grain": "year", "replicates": 200}
    prefect = {"PREFECT_API_URL": api.base_url, "PREFECT_HOME": tmp_path / "own"}

    with ExitStack() as started:
        cluster = Cluster(tmp_path / "own", workers=0, **machine())
        started.callback(cluster.stop)
        for name in "one", "other":
            cluster.add_worker(name, **machine())

        api.post("work_pools/", json={"name": "reserving", "type": "process"}).raise_for_status()
        shutil.copy(ROOT / "prefect.yaml", project)
        deploy = ["prefect", "--no-prompt", "deploy", "--name=nightly", "--cron=15 4 29 2 *"]
        deploying = Process(*deploy, cwd=project, **machine(project, **prefect))
        started.callback(deploying.stop)
        assert deploying.finish() == 0, deploying.output

        cluster.staff(2)
        assert list(cluster.client.run(leave_a_file).values()) == [(installed, False)] * 2
        marks = cluster.client.run(lambda: len(list(Path(tempfile.gettempdir()).glob("*.mark"))))
        assert list(marks.values()) == [1, 1]

        run = start_run(api, settings=valuation, files=["sql:claims"])
        job = machine(
            project,
            PYTHONPATH=f"{project}{os.pathsep}{installed}",
            GRANULAR_WAREHOUSE=warehouse,
            GRANULAR_SCHEDULER=cluster.address,
            GRANULAR_INGEST__SQL__CLAIMS__URL=postgres.url,
            GRANULAR_INGEST__SQL__CLAIMS__TABLE="pooled",
            GRANULAR_GRAIN="month",  # The parameter beats it.
            **prefect,
        )
        driver = Process("prefect", "worker", "start", "--pool=reserving", cwd=project, **job)
        started.callback(driver.stop)
        assert final_state(api, run)["type"] == "COMPLETED", driver.output
        tasks = cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert min(tasks.values()) > 0

    lines.write_parquet(file := tmp_path / "lines.parquet")
    settings = load_settings(flags={**valuation, "warehouse": str(tmp_path / "local")})
    ingest([str(file)], settings)
    local, pooled = reserve(settings, client), PublishedRun.open(Warehouse.at(warehouse))
    for name in TABLES:
        found, expected = (each.table(name).drop("run_id") for each in (pooled, local))
        assert expected.height
        assert_frame_equal(found, expected, check_exact=True)
    assert "bich" in pooled.table("uncertainty")["estimator"]


@pytest.mark.system
@needs_mounts
def test_the_command_needs_no_home_and_works_in_a_project(machine, installed, project, tmp_path):
    steady_lines(date(2020, 1, 1), date(2022, 12, 31)).write_csv(project / "payments.csv")
    flags = ["--methods=chain_ladder", "--replicates=0", "--grain=year", "--workers=1"]
    how = machine(project, PYTHONPATH=f"{project}{os.pathsep}{installed}")
    command = ["run", "payments.csv", f"--warehouse={tmp_path}/own/warehouse", *flags]
    process = Process("granular_reserving", *command, cwd=project, **how)
    try:
        assert process.finish() == 0, process.output
    finally:
        process.stop()
    assert "chain_ladder" in process.output


def test_a_package_that_is_already_in_the_way_is_named(project):
    command = [sys.executable, "-c", "import pipelines, granular_reserving.nightly"]
    said = subprocess.run(command, cwd=project, capture_output=True, text=True).stderr
    assert f"{project}/pipelines/__init__.py, which hides the package `pipelines`" in said


def test_the_kubernetes_example_fits_this_release():
    parts = list(yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text()))
    by_name = {(part["kind"], part["metadata"]["name"]): part for part in parts}
    settings = load_settings(environ=by_name["ConfigMap", "granular"]["data"])
    host, port = settings.scheduler.removeprefix("tcp://").split(":")
    service = by_name["Service", host]["spec"]
    pods = [part["spec"]["template"] for part in parts if part["kind"] == "Deployment"]
    (scheduler,) = (pod for pod in pods if pod["metadata"]["labels"] == service["selector"])
    assert service["ports"] == [{"port": int(port)}]
    assert f"--port={port}" in scheduler["spec"]["containers"][0]["command"]
    images = {pod["spec"]["containers"][0]["image"] for pod in pods}
    assert images == {f"granular-reserving:{release.VERSION}"}
