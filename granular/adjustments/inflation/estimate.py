"""Inflation from single payments.

The logarithm of a payment is regressed on its date, among payments that are alike: of the same age,
report delay and place in their claim's life. Three hypotheses compete: no inflation, a steady rate,
and a rate that changed once. Each counts by how well it explains the payments, so thin data gives
a cautious rate. The rate is then tilted where large payments clearly rise unlike small ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from granular.core.arrays import Floats, Ints, ratio
from granular.core.book import Book
from granular.core.histories import Histories
from granular.core.matrices import quantile

MOST_PAYMENTS = 300_000
"""More would not make the rate noticeably surer."""
FEWEST_PAYMENTS = 50
HIGHEST_QUANTILE = 0.998
"""Payments above it count as no larger, so that a handful cannot make a trend."""
MOST_PERIODS = 240
"""Finer periods are merged."""


@dataclass(frozen=True)
class Hypothesis:
    """Which columns of a regression matter, with normal priors for their coefficients."""

    probability: float
    columns: tuple[int, ...] = ()
    means: tuple[float, ...] = ()
    deviations: tuple[float, ...] = ()


def rate_hypotheses(changes: int) -> list[Hypothesis]:
    """No inflation, a steady rate in column 0, and with it a change in one of the further ones."""
    changed = [
        Hypothesis(0.35 / changes, (0, 1 + at), (0.02, 0.0), (0.035, 0.05)) for at in range(changes)
    ]
    return [Hypothesis(0.2), Hypothesis(0.45, (0,), (0.02,), (0.035,)), *changed]


def can_estimate(book: Book) -> bool:
    positive = int(np.sum(_sample(book).payments.amount > 0))
    return book.periods >= 3 and positive >= FEWEST_PAYMENTS


def _sample(book: Book) -> Histories:
    claims = book.claims
    most = max(len(claims) * MOST_PAYMENTS // max(len(claims.payments.amount), 1), 1)
    return replace(claims, claim_id=None, background=None).thinned(most)


def estimate_inflation(book: Book) -> tuple[Floats, float, float]:
    """Log prices by period with the latest at 0, and the latest yearly rate with its error."""
    claims, per_year = _sample(book), book.calendar.grain.per_year
    years = (np.arange(book.periods) - (book.periods - 1)) / per_year
    changes = np.arange(-1.0, years[0] + 1.5, -0.5)
    curves = np.column_stack([years, *(np.maximum(years, change) for change in changes)])
    payments = Payments.of(claims, years)
    slopes, covariance = averaged(*payments.evidence(years, curves), rate_hypotheses(len(changes)))
    tilt, variance = payments.tilt(years, curves @ slopes)
    slopes[0] += tilt
    return curves @ slopes, float(slopes.sum()), float(np.sqrt(max(covariance.sum(), 0) + variance))


@dataclass(frozen=True)
class Payments:
    """The positive payments, in groups that are alike but for their dates."""

    claim: Ints
    period: Ints
    logs: Floats
    group: Ints

    @classmethod
    def of(cls, claims: Histories, years: Floats) -> Payments:
        positive = claims.payments.amount > 0
        claim = claims.payments.spread(np.arange(len(claims)))[positive]
        period, logs = claims.payments.period[positive], np.log(claims.payments.amount[positive])
        age = period - claims.reported[claim]
        closing = claims.closed_on_record[claim] <= period
        is_last = np.append((claim[1:] != claim[:-1]) | (period[1:] != period[:-1]), True)
        stage = closing.astype(np.int64) + (closing & is_last)
        stage[claims.closed_on_record[claim] < period] = 3
        # If claims settle ever faster, a given age sees ever larger claims. That is not inflation.
        older = centred(np.log(age + 0.5), stage * len(years) + period)
        elasticity = older @ logs / max(float(older @ older), 1e-9)
        logs = logs - elasticity * _speed_up(claims, years) * years[claims.reported[claim]]
        delay = (claims.reported - claims.occurred)[claim]
        kind = (_binned(age, 8) * 100 + _binned(delay, 4)) * 4 + stage
        return cls(claim, period, logs, np.unique(kind, return_inverse=True)[1])

    def evidence(self, years: Floats, curves: Floats) -> tuple[Floats, Floats]:
        """The information matrix and the score of the regression on `curves`."""
        period, group, count = self.period, self.group, len(self.logs)
        residuals, dates = centred(self.logs, group), centred(years[period], group)
        cells = np.bincount(group * len(years) + period, minlength=(group.max() + 1) * len(years))
        cells = cells.reshape(-1, len(years))
        means = cells @ curves
        information = curves.T * cells.sum(axis=0) @ curves - means.T / cells.sum(axis=1) @ means
        score = curves.T @ np.bincount(period, residuals, len(years))
        if information[0, 0] < 1e-9:
            return 0 * information, 0 * score
        # A claim's payments are large or small together, so the claim is the unit of evidence.
        left = residuals - score[0] / information[0, 0] * dates
        by_claim = np.bincount(self.claim, dates * left)
        variance = by_claim @ by_claim / information[0, 0] * count / max(count - len(cells), 1)
        return information / max(variance, 1e-6), score / max(variance, 1e-6)

    def tilt(self, years: Floats, prices: Floats) -> tuple[float, float]:
        """How much faster than `prices` the mean payment rises in a year, and the variance of that.

        Logarithms follow the many small payments, and a reserve the few large ones. Where the two
        clearly part, the money decides: one scoring step of a quasi-Poisson regression.
        """
        logs, dates = self.logs - prices[self.period], centred(years[self.period], self.group)
        amounts = np.exp(np.minimum(logs, quantile(logs, HIGHEST_QUANTILE)) - logs.mean())
        surprise = centred(amounts, self.group)
        slope, spread = (amounts - surprise) @ dates**2, dates @ dates
        if min(slope / amounts.mean(), spread) < 1e-9:
            return 0.0, 0.0
        apart = dates * (surprise / slope - centred(logs, self.group) / spread)
        by_claim = np.bincount(self.claim, apart)
        information = 1 / max(float(by_claim @ by_claim), 1e-10)
        hypotheses = [Hypothesis(0.7), Hypothesis(0.3, (0,), (0.0,), (0.04,))]
        score = np.array([apart.sum() * information])
        mean, variance = averaged(np.array([[information]]), score, hypotheses)
        return float(mean[0]), float(variance[0, 0])


def _speed_up(claims: Histories, years: Floats) -> float:
    """By how much the log of the time to close falls with each year of report date."""
    width = -(-len(years) // MOST_PERIODS)
    size = -(-len(years) // width)
    life = (np.minimum(claims.closed, claims.latest) - claims.reported) // width
    cell = claims.reported // width * size + life
    closed = np.bincount(cell[~claims.is_open], minlength=size**2).reshape(size, size)
    at_risk = np.bincount(cell, minlength=size**2).reshape(size, size)[:, ::-1].cumsum(1)[:, ::-1]
    hazard = ratio(closed.sum(axis=0), at_risk.sum(axis=0))
    date = years[::width, None] - ratio(years[::width] @ at_risk, at_risk.sum(axis=0))
    # One scoring step, from no trend, of a model that stretches time by the report date.
    cumulative = np.append(0, np.cumsum(-np.log1p(-np.minimum(hazard, 0.95))))
    stretched = np.gradient(cumulative)[1:] * (np.arange(size) + 0.5)
    response = (1 - hazard) * np.diff(stretched, prepend=0)
    spread = date**2 * at_risk
    slope, variance = (spread * response).sum(), (spread * hazard * (1 - hazard)).sum()
    if min(slope, variance) <= 0:
        return 0.0
    score = (date * (closed - at_risk * hazard)).sum() * slope / variance
    hypotheses = [Hypothesis(0.6), Hypothesis(0.4, (0,), (0.0,), (0.04,))]
    return float(averaged(np.array([[slope**2 / variance]]), np.array([score]), hypotheses)[0][0])


def averaged(
    information: Floats, score: Floats, hypotheses: Sequence[Hypothesis]
) -> tuple[Floats, Floats]:
    """The posterior mean and covariance of the coefficients, over all the hypotheses."""
    log_odds = np.log([hypothesis.probability for hypothesis in hypotheses])
    # All are solved at once, so the smaller ones are filled up with columns that say nothing.
    size, width = len(score), max(len(hypothesis.columns) for hypothesis in hypotheses)
    spare = tuple(range(size, size + width))
    columns = np.array([(own.columns + spare)[:width] for own in hypotheses])
    prior = np.array([(own.means + (0.0,) * width)[:width] for own in hypotheses])
    precision = np.array([(own.deviations + (1.0,) * width)[:width] for own in hypotheses]) ** -2
    wide = np.zeros((size + width, size + width))
    wide[:size, :size] = information
    each, cells = np.arange(len(hypotheses))[:, None], (columns[:, :, None], columns[:, None])
    covariance = np.linalg.inv(wide[cells] + precision[:, None] * np.eye(width))
    pull = np.append(score, np.zeros(width))[columns] + precision * prior
    mean = (covariance @ pull[..., None])[..., 0]
    volume = np.linalg.slogdet(covariance * precision[:, None])[1]
    log_odds += ((pull * mean - precision * prior**2).sum(axis=1) + volume) / 2
    weights = np.exp(log_odds - log_odds.max())
    weights /= weights.sum()
    means, within = np.zeros((len(hypotheses), len(wide))), np.zeros(wide.shape)
    means[each, columns] = mean
    np.add.at(within, cells, weights[:, None, None] * covariance)
    overall = weights @ means[:, :size]
    apart = means[:, :size] - overall
    return overall, within[:size, :size] + apart.T * weights @ apart


def _binned(periods: Ints, exact: int) -> Ints:
    """Small numbers stay as they are, and larger ones share ever wider bins."""
    wide = exact * (1 + np.log(np.maximum(periods, 1) / exact))
    return np.where(periods < exact, periods, wide).astype(np.int64)


def centred(values: Floats, group: Ints) -> Floats:
    return values - (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]
