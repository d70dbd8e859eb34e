"""RDC as a reserving method: its settings, its limits and its cash flows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from granular.claims.lives import Lives
from granular.core.arrays import Floats, Ints
from granular.core.book import Book
from granular.core.condensed import Condensed
from granular.core.development import Development, check_development
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.periods import Grain
from granular.core.pieces import learnt
from granular.methods.method import MethodWithTail
from granular.methods.rdc.borrowing import fit_borrowing, wide_cells
from granular.methods.rdc.census import Census, Learnt
from granular.methods.rdc.fit import Cells, Sample, fit, late_reports
from granular.methods.rdc.tail import with_claims_tail

LONGEST_LIFE = 250
"""In periods. The work grows with its fourth power."""
MOST_QUANTILES = 10_000
MOST_REOPENED = 0.05
"""The share of closed claims with later amounts that passes without a warning."""
MOST_UNGUIDED = 0.02
"""The share of open claims without a closed peer that passes with a note."""


@dataclass(frozen=True)
class RDC(MethodWithTail):
    name = "rdc"

    quantiles: int | Literal["auto"] = "auto"
    """The paper's q0."""
    delay_cap: int | Literal["auto"] = "auto"
    """The paper's w0."""
    credibility: float = 0
    """The number of closed claims at which a cell borrows half. With 0, none borrows."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.credibility < np.inf:
            raise ValueError(
                f"`credibility` is a number of claims from 0, such as 50; not {self.credibility}."
            )
        for name, value in (("quantiles", self.quantiles), ("delay_cap", self.delay_cap)):
            if value != "auto" and not (isinstance(value, int | np.integer) and value >= 1):
                raise ValueError(f"`{name}` must be a whole number from 1, or `auto`, not {value}.")
        if self.quantiles != "auto" and self.quantiles > MOST_QUANTILES:
            raise ValueError(f"`quantiles` must be at most {MOST_QUANTILES:,}. Try `auto`.")

    def parameters(self, book: Book) -> tuple[int, int]:
        """The number of quantile intervals and the delay cap, with `auto` settled."""
        return self._parameters(book, Census.of(book).closed)

    def fits_needed(self, book: Book, census: Census) -> list[tuple[int, int]]:
        """The parameters of each fit that `forecast` will ask for."""
        try:
            _check(book, census)
        except NotApplicable:
            return []
        own = self._parameters(book, census.closed)
        return list(dict.fromkeys([own, wide_cells(own[0])] if self.credibility else [own]))

    def _parameters(self, book: Book, closed: Ints) -> tuple[int, int]:
        quantiles, delay_cap = self.quantiles, self.delay_cap
        if quantiles == "auto":
            quantiles = int(np.clip(round(np.sqrt(closed.sum()) / 10), 1, 500))
        if delay_cap == "auto":
            this_late = np.cumsum(closed[::-1])
            well_filled = np.sum(this_late >= max(200, 0.05 * closed.sum()))
            three_quarters = np.clip(round(0.75 * book.calendar.grain.per_year), 3, 12)
            delay_cap = int(np.clip(well_filled, 1, three_quarters))
        return int(quantiles), int(min(delay_cap, book.periods))

    def forecast(self, book: Book) -> Forecast:
        claims, periods = book.claims, book.periods
        known = learnt(book, Learnt) if isinstance(claims, Condensed) else None
        census = known.census if known else Census.of(book)
        _check(book, census)
        quantiles, delay_cap = self._parameters(book, census.closed)
        sample = Sample.of(Lives.of(claims, book.measure), book.triangle)
        if known:
            sample = replace(sample, reports=book.counts)

        def fitted(quantiles: int, delay_cap: int) -> Iterator[Cells]:
            if known:
                return iter(known.cells[quantiles, delay_cap])
            return fit(sample, quantiles, delay_cap)

        tail = self.fitted_tail(Development.fit(book.triangle))
        has_tail = tail.factor != 1

        open_claims = np.flatnonzero(claims.is_open)
        claim_reserves, within = np.zeros((2, len(open_claims)))
        ages = fitted(quantiles, delay_cap)
        if self.credibility:
            ages = fit_borrowing(fitted, quantiles, delay_cap, self.credibility)
        late, unreported = late_reports(sample.reports), next(ages)
        ibnr = _ibnr(late, unreported.flows)
        amounts = ibnr.copy()
        unguided = [np.zeros(0)]
        for cells in ages:
            _add_rbns(amounts, cells)
            places = np.searchsorted(open_claims, cells.claims)
            claim_reserves[places] = cells.reserves
            if has_tail:
                within[places] = cells.reserves_within_triangle
            unguided.append(cells.reserves[cells.closed[cells.cell] == 0])

        findings = [
            info("rdc_quantiles", f"RDC used {quantiles} quantile interval(s).", quantiles),
            info("rdc_delay_cap", f"RDC used {delay_cap} group(s) of report delay.", delay_cap),
            *_report_blind_spots(sample),
            *tail.findings,
        ]
        if book.measure is not Measure.COUNT:
            findings += _open_blind_spots(sample, np.concatenate(unguided), has_tail)
            findings += _ibnr_blind_spots(late, unreported)
            findings += _closed_blind_spots(census)
        width = max(periods - 1, np.flatnonzero(amounts.any(axis=0)).max(initial=0) + 1)
        own = Forecast(amounts[:, :width], ibnr[:, :width], claim_reserves, tuple(findings))
        return with_claims_tail(book, own, tail, within, late.sum(axis=1)) if has_tail else own


def _check(book: Book, census: Census) -> None:
    check_development(book.triangle, book.measure)
    if len(book.claims) < 2:
        raise NotApplicable(
            "RDC learns from other claims, and the book has only one. Pool it with other segments."
        )
    if book.claims.is_open.all():
        raise NotApplicable(
            "RDC learns from closed claims, and none has closed. Check that `close_date` is "
            "mapped, pool this segment with others, or use chain ladder."
        )
    longest, grain = census.longest, book.calendar.grain
    if longest > LONGEST_LIFE:
        fitting = [g for g in Grain if longest * grain.days / g.days + 2 <= LONGEST_LIFE]
        cure = f"Use the grain `{fitting[0]}`" if fitting else "Set a later `first_origin`"
        raise NotApplicable(
            f"The grain `{grain}` is too fine for RDC: a claim stays open for {longest:,} "
            f"periods, and the limit is {LONGEST_LIFE}. {cure}."
        )


def _ibnr(late: Floats, flows: Floats) -> Floats:
    """By origin and future period (A.33), including what is paid after development n."""
    periods, span = len(late), flows.shape[1]
    amounts = np.zeros((periods, periods + span))
    for delay in np.flatnonzero(late.any(axis=0)):
        origins = np.arange(periods - delay, periods)[:, None]
        future = origins + delay - periods + np.arange(span)
        amounts[origins, future] += late[origins, delay] * flows[min(int(delay), len(flows) - 1)]
    return amounts


def _add_rbns(amounts: Floats, cells: Cells) -> None:
    """(A.37), summed in an order that does not depend on that of the claims."""
    size, span = cells.flows.shape
    pairs, claims = np.unique(cells.origin.astype(np.int64) * size + cells.cell, return_counts=True)
    np.add.at(amounts[:, :span], pairs // size, claims[:, None] * cells.flows[pairs % size])


def _report_blind_spots(sample: Sample) -> Iterator[Finding]:
    development = Development.fit(sample.reports)
    if undefined := int(development.undefined.sum()):
        message = (
            f"{undefined} factor(s) for the number of claims start from zero and were taken as 1, "
            "so the IBNR may be too low. A coarser grain avoids this."
        )
        yield warning("factor_undefined", message, undefined)
    still_growing = development.to_ultimate[sample.reports.ages] > 1.05
    if empty := int(np.sum((development.to_date == 0) & still_growing)):
        message = (
            f"{empty} recent origin(s) have no reported claim, so RDC gives them no IBNR. If "
            "claims did occur then, use a coarser grain."
        )
        yield warning("empty_origin", message, empty)


def _ibnr_blind_spots(late: Floats, unreported: Cells) -> Iterator[Finding]:
    group = np.minimum(np.arange(len(late)), len(unreported.closed) - 1)
    if expected := float(late[:, unreported.closed[group] == 0].sum()):
        message = (
            f"{expected:,.1f} claim(s) are expected with a report delay at which none has closed, "
            "so the IBNR may be too low. Lower `rdc.delay_cap`."
        )
        yield warning("rdc_ibnr_no_closed_peer", message, expected)


def _closed_blind_spots(census: Census) -> Iterator[Finding]:
    if (share := census.reopened / census.closed.sum()) > MOST_REOPENED:
        message = (
            f"{share:.0%} of closed claims have amounts in periods after their closing. RDC "
            "reserves nothing for a closed claim, so it is too low. Check `close_date`, or use "
            "`selected`."
        )
        yield warning("rdc_amounts_after_closing", message, census.reopened)


def _open_blind_spots(sample: Sample, unguided: Floats, has_tail: bool) -> Iterator[Finding]:
    """`unguided` holds the reserves of open claims whose cell has no closed claim."""
    oldest = len(sample.open_at(sample.reports.developments))
    if oldest and has_tail:
        message = f"{oldest:,} open claim(s) are as old as the book, and share their origin's tail."
        yield info("rdc_oldest_share_tail", message, oldest)
    elif oldest:
        message = (
            f"{oldest:,} open claim(s) are as old as the book and get no reserve, since RDC has "
            "no tail. Give `tail` a factor, or reserve them by other means."
        )
        yield warning("rdc_open_at_oldest_age", message, oldest)
    still_open = np.diff(sample.starts)[1::2].sum()
    say = warning if len(unguided) > MOST_UNGUIDED * still_open else info
    if empty := int(np.sum(unguided == 0)):
        reserve = "only a share of the tail" if has_tail else "no reserve"
        message = (
            f"{empty:,} open claim(s) get {reserve}, since no claim with a like report delay has "
            "closed or paid at a greater age. Reserve them by other means, or lower "
            "`rdc.delay_cap` if it is above 1."
        )
        yield say("rdc_nothing_to_learn_from", message, empty)
    if partial := int(np.count_nonzero(unguided)):
        message = (
            f"{partial:,} open claim(s) are reserved from other open claims alone, since no claim "
            "with a like report delay has closed at a greater age. Their reserves may be too low."
        )
        yield say("rdc_no_closed_peer", message, partial)
