"""A Markov chain for open claims, whose steps are estimated one at a time.

RDC learns a state's whole future from claims that were in it long ago. Here each step is learnt
from all claims that ever made it, the latest too. So the chain follows a changing book sooner, and
can go on past the oldest age.
"""

from dataclasses import dataclass

import numpy as np

from granular.adjustments.frequency import delay_groups, late_reports
from granular.adjustments.reopenings import with_reopenings
from granular.core.arrays import Floats, ratio
from granular.core.book import Book
from granular.core.development import check_development
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.core.histories import Measure
from granular.core.matrices import spread_over_time
from granular.methods.method import Method
from granular.methods.multi_state.steps import CLASSES, DORMANT, Steps

MOST_PERIODS = 400
EVENTS_WANTED = 100
"""An age with fewer payments and closings borrows from the ages around it."""
DORMANT_YEARS = 50
"""So many claim years in the dormant class are enough, however little happened in them."""
BORROWED_CLAIMS = 10
"""The weight of a state's neighbours, as a number of claims."""
YEARS_WITHOUT_CLOSINGS = 5
"""A book this old shows how claims end by their falling dormant, even if none is ever closed."""
MOST_STAYING = 0.75
"""Past the oldest age, at most this share of the open claims lasts another year."""


@dataclass(frozen=True)
class MultiState(Method):
    name = "multi_state"

    def forecast(self, book: Book) -> Forecast:
        _check(book)
        if book.measure is Measure.COUNT:
            late = late_reports(book.counts, delay_groups(book.counts))
            reports = book.triangle.by_future_period(late)
            return Forecast(reports, reports)
        forecast = with_reopenings(book, self._until_closed)
        if book.claims.is_open.all():
            message = (
                "No claim has closed, so claims end only by falling dormant, and the reserve may "
                "be far too high. Check that `close_date` is mapped."
            )
            forecast = forecast.noting(warning("multi_state_without_closings", message))
        return forecast.noting(tail_finding(book, forecast))

    def _until_closed(self, book: Book) -> Forecast:
        groups = delay_groups(book.counts)
        late = late_reports(book.counts, groups)
        steps = Steps.of(book, groups)
        ages, per_year = len(steps.claims), book.calendar.grain.per_year
        horizon = ages + max(ages, round(8 * per_year))
        rbns = np.zeros((book.periods, book.periods + horizon))
        paid, staying = _smoothed(steps, per_year)
        beyond = _past_the_oldest_age(steps, staying[-1], per_year)
        waiting = steps.waiting.reshape(ages + 1, book.periods, -1)
        # One claim's expected payments by state and age, from the oldest age back.
        flows = np.zeros((*steps.claims.shape[1:], horizon))
        for age in reversed(range(horizon)):
            flows[..., age:] = (staying[age] if age < ages else beyond) @ flows[..., age:]
            flows[..., age] = paid[min(age, ages - 1)]
            if age <= ages:
                rbns[:, : horizon - age] += waiting[age] @ flows.reshape(-1, horizon)[:, age:]
        ibnr = np.zeros(rbns.shape)
        for group, own in enumerate(flows[:, 0]):
            reports = book.triangle.by_future_period(late * (groups == group))
            ibnr[:, :-1] += spread_over_time(reports, own)
        return Forecast(rbns + ibnr, ibnr).shortened(at_least=book.periods - 1)


def _check(book: Book) -> None:
    if book.measure is Measure.COUNT:
        check_development(book.triangle, book.measure)
    if book.triangle.step != 1 or book.periods > MOST_PERIODS:
        if book.measure is Measure.COUNT and book.triangle.step == 1:
            return
        raise NotApplicable(
            f"multi_state takes up to {MOST_PERIODS} periods, with origins and developments of the "
            "same grain. Choose a coarser grain, such as month."
        )
    if not book.triangle.values.any():
        raise NotApplicable(f"The {book.measure} triangle is empty: there is nothing to project.")
    is_young = book.periods < YEARS_WITHOUT_CLOSINGS * book.calendar.grain.per_year
    if book.measure is not Measure.COUNT and book.claims.is_open.all() and is_young:
        raise NotApplicable(
            "multi_state learns from closings, and no claim has closed. Check that `close_date` "
            "is mapped, pool this segment with others, or use chain ladder."
        )


