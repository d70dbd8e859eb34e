"""Build claim histories from the ledger, partition by partition."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from operator import getitem
from typing import Generic, NamedTuple, Self, TypeVar

import polars as pl

from granular.cells.books import Cells, latest_evaluation
from granular.claims.lines import Segments, adjustment_findings, build_histories
from granular.claims.parts import with_parts
from granular.claims.segments import coded_labels, with_coded_segments
from granular.core.findings import Finding, NotApplicable
from granular.core.histories import Histories, Origin
from granular.core.periods import Grain
from granular.core.pieces import is_large, rows_of
from granular.settings.triangles import fitted_to
from granular.valuation.executor import Executor, Task
from granular.valuation.spread import Scattered
from pipelines.ledger import Ledger
from pipelines.ledger.cells import read_cells, refuse_mixed_currencies
from pipelines.ledger.layout import LINES_PER_PARTITION
from pipelines.ledger.view import Evidence, Labels, Reading
from pipelines.platform.bundles import grouped
from pipelines.platform.errors import DataRefused, UsageError
from pipelines.platform.progress import log
from pipelines.reserve.underwriting import Underwriting
from pipelines.settings import Settings

T = TypeVar("T")

MOST_SEGMENTS = 5_000
SMALL_LEDGER = 20_000_000
NO_PARTS = (
    "No delivery says which money is indemnity, expense or recovery. Withdraw the deliveries and "
    "load them with `columns.cost_type`, `columns.transaction_type`, or `columns.expense` and "
    "`columns.recovery`."
)


class NothingReported(DataRefused):
    """The valuation date is before the book begins."""


@dataclass(frozen=True)
class LedgerSource:
    """The ledger as one command sees it: one version, one valuation date, one way to segment."""

    ledger: Ledger
    as_of: date
    segment_columns: list[str]
    background_columns: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    cell_rows: pl.DataFrame | None = None
    """Of the triangles in force, at all their evaluations."""
    origin: Origin = Origin.ACCIDENT
    underwriting: Underwriting | None = None
    has_parts: bool = False

    @classmethod
    def open(cls, settings: Settings, version: int | None = None) -> Self:
        return cls.of(Ledger.open(settings.open_warehouse(), version), settings)

    @classmethod
    def of(cls, ledger: Ledger, settings: Settings) -> Self:
        columns, rows = ledger.segment_columns(settings.segments), None
        background, attributes = settings.bich.background_columns, tuple(settings.claim_columns)
        if ledger.lines:
            ledger.require_columns(background)
            ledger.require_columns(attributes, "describe claims by")
            if settings.parts and not ledger.states_parts:
                raise UsageError(NO_PARTS)
        if ledger.triangles:
            refuse_mixed_currencies([*ledger.deliveries, *ledger.triangles], DataRefused)
            rows = read_cells(ledger.warehouse, ledger.triangles, columns)
        as_of = settings.as_of or _latest_event(ledger, rows)
        is_written = settings.origin is Origin.UNDERWRITING and ledger.lines
        dating = settings.origin, Underwriting.of(ledger, settings) if is_written else None
        return cls(ledger, as_of, columns, background, attributes, rows, *dating, settings.parts)

    def cells(self, grain: Grain, first_origin: date | None) -> Cells | None:
        """None without triangles, or if claims are all that there was by then."""
        if self.cell_rows is None:
            return None
        is_inside = self.cell_rows["origin_start"].is_between(first_origin or date.min, self.as_of)
        if self.ledger.lines and not is_inside.any():
            return None
        with _refusing():
            return Cells.at(self.cell_rows, self.as_of, grain, first_origin)

    def fitted(self, settings: Settings) -> Settings:
        """With what the triangles settle."""
        cells = self.cells(settings.grain, settings.first_origin)
        return fitted_to(cells.layout, settings, bool(self.ledger.lines)) if cells else settings

    @property
    def is_small(self) -> bool:
        return self.ledger.lines <= SMALL_LEDGER

    @property
    def has_amounts(self) -> bool:
        return self.ledger.has_payments or self.cell_rows is not None

    @property
    def mixes_money(self) -> bool:
        return len(self.ledger.currencies) > 1

    @property
    def labelling(self) -> tuple[object, ...]:
        """Two sources with the same make the same claims of the same lines."""
        columns = self.segment_columns, self.background_columns, self.attributes
        return *columns, self.origin, self.underwriting

    def partitions(self) -> int:
        return max(-(-self.ledger.lines // LINES_PER_PARTITION), 1)

    def reading(self, partition: int, partitions: int) -> Reading:
        """Pass the evidence of all partitions to the ledger's `refuse_changed`."""
        kept = [*self.attributes, *(self.underwriting.kept if self.underwriting else ())]
        labels = Labels(self.segment_columns, self.background_columns, kept, self.has_parts)
        reading = self.ledger.reading(partition, partitions, labels, self.as_of)
        return replace(reading, lines=with_coded_segments(reading.lines.rechunk()))

    def histories_of(self, reading: Reading) -> Segments:
        with _refusing():
            whole = self._built(reading.lines)
            parts = {part: self._built(lines) for part, lines in reading.parts.items()}
        return with_parts(whole, parts) if parts else whole

    def _built(self, lines: pl.DataFrame) -> Segments:
        lines = with_coded_segments(lines)
        if (segments := len(coded_labels(lines["segment"]))) > MOST_SEGMENTS:
            raise UsageError(
                f"The columns {self.segment_columns} cut the book into {segments:,} segments or "
                f"more, and the limit is {MOST_SEGMENTS:,}. Set `segments` to coarser columns."
            )
        if self.underwriting is not None:
            lines = self.underwriting.dated(lines, self.attributes)
        return build_histories(lines, self.as_of, self.origin)

    def nothing_reported(self) -> NothingReported:
        return NothingReported(
            f"No claim in the ledger had been reported by {self.as_of}. Choose a later --as-of."
        )


