"""Each segment's data, whether it came as claims, as triangles or as both."""

from collections import Counter
from collections.abc import Callable
from datetime import date
from typing import TypeVar

import polars as pl

from granular.cells.books import Aggregates, Cells
from granular.core.findings import NotApplicable
from granular.core.histories import Histories
from granular.valuation.executor import Executor, Task
from pipelines.platform.errors import DataRefused
from pipelines.reserve.histories import LedgerSource, histories_by_segment

T = TypeVar("T")


def data_by_segment(
    cluster: Executor, source: LedgerSource, cells: Cells | None, audit: Callable[[pl.DataFrame], T]
) -> tuple[dict[str, Task], Counter[str], list[T]]:
    """As `histories_by_segment`, with `Aggregates` for the segments that have triangles."""
    data, adjusted, audits = (
        histories_by_segment(cluster, source, audit) if source.ledger.lines else ({}, Counter(), [])
    )
    if cells is not None:
        for name, own in cells.by_segment().items():
            claims = data.get(name), name, cells.first_origin
            data[name] = cluster.submit(_spliced, own, *claims) if name in data else own
    if not data:
        raise source.nothing_reported()
    return dict(sorted(data.items())), adjusted, audits


def _spliced(
    own: Aggregates, daily: Histories, segment: str, first_origin: date | None
) -> Aggregates:
    try:
        return own.with_claims(daily, segment, first_origin)
    except NotApplicable as reason:
        raise DataRefused(str(reason)) from None
