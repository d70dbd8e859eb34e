"""Appendix A and B.5 of Rosenlund (2012), line by line, and random books to try it on."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from math import ceil, prod

import numpy as np

from granular.core.book import Book
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import OPEN, Histories, Measure
from granular.core.periods import Calendar, Grain
from granular.core.triangle import Triangle


@dataclass
class Claim:
    """Periods count from 1. `paid[h - 1]` is paid in the h-th period from the report on."""

    i: int
    W: int
    paid: list

    @property
    def L(self):
        return len(self.paid)

    def age(self, n):
        return n - self.i - self.W + 2

    def closed(self, n):
        return self.age(n) >= self.L

    def H(self, t):
        return sum(Fraction(str(amount)) for amount in self.paid[:t])


def book_from(claims, n, measure=Measure.PAID, grain=Grain.QUARTER):
    """Claims with an origin below 1 become the book's older claims."""
    as_of = date(2020, 12, 31)
    calendar = Calendar(grain, as_of, n - 1)
    reported = np.array([c.i + c.W - 2 for c in claims], np.int32)
    entries = [
        [(first + h, amount) for h, amount in enumerate(c.paid) if amount]
        for c, first in zip(claims, reported, strict=True)
    ]
    payments = DatedAmounts.from_sizes(
        np.array([len(own) for own in entries]),
        np.array([period for own in entries for period, _ in own], np.int32),
        np.array([amount for own in entries for _, amount in own], float),
    )
    occurred = np.array([c.i - 1 for c in claims], np.int32)
    closed = reported + np.array([c.L - 1 for c in claims], np.int32)
    known = Histories(calendar, as_of, occurred, reported, closed, payments).until(n - 1)
    assert (known.closed[known.is_open] == OPEN).all()
    inside = known.where(known.occurred >= 0)
    older = known.where(known.occurred < 0) if len(inside) < len(known) else None
    return Book(Triangle.from_histories(inside, measure), measure, inside, older)


def random_claims(rng, count, origins, longest, amounts, latest_report=3):
    return [
        Claim(
            int(rng.choice(origins)),
            int(rng.integers(1, latest_report + 1)),
            rng.choice(amounts, rng.integers(1, longest + 1)).tolist(),
        )
        for _ in range(count)
    ]


def over(top, bottom):
    return top / bottom if bottom else 0.0


def cells(claims, n, t, q0, w0):
    """The claims of each (q, w) at age t."""
    pool = [c for c in claims if (t < c.L if c.closed(n) else c.age(n) >= t)]
    paid = [c.H(t) for c in pool]
    keys = [
        (ceil(Fraction(q0 * sum(own >= H for H in paid), len(pool))) if t else 1, min(c.W, w0))
        for c, own in zip(pool, paid, strict=True)
    ]
    result = defaultdict(list)
    for claim, (q, w) in zip(pool, keys, strict=True):  # (B.5)
        settled = {k[0] for c, k in zip(pool, keys, strict=True) if k[1] == w and c.closed(n)}
        lower = [other for other in settled if other <= q]
        result[max(lower) if lower else min(settled, default=1), w].append(claim)
    return result


def expected_payments(cell, n, t):
    """By h, for one claim of the cell."""
    lives = range(t + 1, n + 1)
    closed = {lam: [c for c in cell if c.closed(n) and lam == c.L] for lam in lives}
    still_open = {r: [c for c in cell if not c.closed(n) and c.age(n) == r] for r in lives}
    J = {lam: sum(len(closed[k]) + len(still_open[k]) for k in lives if k >= lam) for lam in lives}
    rate = {lam: over(len(closed[lam]), J[lam]) for lam in lives} | {n: 1}  # (A.14)
    p = {lam: rate[lam] * prod(1 - rate[k] for k in range(t + 1, lam)) for lam in lives}  # (A.15)
    expected = {}
    for h in lives:
        count = {lam: len(closed[lam]) for lam in range(h, n + 1)}  # (A.22)
        Y = {lam: float(sum(c.H(h) - c.H(h - 1) for c in closed[lam])) for lam in count}
        for r in range(n - 1, h - 1, -1):
            longer = range(r + 1, n + 1)
            share = {lam: over(p[lam], sum(p[k] for k in longer)) for lam in longer}
            I_open = {lam: share[lam] * len(still_open[r]) for lam in longer}  # (A.19)
            Y_open = float(sum(c.H(h) - c.H(h - 1) for c in still_open[r]))  # (A.18)
            terms = {lam: over(Y[lam], count[lam]) * I_open[lam] for lam in longer}
            total = sum(terms.values())
            defined = abs(total) > 1e-9 * sum(map(abs, terms.values()))
            for lam in longer:  # (A.23) to (A.26)
                Y[lam] += Y_open * (terms[lam] / total if defined else share[lam])
                count[lam] += I_open[lam]
        expected[h] = sum(p[lam] * over(Y[lam], count[lam]) for lam in count)  # (A.27), (A.28)
    return expected


def plain_rdc(claims, n, q0, w0):
    """RBNS and IBNR by origin and future period, and the reserve of each open claim."""
    claims = [c for c in claims if c.age(n) >= 1]
    rbns, ibnr, own = np.zeros((n, 2 * n)), np.zeros((n, 2 * n)), defaultdict(float)
    for t in range(1, n):
        for cell in cells(claims, n, t, q0, w0).values():
            for h, amount in expected_payments(cell, n, t).items():
                for claim in cell:
                    if not claim.closed(n) and claim.age(n) == t:
                        rbns[claim.i - 1, h - t - 1] += amount  # (A.37)
                        own[id(claim)] += amount

    def reported(origins, by):
        return sum(c.i in origins and by >= c.W for c in claims)

    unreported = cells(claims, n, 0, q0, w0)
    for i in range(2, n + 1):
        number = reported([i], n)
        for w in range(n - i + 2, n + 1):  # (A.31)
            seen = range(1, n - w + 2)
            new = number * over(reported(seen, w) - reported(seen, w - 1), reported(seen, w - 1))
            number += new
            for h, amount in expected_payments(unreported[1, min(w, w0)], n, 0).items():
                ibnr[i - 1, i + w + h - n - 3] += new * amount  # (A.33)
    return rbns, ibnr, [own[id(c)] for c in claims if not c.closed(n)]
