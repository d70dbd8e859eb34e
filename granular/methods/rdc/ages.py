"""The sweeps of all ages, one after another.

Many claims pay nothing in their first periods, and those all share an interval. Age 0 passes over
them first, and its totals then stand in for them at the later ages.
"""

from collections.abc import Sequence
from functools import partial

from granular.methods.rdc.kernels import OPEN
from granular.methods.rdc.ranking import Copies, Ranking, Unpaid
from granular.methods.rdc.sweep import sweep
from granular.methods.rdc.workspace import Totals, Work


def swept(ranking: Ranking, copies: Copies, settings: Sequence[tuple[int, int]]) -> Work:
    work = Work.of(ranking, copies.width, settings)
    unpaid = {age: Unpaid(*row) for age, row in enumerate(ranking.unpaid.tolist(), 1)}
    sums = _first_age(ranking, copies, work, unpaid)
    totals = Totals.none(ranking, work.groups)
    for age in range(1, ranking.longest):
        walk = partial(sweep, ranking, copies, totals, work, age)
        start, end = ranking.bounds[age : age + 2]
        work.begin(start)
        if (place := unpaid.get(age)) is not None:
            walk(start, place.ties)
            # The tie's rank decides its interval, so it comes before the figures.
            totals.rank[:] += sums[age].rank
            walk(place.ties, place.start)
            totals.claims[:] += sums[age].claims
            totals.paid[:] += sums[age].paid
            totals.waiting[:] += sums[age].waiting
            start = place.end
        walk(start, end)
        work.pool[:] = totals.claims[:, 0, OPEN].sum(axis=0)
        for own in totals:
            own.fill(0)
    return work


def _first_age(
    ranking: Ranking, copies: Copies, work: Work, unpaid: dict[int, Unpaid]
) -> dict[int, Totals]:
    """Gives the totals of the unpaid claims at each age."""
    totals, start = Totals.none(ranking, groups=work.marks.shape[2]), 0
    walk = partial(sweep, ranking, copies, totals, work, 0)
    work.begin(start)
    sums = {age: Totals.none(ranking, work.groups) for age in unpaid}
    for age, place in reversed(unpaid.items()):
        walk(start, start := place.first_ones)
        totals.at_age(age, into=sums[age])
    # One unreported claim of each delay stands where the open claims do at other ages.
    totals.waiting.fill(1)
    walk(start, ranking.bounds[1])
    work.pool[:] = totals.claims[:, 0, OPEN].sum(axis=0)
    return sums
