"""Signs that a BICH range should not be taken at face value."""

from collections.abc import Iterator

import numpy as np

from granular.bich.sampler import Sampler
from granular.bich.statistics import Trial, fewest_replicates
from granular.claims.finished import FinishedClaims
from granular.core.arrays import Floats
from granular.core.findings import Finding, warning
from granular.core.periods import SEASON

STILL_MOVING = 0.05


def about_the_draws(
    history: FinishedClaims, sampler: Sampler, level: float | None, replicates: int
) -> Iterator[Finding]:
    if level is None:
        message = (
            "The book's total to date is zero, or differs in sign from its history's, so "
            "errors stay in the history's prices. Treat the range with care."
        )
        yield warning("bich_no_price_level", message)
    elif not 0.5 <= level <= 2:
        message = (
            f"The book has {level:.2f} times the amount to date that its history would give. "
            "BICH takes all of that for a change in prices: check that it is."
        )
        yield warning("bich_price_level", message, level)
    if replicates < 200:
        message = (
            f"{replicates} replicate(s) cannot show a 99.5th percentile, and it takes "
            f"{fewest_replicates(0.995)} to bound it. Use 2,000."
        )
        yield warning("bich_few_replicates", message, replicates)
    in_time, strata = sampler.in_time_by_stratum(sampler.sizes), history.strata
    lacking = (in_time[-1] < 0.95 * history.sizes.sum()) & ~sampler.reported.any(axis=0)
    if SEASON not in strata.background:  # An origin rightly lacks all other seasons.
        late = in_time[:-1] < 0.5 * history.sizes[:-1, None]
        lacking |= (late & (sampler.reported[:-1] == 0)).any(axis=0)
    if empty := int(lacking.sum()):
        which = " of some background" if strata.names else ""
        message = (
            f"{empty} recent origin(s) have no reported claim{which}, so BICH draws none for them "
            "and the range leaves them out. A coarser grain avoids this."
        )
        yield warning("bich_empty_origin", message, empty)


def about_a_method(reserves: Floats, trial: Trial, history: FinishedClaims) -> Iterator[Finding]:
    reserve, predicted = float(reserves.sum()), (trial.predicted * trial.level).sum(axis=1)
    typical = float(predicted.mean())
    if abs(reserve - typical) > max(3 * float(predicted.std()), 0.1 * abs(reserve)):
        message = (
            f"Resampled books have a reserve of about {typical:,.0f}, and the real one "
            f"{reserve:,.0f}. Past claims do not develop like current ones, and the range does "
            "not allow for that: treat it with care."
        )
        yield warning("bich_history_unlike_book", message, typical)
    squares = np.sort(trial.errors.sum(axis=1) ** 2)
    if not squares.any():
        message = (
            "Every replicate was predicted without error, so the range has no width. It shows "
            "only that the history has no variation left to resample."
        )
        yield warning("bich_no_variation", message)
    elif len(squares) >= 100 and (share := float(squares[-1] / squares.sum())) > 0.25:
        message = (
            f"One replicate makes up {share:.0%} of the squared error, so the root MSEP will move "
            "with the seed. Rely on the percentiles, or use a coarser grain."
        )
        yield warning("bich_unstable", message, share)
    # Few claims may be open and yet hold much money, which no replicate can then show.
    moving = max(abs(float(reserves[: history.origins].sum())), abs(history.latest))
    if history.total and (share := moving / abs(history.total)) > STILL_MOVING:
        message = (
            f"The history is still developing: its reserve, or its latest period, is "
            f"{share:.1%} of its amount to date. Replicates lack what is still to come, so "
            "the range may be too narrow. Set an earlier `bich.history_until`."
        )
        yield warning("bich_history_developing", message, share)
