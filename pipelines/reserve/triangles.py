"""The ledger as a triangle in calendar or fiscal periods."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

from granular.cells.books import Aggregates
from granular.claims.parts import whole_parts
from granular.claims.segments import published_labels, unquoted
from granular.core.findings import NotApplicable
from granular.core.histories import Histories, Measure, Part
from granular.core.memory import TooLarge, require_room_for
from granular.core.periods import Grain, day_number
from granular.core.triangle import Triangle, fiscal_triangle
from granular.valuation.executor import InProcess
from pipelines.ledger.view import Evidence
from pipelines.platform.errors import DataRefused, UsageError, suggestion
from pipelines.platform.executors import executor_for
from pipelines.reserve.histories import LedgerSource, histories_by_segment
from pipelines.reserve.segments import with_cells
from pipelines.settings import Settings


@dataclass(frozen=True)
class Request:
    settings: Settings
    measure: Measure
    development_grain: Grain
    segment: str | None = None
    """None adds up all segments."""
    version: int | None = None
    """Of the ledger. None is the latest."""
    part: Part | None = None


def ledger_triangle(request: Request) -> Triangle:
    """Triangles add, so each partition of the ledger gives its own."""
    settings = request.settings.model_copy(update={"parts": request.part is not None})
    source = LedgerSource.open(settings, request.version)
    if source.mixes_money and request.segment is None and request.measure is not Measure.COUNT:
        currencies = ", ".join(source.ledger.currencies)
        raise UsageError(f"{currencies} cannot be added up. Choose one --segment.")
    if source.cell_rows is not None:
        labels = published_labels(source.cell_rows["segment"].unique(), source.segment_columns)
        if request.segment in (None, *labels.values()):
            return _of_cells(source, request)
        if not source.ledger.lines:
            raise _no_such_segment(request, labels.values())
    count = source.partitions()
    if count == 1 and not request.settings.scheduler:
        pieces = [_piece(source, request, 0, 1)]
    else:
        with executor_for(request.settings, brief=source.is_small) as cluster:
            futures = [cluster.submit(_piece, source, request, at, count) for at in range(count)]
            pieces = cluster.gather(futures, "Triangle")
    source.ledger.refuse_changed(evidence for _, evidence, _ in pieces)
    segments = published_labels({n for names, *_ in pieces for n in names}, source.segment_columns)
    if not segments:
        raise source.nothing_reported()
    if request.segment is not None and request.segment not in segments.values():
        raise _no_such_segment(request, segments.values())
    triangles = [triangle for *_, triangle in pieces if triangle is not None]
    if not triangles:
        raise DataRefused("Every claim's origin is before `first_origin`. Set an earlier one.")
    return sum(triangles[1:], triangles[0])


def _no_such_segment(request: Request, labels: Iterable[str]) -> UsageError:
    advice = suggestion(str(request.segment), sorted(labels))
    return UsageError(f"There is no segment `{request.segment}`. {advice}")


def _of_cells(source: LedgerSource, request: Request) -> Triangle:
    """Ready-made triangles keep their own development."""
    if request.part is not None:
        raise UsageError("Only claims have parts. Choose a --segment that is not a triangle.")
    cells = source.cells(request.settings.grain, request.settings.first_origin)
    claims = histories_by_segment(here := InProcess(), source, len)
    data, triangles = with_cells(here, source, cells, claims).data, []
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
) -> tuple[list[str], Evidence, Triangle | None]:
    reading = source.reading(partition, partitions)
    histories = source.histories_of(reading).histories
    wanted = [
        claims
        for name, claims in histories.items()
        if request.segment in (None, name, unquoted(name, source.segment_columns))
    ]
    return list(histories), reading.evidence, _of_claims(wanted, request) if wanted else None


def _of_claims(segments: Sequence[Histories], request: Request) -> Triangle | None:
    settings, claims = request.settings, Histories.concat(segments)
    try:
        if request.part is not None:
            claims = whole_parts(claims, request.measure)[request.part]
        claims = claims.where(claims.occurred >= day_number(settings.first_origin or date.min))
        if not len(claims):
            return None
        require_room_for(claims, settings.grain, request.development_grain)
        return fiscal_triangle(
            claims, request.measure, settings.grain, request.development_grain, settings.year_end
        )
    except (NotApplicable, TooLarge) as reason:
        raise UsageError(str(reason)) from None
