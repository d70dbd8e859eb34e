"""What a step is given for one segment: nothing that concerns only the others.

A result is reused where its inputs are the same, so the less a step is given, the longer its result
holds. Every valuation narrows them, with or without a store, so what is left out here cannot have
reached a number. What these functions do not know, they pass on.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from granular.accounts.options import AccountsOptions
from granular.bich.options import BichOptions
from granular.core.book import Book
from granular.methods.adjusted import Adjusted
from granular.methods.bornhuetter_ferguson import MethodWithPattern
from granular.methods.chain_ladder import ChainLadder
from granular.methods.chain_ladder.options import Scoped
from granular.methods.method import Method
from granular.valuation.headlines import SELECTED
from granular.valuation.steps import Fit, Plan

if TYPE_CHECKING:
    from granular.selected.method import Selected
    from granular.selected.overrides import Override

Entry = TypeVar("Entry", bound=Scoped)


def for_method(
    books: Sequence[Book], method: Method, plan: Plan
) -> tuple[list[Book], Method, Plan]:
    """The books are of one segment."""
    treaties = plan.reinsurance if plan.reinsurance and isinstance(method, _selected()) else ()
    own = replace(
        _for_one_book(plan),
        bich=BichOptions(),
        reinsurance=tuple(treaty for treaty in treaties if treaty.covers(books[0].segment)),
        needs_gross=bool(treaties),
    )
    return [_lent(book, method) for book in books], _narrowed(method, books[0]), own


def for_bootstrap(book: Book, fits: Sequence[Fit], plan: Plan) -> tuple[Book, list[Fit], Plan]:
    own = replace(_for_one_book(plan), accounts=AccountsOptions(), parts=False, reinsurance=())
    return _alone(book), resampled(fits), own


def resampled(fits: Sequence[Fit]) -> list[Fit]:
    return [fit for fit in fits if fit.is_resampled]


def _for_one_book(plan: Plan) -> Plan:
    """A book comes with its own exposure, and a step with its own methods."""
    return replace(plan, methods=(), chain_ladder=ChainLadder(), exposure=None)


def _lent(book: Book, method: Method) -> Book:
    """With what the method can take of the peers. They judge any reserve of a thin book."""
    if book.peers is None or not (method.borrows or book.is_thin):
        return _alone(book)
    if method.name == SELECTED and type(method) is _selected() and book.histories is not None:
        # Only bare triangles learn good and bad years from the others' exposure.
        return replace(book, peers=replace(book.peers, year_effects=None))
    return book


def _alone(book: Book) -> Book:
    return book if book.peers is None else replace(book, peers=None)


def _narrowed(method: Method, book: Book) -> Method:
    """Without the settings that name other segments, or their claims."""
    if type(method) is ChainLadder:
        return _own_choices(method, book.segment)
    if type(method) is Adjusted:
        return replace(method, method=_narrowed(method.method, book))
    if method.name == SELECTED and type(method) is _selected():
        overrides = (_weighing(own, book) for own in method.overrides if _reaches(own, book))
        rulings = (own for own in method.breaks if own.segment in (None, book.segment))
        return replace(method, overrides=tuple(overrides), breaks=tuple(rulings))
    if isinstance(method, MethodWithPattern):
        own = copy(method)
        object.__setattr__(own, "ladder", _narrowed(method.ladder, book))
        return own
    return method


def _selected() -> type[Selected]:
    """It is slow to import, and many runs have no use for it."""
    from granular.selected.method import Selected

    return Selected


def _own_choices(ladder: ChainLadder, segment: str) -> ChainLadder:
    def own(entries: Sequence[Entry]) -> tuple[Entry, ...]:
        return tuple(entry for entry in entries if entry.segment in (None, segment))

    tables = tuple(
        table
        for table in ladder.segments
        if table.segment in (None, segment)
        or any(entry.segment == segment for entry in (*table.exclude, *table.factors))
    )
    return replace(
        ladder, exclude=own(ladder.exclude), factors=own(ladder.factors), segments=tables
    )


def _reaches(override: Override, book: Book) -> bool:
    from granular.selected.overrides.scope import Scope

    if override.claim_id is None:
        return override.segment == book.segment
    return Scope.of_claim(override.claim_id, book) is not None


def _weighing(override: Override, book: Book) -> Override:
    if not override.configured:
        return override
    return override.using(lambda name: _narrowed(override.configured[name], book))
