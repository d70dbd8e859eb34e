"""The ledger as a triangle in calendar or fiscal periods."""

from dataclasses import dataclass
from datetime import date

from granular.cells.books import Aggregates
from granular.core.findings import NotApplicable
from granular.core.histories import Histories, Measure
from granular.core.periods import Grain, day_number
from granular.core.triangle import Triangle, fiscal_triangle
from granular.valuation.executor import InProcess
from pipelines.platform.errors import DataRefused, UsageError, suggestion
from pipelines.reserve.histories import LedgerSource
from pipelines.reserve.segments import data_by_segment
from pipelines.settings import Settings


@dataclass(frozen=True)
class Request:
    settings: Settings
    measure: Measure
    development_grain: Grain
    segment: str | None = None
    """None adds up all segments."""


def ledger_triangle(request: Request) -> Triangle:
    """Triangles add, so each partition of the ledger gives its own."""
    source = LedgerSource.open(request.settings)
    if source.mixes_money and request.segment is None and request.measure is not Measure.COUNT:
        currencies = ", ".join(source.ledger.currencies)
        raise UsageError(f"{currencies} cannot be added up. Choose one --segment.")
    if source.cell_rows is not None and request.segment in (
        None,
        *source.cell_rows["segment"].unique(),
    ):
        return _of_cells(source, request)
    if source.cell_rows is not None and not source.ledger.lines:
        advice = suggestion(str(request.segment), source.cell_rows["segment"].unique().sort())
        raise UsageError(f"There is no segment `{request.segment}`. {advice}")
    count = source.partitions()
    if count == 1 and not request.settings.scheduler:
        pieces = [_piece(source, request, 0, 1)]
    else:
        from pipelines.platform.cluster import OnDask, connect

        with connect(request.settings, brief=source.is_small) as client:
            cluster = OnDask(client)
            futures = [cluster.submit(_piece, source, request, at, count) for at in range(count)]
            pieces = cluster.gather(futures, "Triangle")
    segments = sorted({name for names, _ in pieces for name in names})
    if not segments:
        raise source.nothing_reported()
    if request.segment is not None and request.segment not in segments:
        advice = suggestion(request.segment, segments)
        raise UsageError(f"There is no segment `{request.segment}`. {advice}")
    triangles = [triangle for _, triangle in pieces if triangle is not None]
    if not triangles:
        raise DataRefused("Every claim occurred before `first_origin`. Set an earlier one.")
    return sum(triangles[1:], triangles[0])


def _of_cells(source: LedgerSource, request: Request) -> Triangle:
    """Ready-made triangles keep their own development."""
    cells = source.cells(request.settings.grain, request.settings.first_origin)
    data, triangles = data_by_segment(InProcess(), source, cells, len)[0], []
    for name in data if request.segment is None else data.keys() & {request.segment}:
        if not isinstance(data[name], Aggregates):
            raise UsageError("Some segments are claims and others triangles. Choose one --segment.")
        try:
            triangles.append(data[name].book(name, request.measure, None).triangle)
        except NotApplicable as reason:
            raise UsageError(str(reason)) from None
    if not triangles:
        raise source.nothing_reported()
    return sum(triangles[1:], triangles[0])


def _piece(
    source: LedgerSource, request: Request, partition: int, partitions: int
) -> tuple[list[str], Triangle | None]:
    settings = request.settings
    histories = source.histories(partition, partitions).histories
    wanted = [claims for name, claims in histories.items() if request.segment in (None, name)]
    if not wanted:
        return list(histories), None
    claims = Histories.concat(wanted)
    claims = claims.where(claims.occurred >= day_number(settings.first_origin or date.min))
    if not len(claims):
        return list(histories), None
    try:
        return list(histories), fiscal_triangle(
            claims, request.measure, settings.grain, request.development_grain, settings.year_end
        )
    except NotApplicable as reason:
        raise UsageError(str(reason)) from None
