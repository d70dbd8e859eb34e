"""A Delta table as a source."""

from datetime import UTC, date, datetime
from decimal import Decimal

import polars as pl
import pytest
from deltalake import DeltaTable, write_deltalake

from pipelines.ingest import ingest
from pipelines.platform import storage
from pipelines.platform.errors import UsageError
from pipelines.settings import load_settings
from tests.pipelines.deliveries import Desk

EXACT = Decimal("12345678901234.123456")


def append(location, *rows, **how):
    claims, amounts, days = zip(*rows, strict=True)
    lines = pl.DataFrame({"claim_id": claims}).with_columns(
        occurrence_date=date(2020, 1, 15),
        report_date=date(2020, 2, 1),
        close_date=pl.lit(None, pl.Date),
        payment_date=date(2020, 3, 1),
        amount=pl.Series(map(Decimal, amounts), dtype=pl.Decimal(20, 6)),
        segment=pl.lit("motor fleet"),
        LoadedAt=pl.Series(datetime(2021, 1, day, tzinfo=UTC) for day in days),
    )
    write_deltalake(location, lines.to_arrow(), mode="append", partition_by=["segment"], **how)


def test_only_the_rows_of_the_latest_version_count(tmp_path):
    desk, folder = Desk(tmp_path), tmp_path / "payments"
    append(folder, ("a", EXACT, 1), ("deleted", 2, 1))
    DeltaTable(folder).delete("claim_id = 'deleted'")
    append(folder, ("b", 4, 2))
    desk.load_file(folder)
    assert desk.payments() == [("a", EXACT), ("b", 4)]
    DeltaTable(folder).optimize.compact()
    assert desk.load_file(folder).already_loaded.lines == 2


@pytest.mark.system
def test_a_table_and_the_warehouse_on_s3(s3, tmp_path):
    bucket, desk = s3.new_bucket(), Desk(tmp_path)
    table, keys = f"{bucket}/payments", {"url": f"delta:{bucket}/payments", "watermark": "LoadedAt"}
    sql = [f"ingest.sql.lake.{key}={value}" for key, value in keys.items()]
    settings = load_settings(None, sql, {"warehouse": f"{bucket}/warehouse"})
    for row in ("a", 1, 2), ("late", 2, 1):
        append(table, row, storage_options=storage.delta_options(table))
        assert ingest(["sql:lake"], settings)[0].read.amount == row[1]
    assert desk.load_file(table).accepted.amount == 3


def test_a_watermark_and_a_query(tmp_path):
    desk, folder = Desk(tmp_path), tmp_path / "payments"
    keys = {"url": f"delta:{folder}", "watermark": "LoadedAt"}
    keys["query"] = "SELECT * FROM delta WHERE amount > 0"
    settings = desk.settings(*(f"ingest.sql.lake.{key}={value}" for key, value in keys.items()))
    with pytest.raises(UsageError, match="There is no Delta table"):
        ingest(["sql:lake"], settings)
    append(folder, ("a", 1, 1), ("b", 2, 2), ("c", 4, 4), ("d", 8, 5), ("left out", -1, 5))
    ingest(["sql:lake"], settings)
    append(folder, ("late", 16, 3), ("e", 32, 5))
    assert ingest(["sql:lake"], settings)[0].read.amount == 48
    assert desk.total() == 63
