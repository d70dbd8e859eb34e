"""A check is one row of the table `gates`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from datetime import date

import polars as pl

from granular.valuation.tables import Rows
from pipelines.settings.operations import Gate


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
    due_to: tuple[str, ...] = ()
    """For a check of several segments, those without which it would pass."""
    override: str | None = None

    @property
    def passed(self) -> bool:
        return self.bound is None or bool(abs(self.value) <= self.bound)

    @property
    def holds(self) -> bool:
        return not self.passed and self.override is None

    def __str__(self) -> str:
        where = ", ".join(filter(None, [self.segment, self.measure, self.method]))
        return f"{self.gate}{f' ({where})' if where else ''}: {self.message}"


def check_rows(checks: Iterable[Check]) -> Rows:
    rows = [asdict(check) | {"passed": check.passed} for check in checks]
    return {"gates": pl.DataFrame(rows, infer_schema_length=None).drop("due_to")}


def finite(counts: Mapping[str, Mapping[str | None, int]]) -> Iterator[Check]:
    """From the counts by table and segment. None is the whole book."""
    for name, by_segment in counts.items():
        count = sum(by_segment.values())
        # The whole book's rows are made from the segments', and share their faults.
        due_to = tuple(sorted(filter(None, by_segment)))
        message = f"`{name}` has {count:,} NaN or infinite value(s)."
        yield Check(Gate.FINITE, count, 0, message, due_to=due_to)


def staleness(latest_event: date, expected: date, max_days: int | None) -> Check:
    days = (expected - latest_event).days
    message = f"The latest event is of {latest_event}, {days:,} day(s) before {expected}."
    if max_days is not None:
        message += f" `gates.max_stale_days` is {max_days}."
    return Check(Gate.STALENESS, days, max_days, message)
