"""The claims that BICH resamples: the paper's Z."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, Self

import numpy as np

from granular.claims.lives import Lives
from granular.claims.strata import Strata
from granular.core.arrays import MILLIONTHS, Floats, Ints, ratio, sum_money
from granular.core.book import Book
from granular.core.dated_amounts import DatedAmounts
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.histories import Histories, Measure

FEWEST_CLAIMS = 200
UNFINISHED = 0.01
"""The share of a history that may be open, unreported or unpaid."""


@dataclass(frozen=True)
class FinishedClaims:
    """Claims moved to origin 0, and sorted by stratum, report delay, life and amounts alone."""

    lives: Lives
    strata: Strata
    sizes: Ints
    """The number of claims in each stratum."""
    older: Ints
    """The part of `sizes` that occurred before the book's first origin."""
    origins: int
    """How many of the book's own origins are among them."""
    total: float
    latest: float
    """The part of `total` that moved in the latest period."""
    findings: tuple[Finding, ...] = ()

    @classmethod
    def select(
        cls, book: Book, until: date | Literal["auto"], background: tuple[str, ...] = ()
    ) -> Self:
        parts = [book.claims] if book.older is None else [book.older, book.claims]
        maturity = _Maturity.of(parts, book.measure)
        if until == "auto":
            last = maturity.last_finished()
        else:
            last = book.calendar.period_of(until)
            last = min(last - (book.calendar.end(last) > until), book.periods - 1)
        parts = [replace(part, claim_id=None).where(part.occurred <= last) for part in parts]
        claims = Histories.concat(parts)
        if len(claims) < FEWEST_CLAIMS:
            raise NotApplicable(_too_few(len(claims), until))
        history = cls.of(claims, book, background)
        findings = (*_describe(book, claims, last, maturity), *history.findings)
        return replace(history, origins=max(last + 1, 0), findings=findings)

    @classmethod
    def of(cls, claims: Histories, book: Book, background: tuple[str, ...] = ()) -> Self:
        """From whole origins of finished claims, in the periods of the book's calendar."""
        strata = Strata.of(claims, background)
        stratum = strata.numbers(claims)
        chunks = claims.amounts(book.measure).chunks()
        before, latest = sum(
            (sum_money(m.period == claims.latest, m.amount, 2) for _, m in chunks), np.zeros(2)
        )
        lives = _in_fixed_order(Lives.of(claims, book.measure), claims.occurred, stratum)
        return cls(
            lives,
            strata,
            np.bincount(stratum, minlength=len(strata)),
            np.bincount(stratum[claims.occurred < 0], minlength=len(strata)),
            int(claims.occurred.max(initial=-1)) + 1,
            round(float(before + latest), 6),
            float(latest),
            tuple(_tail(lives, book.periods)),
        )


@dataclass(frozen=True)
class _Maturity:
    """By origin, from the oldest of all, which is period `first`."""

    first: int
    share_open: Floats
    """Of this origin and all before it."""
    to_come: Floats
    """The further reports that chain ladder expects, as a share of those made."""

    @classmethod
    def of(cls, parts: list[Histories], measure: Measure) -> Self:
        first = min(int(part.occurred.min(initial=0)) for part in parts)
        size = parts[0].latest - first + 1
        claims, still_open, by_delay = np.zeros((3, size))
        for part in parts:
            claims += np.bincount(part.occurred - first, minlength=size)
            # A count is final at the report, and a line list has no closings at all.
            if measure is not Measure.COUNT:
                still_open += np.bincount(part.occurred[part.is_open] - first, minlength=size)
            by_delay += np.bincount(part.reported - part.occurred, minlength=size)
        # A factor's volume is all claims reported by then, less the origins too young to show it.
        volumes = np.cumsum(by_delay - claims[::-1])[:-1]
        to_ultimate = np.cumprod(1 + ratio(by_delay[1:], volumes)[::-1])
        share_open = ratio(np.cumsum(still_open), np.cumsum(claims))
        return cls(first, share_open, np.append(0.0, to_ultimate - 1))

    def last_finished(self) -> int:
        finished = (self.share_open <= UNFINISHED) & (self.to_come < UNFINISHED)
        return self.first + int(np.flatnonzero(finished).max(initial=-1))


