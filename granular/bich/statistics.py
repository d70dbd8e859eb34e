"""The estimates of Rosenlund (2012), section 6.1 and B.3, as rows of published tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, log

import numpy as np
import polars as pl

from granular.core.arrays import MILLIONTHS, Floats, ratio
from granular.core.findings import Finding, info, warning
from granular.core.ranges import Range, with_total

TWO_SIDED, ONE_SIDED = 1.96, 1.6449
"""Normal quantiles for 95% confidence."""
CONFIDENCE = 0.95
PROBABILITIES = (0.005, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.995)
MATERIAL = 0.25
"""A bias below this share of the root MSEP is not worth a warning, however certain it is."""


@dataclass(frozen=True)
class Trial:
    """One method on the replicates that it reserved. Arrays are by replicate and origin."""

    known: Floats
    predicted: Floats
    outstanding: Floats
    level: Floats
    """ĉ."""
    to_today: Floats
    """ĉ_n / ĉ_i."""

    @property
    def errors(self) -> Floats:
        """Outcome less reserve, in the book's prices."""
        return (self.outstanding - self.predicted) * self.level


def statistics(trial: Trial, own: Range, to_date: Floats, expected: Floats | None) -> pl.DataFrame:
    """Tables 1 and 2, by origin and in total. `expected` is the exact mean outcome, if known."""
    count = len(trial.known)
    known, predicted, outstanding = map(
        with_total, (trial.known, trial.predicted, trial.outstanding)
    )
    errors = with_total(trial.errors)
    margin = TWO_SIDED * standard_error(errors**2)  # (6.5)
    mean_ratio, ratio_error = _mean_ratio(predicted, outstanding)
    pooled = ratio(to_date.sum(keepdims=True), known.mean(axis=0)[-1:], np.nan)
    spread = np.nan if expected is None else _root_mean_square(outstanding - with_total(expected))
    columns = {
        "to_date": with_total(to_date),
        "price_level": np.append(trial.level, pooled),
        "reserve": own.reserve,
        "bias": -errors.mean(axis=0),
        "rmsep": own.rmsep,
        "rmsep_low": np.sqrt(np.maximum(own.rmsep**2 - margin, 0)),
        "rmsep_high": np.sqrt(own.rmsep**2 + margin),
        "reserve_today": with_total(own.reserve[:-1] * trial.to_today),
        "rmsep_today": _root_mean_square(with_total(trial.errors * trial.to_today)),
        "mean_to_date": known.mean(axis=0),  # (6.6)
        "mean_reserve": predicted.mean(axis=0),  # (6.7)
        "mean_outstanding": outstanding.mean(axis=0),  # (6.8)
        "sd_reserve": standard_error(predicted) * count**0.5,  # (6.9)
        "sd_outstanding": standard_error(outstanding) * count**0.5,  # (6.10)
        "cv_mean_reserve": _variation(predicted),  # (6.11)
        "cv_mean_outstanding": _variation(outstanding),  # (6.12)
        "mean_ratio": mean_ratio,
        "mean_ratio_se": ratio_error,
        "expected_outstanding": np.nan if expected is None else with_total(expected),  # (B.2)
        "sd_about_expected": spread,  # (B.3)
    }
    off = (pl.col("mean_ratio") - 1).abs()
    return (
        pl.DataFrame(columns)
        .fill_nan(None)
        .with_columns(replicates=count, unbiased=off <= TWO_SIDED * pl.col("mean_ratio_se") + 1e-9)
    )


def bias_findings(rows: pl.DataFrame) -> Iterator[Finding]:
    """The test of H0 on all origins together, from the rows of `statistics`."""
    total = rows.row(-1, named=True)
    if total["unbiased"] is not False:
        return
    found = (
        f"On resampled books the outcome averages {total['mean_ratio']:.4f} times the reserve "
        f"(± {TWO_SIDED * total['mean_ratio_se']:.4f})"
    )
    if abs(total["bias"]) <= MATERIAL * total["rmsep"]:
        message = f"{found}. The bias is small beside the root MSEP."
        yield info("bich_slight_bias", message, total["mean_ratio"])
    else:
        message = (
            f"On resampled books the method reserves {abs(total['bias']):,.0f} too "
            f"{'much' if total['bias'] > 0 else 'little'} on average. See `method_comparison` for "
            "a method that suits the book better."
        )
        yield warning("bich_biased", message, total["mean_ratio"])


def percentiles(outcomes: Floats, reserve: float) -> pl.DataFrame:
    """The predictive distribution of the total, and how sure its upper half is."""
    ordered, values = np.sort(outcomes), np.quantile(outcomes, PROBABILITIES)
    ranks = [bound_rank(p, len(ordered)) if p >= 0.5 else None for p in PROBABILITIES]
    needed = [replicates_needed(p, p + (1 - p) / 10) if p >= 0.5 else None for p in PROBABILITIES]
    bounds = [None if rank is None else float(ordered[rank - 1]) for rank in ranks]
    return pl.DataFrame(
        {
            "probability": PROBABILITIES,
            "outstanding": values,
            "ratio": values / reserve
            if reserve
            else pl.Series([None] * len(values), dtype=pl.Float64),
            "upper_bound": pl.Series(bounds, dtype=pl.Float64),
            "replicates_needed": needed,
        }
    )


def bound_rank(probability: float, replicates: int) -> int | None:
    """The lowest rank, from 1, whose outcome is above the true quantile with 95% confidence.

    This is the paper's binomial argument, without its normal approximation.
    """
    from scipy.special import bdtr

    sure = bdtr(np.arange(replicates), replicates, probability) >= CONFIDENCE
    return int(sure.argmax()) + 1 if sure.any() else None


def fewest_replicates(probability: float) -> int:
    """With fewer, not even the largest outcome bounds this quantile."""
    return ceil(log(1 - CONFIDENCE) / log(probability))


def replicates_needed(probability: float, empirical: float) -> int:
    """For the `empirical` quantile to bound the true one at `probability`."""
    return ceil(ONE_SIDED**2 * empirical * (1 - empirical) / (empirical - probability) ** 2)


def standard_error(samples: Floats) -> Floats:
    """Of the mean over replicates, which are the first axis. NaN from a single one."""
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    return samples.std(axis=0, ddof=1) / len(samples) ** 0.5


def _root_mean_square(samples: Floats) -> Floats:
    return np.sqrt(np.mean(samples**2, axis=0))


def _variation(samples: Floats) -> Floats:
    return ratio(standard_error(samples), np.abs(samples.mean(axis=0)), np.nan)


def _mean_ratio(predicted: Floats, outstanding: Floats) -> tuple[Floats, Floats]:
    """(6.13) and (6.14), over the replicates whose reserve is more than a rounding error."""
    defined = np.abs(predicted) >= 1 / MILLIONTHS
    count = defined.sum(axis=0).astype(float)
    ratios = ratio(outstanding, predicted * defined)
    mean = ratio(ratios.sum(axis=0), count, np.nan)
    squares = np.sum((ratios - mean) ** 2, axis=0, where=defined)
    return mean, np.sqrt(ratio(squares, count * (count - 1), np.nan))
