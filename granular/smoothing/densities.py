"""Local linear densities of origin and delay, estimated in reversed time.

Hiabu, Mammen, Martínez-Miranda and Nielsen (2016). Indices run forward, so their survival function
in reversed time is the distribution function F. The raw masses F O / E are chain ladder's pattern
and its ultimates over their sum.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from granular.core.arrays import Floats
from granular.core.book import Book
from granular.core.findings import Finding, NotApplicable, warning
from granular.smoothing import diagnostics
from granular.smoothing.bandwidths import Selector, grid
from granular.smoothing.kernels import Kernel
from granular.smoothing.margins import Margins, backtest_cuts, future
from granular.smoothing.selection import BAND, WEIGHTED, Choice, Direction, Rate, validate
from granular.smoothing.smoother import Degree, smooth, variance
from granular.smoothing.squares import has_squares, squared_margins
from granular.smoothing.tables import curve_rows

Bandwidth = float | Selector
MASS_TOLERANCE = 0.02


@dataclass(frozen=True)
class Component:
    """One direction of a triangle, ready to be smoothed."""

    direction: Direction
    raw: Floats
    rate: Rate
    reserve_weights: Floats
    """Section 5.2: the squared share of a cell's mass that lies in the future."""
    kept: int
    """The first cells, which stay raw."""
    kernel: Kernel

    def densities(self, bandwidths: Floats) -> Floats:
        """A row for each bandwidth."""
        fitted = smooth(self.rate.values, self.rate.exposure, bandwidths, self.kernel).rates
        # A delay with net recoveries has a negative mass in earnest.
        if self.direction is Direction.ORIGIN or self.raw.min() >= 0:
            np.maximum(fitted, 0.0, out=fitted)
        fitted[:, : self.kept] = self.raw[: self.kept]
        fitted[bandwidths <= 1] = self.raw
        return fitted

    def density(self, bandwidth: float) -> Floats:
        return self.raw if bandwidth <= 1 else self.densities(np.array([bandwidth]))[0]

    def choose(self, selector: Selector, candidates: Floats) -> Choice:
        rate = self.rate
        weights = self.reserve_weights if selector in WEIGHTED else rate.exposure

        def scores(bandwidths: Floats) -> Floats:
            return rate.scores(smooth(rate.values, rate.exposure, bandwidths, self.kernel), weights)

        return validate(rate, weights, selector, candidates, self.kernel, scores)

    def band(self, density: Floats, bandwidth: float) -> tuple[Floats, Floats]:
        """Proposition 1, which takes the pilot as known."""
        rate = self.rate
        spread = variance(rate.noise, rate.exposure, bandwidth, self.kernel, Degree.LOCAL_LINEAR)
        margin = np.where(spread > 0, BAND * np.sqrt(spread), np.nan)
        margin[: self.kept] = np.nan
        floor = 0.0 if self.raw.min() >= 0 else -np.inf
        return np.maximum(density - margin, floor), density + margin


def components(
    margins: Margins,
    squares: tuple[Floats, Floats] | None,
    kernel: Kernel,
    raw_cells: tuple[int, int],
) -> tuple[Component, Component]:
    """The origin's and the delay's. `squares` and `raw_cells` are in the same order."""
    total, delay_pilot = margins.ultimates.sum(), margins.developed
    origin_raw = margins.ultimates / total
    delay_raw = margins.hazards * delay_pilot
    delay_raw[margins.start] = delay_pilot[margins.start]
    delay_exposure = margins.exposure * margins.defined
    delay_exposure[margins.start] = margins.exposure[margins.start]
    origin_exposure = margins.exposure[::-1]
    # This is F of the origin, in a form that survives a hazard of 1 in a thin triangle.
    origin_pilot = origin_exposure / (total * delay_pilot[::-1])
    parts = (
        (Direction.ORIGIN, origin_raw, origin_exposure, origin_pilot, delay_pilot),
        (Direction.DELAY, delay_raw, delay_exposure, delay_pilot, np.cumsum(origin_raw)),
    )
    built = []
    for axis, (direction, raw, exposure, pilot, opposite) in enumerate(parts):
        # Nothing is smoothed into the cells before the first that holds anything.
        kept = max(raw_cells[axis], int(np.argmax(raw != 0)))
        exposure = np.where(np.arange(len(raw)) < kept, 0.0, np.maximum(exposure, 0.0))
        noise = np.zeros_like(raw) if squares is None else pilot**2 * squares[axis]
        rate = Rate(raw * exposure, exposure, noise)
        built.append(Component(direction, raw, rate, (1 - opposite[::-1]) ** 2, kept, kernel))
    return built[0], built[1]


@dataclass(frozen=True)
class Densities:
    """Cell (i, j) is expected to hold `ultimates[i] * pattern[j]`."""

    origin: Floats
    delay: Floats
    """Both as fitted, which need not sum to 1."""
    ultimates: Floats
    pattern: Floats
    """Sums to 1."""
    components: tuple[Component, Component]
    choices: tuple[Choice, Choice]
    findings: tuple[Finding, ...]

    def future(self) -> Floats:
        """By origin and future period."""
        return future(self.ultimates, self.pattern)

    def rows(self, prefix: str = "") -> dict[str, pl.DataFrame]:
        """For the published tables. `prefix` tells one triangle's curves from another's."""
        bandwidths, curves = [], []
        fitted = zip(self.components, self.choices, (self.origin, self.delay), strict=True)
        for part, choice, density in fitted:
            curve = f"{prefix}{part.direction}_density"
            bandwidths.append(choice.rows(curve, part.direction))
            band = part.band(density, choice.bandwidth)
            curves.append(curve_rows(curve, part.raw, density, band))
        return {"bandwidths": pl.concat(bandwidths), "fitted_curves": pl.concat(curves)}


