"""Another engine's maintenance changes nothing, and its changes to the lines stop a run."""

import shutil
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from flows.cli import main
from granular.simulation import BOOKS
from pipelines.ingest import ingest
from pipelines.ledger import Ledger, withdraw
from pipelines.ledger.upgrade import upgrade
from pipelines.platform import storage
from pipelines.platform.cluster import connect
from pipelines.platform.errors import DataRefused
from pipelines.reserve.run import reserve
from pipelines.settings import load_settings
from pipelines.upkeep import upkeep
from pipelines.warehouse.publishing import PublishedRun
from pipelines.warehouse.tables import Warehouse
from tests.fixtures.store_warehouse import seen_in, unpack
from tests.pipelines.deliveries import SNAPSHOT, Desk, paid
from tests.pipelines.other_engines import CURRENT_RESERVES, LINES_IN_FORCE, maintain, opened, query

RUN = (
    *("as_of=2023-12-31", "grain=year", "methods=chain_ladder", "replicates=0"),
    *("segments=region", "first_origin=2019-01-01"),
)
EAGER = "upkeep.merge_after=2", "upkeep.grace_days=0"


@pytest.fixture(scope="module")
def templates(tmp_path_factory, client):
    """`new` has snapshots, merged files and triangles, and `upgraded` is the first release's."""
    folder = tmp_path_factory.mktemp("engines")
    unpack(1, folder / "upgraded")
    assert upgrade(Desk(folder / "upgraded").warehouse)
    (folder / "new").mkdir()
    desk, lines = Desk(folder / "new"), BOOKS["realistic"].lines(500, seed=1)
    lines = lines.with_columns(region="north " + pl.col("segment").cast(pl.String))
    for night in range(4):
        desk.load(lines.slice(night).write_csv().encode(), SNAPSHOT)
        lines = lines.with_columns(pl.col("amount") + (pl.int_range(pl.len()) == 10 * night + 20))
        if night == 2:
            list(upkeep(desk.settings(*EAGER)))
    cells = ["2022,2022-12-31,10,far", "2022,2023-12-31,15,far", "2023,2023-12-31,12,far"]
    desk.load(cells, "ingest.feed=cells", header="origin,evaluation_date,paid,region")
    for _ in range(2):
        reserve(desk.settings(*RUN), client)
    return folder


@pytest.fixture
def desk(templates, tmp_path):
    return Desk(shutil.copytree(templates / "new", tmp_path / "copy"))


def assert_maintenance_changes_nothing(location, client, folder):
    warehouse = Warehouse.at(location)
    settings = load_settings(None, [*RUN, *EAGER], {"warehouse": location})
    reserves = reserve(settings, client).table("reserves").drop("run_id")
    assert "(blank)" not in reserves["segment"] and reserves["segment"].n_unique() > 1
    before, lines = seen_in(warehouse), query(warehouse, LINES_IN_FORCE)
    maintain(warehouse)
    assert not any(part.is_own for part in warehouse.files("ledger"))
    for name, rows in seen_in(warehouse).items():
        assert_frame_equal(rows, before.pop(name), check_row_order=False, check_exact=True)
    assert not before
    assert_frame_equal(
        query(warehouse, LINES_IN_FORCE).drop("age"), lines.drop("age"), check_row_order=False
    )
    assert reserve(settings, client).table("reserves").drop("run_id").equals(reserves)

    list(upkeep(settings))
    list(upkeep(settings, now=datetime.now(UTC) + timedelta(8)))
    files = [file.location for file in storage.files_under(warehouse.locate("ledger"))]
    assert (
        sum("/part-" in file for file in files)
        == sum(not part.is_own for part in warehouse.files("ledger"))
        <= 1
    )
    run = reserve(settings, client)
    assert run.table("reserves").drop("run_id").equals(reserves)
    by_sql = query(warehouse, CURRENT_RESERVES).select(run.table("reserves").columns)
    assert_frame_equal(by_sql, run.table("reserves"), check_row_order=False)
    (file := folder / "late.csv").write_text(
        "claim_id,occurrence_date,report_date,close_date,payment_date,amount,region\n"
        "N1,2023-03-01,2023-04-01,,2023-05-01,1000,south\n"
    )
    ingest([str(file)], settings, accept="one more line")
    paid = reserve(settings, client).table("triangles")["value"].sum()
    assert paid == pytest.approx(run.table("triangles")["value"].sum() + 1000, abs=1e-6)


@pytest.mark.parametrize("kind", ["new", "upgraded"])
def test_maintenance_changes_nothing(templates, kind, tmp_path, client):
    location = shutil.copytree(templates / kind / "warehouse", tmp_path / "warehouse")
    assert_maintenance_changes_nothing(str(location), client, tmp_path)


