"""A log-linear model of the cells of a square, whose variance is a power of the mean."""

from __future__ import annotations

import threading
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from granular.core.arrays import Bools, Floats, Ints
from granular.core.findings import NotApplicable
from granular.core.ranges import Range, with_total
from granular.core.triangle import Triangle
from granular.methods.increments import Dispersion

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_ITERATIONS = 200
_CONVERGED = 1e-5
"""The most by which a further step of Fisher scoring may move a coefficient."""
_ONE_AT_A_TIME = threading.Lock()
"""All threads share the filters for warnings, so two fits at once could leave them switched off."""


@dataclass(frozen=True)
class Model:
    """log mean = log volume + origin + development + trend × time. A cell is a row of `design`.

    An origin or development with nothing in it has the mean zero, which no finite coefficient
    gives. Its cells are not `modelled`.
    """

    triangle: Triangle
    power: float
    modelled: Bools
    volumes: Floats | None = None
    """By origin. They take the place of the origins' own coefficients."""
    time: Floats | None = None
    """By cell, the years for which a calendar trend has run."""

    def design(self) -> csr_array:
        """Sparse, since a cell has three coefficients at most. The trend's comes last."""
        from scipy import sparse

        def indicators(labels: Ints) -> csr_array:
            cells, column = np.arange(len(labels)), np.unique(labels, return_inverse=True)[1]
            return sparse.csr_array((np.ones(len(labels)), (cells, column)))

        origin, development = np.nonzero(self.modelled)
        parts = [indicators(development)]
        if self.volumes is None:
            parts.append(indicators(origin)[:, 1:])
        if self.time is not None:
            parts.append(sparse.csr_array(self.time[self.modelled][:, None]))
        return sparse.hstack(parts, format="csr")

    def fit(self) -> tuple[Floats, float]:
        """The mean of every cell, past and future, and the last coefficient."""
        from sklearn.linear_model import TweedieRegressor

        design, seen = self.design(), self.triangle.observed[self.modelled]
        origin = np.nonzero(self.modelled)[0]
        volume = np.ones(len(origin)) if self.volumes is None else self.volumes[origin]
        amounts = self.triangle.values[self.modelled][seen]
        # The solver's tolerance is absolute, so amounts are brought to about 1.
        volume = volume * amounts.sum() / volume[seen].sum()
        # The library has no offsets: amounts per volume, thus weighted, give the same equations.
        weights = volume[seen] ** (2 - self.power)
        regression = TweedieRegressor(
            power=self.power,
            link="log",
            alpha=0,
            fit_intercept=False,
            solver="newton-cholesky",
            tol=1e-12,
            max_iter=_MOST_ITERATIONS,
        )
        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            # What it would warn of is judged below, and refused.
            regression.fit(design[seen], amounts / volume[seen], weights / weights.mean())
            fitted = volume * np.exp(design @ regression.coef_)
            self._refuse_unless_solved(design[seen], amounts, fitted[seen])
        means = np.zeros(self.modelled.shape)
        means[self.modelled] = fitted
        return means, float(regression.coef_[-1])

    def error(self, means: Floats) -> Range:
        """Process variance, and estimation variance by the delta method.

        A mean may be negative, as chain ladder's are, so the covariance has the sandwich form.
        """
        from scipy import sparse

        design, seen = self.design(), self.triangle.observed[self.modelled]
        amounts, mean = self.triangle.values[self.modelled], means[self.modelled]
        dispersion = Dispersion.of(amounts[seen], mean[seen], design.shape[1], self.power)
        cells = np.nonzero(self.modelled)[0], np.arange(len(mean))
        shape = self.triangle.origins, len(mean)
        future = sparse.csr_array((mean * ~seen, cells), shape)
        slopes = with_total((future @ design).toarray().T)
        weights = np.abs(mean[seen]) ** (2 - self.power)
        solved = np.linalg.solve(_weighted(design[seen], weights * np.sign(mean[seen])), slopes)
        estimation = np.sum(solved * (_weighted(design[seen], weights) @ solved), axis=0)
        process = with_total((abs(future) ** self.power).sum(axis=1))
        rmsep = np.sqrt(dispersion.value * (process + estimation))
        return Range("glm", with_total(future.sum(axis=1)), rmsep, findings=dispersion.findings)

    def _refuse_unless_solved(self, design: csr_array, amounts: Floats, means: Floats) -> None:
        score = design.T @ ((amounts - means) * means ** (1 - self.power))
        information = _weighted(design, means ** (2 - self.power))
        scale = np.sqrt(np.diag(information))
        scaled = information / np.outer(scale, scale)
        is_settled = np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 1e-9
        if not (is_settled and np.abs(np.linalg.solve(information, score)).max() < _CONVERGED):
            raise NotApplicable(
                "The fit does not converge: too few cells hold anything to settle every "
                "coefficient. Choose a coarser grain, or use chain ladder."
            )


def _weighted(design: csr_array, weights: Floats) -> Floats:
    """XᵀWX."""
    return (design.T @ design.multiply(weights[:, None])).toarray()
