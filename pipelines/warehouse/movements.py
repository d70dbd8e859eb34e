"""The movements that a run has published."""

import polars as pl

from granular.core.contracts import contract
from granular.valuation.tables import Rows
from pipelines.warehouse.publishing import PublishedRun

TOTALS = ("movement", "movement_since_booked")
DETAILS = ("movement_by_year", "movement_by_claim", "roll_forward")
"""The tables of the reporting period, which share one start."""


def stored_movement(run: PublishedRun) -> Rows:
    """The tables `movement` and `DETAILS`, all from the start of the run's reporting period.

    For another start, `pipelines.reserve.movement.movement_to_report` gives the same tables.
    """
    details = {name: run.table(name) for name in DETAILS}
    totals = details["movement_by_year"].filter(pl.col("year_start").is_null())
    if totals.is_empty():
        return {"movement": run.table("movement"), **details}
    return {"movement": totals.select(contract("movement").schema.names()), **details}