def book_densities(
    book: Book,
    bandwidth: Bandwidth | tuple[Bandwidth, Bandwidth] = Selector.DO,
    kernel: Kernel = Kernel.EPANECHNIKOV,
    raw_delays: int = 1,
) -> Densities:
    """The densities of the book's triangle. An oldest origin that is a part period stays raw."""
    squares = squared_margins(book) if has_squares(book) else None
    values = book.triangle.values
    return fit_densities(values, squares, bandwidth, kernel, raw_delays, int(book.starts_late))


def fit_densities(
    values: Floats,
    squares: tuple[Floats, Floats] | None = None,
    bandwidth: Bandwidth | tuple[Bandwidth, Bandwidth] = Selector.DO,
    kernel: Kernel = Kernel.EPANECHNIKOV,
    raw_delays: int = 1,
    raw_origins: int = 0,
) -> Densities:
    """The densities of any square triangle of increments, with zeros after the diagonal.

    `squares` is by origin and by development, as `squared_margins` gives it; for counts,
    the row and column sums. Without them there are no bands, and a back-test is the only selector.
    A pair of bandwidths is for origin and delay.
    """
    margins = diagnostics.checked_margins(values)
    total = margins.to_date.sum()
    _require_positive(total, margins.ultimates.sum())
    raw_cells = raw_origins, raw_delays
    parts = components(margins, squares, kernel, raw_cells)
    choices, findings = _choose(values, parts, bandwidth, squares is not None, raw_cells)

    origin, delay = (part.density(c.bandwidth) for part, c in zip(parts, choices, strict=True))
    mass, observed = float(delay.sum()), float(origin @ np.cumsum(delay)[::-1])
    _require_positive(mass, observed)
    ultimates, pattern = origin * (total * mass / observed), delay / mass
    if abs(mass - 1) > MASS_TOLERANCE:
        message = (
            f"The smoothed delay density sums to {mass:.3f}, a sign that a spike or a steep fall "
            "was smeared and the reserve is biased. Raise `raw_delays`, narrow the delay "
            "bandwidth, or choose a finer grain."
        )
        findings.append(warning("delay_mass", message, mass))
    findings += diagnostics.blind_spots(margins, ultimates, np.cumsum(pattern))
    findings += diagnostics.effect_findings(margins, float(ultimates.sum() - total))
    return Densities(origin, delay, ultimates, pattern, parts, choices, tuple(findings))


def _require_positive(*totals: float) -> None:
    if min(totals) <= 0:
        raise NotApplicable(
            "The amounts or their fitted densities do not have a positive total. Choose a coarser "
            "grain, or use chain ladder."
        )


def _choose(
    values: Floats,
    parts: tuple[Component, Component],
    bandwidth: Bandwidth | tuple[Bandwidth, Bandwidth],
    has_squares: bool,
    raw_cells: tuple[int, int],
) -> tuple[tuple[Choice, Choice], list[Finding]]:
    candidates = grid(len(values))
    pair = bandwidth if isinstance(bandwidth, tuple | list) else (bandwidth, bandwidth)
    choices, findings = [], []
    for part, wanted in zip(parts, pair, strict=True):
        setting, notes = diagnostics.feasible(wanted, has_squares)
        findings += [note for note in notes if note not in findings]
        if not isinstance(setting, Selector):
            choices.append(Choice(setting))
        elif setting is Selector.BACKTEST:
            choices.append(Choice(1.0, setting))
        else:
            choices.append(part.choose(setting, candidates))
    if any(choice.selector is Selector.BACKTEST for choice in choices):
        choices = _backtest(values, choices, candidates, parts[0].kernel, raw_cells)
    for part, choice in zip(parts, choices, strict=True):
        findings += choice.findings(part.direction)
    return (choices[0], choices[1]), findings


def _backtest(
    values: Floats,
    choices: list[Choice],
    candidates: Floats,
    kernel: Kernel,
    raw_cells: tuple[int, int],
) -> list[Choice]:
    """One direction at a time: the origin, and then the delay given the origin's result."""
    cuts = [(c, components(c.margins, None, kernel, raw_cells)) for c in backtest_cuts(values)]
    choices = choices.copy()
    for axis in (0, 1):
        if choices[axis].selector is not Selector.BACKTEST or not cuts:
            continue
        widths = [np.array([choice.bandwidth]) for choice in choices]
        widths[axis] = candidates
        scores = np.zeros(len(candidates))
        for cut, (origins, delays) in cuts:
            origin, delay = origins.densities(widths[0]), delays.densities(widths[1])
            observed = (origin * np.cumsum(delay, axis=1)[:, ::-1]).sum(axis=1, keepdims=True)
            scale = cut.margins.to_date.sum() / np.where(observed > 0, observed, np.nan)
            scores += cut.errors(origin * scale, delay)
        choices[axis] = Choice.best_of(Selector.BACKTEST, candidates, scores)
    return choices
