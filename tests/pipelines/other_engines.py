"""What a data platform does to the tables, and the manual's SQL in DuckDB."""

import duckdb
import polars as pl
from deltalake import DeltaTable

from granular.core.contracts import contracts_tagged
from pipelines.platform import storage
from tests.support import ROOT
from tests.test_docs import blocks

CURRENT_RESERVES, LINES_IN_FORCE = blocks(ROOT / "docs/how-to/use-another-engine.md", "sql")


def opened(warehouse, name):
    return DeltaTable(warehouse.locate(name), storage_options=storage.delta_options(warehouse.uri))


def maintain(warehouse, names=None, z_order=True):
    for name in names or [*contracts_tagged("ledger"), *contracts_tagged("published")]:
        if warehouse.table(name) is not None:
            table = opened(warehouse, name)
            table.optimize.compact()
            if z_order:
                table.optimize.z_order([field.name for field in table.schema().fields[2:5]])
            table.create_checkpoint()
            table.vacuum(0, dry_run=False, enforce_retention_duration=False, full=True)


def query(warehouse, statement):
    with duckdb.connect() as database:
        for name in "ledger", "removals", "deliveries", "runs", "reserves", "sign_offs":
            if name in statement:
                database.register(name, pl.DataFrame(opened(warehouse, name).scan()))
        return database.sql(statement).pl()
