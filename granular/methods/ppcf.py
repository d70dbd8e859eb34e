"""Payments per claim finalised: appendix B.2 of Rosenlund (2012)."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from granular.claims.finished import FinishedClaims
from granular.core.arrays import ratio
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.methods.method import Method


@dataclass(frozen=True)
class PPCF(Method):
    """Each reported claim stands for what was to come, at its origin's age, in finished origins."""

    name = "ppcf"

    history_until: date | Literal["auto"] = "auto"

    def forecast(self, book: Book) -> Forecast:
        try:
            history = FinishedClaims.select(book.with_dated_history(), self.history_until)
        except NotApplicable as reason:
            raise NotApplicable(f"PPCF learns from BICH's history. {reason}") from None
        lives, triangle, periods = history.lives, book.triangle, book.periods
        moves, ages = lives.amounts, triangle.ages
        if not len(moves.amount):
            raise NotApplicable(
                "Nothing was paid on the claims that PPCF learns from. Set a later "
                "`bich.history_until`, or use another method."
            )
        # Reports after the last development are unreported at every age, and share a row.
        delay = np.minimum(lives.delay, periods).astype(np.int64)
        width = max(int(moves.period.max(initial=0)) + 1, periods)
        cells = moves.spread(delay) * width + moves.period
        by_delay = np.bincount(cells, moves.amount, (periods + 1) * width).reshape(-1, width)
        from_delay = np.cumsum(by_delay[::-1], axis=0)[::-1]
        known = np.cumsum(np.bincount(delay, minlength=periods), dtype=np.float64)[ages]  # K_i
        reported = book.counts.to_date  # M_i
        if np.any((known == 0) & (reported > 0)):
            raise NotApplicable(
                "No claim of the history was reported as quickly as the latest claims were. "
                "Choose a coarser grain, or set a later `bich.history_until`."
            )
        scale = ratio(reported, known)[:, None]
        findings = _about(history)
        if empty := int(np.sum((reported == 0) & (known < 0.95 * len(delay)))):
            message = (
                f"{empty} young origin(s) have no reported claim, so PPCF gives them no reserve. "
                "If claims did occur then, use a coarser grain or another method."
            )
            findings.append(warning("empty_origin", message, empty))
        return Forecast(
            triangle.by_future_period(scale * from_delay[0]),
            triangle.by_future_period(scale * from_delay[ages + 1]),
            findings=tuple(findings),
        )

    def refit_seconds(self, book: Book) -> float:
        """A replicate's claims must be built, and its history chosen from them."""
        parts = [part for part in (book.histories, book.older) if part is not None]
        return 2e-3 + 2e-7 * sum(len(part) + len(part.payments.amount) for part in parts)


def _about(history: FinishedClaims) -> list[Finding]:
    size = len(history.lives.delay)
    message = f"PPCF rests on {size:,} claims of finished origins, at the prices of their time."
    findings = [info("ppcf_history_claims", message, size)]
    for finding in history.findings:
        if finding.code == "bich_history_unfinished":
            message = (
                "More than 1% of PPCF's history is open or unreported, so the reserve is too low. "
                "Set an earlier `bich.history_until`."
            )
            findings.append(warning("ppcf_history_unfinished", message, finding.value))
    return findings
