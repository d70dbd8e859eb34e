"""A Poisson model with log mean a_i + b_j, and a penalty on the second differences of a and b."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from granular.core.arrays import Floats
from granular.core.findings import NotApplicable
from granular.smoothing.effects import Effects, observed

MOST_STEPS = 100
ABSENT = -40.0
"""The log effect of an unsmoothed period in which nothing happened."""

_UNDETERMINED = (
    "The triangle is too sparse to determine the GAM's effects. Choose a coarser grain, or "
    "wider bandwidths."
)


@dataclass(frozen=True)
class Splines:
    """A fit to a triangle scaled to a total of 1."""

    total: float
    logs: Floats
    """a and then b."""
    misfit: float
    """The negative log likelihood, without the penalty."""
    curvature: Floats
    """The upper Cholesky factor of the objective's Hessian."""

    @classmethod
    def fit(
        cls, values: Floats, weights: tuple[float, float], near: Splines | None = None
    ) -> Splines:
        """By damped Newton steps. Row and column totals must not be negative; cells may be.

        The penalty in each direction is half its weight times Σ (second differences)². The
        steps start from `near`, a fit to the same values, if there is one.
        """
        total = float(values.sum())
        if total <= 0:
            raise NotApplicable(_UNDETERMINED)
        margins = np.append(values.sum(axis=1), values.sum(axis=0)) / total
        problem = _Problem(margins, np.array(weights) / total)
        logs = problem.start(near)
        objective, means = problem.evaluate(logs)
        for _ in range(MOST_STEPS):
            gradient, curvature = problem.derivatives(logs, means)
            step = cho_solve((curvature, False), gradient, check_finite=False)
            if gradient @ step < 1e-12:
                logs = logs - step
                misfit = problem.evaluate(logs)[1].sum() - margins @ logs
                return cls(total, logs, float(misfit), curvature)
            for length in 0.5 ** np.arange(40):
                lower, new_means = problem.evaluate(logs - length * step)
                if lower <= objective:
                    break
            logs, objective, means = logs - length * step, lower, new_means
        raise NotApplicable(_UNDETERMINED)

    def effects(self) -> Effects:
        origin, delay = np.split(self.logs, 2)
        pattern = np.exp(delay - delay.max())
        ultimates = np.exp(np.minimum(origin + delay.max(), 100)) * pattern.sum()
        effects = Effects(ultimates, pattern / pattern.sum())
        # Where the likelihood has no maximum, the reserve is wherever the steps stopped.
        ahead = np.outer(ultimates, effects.pattern) * ~observed(len(origin))
        slope = np.append(ahead.sum(axis=1), ahead.sum(axis=0))
        variance = slope @ cho_solve((self.curvature, False), slope, check_finite=False)
        if variance > 1e6 * max(effects.reserve, 1e-3) ** 2:
            raise NotApplicable(_UNDETERMINED)
        return Effects(ultimates * self.total, effects.pattern)

    def cross_validation(self, squares: Floats) -> float:
        """The misfit when each claim or payment is left out of its own fit, to first order."""
        size = len(squares)
        inverse = cho_solve((self.curvature, False), np.eye(2 * size), check_finite=False)
        own = inverse.diagonal()
        leverage = own[:size, None] + own[size:] + 2 * inverse[:size, size:]
        return self.total * self.misfit + float(np.vdot(squares, leverage)) / self.total


class _Problem:
    def __init__(self, margins: Floats, weights: Floats) -> None:
        self.margins, self.weights, self.size = margins, weights, len(margins) // 2
        self.mask = observed(self.size)
        self.second = np.diff(np.eye(self.size), 2, axis=0)
        self.roughness = self.second.T @ self.second

    def start(self, near: Splines | None) -> Floats:
        absent = (self.margins <= 0) & np.repeat(self.weights == 0, self.size)
        if near is not None and near.logs.min() > ABSENT / 2:
            return np.where(absent, ABSENT, near.logs)
        rows, columns = np.split(self.margins, 2)
        pattern = (columns + 0.01 / self.size) / np.arange(self.size, 0, -1)
        pattern /= pattern.sum()
        # A little credibility keeps the youngest from starting far out.
        ultimates = (rows + 0.1 / self.size) / (np.cumsum(pattern)[::-1] + 0.1)
        return np.where(absent, ABSENT, np.log(np.append(ultimates, pattern)))

    def evaluate(self, logs: Floats) -> tuple[float, Floats]:
        both = logs.reshape(2, -1)
        means = np.exp(np.minimum(both[0][:, None] + both[1], 50.0)) * self.mask
        penalty = self.weights @ ((both @ self.second.T) ** 2).sum(axis=1) / 2
        return float(means.sum() - self.margins @ logs + penalty), means

    def derivatives(self, logs: Floats, means: Floats) -> tuple[Floats, Floats]:
        size = self.size
        fitted = np.append(means.sum(axis=1), means.sum(axis=0))
        bending = self.weights[:, None] * (logs.reshape(2, -1) @ self.second.T @ self.second)
        hessian = np.zeros((2 * size, 2 * size))
        hessian[:size, :size] = self.weights[0] * self.roughness
        hessian[size:, size:] = self.weights[1] * self.roughness
        hessian[:size, size:] = means
        diagonal = hessian.reshape(-1)[:: 2 * size + 1]
        diagonal += fitted + 1e-13 + 1e-14 * diagonal
        # Adding a constant to a and taking it from b changes nothing, so one b is held still.
        diagonal[size + fitted[size:].argmax()] += 1.0
        try:
            curvature = cho_factor(hessian, check_finite=False)[0]
        except LinAlgError:
            raise NotApplicable(_UNDETERMINED) from None
        return fitted - self.margins + bending.ravel(), curvature
