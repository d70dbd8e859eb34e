"""Replicates as books that any method can reserve. Claims are built only if it asks for them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from granular.bich.draws import Draws
from granular.core.arrays import Floats, Ints
from granular.core.book import Book
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import Histories, Measure
from granular.core.periods import Dates
from granular.core.triangle import Triangle


@dataclass(frozen=True)
class Outline:
    """What replicates take over from the real book."""

    triangle: Triangle
    measure: Measure
    origin_starts: Dates
    first_origin: date | None
    exposure: Floats | None
    """In the history's prices, so that a given loss ratio means the same."""
    loss_ratios: Floats | None
    older: Ints | None
    """The number of older claims in periods -1, -2 and so on."""
    segment: str

    @classmethod
    def of(cls, book: Book, price_level: float) -> Self:
        exposure = None if book.exposure is None else book.exposure / price_level
        older = None
        if book.older is not None:
            # `first_origin` may fall inside period 0.
            older = np.bincount(np.maximum(-1 - book.older.occurred, 0))
        starts = book.origin_days()[0]
        return cls(
            book.triangle,
            book.measure,
            starts,
            book.first_origin,
            exposure,
            book.loss_ratios,
            older,
            book.segment,
        )

    def book(self, draws: Draws, replicate: int, values: Floats) -> Book:
        """What would be known of a replicate, whose triangle has these values."""
        claims = self._deferred(lambda: self._known(draws, *draws.claims(replicate)))
        older = None
        if self.older is not None:
            older = self._deferred(partial(self._older_claims, draws, replicate, self.older))
        triangle = replace(self.triangle, values=values)
        book = Book(
            triangle,
            self.measure,
            claims,
            older,
            self.first_origin,
            exposure=self.exposure,
            loss_ratios=self.loss_ratios,
            segment=self.segment,
        )
        # These are cached properties, which would otherwise sum the claims.
        vars(book)["counts"] = replace(triangle, values=draws.reports(replicate))
        new = draws.new_amounts[replicate, :, :-1] * triangle.observed
        vars(book)["new_amounts"] = replace(triangle, values=new)
        if self.measure is Measure.INCURRED:
            vars(book)["paid"] = triangle
        return book

    def _older_claims(self, draws: Draws, replicate: int, sizes: Ints) -> Histories:
        """Drawn afresh, so that a method which learns from them shows its estimation error."""
        rng = np.random.default_rng(draws.seeds[replicate])
        origins = np.repeat(-1 - np.arange(len(sizes), dtype=np.int32), sizes)
        return self._known(draws, rng.integers(len(draws.lives.delay), size=len(origins)), origins)

    def _known(self, draws: Draws, drawn: Ints, origins: Ints) -> Histories:
        lives, shape = draws.lives, self.triangle
        in_time = origins + lives.delay[drawn] < shape.developments
        drawn, origins = drawn[in_time], origins[in_time]
        moves = lives.amounts.take(drawn)
        moves.period[:] += moves.spread(origins)
        reported = origins + lives.delay[drawn]
        closed = reported + lives.life[drawn] - 1
        claims = Histories(shape.calendar, shape.as_of, origins, reported, closed, moves)
        claims = claims.until(claims.latest)
        if self.measure is Measure.INCURRED:
            # The history holds changes of incurred, which stand in for payments.
            return replace(claims, case_changes=DatedAmounts.none(len(claims)))
        return claims

    def _deferred(self, build: Callable[[], Histories]) -> Histories:
        claims = object.__new__(DeferredHistories)
        vars(claims).update(calendar=self.triangle.calendar, as_of=self.triangle.as_of, build=build)
        return claims


def _built_on_first_use(name: str) -> Any:
    return cached_property(lambda claims: getattr(claims.built, name))


class DeferredHistories(Histories):
    """Histories whose arrays appear when one of them is first read."""

    build: Callable[[], Histories]

    occurred = _built_on_first_use("occurred")
    reported = _built_on_first_use("reported")
    closed_on_record = _built_on_first_use("closed_on_record")
    payments = _built_on_first_use("payments")
    case_changes = _built_on_first_use("case_changes")
    attributes = _built_on_first_use("attributes")
    parts = _built_on_first_use("parts")

    @cached_property
    def built(self) -> Histories:
        return self.build()


def entries_built(book: Book) -> int:
    """How many claims and amounts had to be built for a resampled book."""
    parts = [vars(part).get("built") for part in (book.histories, book.older) if part is not None]
    return sum(len(part) + len(part.payments.amount) for part in parts if part is not None)
