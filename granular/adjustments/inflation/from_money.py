"""Inflation as `selected` estimates it: from what claims were paid in each month.

How a payment was split into lines then makes no difference. A change of rate is also looked for
within claims, whose own earlier payments show it far better than other claims do.
"""

from dataclasses import replace

import numpy as np

from granular.adjustments.inflation.estimate import (
    FEWEST_PAYMENTS,
    Payments,
    averaged,
    centred,
    rate_hypotheses,
)
from granular.core.arrays import Floats
from granular.core.dated_amounts import DatedAmounts
from granular.core.histories import Histories
from granular.core.matrices import quantile

SLIGHT = 0.04
"""An amount below this share of the claim's one before is a fee or a correction, not a price."""


def inflation_from_money(
    monthly: Histories, wanted: Floats, since: int = 0
) -> tuple[Floats, float, float] | None:
    """Log prices at the `wanted` years from now, and the latest yearly rate with its error.

    The claims have one amount a period. Amounts before the period `since` are not dated.
    """
    moves = without_slight(monthly.payments)
    moves = moves.where(moves.period >= since)
    if len(moves.amount) < FEWEST_PAYMENTS or len(np.unique(moves.period)) < 3:
        return None
    years = (np.arange(monthly.latest + 1) - monthly.latest - 0.5) / monthly.calendar.grain.per_year
    changes = np.arange(-1.0, years[since] + 1.5, -0.5)

    def curves(at: Floats) -> Floats:
        return np.maximum(at[:, None], np.append(-np.inf, changes))

    payments = Payments.of(replace(monthly, payments=moves), years)
    information, score = payments.evidence(years, curves(years))
    if len(changes):
        own_information, own_score = _within_claims(payments, curves(years))
        information, score = information + own_information, score + own_score
    slopes, covariance = averaged(information, score, rate_hypotheses(len(changes)))
    tilt, variance = payments.tilt(years, curves(years) @ slopes)
    slopes[0] += tilt
    error = float(np.sqrt(max(covariance.sum(), 0) + variance))
    return curves(wanted) @ slopes, float(slopes.sum()), error


def without_slight(moves: DatedAmounts) -> DatedAmounts:
    """Only the outgoing amounts that are payments in their own right."""
    before = np.where(np.diff(moves.owners(), prepend=-1) == 0, np.roll(moves.amount, 1), 0)
    return moves.where(moves.amount > SLIGHT * np.maximum(before, 0))


def _within_claims(payments: Payments, curves: Floats) -> tuple[Floats, Floats]:
    """The information and score for changes of rate, from each payment's rise over the one before.

    A steady rate looks like a claim's ageing, and is left out. A claim's main payment is a leap
    that says nothing of prices, so the rises count through Cauchy's bounded function.
    """
    nothing = np.zeros((curves.shape[1],) * 2), np.zeros(curves.shape[1])
    later = np.flatnonzero(np.diff(payments.claim) == 0) + 1
    if len(later) < FEWEST_PAYMENTS:
        return nothing
    group, period = payments.group[later], payments.period
    rises = centred(payments.logs[later] - payments.logs[later - 1], group)
    rises -= quantile(rises, 0.5)
    steps = curves.T[:, period[later]] - curves.T[:, period[later - 1]]
    apart = group + (group.max() + 1) * np.arange(len(steps))[:, None]
    steps = centred(steps.ravel(), apart.ravel()).reshape(steps.shape)
    steady, bends = steps[0], steps[1:]
    columns = bends - np.outer(bends @ steady, steady) / (steady @ steady + 1e-9)
    scale = max(quantile(np.abs(rises), 0.4) * 2, 0.1)
    damping = 1 / (1 + (rises / scale) ** 2)
    pulls, slope = centred(rises * damping, group), np.mean(damping * (2 * damping - 1))
    middle = columns[len(columns) // 2]
    by_claim = np.bincount(payments.claim[later], middle * pulls)
    if slope <= 0 or middle @ middle < 1:
        return nothing
    variance = max(float(by_claim @ by_claim / (middle @ middle)), 1e-3)
    information, score = nothing
    information[1:, 1:] = columns @ columns.T * slope**2 / variance
    score[1:] = columns @ pulls * slope / variance
    return information, score
