"""Each segment's data, whether it came as claims, as triangles or as both."""

from dataclasses import replace
from datetime import date
from typing import TypeVar

from granular.cells.books import Aggregates, Cells
from granular.claims.segments import by_published_label, published_labels
from granular.core.findings import NotApplicable
from granular.core.histories import Histories
from granular.valuation.executor import Executor, Task
from granular.valuation.run import Valuation
from granular.valuation.spread import Scattered
from pipelines.platform.bundles import grouped
from pipelines.platform.errors import DataRefused
from pipelines.reserve.histories import LedgerSource, Segmented, histories_by_segment

T = TypeVar("T")


def with_cells(
    cluster: Executor, source: LedgerSource, cells: Cells | None, found: Segmented[T]
) -> Segmented[T]:
    """Adds `Aggregates` for the segments that have triangles. Keys become published labels."""
    data = dict(found.data)
    if cells is not None:
        triangles = cells.by_segment()
        alone = {name: _size(own) for name, own in triangles.items() if name not in data}
        submits = {name: submit for names, submit in grouped(cluster, alone) for name in names}
        for name, own in triangles.items():
            submit = submits.get(name, cluster.submit)
            if isinstance(scattered := data.get(name), Scattered):
                data[name] = submit(Histories.concat, scattered.runs)
            data[name] = submit(_spliced, own, data.get(name), name, cells.first_origin)
    if not data:
        raise source.nothing_reported()
    labels = published_labels(data, columns := source.segment_columns)
    return replace(found, data=by_published_label(data, columns), labels=labels)


def add_books(
    valuation: Valuation, source: LedgerSource, claims: dict[str, Task] | None = None
) -> None:
    """For a valuation on the side, which is not reconciled or published."""
    cluster, cells = (
        valuation.executor,
        source.cells(valuation.plan.grain, valuation.plan.first_origin),
    )
    read = histories_by_segment(cluster, source, len) if claims is None else Segmented(claims)
    found = with_cells(cluster, source, cells, read)
    valuation.add_books(valuation.open_books(valuation.gathered(found.data)))


def _size(own: Aggregates) -> int:
    return sum(triangle.values.size for triangle in own.triangles.values())


def _spliced(
    own: Aggregates, daily: Histories | None, segment: str, first_origin: date | None
) -> Aggregates:
    try:
        return own if daily is None else own.with_claims(daily, segment, first_origin)
    except NotApplicable as reason:
        raise DataRefused(str(reason)) from None
