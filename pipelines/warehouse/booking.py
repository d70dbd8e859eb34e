"""Sign-offs: which run is booked for each valuation date."""

from datetime import date

import polars as pl

from pipelines.warehouse.publishing import PublishedRun, read_runs
from pipelines.warehouse.tables import Warehouse


def sign_offs(warehouse: Warehouse) -> pl.DataFrame:
    """In the order of signing."""
    rows = warehouse.read("sign_offs").sort("sign_off")
    return rows.join(read_runs(warehouse), "run_id", "semi", maintain_order="left")


def booked_before(warehouse: Warehouse, as_of: date) -> PublishedRun | None:
    """The run that is booked for the latest signed-off date before this one."""
    earlier = sign_offs(warehouse).filter(pl.col("as_of") < as_of).sort("as_of", "sign_off")
    return PublishedRun(warehouse, earlier["run_id"][-1]) if earlier.height else None
