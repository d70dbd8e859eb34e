"""One known book, and its true figures by plain sums."""

import random
from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal

YEAR_ENDS = [date(year, 12, 31) for year in range(2019, 2024)]
AS_OF = YEAR_ENDS[-1]


@dataclass(frozen=True)
class Payment:
    day: date
    indemnity: Decimal
    expense: Decimal
    recovery: Decimal

    @property
    def amount(self):
        return self.indemnity + self.expense - self.recovery


@dataclass(frozen=True)
class Claim:
    id: str
    occurred: date
    reported: date
    closed: date | None
    segment: str
    payments: tuple[Payment, ...]


@dataclass(frozen=True)
class Figures:
    paid: dict
    """In cents, by segment, year of occurrence and year of payment."""
    claims: int
    open_claims: int
    valued_in: int


def make_book(seed=0, claims=48, segments=("Motor", "Home")):
    rng = random.Random(seed)

    def later(day, most):
        # Past the 12th, so that even a short file settles the order of day and month.
        return (day + timedelta(rng.randint(20, most))).replace(day=rng.randint(13, 28))

    def money():
        return Decimal(round(rng.lognormvariate(11, 1))) / 100

    book = []
    for number in range(claims):
        occurred = later(date(2019, 1, 1) + timedelta(1700 * number // claims), 30)
        day = reported = max(occurred, later(occurred, 45))
        payments, nothing = [], Decimal(0)
        while (day := later(day + timedelta(20), 220)) <= AS_OF and len(payments) < 1 + number % 5:
            if payments and rng.random() < 0.15:
                payments.append(Payment(day, nothing, nothing, money()))
            else:
                payments.append(Payment(day, money(), rng.choice([nothing, money()]), nothing))
        closed = payments[-1].day if payments and day <= AS_OF and number % 7 else None
        segment = segments[number % len(segments)]
        book.append(Claim(f"{number + 101:06}", occurred, reported, closed, segment, (*payments,)))
    return book


def true_figures(book):
    paid = Counter()
    for claim in book:
        for payment in claim.payments:
            paid[claim.segment, claim.occurred.year, payment.day.year] += int(100 * payment.amount)
    return Figures(dict(paid), len(book), sum(not claim.closed for claim in book), AS_OF.year)
