"""A change in the level at which handlers set case reserves.

Each estimate is compared with what next became of it: a new estimate, or the claim's last payments.
After a rise, revisions of old estimates jump and new estimates are paid out in smaller part. Dearer
claims or higher prices show neither, so they are not mistaken for it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from granular.adjustments.inflation.estimate import centred
from granular.claims.money import Running, netted
from granular.core.arrays import Floats, Ints
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import Histories
from granular.core.periods import DAYS
from granular.selected.breaks.kinds import SAME_BREAK_DAYS, Break, Kind
from granular.selected.projection.snapshots import revisions

SIGNIFICANT, FURTHER = 5.0, 4.0
"""In standard deviations, for a step and for others near it. Several steps trace a slow change."""
NEAR_DAYS = 365
SMALLEST_STEP = 0.08
MOST_STEPS, MOST_DAYS = 4, 12
MOST_CLAIMS = 50_000
FARTHEST = 1.0
"""A logarithm further than this from the usual one counts as no further."""


def changes_of_level(claims: Histories, given: Sequence[int] = ()) -> Iterator[Break]:
    """Also the size of a change on each of the `given` days."""
    estimates = _Estimates.of(claims.thinned(MOST_CLAIMS))
    if estimates is None:
        return
    if (bulk := estimates.revaluation()) is not None:
        yield _change(*bulk)
        given = [day for day in given if abs(day - bulk[0]) > SAME_BREAK_DAYS]
        if (
            estimates := _Estimates.of(at_earlier_level(claims.thinned(MOST_CLAIMS), *bulk))
        ) is None:
            return
    days = list(given)
    for _ in range(MOST_STEPS):
        day, score = estimates.likeliest(estimates.fit(days)[1])
        is_near = any(abs(day - other) <= NEAR_DAYS for other in days)
        if score < (FURTHER if is_near else SIGNIFICANT) or day in days:
            break
        if abs(estimates.fit([*days, day])[0][-1]) < SMALLEST_STEP:
            break
        days.append(day)
    for day, step in sorted(zip(days, np.expm1(estimates.fit(days)[0]), strict=True)):
        yield _change(day, float(step))


def _change(day: int, step: float) -> Break:
    story = (
        f"From about {DAYS.end(day)}, handlers set case reserves {abs(step):.0%} "
        f"{'higher' if step > 0 else 'lower'} than before, for what the claims go on to cost"
    )
    return Break(Kind.CASE_LEVEL, day, day, step, story)


def at_earlier_level(claims: Histories, day: int, step: float) -> Histories:
    """With every estimate that was made from that day on as it would have been before."""
    assert claims.case_changes is not None
    moves, revised = claims.case_changes, revisions(claims)
    owner = moves.owners()
    made = Running(revised).latest(owner, moves.period, revised.period, moves.period.astype(float))
    balances = Running(moves).total(owner, moves.period) / np.where(made >= day, 1 + step, 1)
    before = np.where(np.diff(owner, prepend=-1) > 0, 0, np.roll(balances, 1))
    return replace(claims, case_changes=netted(replace(moves, amount=balances - before)))


@dataclass(frozen=True)
class _Estimates:
    claim: Ints
    made: Ints
    replaced: Ints
    """The days on which each estimate was made, and next revised or paid out."""
    held: Floats
    """The share of what became of it that is a new estimate."""
    surprise: Floats
    """The logarithm of what became of it, over the estimate, less what is usual."""
    group: Ints
    revised_by: Floats
    """The logarithm of the new estimate over the old, as it stood the day before."""

    @classmethod
    def of(cls, claims: Histories) -> _Estimates | None:
        assert claims.case_changes is not None
        case, paid, revised = (
            Running(claims.case_changes),
            Running(claims.payments),
            revisions(claims),
        )
        ends = claims.case_changes.last_periods(claims.reported)
        ending = DatedAmounts(np.arange(len(claims) + 1), ends, np.ones(len(claims)))
        is_over = np.abs(claims.case_changes.totals()) < 0.01
        events = netted(
            replace(revised, amount=np.ones(len(revised.amount))) + ending.where(is_over)
        )
        owner, day = events.owners(), events.period
        balance, so_far = case.total(owner, day), paid.total(owner, day)
        before = case.total(owner, day - 1)
        became = balance[1:] + np.diff(so_far)
        least = 1e-4 * np.abs(balance).mean() if len(balance) else 0
        first = np.flatnonzero((np.diff(owner) == 0) & (balance[:-1] > least) & (became > least))
        if len(first) < 100:
            return None
        held = np.clip(balance[first + 1] / became[first], 0, 1)
        age, wait = day[first] - claims.reported[owner[first]], day[first + 1] - day[first]
        kind = np.digitize(held, (0.001, 0.5, 0.8, 0.999))
        for days in (age // 90, wait // 45):
            kind = 20 * kind + np.log2(1 + days).astype(np.int64)
        group = np.unique(kind, return_inverse=True)[1]
        # A claim's own share moves with its outcome, and would pass for a change of level.
        held -= centred(held, group)
        logs = centred(np.log(became[first] / balance[first]), group)
        surprise = centred(np.clip(logs, -FARTHEST, FARTHEST), group)
        revised_by = np.log(
            np.maximum(balance[first + 1], least) / np.maximum(before[first + 1], least)
        )
        return cls(owner[first], day[first], day[first + 1], held, surprise, group, revised_by)

    def revaluation(self) -> tuple[int, float] | None:
        """The day on which many files were all moved by the same share, and that share."""
        days, counts = np.unique(self.replaced, return_counts=True)
        busiest = np.argsort(-counts, kind="stable")[:MOST_DAYS]
        for day, count in zip(days[busiest], counts[busiest], strict=True):
            low, step, high = np.quantile(self.revised_by[self.replaced == day], [0.3, 0.5, 0.7])
            is_bulk = count >= max(20, np.sum((self.made < day) & (day <= self.replaced)) / 2)
            if is_bulk and SMALLEST_STEP < abs(step) < FARTHEST and high - low < abs(step) / 10:
                return int(day), float(np.expm1(step))
        return None

    def fit(self, days: Sequence[int]) -> tuple[Floats, Floats]:
        """The logarithm of the step on each day, and what those leave unexplained."""
        if not days:
            return np.zeros(0), self.surprise
        design = np.column_stack([self._effect(day) for day in days])
        steps = np.linalg.lstsq(design, self.surprise)[0]
        left = self.surprise - design @ steps
        # Outcomes that were cut off did not move with the level.
        return steps / np.mean(np.abs(self.surprise) < 0.95 * FARTHEST), left

    def likeliest(self, left: Floats) -> tuple[int, float]:
        """The day of the clearest further step, and its score in standard deviations."""
        start = int(self.made.min())
        size = int(self.replaced.max()) - start + 1

        def from_each_day(on_replacing: Floats, on_making: Floats, group: Ints) -> Floats:
            cells = (int(group.max()) + 1) * size
            sums = np.bincount(group * size + self.replaced - start, on_replacing, cells)
            sums += np.bincount(group * size + self.made - start, on_making, cells)
            return sums.reshape(-1, size)[:, ::-1].cumsum(axis=1)[:, ::-1]

        held, one = self.held, np.zeros(len(left), np.int64)
        score = from_each_day(held * left, -left, one)[0]
        squares = from_each_day(held**2, 1 - 2 * held, one)[0]
        sums = from_each_day(held, -np.ones(len(held)), self.group)
        information = squares - (sums**2 / np.bincount(self.group)[:, None]).sum(axis=0)
        best = int(np.argmax(score**2 / np.maximum(information, 10)))
        effect = self._effect(start + best)
        # Handlers who agree to the cent leave no residual, and the spread must not vanish with it.
        spread = max(
            np.linalg.norm(np.bincount(self.claim, effect * left)),
            0.1 * np.linalg.norm(effect),
            1e-9,
        )
        return start + best, float(abs(score[best]) / spread)

    def _effect(self, day: int) -> Floats:
        return centred(self.held * (self.replaced >= day) - (self.made >= day), self.group)