@dataclass(frozen=True)
class Segmented(Generic[T]):
    """What one pass over the ledger gives."""

    data: dict[str, Task]
    """By segment. It stays on the workers, and that of a very large one is `Scattered`."""
    findings: list[Finding] = field(default_factory=list)
    audits: list[T] = field(default_factory=list)
    """What the caller made of each partition's lines, which saves reading them twice."""
    earlier: dict[str, Task] | None = None
    """The claims at another date too, if one was asked for."""
    labels: dict[str, str] = field(default_factory=dict)
    """For each segment as lines name it, its key in `data`."""


class _Outline(NamedTuple, Generic[T]):
    segments: dict[date, dict[str, int]]
    """The rows of each one's histories."""
    adjusted: Counter[str]
    evidence: Evidence
    audit: T


_ByDate = dict[date, dict[str, Histories]]


def histories_by_segment(
    cluster: Executor,
    source: LedgerSource,
    audit: Callable[[pl.DataFrame], T],
    also_at: date | None = None,
) -> Segmented[T]:
    """Each segment's daily histories."""
    if not source.ledger.lines:
        return Segmented({})
    threads = cluster.threads()
    count = -(-source.partitions() // threads) * threads
    partitions = [
        cluster.submit(_partition, source, audit, also_at, at, count) for at in range(count)
    ]
    outlines = cluster.gather([cluster.submit(_outline, p) for p in partitions], "Claim histories")
    source.ledger.refuse_changed(evidence := [outline.evidence for outline in outlines])

    sizes = sum((Counter(own) for o in outlines for own in o.segments.values()), Counter[str]())
    groups = grouped(cluster, sizes)

    def joined(day: date) -> dict[str, Task]:
        found: dict[str, Task] = {}
        for names, submit in groups:
            held = [outline.segments[day].keys() & names for outline in outlines]
            pieces = [
                cluster.submit(_pieces, partition, day, sorted(own))
                for partition, own in zip(partitions, held, strict=True)
                if own
            ]
            for name in sorted(set().union(*held)):
                if is_large(sum(outline.segments[day].get(name, 0) for outline in outlines)):
                    found[name] = Scattered([submit(getitem, own, name) for own in pieces])
                else:
                    found[name] = submit(_joined, pieces, name)
        return dict(sorted(found.items()))

    adjusted = adjustment_findings(sum((outline.adjusted for outline in outlines), Counter()))
    findings = [*adjusted, *source.ledger.findings(evidence, source.as_of)]
    audits = [outline.audit for outline in outlines]
    earlier = joined(also_at) if also_at else None
    return Segmented(joined(source.as_of), findings, audits, earlier)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except NotApplicable as reason:
        raise DataRefused(str(reason)) from None


def _partition(
    source: LedgerSource,
    audit: Callable[[pl.DataFrame], T],
    also_at: date | None,
    partition: int,
    partitions: int,
) -> tuple[_ByDate, _Outline[T]]:
    reading = source.reading(partition, partitions)
    found = source.histories_of(reading)
    by_date = {source.as_of: found.histories}
    if also_at is not None:
        then = replace(source, as_of=also_at)
        by_date[also_at] = then.histories_of(replace(reading, parts={})).histories
    segments = {day: {name: rows_of(own[name]) for name in own} for day, own in by_date.items()}
    return by_date, _Outline(segments, found.adjusted, reading.evidence, audit(reading.lines))


def _outline(partition: tuple[_ByDate, _Outline[T]]) -> _Outline[T]:
    return partition[1]


def _pieces(partition: tuple[_ByDate, object], day: date, names: list[str]) -> dict[str, Histories]:
    return {name: partition[0][day][name] for name in names}


def _joined(pieces: list[dict[str, Histories]], segment: str) -> Histories:
    return Histories.concat([own[segment] for own in pieces if segment in own])


def _latest_event(ledger: Ledger, cell_rows: pl.DataFrame | None) -> date:
    evaluated = None if cell_rows is None else latest_evaluation(cell_rows, date.today())
    as_of = max(
        filter(None, [ledger.latest_event(not_after=date.today()), evaluated]), default=None
    )
    if as_of is None:
        raise DataRefused("Every event in the ledger is after today. Give a date with --as-of.")
    log.info("Valuation date %s: the latest event in the ledger that is not after today", as_of)
    return as_of