def _too_few(claims: int, until: date | Literal["auto"]) -> str:
    which = "in origins that are 99% closed and reported" if until == "auto" else f"up to {until}"
    return (
        f"BICH needs a history of {FEWEST_CLAIMS} claims, and there are {claims} {which}. Load "
        "older claims, pool segments, or set a later `bich.history_until`."
    )


def _tail(lives: Lives, periods: int) -> Iterator[Finding]:
    """What the history shows beyond the book's last development: the paper's s > 0."""
    moves = lives.amounts
    if beyond := float(moves.amount[moves.period >= periods].sum()):
        message = (
            f"{beyond:,.0f} of the history's {moves.amount.sum():,.0f} comes up to "
            f"{moves.period.max() + 1 - periods} period(s) after the book's last development. "
            "It counts in the replicates' outcomes, so a missing tail shows as error."
        )
        yield info("bich_history_tail", message, beyond)
    if late := int(np.sum(lives.delay >= periods)):
        message = (
            f"{late:,} claim(s) of the history were reported later than the book is long. They "
            "are drawn only as unreported claims."
        )
        yield info("bich_late_reports", message, late)


def _describe(book: Book, claims: Histories, last: int, maturity: _Maturity) -> tuple[Finding, ...]:
    size, share_open = len(claims), float(maturity.share_open[last - maturity.first])
    to_come = float(maturity.to_come[last - maturity.first])
    until = book.calendar.end(last)
    findings = [info("bich_history_claims", f"BICH resamples {size:,} claims up to {until}.", size)]
    if book.measure is not Measure.COUNT:
        message = f"{share_open:.2%} of BICH's history is still open."
        findings.append(info("bich_history_open", message, share_open))
    if max(share_open, to_come) > UNFINISHED:
        message = (
            f"Of the history up to {until}, {share_open:.1%} is open and {to_come:.1%} more is "
            "expected to be reported, so the range is too narrow. Set an earlier "
            "`bich.history_until`."
        )
        findings.append(warning("bich_history_unfinished", message, max(share_open, to_come)))
    if book.measure is not Measure.COUNT and size < max(5 * FEWEST_CLAIMS, len(book.claims) / 20):
        message = (
            f"A history of {size:,} claims, for a book of {len(book.claims):,}, may lack the rare "
            "large ones, so the range may be too narrow. Load older claims or pool segments."
        )
        findings.append(warning("bich_history_thin", message, size))
    return tuple(findings)


def _in_fixed_order(lives: Lives, occurred: Ints, stratum: Ints) -> Lives:
    """One entry for each claim and development, in an order that ids and lines do not affect."""
    parts = (_by_development(moves, occurred[chunk]) for chunk, moves in lives.amounts.chunks())
    merged, fingerprints = zip(*parts, strict=True)
    moves = DatedAmounts.concat(merged)
    del merged
    order = np.lexsort((np.concatenate(fingerprints), lives.life, lives.delay, stratum))
    delay = lives.delay[order]
    return Lives(delay, delay, lives.life[order], moves.take(order))


def _by_development(moves: DatedAmounts, occurred: Ints) -> tuple[DatedAmounts, Floats]:
    """Also a number for each claim. As π is transcendental, other payments give another."""
    size = len(occurred)
    owner = moves.spread(np.arange(size, dtype=np.int32))
    development = moves.period - occurred[owner]
    starts = np.ones(len(owner), bool)
    starts[1:] = (owner[1:] != owner[:-1]) | (development[1:] != development[:-1])
    sums = np.bincount(np.cumsum(starts) - 1, np.rint(moves.amount * MILLIONTHS))
    kept = np.flatnonzero(starts)[sums != 0]
    owner, development, sums = owner[kept], development[kept], sums[sums != 0]
    sizes = np.bincount(owner, minlength=size)
    fingerprints = np.bincount(owner, sums / (np.pi + development), size).astype(float)
    return DatedAmounts.from_sizes(sizes, development, sums / MILLIONTHS), fingerprints
