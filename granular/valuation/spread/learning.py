"""What the methods learn from the pieces of a segment."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

from granular.adjustments.inflation.options import Inflation
from granular.claims.lives import Lives
from granular.core.arrays import Floats
from granular.core.book import Book
from granular.core.findings import NotApplicable
from granular.core.histories import Histories
from granular.core.pieces import piece_of
from granular.methods.adjusted import Adjusted
from granular.methods.benktander import Benktander
from granular.methods.bornhuetter_ferguson import BornhuetterFerguson
from granular.methods.cape_cod import CapeCod
from granular.methods.chain_ladder import ChainLadder
from granular.methods.expected_loss_ratio import ExpectedLossRatio
from granular.methods.method import Method
from granular.methods.rdc import RDC
from granular.methods.rdc.census import Census, Learnt
from granular.methods.rdc.fit import Cells, Sample
from granular.selected.blend import Blend
from granular.selected.breaks.large_claims import largest_costs, third_largest
from granular.selected.method import Selected, as_fitted
from granular.selected.pieces import added, slim
from granular.valuation.executor import Executor, Task, folded
from granular.valuation.steps import CAUGHT

ON_TRIANGLES = (ChainLadder, BornhuetterFerguson, CapeCod, Benktander, ExpectedLossRatio)
AGES_AT_A_TIME = 8
"""Of RDC's. More take more memory, and fewer take more passes over the pieces."""


def reads_triangles(method: Method) -> bool:
    return type(_plain(method)) in ON_TRIANGLES


def takes_pieces(method: Method) -> bool:
    """By its very type, since a subclass may read claims."""
    if type(method) is Selected:
        weighed = chain(*((own.configured or {}).values() for own in method.overrides))
        return all(map(reads_triangles, weighed))
    return type(_plain(method)) is RDC or reads_triangles(method)


def _plain(method: Method) -> Method:
    """Without its prices, if they are given. Those deflate sums as they do single amounts."""
    if type(method) is Adjusted and method.large_claims is None:
        return method if method.prices.past == Inflation.AUTO else method.method
    return method


@dataclass(frozen=True)
class Pieces:
    executor: Executor
    condensed: Task
    claims: Sequence[Task]
    shares: Sequence[float]
    since: int
    """The first day of occurrence that is reserved."""

    def learnt_by(self, method: Method) -> Task:
        return self._blend(method) if isinstance(method, Selected) else self._cells(method)

    def _blend(self, method: Selected) -> Task:
        submit = self.executor.submit
        frame = submit(_frame, submit(as_fitted, self.condensed))
        third = submit(third_largest, [submit(_largest, own, self.since) for own in self.claims])
        each = [
            submit(_blend, method, frame, claims, share, self.since, third, at == 0)
            for at, (claims, share) in enumerate(zip(self.claims, self.shares, strict=True))
        ]
        self.executor.gather([submit(type, blend := submit(_added, each))], "The blend", each)
        return blend

    def _cells(self, method: Method) -> Task:
        submit, frame = self.executor.submit, self.executor.submit(_frame, self.condensed)
        counted = [submit(_census, frame, claims, self.since) for claims in self.claims]
        census = submit(Census.of_all, counted)
        book = submit(_sample, method, self.condensed)
        asked = submit(_to_do, method, self.condensed, book, census)
        ((fits, ages, longest),) = self.executor.gather([asked], "RDC's claims", counted)
        found: dict[tuple[int, int], list[Task]] = {parameters: [] for parameters in fits}
        pieces = [submit(_piece_sample, method, frame, own, self.since) for own in self.claims]
        for parameters, cells in found.items():
            for first in range(0, len(ages), AGES_AT_A_TIME):
                some = ages[first : first + AGES_AT_A_TIME]
                cells.append(self._of_ages(book, pieces, some, *parameters, longest))
        return submit(_learnt, census, fits, list(found.values()))

    def _of_ages(self, book: Task, pieces: list[Task], ages: list[int], *settings: int) -> Task:
        """Waits for them, so that the tables of only these ages are in memory."""
        from granular.methods.rdc.spread import Ages, summed

        submit, step = self.executor.submit, Ages(ages, *settings)
        brackets = submit(step.brackets, [submit(step.sketches, piece) for piece in pieces])
        bounds = submit(step.bounds, [submit(step.near, piece, brackets) for piece in pieces])
        tables = folded(self.executor, summed, [submit(step.tables, p, bounds) for p in pieces])
        cells = submit(step.cells, book, bounds, tables)
        del brackets, bounds, tables
        self.executor.gather([submit(len, cells)], f"RDC's cells, up to age {ages[-1]}")
        return cells


def _frame(book: Book) -> Book:
    """The periods and settings, without any claims."""
    return replace(book, histories=None, daily=None, older=None)


def _piece(frame: Book, claims: Histories, since: int, share: float = 1.0) -> Book:
    return piece_of(frame, claims.where(claims.occurred >= since), share)


def _largest(claims: Histories, since: int) -> Floats:
    return largest_costs(claims.where(claims.occurred >= since))


def _blend(
    method: Selected,
    frame: Book,
    claims: Histories,
    share: float,
    since: int,
    third: float,
    leads: bool,
) -> Blend | Exception:
    try:
        blend = slim(method.of_piece(_piece(frame, claims, since, share), third), leads)
    except CAUGHT as error:
        return error.with_traceback(None)
    # Only reinsurance reads these, which have an entry for every claim.
    return replace(blend, by_claim=None, ibnr_of_events=None, prepared=None)


def _added(each: Sequence[Blend | Exception]) -> Blend | Exception:
    blends = [own for own in each if isinstance(own, Blend)]
    return next((own for own in each if isinstance(own, Exception)), None) or added(blends)


def _census(frame: Book, claims: Histories, since: int) -> Census:
    return Census.of(_piece(frame, claims, since))


def _sample(method: Method, book: Book) -> Sample:
    if isinstance(method, Adjusted):
        with suppress(NotApplicable):  # The method itself will then say why it has no reserve.
            book = method.adjusted(book)
    return Sample.of(Lives.of(book.claims, book.measure), book.triangle)


def _piece_sample(method: Method, frame: Book, claims: Histories, since: int) -> Sample:
    return _sample(method, _piece(frame, claims, since))


def _to_do(
    method: Method, book: Book, sample: Sample, census: Census
) -> tuple[list[tuple[int, int]], list[int], int]:
    longest, rdc = min(census.longest, book.periods), _plain(method)
    assert isinstance(rdc, RDC)
    return rdc.fits_needed(book, census), sample.ages(longest), longest


def _learnt(
    census: Census, fits: Sequence[tuple[int, int]], cells: Sequence[Sequence[Sequence[Cells]]]
) -> Learnt:
    return Learnt(census, {fit: [*chain(*own)] for fit, own in zip(fits, cells, strict=True)})