@pytest.mark.system
@pytest.mark.parametrize("kind", ["new", "upgraded"])
def test_maintenance_on_s3_changes_nothing(templates, kind, tmp_path, s3):
    location = s3.copy_in(templates / kind / "warehouse")
    with connect(load_settings(None, ["workers=1"], {"warehouse": location})) as client:
        assert_maintenance_changes_nothing(location, client, tmp_path)


ONE = "known_from = 1 AND line = 300"


@pytest.mark.parametrize(
    ("table", "change", "where", "sign"),
    [
        (
            "ledger",
            None,
            ONE,
            r"delivery 4 \(.*delivery_4.csv\) had ([\d,]+) line.*, and has (?!\1)",
        ),
        ("ledger", None, "known_from = 3", "delivery 4 .* had"),
        ("ledger", {"amount": "amount + 0.01"}, ONE, r"had ([\d,]+) line.*, and has \1 line"),
        ("ledger", {"source_region": "'west'"}, ONE, "other values of `source_region`"),
        ("ledger", {"payment_date": "report_date"}, ONE, "other values of `payment_date`"),
        ("removals", None, "known_from = 3", "delivery 4 .* had"),
        ("cells", {"paid": "13"}, "paid = 12", "in `cells`, delivery 5 .* `paid`"),
        ("deliveries", None, "delivery = 2", "a row of `deliveries` is missing"),
        ("deliveries", None, "delivery = 5", "delivery 5 has been valued"),
    ],
)
def test_an_outside_change_stops_the_run_until_it_is_undone(
    desk, client, table, change, where, sign
):
    current, outside = PublishedRun.open(desk.warehouse), opened(desk.warehouse, table)
    version = outside.version()
    outside.update(change, predicate=where) if change else outside.delete(where)
    with pytest.raises(DataRefused, match=sign):
        reserve(desk.settings(*RUN), client)
    assert PublishedRun.open(desk.warehouse) == current
    with pytest.raises(DataRefused, match="is damaged"):
        list(upkeep(desk.settings(*EAGER)))
    opened(desk.warehouse, table).restore(version)
    again = reserve(desk.settings(*RUN), client).table("reserves")
    assert again.drop("run_id").equals(current.table("reserves").drop("run_id"))


def test_a_line_that_another_engine_inserts_is_found(desk, client):
    desk.load([paid("A", 1)], accept="one more")
    line = desk.warehouse.read("ledger").filter(claim_id="A").with_columns(known_from=None)
    line.cast({"known_from": pl.Int32}).write_delta(
        desk.warehouse.locate("ledger"), mode="append", delta_write_options={"schema_mode": "merge"}
    )
    with pytest.raises(DataRefused, match=r"1 line\(s\) that no delivery brought"):
        reserve(desk.settings(*RUN), client)


def test_a_changed_delivery_can_be_withdrawn_and_loaded_again(desk):
    total, lines = desk.total(), [paid("A", 1), paid("B", 20)]
    number = desk.load(lines, accept="two more").delivery
    opened(desk.warehouse, "ledger").delete("claim_id = 'A'")
    withdraw(desk.warehouse, number, "changed from outside")
    desk.load(lines, "ingest.reload_withdrawn=true", accept="two more")
    assert list(upkeep(desk.settings(*EAGER)))
    Ledger.open(desk.warehouse).stored.audit()
    assert desk.total() == total + 21


def test_money_moved_between_claims_is_found_though_the_total_is_right(desk, capsys):
    shift = {"amount": "amount + CASE WHEN line = 300 THEN 5 ELSE -5 END"}
    opened(desk.warehouse, "ledger").update(
        shift, predicate="known_from = 1 AND line IN (300, 400)"
    )
    assert main(["triangle", f"--warehouse={desk.warehouse.uri}", "--segment=motor"]) == 3
    assert "other values of `amount`" in capsys.readouterr().err


def test_files_without_statistics_are_read_and_deletion_vectors_refused(desk):
    total, table = desk.total(), opened(desk.warehouse, "ledger")
    files = [part.addition() for part in desk.warehouse.files("ledger")]
    for file in files:
        file.stats = "{}"
    table.create_write_transaction(files, "append", table.schema(), ["batch"])
    assert {part.keys for part in desk.warehouse.files("ledger")} == {None}
    list(upkeep(desk.settings(*EAGER)))
    assert desk.total() == total
    opened(desk.warehouse, "ledger").alter.set_table_properties(
        {"delta.enableDeletionVectors": "true"}
    )
    with pytest.raises(DataRefused, match="deletion vectors"):
        desk.total()
