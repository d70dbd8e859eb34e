"""What the methods share that smooth a triangle into an origin effect times a delay effect."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import polars as pl

from granular.core.arrays import Floats, ratio
from granular.core.book import Book
from granular.core.development import check_development
from granular.core.findings import Finding, NotApplicable, info, warning
from granular.core.forecast import Forecast
from granular.methods.chain_ladder.method import part_origin
from granular.methods.method import Method
from granular.smoothing import pairs
from granular.smoothing.bandwidths import FIXED, Selector, check_pair, edge_findings, grid
from granular.smoothing.coarse import unbinned, whole_bins
from granular.smoothing.effects import Effects
from granular.smoothing.squares import has_squares, squared_cells
from granular.smoothing.surface import Pair
from granular.smoothing.tables import LazyRows, bandwidth_rows, curve_rows

CANDIDATES = 8
"""In each direction, besides no smoothing."""


def by_sign(estimate: Callable[[Floats], Floats], values: Floats) -> Floats:
    """An estimate that cannot be negative, of the positive values less that of the negative."""
    if values.min() >= 0:
        return estimate(values)
    return estimate(np.maximum(values, 0.0)) - estimate(np.maximum(-values, 0.0))


def far_from_chain_ladder(multiple: float) -> list[Finding]:
    if 0.5 <= multiple <= 2:
        return []
    message = (
        f"The reserve is {multiple:.3g} times chain ladder's on the same triangle. Back-test both "
        "before relying on either."
    )
    return [warning("far_from_chain_ladder", message, multiple)]


@dataclass(frozen=True)
class _Choice:
    pair: Pair
    rows: Callable[[], pl.DataFrame]
    findings: list[Finding]


@dataclass(frozen=True)
class Multiplicative(Method):
    """A subclass gives the effects for a pair of bandwidths, and cross-validation's scores."""

    curve: ClassVar[str]
    """What the bandwidths smooth, for the table `bandwidths`."""

    bandwidth: Selector | float | Pair = Selector.CV
    max_periods: int = 250

    def __post_init__(self) -> None:
        selectors = (Selector.CV, Selector.BACKTEST)
        if isinstance(self.bandwidth, str) and self.bandwidth not in selectors:
            raise ValueError(
                f"{self.name} chooses its bandwidths by `cv` or `backtest`, not `{self.bandwidth}`."
            )
        check_pair(self.bandwidth)
        if self.max_periods < 10:
            raise ValueError(f"max_periods must be at least 10, not {self.max_periods}.")

    @abstractmethod
    def effects(self, values: Floats, pair: Pair) -> Effects:
        """The fit to a square triangle. Bandwidths of 1 give chain ladder."""

    @abstractmethod
    def cross_validation(self, values: Floats, squares: Floats, widths: Floats) -> Floats:
        """Scores by origin bandwidth and delay bandwidth, with NaN for pairs not tried."""

    def prepared(self, values: Floats) -> tuple[Floats, list[Finding]]:
        """The triangle to fit, and what was done about its negative cells."""
        if not (negative := int(np.sum(values < 0))):
            return values, []
        message = (
            f"{negative} cell(s) are negative, which a density cannot be. Negative and positive "
            "parts were smoothed apart and then netted."
        )
        return values, [warning("negative_cells", message, negative)]

    def forecast(self, book: Book) -> Forecast:
        check_development(book.triangle, book.measure)
        width = -(-book.periods // self.max_periods)
        values, findings = self.prepared(whole_bins(book.triangle.values, width))
        if width > 1:
            if not values.any():
                raise NotApplicable(
                    f"In bins of {width} periods the triangle is empty. Choose a coarser grain."
                )
            message = (
                f"{book.periods:,} periods are more than `{self.name}.max_periods`, so the fit "
                f"is in bins of {width} {book.calendar.grain}s. Within a bin, the forecast is "
                "shared out by the mean amount at each delay. The oldest "
                f"{width + book.periods % width} origins get no reserve."
            )
            findings.append(warning("binned", message, width))
        choice = self._choose(book, values, width)
        effects, raw = self.effects(values, choice.pair), None
        with suppress(NotApplicable):
            raw = Effects.chain_ladder(values)
        _refuse_runaway(values, effects, raw)
        findings += choice.findings + effects.blind_spots() + _distortions(values, effects, raw)
        future = effects.future()
        return Forecast(
            future if width == 1 else unbinned(future, book.triangle.values, width),
            findings=(*findings, *part_origin(book)),
            details=LazyRows(partial(_rows, choice, effects, raw, width, book.periods)),
        )

    def _choose(self, book: Book, values: Floats, width: int) -> _Choice:
        """The pair is in bins, and all that is published in the book's periods."""
        if not isinstance(self.bandwidth, str):
            origin, delay = np.broadcast_to(self.bandwidth, 2).tolist()
            rows = partial(bandwidth_rows, self.curve, FIXED, origin=[origin], delay=[delay])
            return _Choice((max(origin / width, 1.0), max(delay / width, 1.0)), rows, [])
        widths = grid(len(values), CANDIDATES)
        if self.bandwidth == Selector.CV and has_squares(book):
            selector, squares = Selector.CV, whole_bins(squared_cells(book), width)
            scores = self.cross_validation(values, squares, widths)
        else:
            selector, scores = Selector.BACKTEST, pairs.backtest(values, self.effects, widths)
        if not np.isfinite(scores).any():
            raise NotApplicable(
                "The triangle is too sparse to be fitted with any bandwidth. Choose a coarser "
                "grain, or use chain ladder."
            )
        tried = ~np.isnan(scores)
        origins, delays = widths[np.array(np.nonzero(tried))] * width
        best = int(scores[tried].argmin())
        origin, delay = float(origins[best]), float(delays[best])
        rows = partial(
            bandwidth_rows,
            self.curve,
            selector,
            origin=origins,
            delay=delays,
            scores=scores[tried],
            chosen=best,
        )
        findings = []
        for what, chosen in (("origin", origin), ("delay", delay)):
            message = f"The {what} bandwidth is {chosen:.3g} period(s), chosen by {selector}."
            findings.append(info(f"{what}_bandwidth", message, chosen))
            findings += edge_findings(what, chosen, widths * width)
        return _Choice((origin / width, delay / width), rows, findings)


def _refuse_runaway(values: Floats, effects: Effects, raw: Effects | None) -> None:
    known = float(np.abs(values).sum())
    if abs(effects.reserve) > max(100 * known, 10 * abs(raw.reserve) if raw else 0.0):
        raise NotApplicable(
            f"The fit runs away to {effects.reserve / known:.3g} times the amount to date: the "
            "triangle is too sparse for it. Choose a coarser grain or other bandwidths."
        )


def _distortions(values: Floats, effects: Effects, raw: Effects | None) -> list[Finding]:
    findings = []
    later = values[:, 1:]
    fitted = effects.ultimates @ (effects.developed - effects.pattern[0])
    scale = np.abs(later).sum() or np.abs(values).sum()
    if abs(excess := float((fitted - later.sum()) / scale)) > 0.05:
        message = (
            f"The fit misses what was observed after development 0 by {excess:+.0%}, and the "
            "reserve is likely to be off too. Narrow the bandwidths, above all the delay's."
        )
        findings.append(warning("smoothing_bias", message, excess))
    if raw is not None and abs(raw.reserve) > 1e-6 * scale:
        findings += far_from_chain_ladder(effects.reserve / raw.reserve)
    elif abs(effects.reserve) <= 1e-6 * scale:
        message = "The reserve is zero: the fit expects nothing at the delays still to come."
        findings.append(warning("no_reserve", message))
    return findings


def _rows(
    choice: _Choice, effects: Effects, raw: Effects | None, width: int, periods: int
) -> dict[str, pl.DataFrame]:
    return {"bandwidths": choice.rows(), "fitted_curves": _curves(effects, raw, width, periods)}


def _curves(effects: Effects, raw: Effects | None, width: int, periods: int) -> pl.DataFrame:
    """Densities per period of the book. A bin's row stands at its first period."""
    size = len(effects.pattern)
    raw = raw or Effects(np.full(size, np.nan), np.full(size, np.nan))
    total = np.array(effects.ultimates.sum() * width)
    shares = ratio(raw.ultimates, total, np.nan), ratio(effects.ultimates, total)
    rows = pl.concat(
        [
            curve_rows("origin_density", *shares),
            curve_rows("delay_density", raw.pattern / width, effects.pattern / width),
        ]
    )
    if width == 1:
        return rows
    starts = np.arange(size) * width
    return rows.with_columns(period=np.append(starts + periods % width, starts))
