"""A user's package adds methods. Entry points are read on import, so each call is a process."""

import os
import re
import subprocess
import sys
from datetime import date

import polars as pl
import pytest

from flows.cli import main
from tests.support import ROOT, granular, steady_lines

GUIDE = (ROOT / "docs" / "how-to" / "add-a-method.md").read_text()
LOADING = re.search(r'title="loading.py"\n(.*?)```', GUIDE, re.S)[1]
ENTRY_POINT = re.search(r'"granular.methods"\]\n(.*)\n', GUIDE)[1].replace('"', "")
# 1,096 claims that each pay 100 on the day that they occur.
PAID = 109_600


def installed(folder):
    """The environment of a process in which pip has installed this package."""
    (info := folder / "site" / "our_methods-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: our-methods\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[granular.methods]\n{ENTRY_POINT}")
    (info.parent / "loading.py").write_text(LOADING)
    return os.environ | {"PYTHONPATH": str(info.parent)}


@pytest.fixture
def loaded(tmp_path):
    steady_lines(date(2022, 1, 1), date(2024, 12, 31), [0]).write_csv(tmp_path / "lines.csv")
    place = ["--warehouse", str(tmp_path / "warehouse")]
    assert main(["ingest", str(tmp_path / "lines.csv"), *place]) == 0
    return place


def test_the_guides_method_is_called_from_python(tmp_path):
    program = (
        "import granular;"
        "rows = [[100, 150], [200]];"
        "paid = granular.Triangle.from_rows(rows, cumulative=True, as_of='2024-12-31');"
        "results = granular.reserve(paid, methods='loading', loading={'share': 0.5});"
        "print(results.table('reserves')['reserve'].to_list())"
    )
    env = installed(tmp_path)
    printed = subprocess.check_output([sys.executable, "-c", program], env=env, text=True)
    assert printed == "[75.0, 100.0]\n"


def test_it_is_published_by_workers_and_its_removal_costs_no_later_run(loaded, client, tmp_path):
    flags = "--methods=chain_ladder,loading --set=loading.share=0.2 --replicates=0 --workers=1"
    done = granular("reserve", *flags.split(), *loaded, env=installed(tmp_path))
    assert done.returncode == 0, done.stderr
    reserves = pl.read_delta(tmp_path / "warehouse" / "reserves").filter(method="loading")
    assert reserves["reserve"].sum() == pytest.approx(0.2 * PAID)

    flags = f"--methods=chain_ladder --replicates=0 --scheduler={client.scheduler.address}"
    assert main(["reserve", *flags.split(), *loaded]) == 0
    assert main(["report", f"--out={tmp_path / 'report.html'}", *loaded]) == 0


def test_a_cluster_that_lacks_the_package_is_named(loaded, client, tmp_path):
    flags = f"--methods=loading --replicates=0 --scheduler={client.scheduler.address}"
    done = granular("reserve", *flags.split(), *loaded, env=installed(tmp_path))
    assert done.returncode == 2, done.stderr
    assert "lacks the package `loading`" in done.stderr
