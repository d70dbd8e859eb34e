"""Double chain ladder with smooth densities, and a settlement delay that is observed.

Verrall et al. name this method without defining it. Here the settlement delay is not solved for,
which is unstable at a fine grain, but estimated from the time between each report and its payments.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from granular.core.arrays import MILLIONTHS, Floats
from granular.core.book import Book
from granular.core.development import check_development
from granular.core.findings import Finding, NotApplicable, warning
from granular.core.forecast import Forecast
from granular.core.histories import Histories, Measure
from granular.methods.double_chain_ladder import paid_within_triangle, payments, severities
from granular.methods.method import Method
from granular.methods.smoothing_method import data_findings
from granular.smoothing.bandwidths import Selector, check_pair
from granular.smoothing.densities import Densities, book_densities, fit_densities
from granular.smoothing.effects import Effects
from granular.smoothing.kernels import Kernel
from granular.smoothing.tables import LazyRows


@dataclass(frozen=True)
class ContinuousDCL(Method):
    name = "continuous_dcl"

    bandwidth: float | Selector | tuple[float | Selector, float | Selector] = Selector.DO
    """For both directions of all three triangles, or a pair for origin and delay."""
    kernel: Kernel = Kernel.EPANECHNIKOV
    raw_delays: int = 1
    settlement_tail: bool = True

    def __post_init__(self) -> None:
        check_pair(self.bandwidth)
        if self.raw_delays < 0:
            raise ValueError(f"`raw_delays` must be 0 or more, not {self.raw_delays}.")

    def forecast(self, book: Book) -> Forecast:
        check_development(book.triangle, book.measure)
        if book.measure is Measure.INCURRED:
            raise NotApplicable(
                "Incurred amounts fall as well as rise, which a distribution of settlement delays "
                "cannot express. Reserve the paid measure."
            )
        smoothing = self.bandwidth, Kernel(self.kernel), self.raw_delays
        counts = replace(book, triangle=book.counts, measure=Measure.COUNT)
        fits = {"count": book_densities(counts, *smoothing)}
        if book.measure is Measure.COUNT:
            future = ibnr = fits["count"].future()
            findings = _findings(fits)
        else:
            fits["paid"] = book_densities(book, *smoothing)
            settlements, squares = settlement_triangle(book.claims)
            fits["settlement"] = fit_densities(settlements, squares, *smoothing)
            claims = Effects(fits["count"].ultimates, fits["count"].pattern)
            delay = fits["settlement"].pattern
            severity = severities(fits["paid"].ultimates, claims.ultimates)
            severity /= paid_within_triangle(claims.pattern, delay)
            future, ibnr = payments(
                counts.triangle.values, claims, severity, delay, self.settlement_tail
            )
            findings = _findings(fits) + _disagreement(future, fits["paid"])
        findings += data_findings(book)
        details = LazyRows(partial(_rows, fits))
        return Forecast(future, ibnr, findings=tuple(findings), details=details)


def settlement_triangle(claims: Histories) -> tuple[Floats, tuple[Floats, Floats]]:
    """Payments by report period and periods since, and the margins of their squares."""
    size = claims.latest + 1
    cells, by_report, by_delay = np.zeros(size * size), np.zeros(size), np.zeros(size)
    for chunk, moves in claims.payments.chunks():
        report = moves.spread(claims.reported[chunk].astype(np.int64))
        delay = moves.period - report
        cells += np.bincount(report * size + delay, np.rint(moves.amount * MILLIONTHS), cells.size)
        by_report += np.bincount(report, moves.amount**2, size)
        by_delay += np.bincount(delay, moves.amount**2, size)
    cells /= MILLIONTHS
    return cells.reshape(size, size), (by_report, by_delay)


def _findings(fits: Mapping[str, Densities]) -> list[Finding]:
    """Of the settlement triangle only the delay is used, so what it says of origins is left out."""
    unused = ("origin_bandwidth", "empty_origin")
    return [
        replace(finding, message=f"In the {name} triangle: {finding.message}")
        for name, fit in fits.items()
        for finding in fit.findings
        if finding.code != "smoothing_effect"
        and not (name == "settlement" and finding.code in unused)
    ]


def _disagreement(future: Floats, paid: Densities) -> list[Finding]:
    alone = Effects(paid.ultimates, paid.pattern).reserve
    if not alone or abs(gap := float(future.sum() / alone - 1)) <= 0.25:
        return []
    message = (
        f"The reserve differs by {gap:+.0%} from that of the smoothed payments alone. Either much "
        "is paid after the triangle's last development, or claims reported late settle "
        "differently, which this method assumes they do not."
    )
    return [warning("delay_misfit", message, gap)]


def _rows(fits: Mapping[str, Densities]) -> dict[str, pl.DataFrame]:
    parts = [fit.rows(f"{name}_") for name, fit in fits.items()]
    return {table: pl.concat([part[table] for part in parts]) for table in parts[0]}
