"""What one-dimensional smoothing refuses, and where its result is a convention."""

import numpy as np

from granular.core.arrays import Floats
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.smoothing.bandwidths import Selector
from granular.smoothing.margins import Margins

LARGE_EFFECT = 0.2


def checked_margins(values: Floats) -> Margins:
    if values.shape[0] != values.shape[1]:
        raise NotApplicable("Smoothing needs origins and development in the same grain.")
    if len(values) < 2:
        raise NotApplicable(
            "The book spans one period, which shows no development. Choose a finer grain."
        )
    margins = Margins.of(values)
    if not margins.occurrences.any():
        raise NotApplicable("The triangle is empty or nets to zero: there is nothing to project.")
    negative = np.flatnonzero(np.minimum(margins.exposure, margins.volumes) < 0)
    if negative.size:
        raise NotApplicable(
            f"The origins that reached development {negative[0]} have a negative total by then, "
            "which cannot serve as exposure. Choose a coarser grain, or use chain ladder."
        )
    if not margins.defined.any():
        raise NotApplicable(
            "No origin has a positive total in two periods running, so the triangle shows no "
            "development. Pool it with other segments, or choose another grain."
        )
    return margins


def feasible(
    bandwidth: float | Selector, has_squares: bool
) -> tuple[float | Selector, list[Finding]]:
    """The back-test in place of a selector that must leave out single payments."""
    if not isinstance(bandwidth, str):
        return float(bandwidth), []
    if has_squares or bandwidth == Selector.BACKTEST:
        return Selector(bandwidth), []
    message = f"The selector {bandwidth} needs single payments, so a back-test took its place."
    return Selector.BACKTEST, [info("selector_replaced", message)]


def blind_spots(margins: Margins, ultimates: Floats, shares: Floats) -> list[Finding]:
    """`shares` is the part of the fitted ultimate that is developed by each development."""
    findings = []
    later = slice(margins.start + 1, None)
    if undefined := int(np.sum(~margins.defined[later])):
        message = (
            f"{undefined} development factor(s) start from or end in a total of zero. Where "
            "smoothing does not reach them they are 1, so the reserve may be too low. A coarser "
            "grain avoids this."
        )
        findings.append(warning("factor_undefined", message, undefined))
    growing = (shares < 1 / 1.05) | (np.arange(margins.periods) < margins.start)
    if empty := int(np.sum((ultimates == 0) & growing[::-1])):
        message = (
            f"{empty} undeveloped origin(s) are fitted as empty and get no reserve. If claims did "
            "occur then, use a coarser grain, or survival_density with a wider origin bandwidth."
        )
        findings.append(warning("empty_origin", message, empty))
    if not margins.hazards.any():
        message = "No origin has changed after its first amount, so the data show no development."
        findings.append(warning("no_development", message))
    return findings


def effect_findings(margins: Margins, reserve: float) -> list[Finding]:
    unsmoothed = margins.reserve
    if not unsmoothed or abs(change := reserve / unsmoothed - 1) < 1e-6:
        return []
    message = f"Smoothing changes chain ladder's reserve at this grain by {change:+.1%}."
    if abs(change) <= LARGE_EFFECT:
        return [info("smoothing_effect", message, change)]
    message += " One of the two is far off: compare both with chain ladder at a coarser grain."
    return [warning("smoothing_effect", message, change)]
