"""Ranking methods, or settings of one method, by their errors on common draws."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from granular.bich.statistics import TWO_SIDED, standard_error
from granular.core.arrays import Floats

ROUNDING = 1e-9
"""Methods that agree but for rounding, such as chain ladder and its twins, are not ranked apart."""


def compare(errors: Mapping[str, Floats], at_common_prices: Mapping[str, Floats]) -> pl.DataFrame:
    """A row for each method, best first, from its total error on each replicate or else NaN.

    Methods differ in how they take ĉ, so a lead must also hold with the same ĉ for both.
    """
    rmsep = {name: float(np.sqrt(np.nanmean(own**2))) for name, own in errors.items()}
    order = sorted(rmsep, key=lambda name: (rmsep[name], name))
    best, rows = order[0], []
    for name in order:
        ahead = [other for other in order if rmsep[other] < rmsep[name] * (1 - ROUNDING)]
        beaten_by = [
            other
            for other in ahead
            if all(_is_worse(each[name], each[other]) for each in (errors, at_common_prices))
        ]
        own = errors[name][~np.isnan(errors[name])]
        # The difference of two roots is that of their squares over their sum.
        roots = rmsep[name] + rmsep[best]
        noise = _paired(errors[name], errors[best])[1] / roots if roots else 0.0
        rows.append(
            {
                "method": name,
                "rank": len(ahead) + 1,
                "rmsep": rmsep[name],
                "bias": -float(own.mean()),
                "bias_se": float(standard_error(own)),
                "excess": rmsep[name] - rmsep[best],
                "excess_se": noise,
                "significant": best in beaten_by,
                "beaten_by": ", ".join(beaten_by) or None,
                "replicates": len(own),
            }
        )
    return pl.DataFrame(rows, schema_overrides={"beaten_by": pl.String}).fill_nan(None)


def _paired(one: Floats, other: Floats) -> tuple[float, float]:
    """The mean difference of squared errors where both have one, and its standard error."""
    differences = one**2 - other**2
    differences = differences[~np.isnan(differences)]
    return float(differences.mean()), float(standard_error(differences))


def _is_worse(one: Floats, other: Floats) -> bool:
    difference, noise = _paired(one, other)
    return difference > TWO_SIDED * noise + ROUNDING * float(np.nanmean(other**2))
