"""What a segment can borrow from the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from granular.core.arrays import Floats
from granular.core.credibility import FEWEST_SEGMENTS, Collective, Experience, Step
from granular.core.development import Development
from granular.core.triangle import Triangle

MOST_PERIODS = 250
"""The ratios of a finer triangle are nothing but noise."""
MOST_CLAIMS = 20_000
"""A larger segment gains nothing by borrowing, and its reserve should not move with the others."""


@dataclass(frozen=True)
class Peer:
    """What one segment has to lend."""

    paid: Triangle | None
    counts: Triangle | None
    steps: Mapping[Step, Experience]
    year_effects: Floats | None
    """By origin, the logarithm of the loss ratio over the segment's usual one."""

    @classmethod
    def of(
        cls,
        paid: Triangle | None,
        incurred: Triangle | None,
        counts: Triangle | None,
        exposure: Floats | None,
    ) -> Peer:
        if any(own.developments > MOST_PERIODS for own in (paid, incurred) if own):
            return cls(paid, counts, {}, None)
        links = {Step.PAID: paid, Step.INCURRED: incurred}
        steps = {step: Experience.of_links(own) for step, own in links.items() if own}
        if paid and incurred:
            steps[Step.PAYING], steps[Step.KEEPING] = Experience.of_case_reserves(paid, incurred)
        money, effects = incurred or paid, None
        if money is not None and exposure is not None and (exposure > 0).all():
            ultimates = money.to_date * Development.fit(money).to_ultimate[money.ages]
            if (ultimates > 0).all():
                logs = np.log(ultimates / exposure)
                effects = logs - logs.mean()
        return cls(paid, counts, steps, effects)


@dataclass(frozen=True)
class Peers:
    amounts: Triangle | None
    counts: Triangle | None
    """The payments and the claims of all segments that have both."""
    steps: Mapping[Step, Collective] = field(default_factory=dict)
    year_effects: Floats | None = None
    """By origin, the logarithm of a typical segment's loss ratio over its usual one."""
    segments: int = 0

    @classmethod
    def of(cls, segments: Sequence[Peer]) -> Peers:
        both = [(own.paid, own.counts) for own in segments if own.paid and own.counts]
        sums = [sum(each[1:], each[0]) for each in zip(*both, strict=True)] or [None, None]
        steps = {
            step: collective
            for step in Step
            if (collective := Collective.of([s.steps[step] for s in segments if step in s.steps]))
        }
        effects = [own.year_effects for own in segments if own.year_effects is not None]
        longest = [own for own in effects if len(own) == max(map(len, effects))]
        typical = np.median(longest, axis=0) if len(longest) >= FEWEST_SEGMENTS else None
        return cls(sums[0], sums[1], steps, typical, len(segments))
