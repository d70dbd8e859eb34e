"""The flow on Prefect's embedded server, in a process of its own as at night."""

import subprocess
import sys
import textwrap

import pytest

from pipelines.warehouse.publishing import PublishedRun
from pipelines.warehouse.tables import Warehouse
from tests.support import granular

pytestmark = pytest.mark.usefixtures("prefect_home")


def test_the_demo_prints_the_truth_beside_each_reserve(tmp_path):
    done = granular("demo", "--claims=8000", "--replicates=20", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    run = PublishedRun.open(Warehouse.at(str(tmp_path / "demo-warehouse")))
    reserve = run.table("reserves").filter(method="rdc")["reserve"].sum()
    (row,) = [
        line for line in done.stdout.splitlines() if line.split()[:3] == ["whole", "book", "rdc"]
    ]
    assert f"{reserve:,.0f}" in row
    assert "True outcome" in done.stdout
    assert "The report is" in done.stdout
    assert row.endswith("%")


@pytest.mark.system
def test_only_passing_faults_are_retried_and_none_shows_a_traceback(tmp_path):
    (tmp_path / "empty.csv").touch()
    script = """
        import sys
        from flows import cli, nightly, orchestration
        from pipelines.platform.errors import PassingFault

        orchestration.RETRY_SECONDS[:] = [0, 0, 0]
        ingest, calls = nightly.ingest, []

        def flaky(*arguments, **options):
            calls.append(arguments)
            if len(calls) == 1:
                raise PassingFault("the storage hiccuped")
            return ingest(*arguments, **options)

        nightly.ingest = flaky
        print(cli.main(["run", "empty.csv"]), len(calls))
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.stdout == "3 2\n"
    assert "Trying ingest again: the storage hiccuped" in done.stderr
    assert "empty" in done.stderr
    assert "Traceback" not in done.stderr
