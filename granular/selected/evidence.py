"""From back-tests on the book's own past to the candidates' weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from granular.core.arrays import Floats
from granular.core.findings import if_possible
from granular.selected.candidates import Basis, Candidate
from granular.selected.past import Past

SHARES_BACK = (0.1, 0.2, 0.3)
TRUST = 2 / 3
"""With three back-tests, twice the squared error quarters a weight. Their outcomes are noisy and
overlap, and trusting them more made the blend worse on simulated books."""


@dataclass(frozen=True)
class Evidence:
    """For each back-test: errors by candidate and origin, as shares of what followed in all."""

    errors: Sequence[Mapping[str, Floats]]

    @classmethod
    def gather(cls, past: Past, candidates: Sequence[Candidate]) -> Evidence:
        """Case reserves are not tested here: each claim's own history tests them far better."""
        tested = [each for each in candidates if each.basis is not Basis.CASE_RESERVES]
        cuts = sorted({max(round(share * past.book.periods), 1) for share in SHARES_BACK})
        errors = [
            _errors(past, cut, tested) for cut in cuts if past.reaches(cut) and len(tested) > 1
        ]
        return cls([each for each in errors if len(each) > 1])

    def loss(self, name: str) -> float | None:
        """The root of the mean squared error, over the back-tests that the candidate was in."""
        squares = [each[name] @ each[name] for each in self.errors if name in each]
        return float(np.sqrt(np.mean(squares))) if squares else None

    def weights(self, candidates: Sequence[Candidate]) -> Floats:
        """The tested share out their prior weights. One that missed a test is average in it."""
        weights = np.array([candidate.prior for candidate in candidates])
        is_tested = np.array([own.basis is not Basis.CASE_RESERVES for own in candidates])
        if self.errors and is_tested.any():
            squares = np.array([_squares(each, candidates) for each in self.errors])[:, is_tested]
            # Errors below a tenth of a percent are all as good as none.
            logs = -TRUST * len(squares) * np.log(squares.mean(axis=0) + 1e-6)
            earned = weights[is_tested] * np.exp(logs - logs.max())
            weights[is_tested] = earned * weights[is_tested].sum() / earned.sum()
        return np.asarray(weights / weights.sum())

    def misses(self, weights: Mapping[str, float]) -> Floats:
        """By back-test, the blend's error in total."""
        return np.array(
            [
                np.average([e.sum() for e in each.values()], weights=[weights[n] for n in each])
                for each in self.errors
                if sum(weights[name] for name in each)
            ]
        )


def _errors(past: Past, cut: int, candidates: Sequence[Candidate]) -> dict[str, Floats]:
    replay = past.replay(cut)
    errors: dict[str, Floats] = {}
    if not (size := np.abs(replay.outcome).sum()):
        return errors
    for candidate in candidates:
        # Whatever the cause, `selection` shows that the candidate missed this back-test.
        with if_possible():
            missed = replay.predicted(past.forecast(candidate, cut)) - replay.outcome
            if np.isfinite(missed).all():
                errors[candidate.name] = missed.sum(axis=1, where=replay.dated) / size
    return errors


def _squares(errors: Mapping[str, Floats], candidates: Sequence[Candidate]) -> list[float]:
    squares = {name: float(own @ own) for name, own in errors.items()}
    usual = float(np.median(list(squares.values())))
    return [squares.get(candidate.name, usual) for candidate in candidates]
