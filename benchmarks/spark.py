"""Run the manual's SQL in Spark, and read files that Spark has rewritten.

    python -m benchmarks.spark

It needs Java and `pyspark`. Spark's Delta connector is not used: deltalake lists each table's files
for Spark, and commits those that Spark writes in their place, as its OPTIMIZE would.
"""

import json
import os
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote

import polars as pl
import pyarrow.parquet as pq
from polars.testing import assert_frame_equal
from pyspark.sql import DataFrame, SparkSession, functions
from pyspark.sql.types import StructType

from pipelines.ledger import Ledger
from pipelines.warehouse.parts import Part, files_of
from pipelines.warehouse.tables import FORMAT_VERSION, Warehouse
from tests.fixtures.store_warehouse import assert_holds_all_it_did, unpack
from tests.pipelines.deliveries import Desk
from tests.pipelines.other_engines import CURRENT_RESERVES, LINES_IN_FORCE, query

TABLES = "ledger", "removals", "quarantine", "deliveries", "runs", "reserves"


def in_spark(spark: SparkSession, warehouse: Warehouse, name: str) -> DataFrame:
    table = warehouse.create(name)
    schema = StructType.fromJson(json.loads(table.schema().to_json()))
    rows = spark.createDataFrame([], schema)
    for part in files_of(table):
        own = spark.read.schema(schema).parquet(warehouse.locate(name, part.path))
        rows = rows.unionByName(
            own.withColumns({n: functions.lit(v) for n, v in part.partition.items()})
        )
    return rows


def rewrite(rows: DataFrame, warehouse: Warehouse, name: str) -> None:
    table, folder = warehouse.create(name), Path(warehouse.locate(name))
    columns, before = table.metadata().partition_columns, set(folder.rglob("part-*.parquet"))
    rows.repartition(2).write.partitionBy(columns).mode("append").parquet(str(folder))
    parts = []
    for file in set(folder.rglob("part-*.parquet")) - before:
        partition = {column: unquote(file.parent.name.partition("=")[2]) for column in columns}
        path, rows_in_it = str(file.relative_to(folder)), pq.read_metadata(file).num_rows
        parts.append(Part(name, path, file.stat().st_size, rows_in_it, partition))
    assert warehouse.replace(table, files_of(table), parts, changes_rows=False)


def main(folder: Path) -> None:
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
    spark = builder.config("spark.sql.shuffle.partitions", "2").getOrCreate()
    unpack(FORMAT_VERSION, folder)
    warehouse = (desk := Desk(folder)).warehouse
    for name in TABLES:
        in_spark(spark, warehouse, name).createOrReplaceTempView(name)
    for what, statement in ("lines in force", LINES_IN_FORCE), ("reserves", CURRENT_RESERVES):
        rows, expected = pl.DataFrame(spark.sql(statement).toArrow()), query(warehouse, statement)
        same = [name for name in expected.columns if name != "age"]
        assert_frame_equal(rows[same], expected[same], check_row_order=False, check_exact=True)
        print(f"Spark {spark.version} gives the same {rows.height:,} rows of {what} as DuckDB")
    for name in TABLES:
        rewrite(spark.table(name), warehouse, name)
    spark.stop()
    assert_holds_all_it_did(desk)
    Ledger.open(warehouse).stored.audit()
    print("Every table and version of the ledger reads the same from Spark's files")


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        main(Path(name))
