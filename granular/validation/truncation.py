"""Whether the data begin later than the claims do, as in an extract of recent activity.

The old origins then lack their early development, and every method takes it for late development.
"""

import numpy as np

from granular.core.arrays import ratio
from granular.core.book import Book
from granular.core.findings import Finding, warning
from granular.core.histories import Event, Measure
from granular.core.periods import day_number
from granular.core.triangle import Triangle

MOST_MISSED = 20
"""In whole data, the number missed is about exponential with mean 1."""
LATE_START = 0.15
"""As a share of an origin."""


def has_part_origin(book: Book) -> bool:
    """Whether the oldest origin's claims begin well into it, and later than in any other origin."""
    if book.starts_late or book.first_occurrence is None:
        return book.starts_late
    starts, ends = (days.astype(np.int64) for days in book.triangle.origin_days())
    # In a book of a few claims, chance explains any late start, but it misleads no less.
    firsts = np.append(day_number(book.first_occurrence), starts[1:])
    if book.daily is not None and book.triangle.step == 1:
        firsts = np.append(firsts[0], ends[1:]).astype(np.int32)  # Mixed types are far slower.
        np.minimum.at(firsts, book.claims.occurred, book.daily.occurred)
        firsts = np.where(np.bincount(book.claims.occurred, minlength=len(starts)), firsts, starts)
    waited = (firsts - starts) / (ends - starts + 1)
    return len(waited) > 1 and bool(waited[0] > waited[1:].max() + LATE_START)


def truncation_findings(book: Book) -> list[Finding]:
    if book.histories is None:
        return []
    # The latest beginning is the one that `first_origin` must pass.
    firsts = {event: book.claims.first(event) for event in _events(book)}
    for event, begins in sorted(firsts.items(), key=lambda kind: -kind[1]):
        if not 0 < begins < book.periods:
            continue
        if (missed := _missed(book, event, begins)) > MOST_MISSED:
            first, last = book.calendar.start(begins), book.calendar.end(begins)
            message = (
                f"Claims occur from {book.first_occurrence}, but none was {event} before {first}, "
                f"where later claims suggest {missed:,.0f}. If the extract lacks what happened "
                "earlier, every reserve may be far too high. Load the earlier years, or set "
                f"`first_origin` to the day on which the extract begins, at the latest {last}."
            )
            return [warning("early_history_missing", message, missed)]
    return []


def _events(book: Book) -> list[Event]:
    is_undated = book.measure is Measure.COUNT and book.claims.undated
    return [Event.REPORTED] if is_undated else [Event.REPORTED, Event.PAID, Event.CLOSED]


def _missed(book: Book, event: Event, begins: int) -> float:
    """How many older claims would have had the event before `begins`, at the later ones' pace."""
    claims = book.counts.to_date
    later = Triangle.from_histories(book.claims.counting(event), Measure.COUNT).values[begins:]
    # By development, among the later claims that have reached it.
    reached = np.cumsum(claims[begins:])[::-1]
    by_delay = later.sum(axis=0)[: len(reached)]
    too_young = np.append(0, later.sum(axis=1)[:0:-1])
    share = ratio(np.cumsum(by_delay - too_young), reached)
    waited = np.minimum(begins - 1 - np.arange(begins), len(share) - 1)
    return float(claims[:begins] @ np.maximum.accumulate(share)[waited])
