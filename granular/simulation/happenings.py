"""What can happen to a book and to its records, each with a date and a strength."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from types import MappingProxyType
from zlib import crc32

import numpy as np
import polars as pl
from numpy.random import Generator

from granular.core.periods import day_number
from granular.core.spelling import suggestion
from granular.simulation import bookkeeping, events
from granular.simulation.books import SimulatedBook
from granular.simulation.handlers import Handlers
from granular.simulation.records import Records


@dataclass(frozen=True)
class Scale:
    """What a strength measures, and its bounds."""

    unit: str
    least: float
    most: float


YEARS = range(1990, 2040)
"""Far enough from the ends of the calendar that lines may have, for any claim to run off."""
SHARE = Scale("a share", 0, 1)
PER_CLAIM = Scale("a number of new claims for each claim", 0, 10)
DAYS = Scale("a number of days", 0, 3650)
SPEED = Scale("a change of speed (0.5 is half as fast again)", -0.9, 10)
TIMES = Scale("a multiple of the mean claim", 1, 1_000_000)


@dataclass(frozen=True)
class Kind:
    apply: Callable[[Records, int, float, Generator], Records]
    days_ago: int
    """The default date, before the book's valuation date."""
    strength: float
    """The default."""
    scale: Scale = SHARE

    @property
    def is_bookkeeping(self) -> bool:
        return self.apply.__module__ == bookkeeping.__name__


_KINDS = (
    Kind(bookkeeping.fee_lines, 730, 0.02),
    Kind(bookkeeping.tax_lines, 730, 0.2),
    Kind(bookkeeping.reversals, 730, 0.2),
    Kind(bookkeeping.lost_closings, 365, 1),
    Kind(bookkeeping.late_closings, 91, 92, DAYS),
    Kind(bookkeeping.clean_up, 42, 0.2),
    Kind(bookkeeping.early_closings, 42, 0.4),
    Kind(bookkeeping.automatic_closings, 365, 180, DAYS),
    Kind(bookkeeping.paid_claims_only, 0, 1),
    Kind(bookkeeping.migration, 1461, 1),
    Kind(bookkeeping.migration_at_closing, 1461, 1),
    Kind(bookkeeping.migration_at_report, 1461, 1),
    Kind(events.nil_notices, 365, 1, PER_CLAIM),
    Kind(events.nil_unregistered, 365, 1),
    Kind(events.monthly_batches, 730, 1),
    Kind(events.storm, 30, 0.5, PER_CLAIM),
    Kind(events.surge, 21, 0.25, PER_CLAIM),
    Kind(events.large_claim, 2557, 1000, TIMES),
    Kind(events.settlement_speed, 730, 0.5, SPEED),
    Kind(events.bulk_settlement, 75, 0.55),
    Kind(events.reporting_speed, 365, 2, SPEED),
    Kind(events.registration_backlog, 150, 120, DAYS),
    Kind(events.payment_freeze, 60, 90, DAYS),
)
KINDS: Mapping[str, Kind] = MappingProxyType({kind.apply.__name__: kind for kind in _KINDS})


@dataclass(frozen=True)
class Happening:
    """One of `KINDS`. Without a date or a strength, it has its kind's."""

    kind: str
    on: date | None = None
    strength: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"There is no happening `{self.kind}`. {suggestion(self.kind, KINDS)}")
        if self.on is not None and self.on.year not in YEARS:
            raise ValueError(f"The date must be in {YEARS[0]} to {YEARS[-1]}, not {self.on}.")
        scale = KINDS[self.kind].scale
        if self.strength is not None and not scale.least <= self.strength <= scale.most:
            raise ValueError(
                f"The strength of `{self.kind}` is {scale.unit}, from {scale.least:,} to "
                f"{scale.most:,}, not {self.strength:g}."
            )

    def completed(self, as_of: date) -> tuple[date, float]:
        """Its date and its strength in a book that is valued at `as_of`."""
        kind = KINDS[self.kind]
        strength = kind.strength if self.strength is None else self.strength
        return self.on or as_of - timedelta(kind.days_ago), strength


def eventful_book(
    book: SimulatedBook, happenings: Sequence[Happening] = (), handlers: Handlers | None = None
) -> SimulatedBook:
    """The same claims, with case reserves if there are handlers, and after these happenings."""
    if not happenings and handlers is None:
        return book
    rewrite = partial(eventful_lines, as_of=book.as_of, happenings=happenings, handlers=handlers)
    return replace(book, rewrites=(*book.rewrites, rewrite))


def eventful_lines(
    lines: pl.DataFrame,
    seed: int,
    first_claim: int = 0,
    *,
    as_of: date,
    happenings: Sequence[Happening] = (),
    handlers: Handlers | None = None,
) -> pl.DataFrame:
    """Events come first, then the handlers, and then the bookkeeping."""

    def stream(purpose: str) -> Generator:
        return np.random.default_rng([seed, first_claim, crc32(purpose.encode())])

    def after(records: Records, is_bookkeeping: bool) -> Records:
        for happening in happenings:
            kind, (on, strength) = KINDS[happening.kind], happening.completed(as_of)
            # A book comes in pieces, and only the first gets the one large claim.
            is_repeat = first_claim > 0 and kind.apply is events.large_claim
            if kind.is_bookkeeping == is_bookkeeping and not is_repeat:
                rng = stream(f"{happening.kind} {on}")
                records = kind.apply(records, day_number(on), strength, rng)
        return records

    records = after(Records.from_lines(lines), is_bookkeeping=False)
    if handlers is not None:
        records = handlers.reserve(records, stream("handlers"))
    return after(records, is_bookkeeping=True).lines()
