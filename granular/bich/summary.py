"""From a segment's replicates to its ranges, findings and tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from granular.bich import budget, diagnostics, transfer
from granular.bich.calibration import calibrate
from granular.bich.comparison import compare
from granular.bich.replicates import Replicates
from granular.bich.resampled import Outline
from granular.bich.sampler import Sampler
from granular.bich.similarity import Similarity
from granular.bich.statistics import Trial, bias_findings, percentiles, statistics
from granular.claims.finished import FinishedClaims
from granular.core.arrays import Bools, Floats
from granular.core.findings import Finding, info, warning
from granular.core.forecast import Forecast
from granular.core.ranges import Range, with_total
from granular.methods.method import Method
from granular.methods.rdc import RDC

MOST_FAILURES = 0.05
"""Failures may be the very replicates with large errors, so only a few can be left out."""


@dataclass(frozen=True)
class BichResult:
    ranges: Mapping[str, Range]
    findings: tuple[Finding, ...]
    details: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    errors: Mapping[str, Floats] = field(default_factory=dict)
    """Outcome less reserve in the book's prices, by replicate and origin, for each of `ranges`.

    A row is the same resampled book for all methods, and NaN where a method has no reserve.
    """


class Summary:
    """Add each method, and then take the `result`."""

    def __init__(
        self,
        history: FinishedClaims,
        sampler: Sampler,
        outline: Outline,
        replicates: Replicates,
        bounded: bool,
    ) -> None:
        self.history, self.sampler, self.outline = history, sampler, outline
        self.replicates, self.to_date = replicates, outline.triangle.to_date
        pooled = transfer.pooled_level(self.to_date, replicates.known)
        self.pooled = np.full(len(self.to_date), pooled or 1.0)
        self.by_origin = transfer.origin_levels(self.to_date, replicates.known, pooled or 1.0)
        count = len(replicates.known)
        self.findings = [
            *history.findings,
            *sampler.findings,
            *diagnostics.about_the_draws(history, sampler, pooled, count),
        ]
        self.expected: Floats | None = None
        if bounded:
            tries = int(replicates.tries.sum())
            message = f"{count:,} of {tries:,} replicates were within `bich.reserve_bounds`."
            self.findings.append(info("bich_acceptance", message, count / tries))
        else:
            future = np.pad(~outline.triangle.observed, ((0, 0), (0, 1)), constant_values=True)
            self.expected = sampler.expected_square().sum(axis=1, where=future)
        self.ranges: dict[str, Range] = {}
        self.errors: dict[str, Floats] = {}
        self.at_common_prices: dict[str, Floats] = {}
        self.rows: dict[str, list[pl.DataFrame]] = {}

    def add_similarity(self, similarity: Similarity) -> None:
        self.findings += similarity.findings()
        self._add_rows("bich_similarity", similarity.rows())

    def note_limit(self, method: Method, allowed: int, seconds: float, given: float) -> None:
        wanted = len(self.replicates.known)
        needed = max(wanted, budget.FEWEST_REPLICATES) * seconds / budget.SECONDS
        message = (
            f"{wanted:,} replicates of {method.name} would take about {wanted * seconds / 60:,.1f} "
            f"CPU minutes, so it {f'ran on {allowed:,}' if allowed else 'has no BICH range'}. To "
            f"run all, raise `bich.effort` from {given:g} to {1.05 * needed:.2g}; a coarser grain "
            "or a fixed bandwidth costs less."
        )
        self._note(method, [warning("bich_method_slow", message, allowed)])

    def add_method(self, method: Method, forecast: Forecast, predicted: Floats, due: Bools) -> None:
        """`due` marks the replicates on which the method was tried."""
        usable = np.isfinite(predicted.sum(axis=1))
        if failed := int(np.sum(due & ~usable)):
            too_many = failed > MOST_FAILURES * due.sum()
            self._note(method, [_failures(failed, int(due.sum()), too_many)])
            if too_many:
                return
        known, outstanding = self.replicates.known, self.replicates.outstanding
        level, today = self.pooled, np.ones(len(self.pooled))
        if not isinstance(method, RDC):
            level, today = self.by_origin, transfer.to_today(self.to_date, known)
        trial = Trial(known[usable], predicted[usable], outstanding[usable], level, today)
        own = transfer.transfer(
            forecast.reserves, trial.predicted * level, trial.outstanding * level
        )
        assert own.outcomes is not None
        rows = statistics(trial, own, self.to_date, self.expected)
        self._note(method, diagnostics.about_a_method(forecast.reserves, trial, self.history))
        self._note(method, bias_findings(rows))
        self._add_rows("bich_statistics", rows.hstack(self._origins()), method)
        self._add_rows(
            "bich_percentiles", percentiles(own.outcomes[:, -1], forecast.reserve), method
        )
        errors = np.where(usable[:, None], outstanding - predicted, np.nan)
        self.errors[method.name] = errors * level
        self.at_common_prices[method.name] = (errors * self.by_origin).sum(axis=1)
        # Segments are added replicate by replicate, so each range needs all of them.
        self.ranges[method.name] = replace(own, outcomes=_filled(own.outcomes, usable))

    def add_calibration(self, reserves: Sequence[tuple[RDC, Floats]]) -> None:
        if not reserves:
            message = (
                "There is no calibration, since BICH did not run plain RDC. Add `rdc` to "
                "`methods`, or see why it gave no reserve."
            )
            self.findings.append(warning("bich_no_calibration", message))
            return
        outstanding = self.replicates.outstanding
        errors = [((outstanding - own) * self.pooled).sum(axis=1) for _, own in reserves]
        rows, finding = calibrate([method for method, _ in reserves], errors)
        self.findings.append(finding)
        self._add_rows("calibration", rows)

    def result(self) -> BichResult:
        details = {table: pl.concat(parts) for table, parts in self.rows.items()}
        if self.errors:
            totals = {name: own.sum(axis=1) for name, own in self.errors.items()}
            details["method_comparison"] = compare(totals, self.at_common_prices)
        return BichResult(self.ranges, tuple(self.findings), details, self.errors)

    def _origins(self) -> pl.DataFrame:
        """The columns of Table 1 that all methods share."""
        columns = {
            "origin_start": pl.Series(self.outline.origin_starts).extend_constant(None, 1),
            "reported_claims": with_total(self.sampler.reported.sum(axis=0) * 1.0),
            "expected_claims": with_total(self.replicates.claims.mean(axis=0)),  # (3.2)
        }
        return pl.DataFrame(columns).cast({"reported_claims": pl.Int64})

    def _note(self, method: Method, findings: Iterable[Finding]) -> None:
        self.findings += [replace(finding, method=method.name) for finding in findings]

    def _add_rows(self, table: str, rows: pl.DataFrame, method: Method | None = None) -> None:
        named = rows if method is None else rows.with_columns(method=pl.lit(method.name))
        self.rows.setdefault(table, []).append(named)


def _failures(failed: int, tried: int, too_many: bool) -> Finding:
    found = f"The method gave no reserve on {failed:,} of {tried:,} resampled books"
    if too_many:
        message = f"{found}, so it has no BICH range. Pool segments or choose a coarser grain."
        return warning("bich_method_failed", message, failed)
    message = f"{found}. They are left out, so its range may be too narrow."
    return warning("bich_replicates_left_out", message, failed)


def _filled(outcomes: Floats, usable: Bools) -> Floats:
    """Outcomes in their replicates' places, and again in turn where a replicate has none."""
    filled = np.empty((len(usable), outcomes.shape[1]))
    filled[usable] = outcomes
    filled[~usable] = outcomes[np.arange(np.sum(~usable)) % len(outcomes)]
    return filled