def _smoothed(steps: Steps, per_year: float) -> tuple[Floats, Floats]:
    """By age and state, the mean payment and the chance of ending the period open in each class."""
    near, ages = _neighbours(steps.events / EVENTS_WANTED), len(steps.events)
    claims, paid, stayed = (
        (near @ sums.reshape(ages, -1)).reshape(sums.shape)
        for sums in (steps.claims, steps.paid, steps.stayed_open)
    )
    # A state borrows from its class over all delays, and that from all claims of this age.
    of_class = claims.sum(axis=1)
    of_age = of_class.sum(axis=1)
    staying = np.eye(CLASSES) * (stayed.sum(axis=(1, 2, 3)) / of_age)[:, None, None]
    staying = _credible(stayed.sum(axis=1), of_class[..., None], staying)
    mean = _credible(paid.sum(axis=1), of_class, (paid.sum(axis=(1, 2)) / of_age)[:, None])
    mean = _credible(paid, claims, mean[:, None])
    # Borrowing must not change what the active claims of an age pay in all, nor the dormant ones.
    for alike in (np.s_[..., :DORMANT], np.s_[..., DORMANT:]):
        lost, among = (own[alike].sum(axis=(1, 2)) for own in (paid - claims * mean, claims))
        mean[alike] += ratio(lost, among)[:, None, None]
    staying = _credible(stayed, claims[..., None], staying[:, None])
    # Many dormant claims that do nothing are evidence too, and need no help from younger ages.
    dormant = steps.claims[..., DORMANT].sum(axis=1)
    own = _neighbours(steps.events / EVENTS_WANTED + dormant / per_year / DORMANT_YEARS)
    is_shown = own @ dormant > BORROWED_CLAIMS
    own = own[is_shown] / (own[is_shown] @ dormant)[:, None]
    mean[is_shown, :, DORMANT] = (own @ steps.paid[..., DORMANT].sum(axis=1))[:, None]
    staying[is_shown, :, DORMANT] = (own @ steps.stayed_open[:, :, DORMANT].sum(axis=1))[:, None]
    return mean, staying


def _past_the_oldest_age(steps: Steps, staying: Floats, per_year: float) -> Floats:
    """The chances at the oldest age, lowered so that claims come to an end."""
    most = MOST_STAYING ** (1 / per_year)
    lasting = (steps.claims.sum(axis=0) * staying.sum(axis=2)).sum() / steps.claims.sum()
    staying = staying * min(1, most / max(lasting, 1e-9))
    staying[:, DORMANT] /= np.maximum(staying[:, DORMANT].sum(axis=1, keepdims=True) / most, 1)
    return staying


def _credible(total: Floats, claims: Floats, prior: Floats) -> Floats:
    return (total + BORROWED_CLAIMS * prior) / (claims + BORROWED_CLAIMS)


def _neighbours(evidence: Floats) -> Floats:
    """For each age, a row of triangular weights over ages whose evidence adds up to 1.

    Age 0 stands apart, since it is only part of a period.
    """
    count = len(evidence)
    age = np.arange(count)[:, None]
    distance = np.abs(age - age.T)
    by_distance = np.bincount(
        (age * count + distance)[:, 1:].ravel(), np.tile(evidence[1:], count), count**2
    )
    short = (by_distance.reshape(count, count).cumsum(axis=1) < 1).sum(axis=1, keepdims=True)
    reach = np.minimum(short, np.maximum(age - 1, count - 1 - age))
    weights = np.maximum(1 - distance / (reach + 1), 0)
    weights[0] = weights[:, 0] = 0
    weights[0, 0] = 1
    return weights


def tail_finding(book: Book, forecast: Forecast) -> Finding:
    tail = forecast.beyond(book.triangle).sum()
    message = f"{tail:,.0f} of the reserve is paid at ages that the book has not yet reached."
    if abs(tail) > 0.2 * abs(forecast.reserve):
        advice = "It assumes that the oldest claims go on as they lately have. Check it."
        return warning("tail_large", f"{message} {advice}", float(tail))
    return info("tail_amount", message, float(tail))
