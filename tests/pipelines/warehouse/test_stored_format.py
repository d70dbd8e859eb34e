"""Warehouses of earlier releases open whole, and a later release may add columns and tables."""

import shutil
from datetime import date

import polars as pl
import pytest
import yaml
from deltalake import DeltaTable

from granular.core import contracts
from granular.core.contracts import contract
from pipelines.ledger import read_deliveries
from pipelines.ledger.deliveries import all_deliveries
from pipelines.reserve.reproduce import reproduce
from pipelines.reserve.run import reserve
from pipelines.upkeep import upkeep
from pipelines.warehouse.parts import files_of
from pipelines.warehouse.publishing import Output, PendingRun, PublishedRun, read_runs
from pipelines.warehouse.tables import FORMAT_VERSION
from tests.fixtures.store_warehouse import assert_holds_all_it_did, unpack
from tests.pipelines.deliveries import Desk

EAGER = "upkeep.merge_after=2", "upkeep.grace_days=0"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def desk(request, tmp_path):
    unpack(request.param, tmp_path)
    return Desk(tmp_path)


@pytest.fixture
def later_release(tmp_path, monkeypatch):
    """Contracts with a new column in some tables, and a new table."""
    folder = shutil.copytree(contracts.CONTRACTS, tmp_path / "contracts")
    shutil.copy(folder / "reserves.odcs.yaml", folder / "novelties.odcs.yaml")
    for name in "ledger", "quarantine", "runs", "reserves":
        document = yaml.safe_load((file := folder / f"{name}.odcs.yaml").read_text())
        added = {"name": "novel", "logicalType": "string", "physicalType": "string"}
        document["schema"][0]["properties"].append(added)
        file.write_text(yaml.safe_dump(document))

    def leave():
        monkeypatch.undo()
        contract.cache_clear()

    monkeypatch.setattr(contracts, "CONTRACTS", folder)
    contract.cache_clear()
    yield leave
    leave()


def test_it_takes_a_load_a_run_and_upkeep(desk, client):
    assert_holds_all_it_did(desk)
    before, total = PublishedRun.open(desk.warehouse), desk.total()
    desk.load(["N1,2023-03-01,2023-04-01,,2023-05-01,1000,motor"])
    assert desk.total() == total + 1000
    same = "as_of=2023-12-31", "grain=year", "segments=[]", "first_origin=2019-01-01"
    settings = desk.settings(*same, "methods=chain_ladder", "replicates=0", *EAGER)
    after = reserve(settings, client)
    assert list(upkeep(settings))
    assert PublishedRun.open(desk.warehouse) == after
    then, now = (
        run.table("reserves").filter(measure="paid", method="chain_ladder")["to_date"].sum()
        for run in (before, after)
    )
    assert now == pytest.approx(then + 1000, abs=1e-6)
    # Only `selected` may improve from release to release.
    again = {each.table: each for each in reproduce(before, settings, client)}
    assert again["triangles"].verdict == "identical"
    assert [each for each in again.values() if not each.agrees] == []


def test_a_later_release_may_add_columns_and_tables(desk, later_release):
    warehouse, old = desk.warehouse, PublishedRun.open(desk.warehouse)
    assert_holds_all_it_did(desk)
    assert old.table("novelties").is_empty()
    rows = old.table("reserves").with_columns(novel=pl.lit("new"))
    draft = PendingRun.begin(warehouse, date(2023, 12, 31))
    draft.commit_tables(Output({"reserves": rows, "novelties": rows.drop("novel")}))
    draft.publish(old.table("runs").row(0, named=True) | {"novel": "new"})
    assert PublishedRun.open(warehouse).table("novelties").height == rows.height
    by_delta = pl.DataFrame(DeltaTable(warehouse.locate("reserves")).scan())
    assert by_delta["novel"].count() == rows.height < by_delta.height

    # The earlier release reads on, and its upkeep keeps what it does not know.
    later_release()
    assert any(line.startswith("runs: merge") for line in upkeep(desk.settings(*EAGER)))
    assert read_runs(warehouse).columns == contract("runs").schema.names()
    assert pl.DataFrame(DeltaTable(warehouse.locate("runs")).scan())["novel"].count() == 1
    assert DeltaTable(warehouse.locate("novelties")).count() == rows.height


def test_a_field_that_is_newer_than_a_delivery_takes_its_default(desk):
    warehouse, table = desk.warehouse, desk.warehouse.table("deliveries")
    older = warehouse.read("deliveries").drop("forms", "filtered_lines", "filtered_amount")
    part = warehouse.write_part("deliveries", older, {}, merged=True)
    assert warehouse.replace(table, files_of(table), [part], changes_rows=True)
    desk.load(["N1,2023-03-01,2023-04-01,,2023-05-01,1000,motor"])
    assert [bool(delivery.forms) for delivery in all_deliveries(warehouse)] == [False] * len(
        older
    ) + [True]
    assert read_deliveries(warehouse)["filtered_lines"].sum() == 0
