"""The pieces of one segment, and the books that are made of them."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from itertools import accumulate, pairwise
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from granular.core import memory
from granular.core.arrays import Ints
from granular.core.book import Book
from granular.core.condensed import Condensed
from granular.core.findings import Finding, has_failure, warning
from granular.core.histories import Histories, Measure, Origin
from granular.core.periods import Calendar, Grain, day_number
from granular.core.pieces import piece_bounds, rows_of
from granular.methods.method import Method
from granular.valuation import inputs, steps
from granular.valuation.executor import Executor, Task, folded
from granular.valuation.steps import Plan
from granular.valuation.store import Slot, Store

TO_JOIN, TO_RESAMPLE = 2, 3
"""The least memory that each takes, as a multiple of the histories' own."""


@dataclass(frozen=True)
class Scattered:
    """A segment's daily histories, as runs of consecutive claims that the executor holds."""

    runs: Sequence[Task]


class _Size(NamedTuple):
    claims: int
    rows: int
    """Both without the claims from before `first_origin`."""
    memory: int
    undated: frozenset[tuple[date, date]]


@dataclass
class Spread:
    executor: Executor
    plan: Plan
    segment: str
    pieces: list[Task]
    shares: list[float]
    """Of the claims that are reserved."""
    memory: int
    obstacle: str | None = None
    """What needs all the claims in one place, whichever the methods are."""
    _joined: Task = None
    _last: tuple[object, Task] = (None, None)
    _whole: dict[Measure, Task] = field(default_factory=dict)

    @classmethod
    def of(cls, claims: Scattered, executor: Executor, plan: Plan, segment: str) -> Spread:
        since = day_number(plan.first_origin or date.min)
        asked = [executor.submit(_size, run, since) for run in claims.runs]
        sizes = executor.gather(asked, f"Cutting {segment} into pieces")
        *numbers, spans_of_runs = zip(*sizes, strict=True)
        (total, rows, taken), undated = map(sum, numbers), frozenset().union(*spans_of_runs)
        bounds, pieces = piece_bounds(total, rows), []
        if obstacle := _obstacle(plan) if len(bounds) > 2 else "its `first_origin`":
            return cls(executor, plan, segment, list(claims.runs), [], taken, obstacle)
        spans = list(pairwise([0, *accumulate(size.claims for size in sizes)]))
        for first, end in pairwise(bounds):
            # A run that ends just here may still begin with older claims of this piece, or none.
            own = [at for at, (a, b) in enumerate(spans) if a <= end and first <= b]
            runs = [claims.runs[at] for at in own]
            before = first - spans[own[0]][0], end - spans[own[0]][0]
            cut = partial(_cut, since=since, leads=first == 0, undated=undated)
            pieces.append(executor.submit(cut, runs, *before))
        return cls(executor, plan, segment, pieces, (np.diff(bounds) / total).tolist(), taken)

    def condensed(self) -> Task:
        condense = partial(_condensed, plan=self.plan)
        each = [self.executor.submit(condense, [piece]) for piece in self.pieces]
        return folded(self.executor, condense, each)

    def joined(self, reason: str) -> Task:
        if self._joined is None:
            if lack := self._lack(TO_JOIN, reason):
                raise memory.TooLarge(lack)
            self._joined = self.executor.submit(Histories.concat, self.pieces)
        return self._joined

    def whole(self, book: Task, measure: Measure, reason: str) -> Task:
        """In place of the condensed book."""
        if measure not in self._whole:
            self._whole[measure] = self.executor.submit(
                _whole, book, self.joined(reason), self.plan
            )
        return self._whole[measure]

    def for_method(
        self, book: Task, measure: Measure, method: Method, store: Store, reused: set[str]
    ) -> Task:
        """The condensed book with what the method learns from the pieces, or else the whole.

        If that comes from the store, its key is added to `reused`.
        """
        from granular.valuation.spread import learning

        if not learning.takes_pieces(method):
            is_asked = method.name in (own.name for own in self.plan.methods)
            work = f"`{method.name}`" if is_asked else "the table of link ratios"
            return self.whole(book, measure, f"{work}, with these settings,")
        if learning.reads_triangles(method):
            return book
        # What reserves payments learns the same from a book of incurred.
        is_money = method.reserves_payments and measure is not Measure.COUNT
        if (lesson := (method, Measure.PAID if is_money else measure)) != self._last[0]:
            self._last = lesson, self._learnt(book, method, store, reused)
        return self.executor.submit(_knowing, book, self._last[1])

    def for_bootstrap(self, book: Task, measure: Measure) -> Task | Finding:
        if lack := self._lack(TO_RESAMPLE, "BICH"):
            return warning("bich_not_applicable", f"No BICH range. {lack}")
        return self.whole(book, measure, "BICH")

    def _learnt(self, book: Task, method: Method, store: Store, reused: set[str]) -> Task:
        from granular.valuation.spread.learning import Pieces

        submit = self.executor.submit
        keys = [submit(_key, store, piece) for piece in self.pieces]
        slot = submit(_slot, store, keys, book, method, self.plan)
        kept = submit(methodcaller("load"), slot)
        (key,) = self.executor.gather([submit(_key_if_kept, slot, kept)], "Earlier results")
        if key:
            reused.add(key)
            return kept
        since = day_number(self.plan.first_origin or date.min)
        learnt = Pieces(self.executor, book, self.pieces, self.shares, since).learnt_by(method)
        return submit(_saved, slot, learnt)

    def _lack(self, multiple: int, reason: str) -> str | None:
        (limit,) = self.executor.gather([self.executor.submit(memory.available)], "Memory")
        if (needed := multiple * self.memory) <= limit:
            return None
        return (
            f"The segment `{self.segment}` is very large, and {reason} needs all its claims on "
            f"one worker. That takes at least {memory.in_words(needed)} of memory, and a worker "
            f"may use {memory.in_words(limit)}. Do without it, cut the segment with `segments`, or "
            "use fewer workers with more memory each."
        )


