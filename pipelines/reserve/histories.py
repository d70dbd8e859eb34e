"""Build claim histories from the ledger, partition by partition."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Self, TypeVar

import polars as pl

from granular.claims.lines import Segments, build_histories
from granular.core.histories import Histories
from granular.valuation.executor import Executor, Task
from pipelines.ledger import Ledger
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

    @classmethod
    def open(cls, settings: Settings, version: int | None = None) -> Self:
        ledger = Ledger.open(settings.open_warehouse(), version)
        columns = ledger.segment_columns(settings.segments)
        background, attributes = tuple(settings.bich.background_columns), tuple(settings.attributes)
        ledger.require_columns([*background, *attributes])
        return cls(ledger, settings.as_of or _latest_event(ledger), columns, background, attributes)

    @property
    def is_small(self) -> bool:
        return self.ledger.lines <= SMALL_LEDGER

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
    if not pieces:
        raise source.nothing_reported()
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


def _latest_event(ledger: Ledger) -> date:
    as_of = ledger.latest_event(not_after=date.today())
    if as_of is None:
        raise DataRefused("Every event in the ledger is after today. Give a date with --as-of.")
    log.info("Valuation date %s: the latest event in the ledger that is not after today", as_of)
    return as_of
