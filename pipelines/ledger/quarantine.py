"""The refused lines that are still waiting to be mended."""

from collections.abc import Sequence

import polars as pl

from granular.core.contracts import contract
from pipelines.ledger.deliveries import Delivery, all_deliveries, in_force, parts_of
from pipelines.ledger.layout import scan_lines, scan_parts
from pipelines.platform.storage import storage_faults
from pipelines.warehouse.tables import Warehouse


def quarantined_lines(warehouse: Warehouse, held: Sequence[Delivery]) -> pl.DataFrame:
    """The bad lines of some deliveries, less those that others among them have mended."""
    none = contract("quarantine").schema.to_frame().drop("batch")
    if not (parts := parts_of(warehouse, "quarantine", held)):
        return none
    key = ["delivery", "line"]
    mended = scan_lines(warehouse, parts_of(warehouse, "ledger", (d for d in held if d.mends)), key)
    with storage_faults(warehouse.uri):
        bad = scan_parts(warehouse, parts, none.schema)
        return bad.join(mended, on=key, how="anti").sort(key).collect()


def read_quarantine(warehouse: Warehouse) -> pl.DataFrame:
    """The refused lines of the deliveries in force."""
    return quarantined_lines(warehouse, in_force(all_deliveries(warehouse))).drop("values")