def _obstacle(plan: Plan) -> str | None:
    needs = {
        "`parts`": plan.parts,
        "`reinsurance`": plan.reinsurance,
        "an origin by underwriting date": plan.origin is Origin.UNDERWRITING,
    }
    return next((name for name, is_set in needs.items() if is_set), None)


def _size(run: Histories, since: int) -> _Size:
    own = run.where(run.occurred >= since)
    return _Size(len(own), rows_of(own), sys.getsizeof(run), run.undated)


def _cut(
    runs: Sequence[Histories],
    first: int,
    end: int,
    since: int,
    leads: bool,
    undated: frozenset[tuple[date, date]],
) -> Histories:
    """Positions count the claims from `since`. An older one goes with the last such before it."""
    parts, before = [], 0
    for run in runs:
        seen = before + np.cumsum(run.occurred >= since)
        places = np.searchsorted(seen, [-1 if leads else first, end], side="right")
        parts.append(run.part(*map(int, places)))
        before = int(seen[-1])
    # A copy, since a view would keep all of its run in memory.
    return replace(Histories.concat([*parts, runs[0].part(0, 0)]), undated=undated)


def _condensed(parts: Sequence[Histories], plan: Plan) -> Condensed:
    overrides = [own for method in plan.methods for own in getattr(method, "overrides", ())]
    named = {own.claim_id.strip() for own in overrides if own.claim_id is not None}
    first = min(int(part.occurred.min()) for part in parts)
    return Condensed.of(parts, _dates(first, plan, [own.as_of for own in overrides]), named)


def _dates(first: int, plan: Plan, others: Sequence[date | None]) -> Ints:
    """The days on which anything asks what had been paid: the ends of periods and of years."""
    days = np.arange(first, day_number(plan.as_of) + 1)
    calendars = Calendar(plan.grain, plan.as_of), Calendar.fiscal(Grain.YEAR, plan.year_end)
    ends = [own.ends(own.periods_of(days)).astype(np.int64) for own in calendars]
    ends.append(np.array([day_number(day) for day in others if day], np.int64))
    return np.unique(np.concatenate(ends).clip(max=days[-1]))


def _whole(condensed: Book, daily: Histories, plan: Plan) -> Book:
    book = steps.open_book(daily, condensed.segment, condensed.measure, plan)
    assert isinstance(book, Book)
    return replace(book, peers=condensed.peers)


def _key(store: Store, piece: Histories) -> str:
    return store.slot(piece).key


def _slot(store: Store, keys: Sequence[str], book: Book, method: Method, plan: Plan) -> Slot:
    (seen,), method, _ = inputs.for_method([book], method, plan)
    return store.slot("pieces", keys, seen, method) if all(keys) else Slot()


def _key_if_kept(slot: Slot, learnt: object) -> str | None:
    return None if learnt is None else slot.key


def _saved(slot: Slot, learnt: object) -> object:
    if not has_failure(getattr(learnt, "findings", ())):
        slot.save(learnt)
    return learnt


def _knowing(book: Book, learnt: object) -> Book:
    return replace(book, learnt=learnt)
