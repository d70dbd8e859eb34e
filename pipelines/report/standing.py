"""Where a run stands in the books: signed off or not, and beside which other run of its date."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import polars as pl

from pipelines.warehouse.booking import sign_offs
from pipelines.warehouse.publishing import PublishedRun


@dataclass(frozen=True)
class Standing:
    own: dict[str, Any] | None
    """The run's latest sign-off."""
    is_booked: bool
    other: dict[str, Any] | None
    """The sign-off that a booked run restates. For any other run, the one in force."""
    other_reserve: float | None
    """The whole book's in that run, by this run's lead method."""
    booked_runs: set[str]
    """Of all dates."""

    @classmethod
    def of(cls, run: PublishedRun, as_of: date, measure: str, method: str) -> Self:
        signed = sign_offs(run.warehouse)
        booked = set(signed.unique("as_of", keep="last")["run_id"])
        rows = signed.filter(as_of=as_of).reverse().to_dicts()
        own = next((row for row in rows if row["run_id"] == run.run_id), None)
        other = next((row for row in rows if row["run_id"] != run.run_id), None)
        reserve = None
        if other is not None:
            totals = PublishedRun(run.warehouse, other["run_id"]).headlines()
            totals = totals.filter(measure=measure, method=method)
            whole = totals.filter(pl.col("segment").is_null() | (pl.len() == 1))
            reserve = next(iter(whole["reserve"]), None)
        return cls(own, run.run_id in booked, other, reserve, booked)
