"""A check is one row of the table `gates`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from datetime import date
from enum import StrEnum

import polars as pl

from granular.valuation.tables import Rows


class Gate(StrEnum):
    RECONCILIATION = "reconciliation"
    FINITE = "finite"
    STALENESS = "staleness"
    MOVEMENT = "movement"


@dataclass(frozen=True)
class Check:
    gate: Gate
    value: float
    bound: float | None
    """None where the value is only recorded."""
    message: str
    segment: str | None = None
    measure: str | None = None
    method: str | None = None

    @property
    def passed(self) -> bool:
        return self.bound is None or bool(abs(self.value) <= self.bound)

    def __str__(self) -> str:
        where = ", ".join(filter(None, [self.segment, self.measure, self.method]))
        return f"{self.gate}{f' ({where})' if where else ''}: {self.message}"


def check_rows(checks: Iterable[Check]) -> Rows:
    rows = [asdict(check) | {"passed": check.passed} for check in checks]
    return {"gates": pl.DataFrame(rows, infer_schema_length=None)}


def finite(counts: Mapping[str, int]) -> Iterator[Check]:
    for name, count in counts.items():
        yield Check(Gate.FINITE, count, 0, f"`{name}` has {count:,} NaN or infinite value(s).")


def staleness(latest_event: date, expected: date, max_days: int | None) -> Check:
    days = (expected - latest_event).days
    message = f"The latest event is of {latest_event}, {days:,} day(s) before {expected}."
    if max_days is not None:
        message += f" `gates.max_stale_days` is {max_days}."
    return Check(Gate.STALENESS, days, max_days, message)
