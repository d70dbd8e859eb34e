"""Build claim histories from the ledger, partition by partition."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Self, TypeVar

import polars as pl

from granular.cells.books import Cells, latest_evaluation
from granular.claims.lines import Segments, build_histories
from granular.core.findings import NotApplicable
from granular.core.histories import Histories
from granular.core.periods import Grain
from granular.settings.triangles import fitted_to
from granular.valuation.executor import Executor, Task
from pipelines.ledger import Ledger
from pipelines.ledger.cells import read_cells, refuse_mixed_currencies
from pipelines.platform.errors import DataRefused, UsageError
from pipelines.platform.progress import log
from pipelines.settings import Settings

T = TypeVar("T")

LINES_PER_PARTITION = 1_500_000
MOST_SEGMENTS = 5_000
SMALL_LEDGER = 20_000_000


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
        if ledger.triangles:
            refuse_mixed_currencies([*ledger.deliveries, *ledger.triangles], DataRefused)
            rows = read_cells(ledger.warehouse, ledger.triangles, columns)
        as_of = settings.as_of or _latest_event(ledger, rows)
        return cls(ledger, as_of, columns, background, attributes, rows)

    def cells(self, grain: Grain, first_origin: date | None) -> Cells | None:
        """None without triangles, or if claims are all that there was by then."""
        if self.cell_rows is None:
            return None
        is_inside = self.cell_rows["origin_start"].is_between(first_origin or date.min, self.as_of)
        if self.ledger.lines and not is_inside.any():
            return None
        try:
            return Cells.at(self.cell_rows, self.as_of, grain, first_origin)
        except NotApplicable as reason:
            raise DataRefused(str(reason)) from None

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

    def partitions(self) -> int:
        return max(-(-self.ledger.lines // LINES_PER_PARTITION), 1)

    def histories(self, partition: int, partitions: int) -> Segments:
        return self.histories_of(self.lines(partition, partitions))

    def lines(self, partition: int, partitions: int) -> pl.DataFrame:
        labels = self.segment_columns, self.background_columns, self.attributes
        return self.ledger.read(partition, partitions, *labels).rechunk()

    def histories_of(self, lines: pl.DataFrame) -> Segments:
        if (segments := lines["segment"].n_unique()) > MOST_SEGMENTS:
            raise UsageError(
                f"The columns {self.segment_columns} cut the book into {segments:,} segments or "
                f"more, and the limit is {MOST_SEGMENTS:,}. Set `segments` to coarser columns."
            )
        return build_histories(lines, self.as_of)

    def nothing_reported(self) -> DataRefused:
        return DataRefused(
            f"No claim in the ledger had been reported by {self.as_of}. Choose a later --as-of."
        )


def histories_by_segment(
    cluster: Executor, source: LedgerSource, audit: Callable[[pl.DataFrame], T]
) -> tuple[dict[str, Task], Counter[str], list[T]]:
    """Each segment's daily histories, which stay on the workers, and the adjustments made.

    Last comes what `audit` makes of each partition's lines, which saves reading them twice.
    """
    threads = cluster.threads()
    count = -(-source.partitions() // threads) * threads
    partitions = [cluster.submit(_partition, source, audit, at, count) for at in range(count)]
    outlines = cluster.gather([cluster.submit(_outline, p) for p in partitions], "Claim histories")
    pieces: dict[str, list[Task]] = {}
    for partition, (segments, _, _) in zip(partitions, outlines, strict=True):
        for segment in segments:
            pieces.setdefault(segment, []).append(cluster.submit(_piece, partition, segment))
    whole = {name: cluster.submit(Histories.concat, pieces[name]) for name in sorted(pieces)}
    _, adjusted, audits = zip(*outlines, strict=True)
    return whole, sum(adjusted, Counter()), list(audits)


def _partition(
    source: LedgerSource, audit: Callable[[pl.DataFrame], T], partition: int, partitions: int
) -> tuple[Segments, T]:
    lines = source.lines(partition, partitions)
    return source.histories_of(lines), audit(lines)


def _outline(partition: tuple[Segments, T]) -> tuple[list[str], Counter[str], T]:
    segments, audited = partition
    return list(segments.histories), segments.adjusted, audited


def _piece(partition: tuple[Segments, object], segment: str) -> Histories:
    return partition[0].histories[segment]


def _latest_event(ledger: Ledger, cell_rows: pl.DataFrame | None) -> date:
    evaluated = None if cell_rows is None else latest_evaluation(cell_rows, date.today())
    as_of = max(
        filter(None, [ledger.latest_event(not_after=date.today()), evaluated]), default=None
    )
    if as_of is None:
        raise DataRefused("Every event in the ledger is after today. Give a date with --as-of.")
    log.info("Valuation date %s: the latest event in the ledger that is not after today", as_of)
    return as_of
