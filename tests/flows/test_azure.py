"""A warehouse, a landing folder and single files on Azurite."""

from datetime import date

import polars as pl
import pytest

from flows.cli import main
from pipelines.ingest import ingest
from pipelines.ingest.landing import Landing
from pipelines.ingest.side_files import with_side_files
from pipelines.ledger import Ledger
from pipelines.platform import storage
from pipelines.settings import load_settings
from pipelines.warehouse.tables import Warehouse
from tests.faults.azure import ACCOUNT, KEY
from tests.faults.night import Night
from tests.pipelines.deliveries import paid
from tests.support import HEADER

pytestmark = pytest.mark.system


def test_a_night_in_a_data_lake_gives_the_numbers_of_one_in_a_folder(
    story, cluster, azure, tmp_path
):
    container = azure.new_bucket()
    lake = f"abfss://{container.removeprefix('az://')}@{ACCOUNT}.dfs.core.windows.net"
    azure.put(f"{container}/landing/first.csv", story.files[0].read_bytes())
    night = Night(story, tmp_path, f"{lake}/warehouse", cluster)
    settings = load_settings(
        None, [*story.assignments, "serve.settle_seconds=0"], {"warehouse": night.location}
    )
    loaded = []
    for _ in range(2):
        landing = Landing.of(f"{lake}/landing", settings)
        assert not landing.collect(lambda new: loaded.extend(ingest(new, settings, cluster.client)))
    assert [load.source for load in loaded] == [f"{lake}/landing/first.csv"]
    run = night.reserve()
    night.assert_whole()
    assert KEY not in run.table("runs").write_json()

    place = f"--warehouse={container}/warehouse"
    assert main(["export", place, "--table=reserves", f"--out={lake}/out/reserves.parquet"]) == 0
    exported = pl.read_parquet(storage.read_bytes(f"{container}/out/reserves.parquet"))
    assert exported["reserve"].to_list() == run.table("reserves")["reserve"].to_list()
    assert main(["report", place, f"--out={container}/out/report.html"]) == 0
    assert run.run_id.encode() in storage.read_bytes(f"{lake}/out/report.html")


def test_lines_are_mended_in_the_store(azure):
    container = azure.new_bucket()
    place, bad = f"--warehouse={container}/warehouse", f"{container}/bad.csv"
    lines = [HEADER, *(paid(claim, 1) for claim in "abc"), paid("d", 7, on="never"), ""]
    azure.put(f"{container}/in.csv", "\n".join(lines).encode())
    assert main(["ingest", place, f"{container}/in.csv", "--set=ingest.max_bad_share=0.5"]) == 0
    assert [main(["quarantine", place, f"--out={bad}"]) for _ in range(2)] == [0, 2]
    azure.put(bad, storage.read_bytes(bad).replace(b",never,", b",2020-03-01,"))
    assert main(["ingest", place, bad]) == 0
    assert Ledger.open(Warehouse.at(f"{container}/warehouse")).read(0, 1, [])["amount"].sum() == 10


def test_a_side_file_in_the_store(azure, tmp_path):
    content = f"date,index\n{date(2020, 6, 30)},100\n{date(2021, 6, 30)},104\n".encode()
    azure.put(stored := f"{azure.new_bucket()}/prices.csv", content)
    (local := tmp_path / "prices.csv").write_bytes(content)
    there, here = (load_settings(flags={"inflation": str(file)}) for file in (stored, local))
    assert with_side_files(there).inflation == with_side_files(here).inflation != here.inflation
